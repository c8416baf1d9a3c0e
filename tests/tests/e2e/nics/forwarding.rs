//! Each way into a VTN, and headers that grow and shrink in the driver's own buffers.

use anyhow::Result;
use vtn_tests::nics::{Driver, PATIENCE};
use vtn_tests::{Ip, Port, require_nics};

use super::wire::{datagram, ipv4, ipv6, of_flow, of_size};
use super::{Line, shown};
use crate::traffic::forwarded;

const CONFIG: &str = r#"
node = { address = "2001:db8:ff::1", option_type = 0x1e }
link = [{ name = "west", edge = true }, { name = "east" }]
vtn = [{ id = 1 }, { id = 2 }, { id = 3 }, { id = 4 }, { id = 5 }]
label = [
    { in = 100, vtn = 2, out = [200, 201], via = [{ link = "east", gateway = "2001:db8:2::2" }] },
    { in = 101, vtn = 2 },
]
sid = [
    { address = "2001:db8:ff::e", behavior = "End", vtn = 3 },
    { address = "2001:db8:ff::d", behavior = "End.DT46", vtn = 3 },
]
policy = [
    { match = { dscp = 4 }, vtn = 4, encap = { labels = [400, 401] } },
    { match = { dscp = 5 }, vtn = 5, encap = { segments = ["2001:db8:2:5::1", "2001:db8:2:5::2"], option = true } },
]"#;

/// How many channels a NIC could have, and how many it uses.
fn channels(port: &Port) -> Result<Vec<u32>> {
    let printed = port.namespace.output(&format!("ethtool -l {}", port.name))?;
    printed.lines().filter_map(|line| line.strip_prefix("Combined:")).map(|count| Ok(count.trim().parse()?)).collect()
}

#[test]
#[ignore = "for cargo xtask vm"]
fn the_option_mpls_srv6_and_encapsulation() -> Result<()> {
    require_nics!();
    let line = Line::new()?;
    assert_eq!(channels(&line.west.near)?[1], 2, "one for each CPU");
    line.check(CONFIG, || {
        assert_eq!([shown(&line.router, "xdp")?, shown(&line.router, "egress")?], [["native"; 2], ["redirect"; 2]]);
        if Driver::here() == Some(Driver::Virtio) {
            let used = channels(&line.west.near)?[1];
            assert!(used > 4, "XDP has a queue of its own for each possible CPU, but there are {used} in all");
        }
        plain_ip_and_the_option(&line)?;
        mpls(&line)?;
        srv6(&line)?;
        encapsulation(&line)?;
        assert_eq!(forwarded(&line.router.stats()?), [(0, 4), (1, 32), (2, 2), (3, 2), (4, 2), (5, 2)].into());
        assert_eq!(line.router.verdict("direct")?, 44);
        Ok(())
    })
}

fn plain_ip_and_the_option(Line { west, east, .. }: &Line) -> Result<()> {
    for header in [ipv6, ipv4] {
        west.routes(header(1, 2), east)?;
        east.crosses(&of_size(header(2, 1), 1_500), west, &of_size(header(2, 1).ttl(63), 1_500))?;
    }
    // From so many sources that each of the NIC's receive queues gets some.
    (0..32).try_for_each(|flow| {
        let header = Ip::new(format!("2001:db8:2:9::1{flow}"), "2001:db8:1:9::9").vtn(1);
        east.crosses(&of_flow(header.clone(), flow), west, &of_flow(header.ttl(63), flow))
    })
}

fn mpls(Line { west, east, .. }: &Line) -> Result<()> {
    let inner = datagram(ipv4(2, 1));
    east.crosses(&inner.clone().labels(&[100], 64), east, &inner.clone().labels(&[200, 201], 63))?;
    east.crosses(&inner.labels(&[101], 64), west, &datagram(ipv4(2, 1).ttl(63)))
}

fn srv6(Line { west, east, .. }: &Line) -> Result<()> {
    let (source, segments) = ("2001:db8:2:9::9", ["2001:db8:ff::e", "2001:db8:2:9::8"]);
    let (sent, next) = (Ip::new(source, segments[0]).srh(&segments, 1), Ip::new(source, segments[1]).srh(&segments, 0));
    east.crosses(&datagram(sent), east, &datagram(next.ttl(63)))?;
    let tunnelled = Ip::new(source, "2001:db8:ff::d").around(&datagram(ipv4(2, 1)));
    east.crosses(&tunnelled, west, &datagram(ipv4(2, 1).ttl(63)))
}

/// A small packet, and the largest that fits the link once it is encapsulated.
fn encapsulation(Line { west, east, .. }: &Line) -> Result<()> {
    for bytes in [100, 1_500 - 8] {
        let header = ipv4(1, 2).traffic_class(4 << 2);
        west.crosses(&of_size(header.clone(), bytes), east, &of_size(header.ttl(63), bytes).labels(&[400, 401], 63))?;
    }
    for bytes in [100, 1_500 - 40 - 8 - 40] {
        let (header, segments) = (ipv6(1, 2).traffic_class(5 << 2), ["2001:db8:2:5::1", "2001:db8:2:5::2"]);
        west.send(&of_size(header.clone(), bytes))?;
        let frame = east.receive(PATIENCE)?.expect("the tunnel's packet comes");
        // The flow label is a hash, whose key each router chooses.
        let label = u32::from_be_bytes([0, frame[15] & 0xf, frame[16], frame[17]]);
        let outer = Ip::new("2001:db8:ff::1", segments[0]).ttl(63).traffic_class(5 << 2).flow_label(label);
        let expected = outer.vtn(5).srh(&segments, 1).around(&of_size(header.ttl(63), bytes));
        assert_eq!(frame, east.outbound(&expected));
    }
    Ok(())
}
