//! The test bed's own instruments: other tests are only as good as these.

use std::net::IpAddr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::Result;
use nix::sys::signal::Signal;
use vtn_tests::process::{Daemon, wait_for};
use vtn_tests::tcp::Tcp;
use vtn_tests::traffic::{Pace, Udp, monotonic_ns, send_frames, stamp, stream_port};
use vtn_tests::xdp::{self, Exchange, Program, Reflector, Script, Sink};
use vtn_tests::{Ip, Mac, Namespace, PacketSocket, Port, VtnOption, require_root, veth};

const PATIENCE: Duration = Duration::from_secs(10);

fn wire() -> Result<(Port, Port)> {
    veth((&Namespace::new("a")?, "a0"), (&Namespace::new("b")?, "b0"))
}

fn ipv6() -> Ip {
    Ip::new("2001:db8::1", "2001:db8::2")
}

#[test]
fn frames_have_the_bytes_of_the_specifications() {
    let extension = |ip: Ip| ip.carrying(59, &[]).bytes[40..].to_vec();
    assert_eq!(extension(ipv6().vtn(0x0102_0304)), [59, 0, 0x1e, 4, 1, 2, 3, 4]);
    let long = VtnOption::Long { id: 7, strict: true }.bytes();
    assert_eq!(extension(ipv6().hop_by_hop(&long)), [59, 1, 0x1e, 8, 0x80, 0, 0, 0, 0, 0, 0, 7, 1, 2, 0, 0]);
    let labelled = ipv6().carrying(59, &[]).labels(&[16, 0xf_ffff], 9).vlan(5).frame(Mac([4; 6]), Mac([2; 6]));
    assert_eq!(
        labelled[5..27],
        [2, 4, 4, 4, 4, 4, 4, 0x81, 0, 0, 5, 0x88, 0x47, 0, 1, 0, 9, 0xff, 0xff, 0xf1, 9, 0x60]
    );
}

#[test]
fn packet_sockets_carry_whole_frames() -> Result<()> {
    require_root!();
    let (a, b) = wire()?;
    let _pass = Program::pass(&b)?;
    let (sender, receiver) = (PacketSocket::open(&a)?, PacketSocket::open(&b)?);
    for packet in [ipv6().vtn(1).udp(1, 2, b"plain"), ipv6().udp(1, 2, b"tagged").vlan(0x6007)] {
        let frame = packet.frame(a.mac, b.mac);
        sender.send(&frame)?;
        assert_eq!(receiver.receive(PATIENCE)?, Some(frame));
    }
    assert_eq!(sender.receive(Duration::ZERO)?, None);
    Ok(())
}

#[test]
fn the_sink_finds_probes_behind_any_headers() -> Result<()> {
    require_root!();
    let (a, b) = wire()?;
    let sink = Sink::attach(&b, 3)?;
    let probe = |ip: Ip| ip.blank_udp(stream_port(2), 8);
    let ipv4 = probe(Ip::new("192.0.2.1", "192.0.2.2").traffic_class(3));
    let tunnel = ipv6().vtn(1).srh(&["2001:db8::2", "2001:db8::3"], 1).around(&ipv4);
    let packets = [probe(ipv6().vtn(1)), probe(ipv6()).labels(&[16, 17], 64).vlan(5), ipv4, tunnel];
    let frames = packets.map(|packet| packet.frame(a.mac, b.mac));
    let sent = send_frames(&a, &frames, Pace::packets_per_second(1_000.0, PATIENCE).at_most(40))?;
    assert!(sent.packets == 40 && sent.elapsed >= Duration::from_millis(39), "{sent:?}");

    let received = sink.wait_for(2, 40)?;
    assert_eq!((received.packets, received.marked, received.inversions), (40, 20, 0));
    assert_eq!(received.bytes, 10 * frames.concat().len() as u64);
    assert_eq!(sink.stream(1)?.packets, 0);
    Ok(())
}

#[test]
fn the_sink_sees_disorder_and_delay() -> Result<()> {
    require_root!();
    let (a, b) = wire()?;
    let (sink, socket) = (Sink::attach(&b, 1)?, PacketSocket::sender(&a)?);
    let start = monotonic_ns();
    let frames = [0, 3, 1, 2, 4].map(|sequence| {
        let mut frame = ipv6().blank_udp(stream_port(0), 8).frame(a.mac, b.mac);
        stamp(&mut frame, sequence);
        frame
    });
    thread::sleep(Duration::from_millis(20));
    frames.iter().try_for_each(|frame| socket.send(frame))?;
    let received = sink.wait_for(0, 5)?;
    let possible = Duration::from_millis(20)..Duration::from_nanos(monotonic_ns() - start) * 17 / 16;
    assert_eq!(received.inversions, 2);
    assert!(possible.contains(&received.delay(0.5).unwrap()), "{received:?}");
    Ok(())
}

#[test]
fn hosts_send_tcp_and_udp_with_the_option() -> Result<()> {
    require_root!();
    let (a, b) = wire()?;
    a.make_host("2001:db8:1::1/64", &b)?;
    b.make_host("2001:db8:2::1/64", &a)?;
    let (to, vtn): (IpAddr, _) = ("2001:db8:2::1".parse()?, Some(VtnOption::Short(77)));
    let tap = PacketSocket::open(&b)?;
    Udp { to, stream: 0, payload: 8, vtn }.send(&a.namespace, Pace::flood(PATIENCE).at_most(1))?;
    let tcp = Tcp { flows: 2, warm_up: Duration::ZERO, duration: Duration::from_millis(500), vtn, ..Tcp::default() };
    assert!(tcp.measure(&a.namespace, &b.namespace, to)?.mbit() > 0.0);
    for protocol in [17, 6] {
        assert_eq!(tap.receive(PATIENCE)?.unwrap()[54..62], [protocol, 0, 0x1e, 4, 0, 0, 0, 77]);
    }
    Ok(())
}

/// A closed loop through the kernel's routes, in which the next hop `fe80::N` has the MAC `next_hop(N)`.
struct Loop {
    source: Port,
    ingress: Port,
    egress: Port,
    sink: Port,
    _router: Program,
}

fn next_hop(number: u8) -> Mac {
    Mac([2, 0, 0, 0, 1, number])
}

impl Loop {
    fn new(next_hops: &[u8]) -> Result<Self> {
        let (inside, outside) = (Namespace::new("router")?, Namespace::new("reflector")?);
        let (source, ingress) = veth((&outside, "source"), (&inside, "in0"))?;
        let (egress, sink) = veth((&inside, "out0"), (&outside, "sink"))?;
        inside.set_forwarding(true)?;
        for &hop in next_hops {
            egress.add_neighbour(&format!("fe80::{hop}"), next_hop(hop))?;
            inside.ip(&format!("route add 2001:db8:{hop}::/48 via fe80::{hop} dev out0"))?;
        }
        Ok(Self { _router: Program::fib_forward(&ingress, &egress)?, source, ingress, egress, sink })
    }

    /// A frame of this length to a host behind a next hop.
    fn exchange(&self, hop: u8, host: u16, len: usize) -> Exchange {
        let ip = Ip::new("2001:db8::1", format!("2001:db8:{hop}::{host:x}"));
        Exchange {
            sent: ip.blank_udp(9, len - 62).frame(self.source.mac, self.ingress.mac),
            expected: ip.ttl(63).blank_udp(9, len - 62).frame(self.egress.mac, next_hop(hop)),
            paths: vec![],
        }
    }

    fn reflector(&self, script: &Script) -> Result<Reflector> {
        Reflector::attach(&self.sink, &self.source, script)
    }

    #[track_caller]
    fn assert_refuses(&self, script: &Script, complaint: &str) {
        let error = self.reflector(script).and_then(|mut reflector| reflector.verify()).unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
}

#[test]
fn the_reflector_notices_one_wrong_frame_among_many() -> Result<()> {
    require_root!();
    let ring = Loop::new(&[1])?;
    let exchanges = (0..1_000).map(|host| ring.exchange(1, host, 78)).collect();
    let mut script = Script { exchanges, ..Script::default() };
    assert!(ring.reflector(&script)?.verify()? > 1_000);
    script.exchanges[900].expected[5] ^= 1;
    ring.assert_refuses(&script, "wrong frame");
    Ok(())
}

#[test]
fn the_reflector_notices_one_wrong_frame_in_a_mix() -> Result<()> {
    require_root!();
    let ring = Loop::new(&[1, 2])?;
    let exchange = |host: u16| ring.exchange(1 + (host % 2) as u8, host, [78, 128, 590][usize::from(host % 3)]);
    let mut script = Script { exchanges: (0..1_000).map(exchange).collect(), mixed: true, ..Script::default() };
    assert!(ring.reflector(&script)?.verify()? > 1_000);
    script.exchanges[901].expected[100] ^= 1;
    ring.assert_refuses(&script, "wrong frame");
    Ok(())
}

#[test]
fn the_reflector_demands_every_path_and_no_other() -> Result<()> {
    require_root!();
    let ring = Loop::new(&[1, 2])?;
    let allowing = |hops: &[u8]| {
        let paths =
            Vec::from_iter(hops.iter().map(|&hop| xdp::Path { source: ring.egress.mac, destination: next_hop(hop) }));
        let exchange = |host: u16| Exchange { paths: paths.clone(), ..ring.exchange(1 + (host % 2) as u8, host, 78) };
        Script { exchanges: (0..1_000).map(exchange).collect(), ..Script::default() }
    };
    ring.reflector(&allowing(&[1, 2]))?.verify()?;
    ring.assert_refuses(&allowing(&[1, 3]), "wrong path");
    ring.assert_refuses(&allowing(&[1, 2, 3]), "unevenly");
    Ok(())
}

/// Runs itself as the child that gets the signal.
#[test]
fn a_signal_removes_namespaces() -> Result<()> {
    const REPORT: &str = "VTN_TEST_NAMESPACE_REPORT";
    require_root!();
    if let Some(report) = env::var_os(REPORT) {
        let namespace = Namespace::new("signalled")?;
        fs::write(report, namespace.name())?;
        thread::sleep(2 * PATIENCE);
        anyhow::bail!("no signal came");
    }
    let report = tempfile::NamedTempFile::new()?;
    let mut command = Command::new(env::current_exe()?);
    command.arg("a_signal_removes_namespaces").env(REPORT, report.path()).stdout(std::process::Stdio::null());
    let child = Daemon::spawn(&mut command)?;
    let name = wait_for("a name", PATIENCE, || Ok(Some(fs::read_to_string(&report)?).filter(|name| !name.is_empty())))?;
    let path = Path::new("/run/netns").join(name);
    assert!(path.exists());
    assert_eq!(child.stop(Signal::SIGINT)?.code(), Some(130));
    assert!(!path.exists());
    Ok(())
}
