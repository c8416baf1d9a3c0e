//! Neighbours, backups, equal-cost paths and members.

use std::collections::BTreeSet;

use super::*;

tables![neighbours, backups, weights, groups_as_links_fail, what_a_flow_is, flow_labels, members];

const NET6: &str = "2001:db8:2::/64";
const NET4: &str = "198.51.100.0/25";

fn both(topology: &str, via: &str) -> String {
    route(topology, NET6, via) + &route(topology, NET4, via)
}

fn neighbours(rig: &mut Rig) {
    rig.configure(&both("default", "{ link = 'core2', mac = '02:aa:bb:cc:dd:ee' }"));
    rig.check("core0", v4(64).data(), sent("core2", v4(63).data()).to(Mac([2, 0xaa, 0xbb, 0xcc, 0xdd, 0xee])));
    for ip in FAMILIES {
        let (packet, moved) = (ip(64).data(), [2, 9, 8, 7, 6, 5]);
        let unreachable = |verdict| ends(verdict).answering("core0", error(UNREACHABLE, 0, &packet));
        rig.configure("");
        rig.change(|_, host| host.neighbours.values_mut().for_each(|mac| mac.0 = moved));
        rig.check("core0", &packet, sent("core1", ip(63).data()).to(Mac(moved)));
        rig.change(|_, host| host.neighbours.clear());
        rig.check("core0", &packet, unreachable(NoNeighbour));
        rig.configure("");
        rig.set_up("core1", false);
        rig.check("core0", &packet, unreachable(LinkDown));
        rig.set_up("core1", true);
        rig.check("core0", &packet, sent("core1", ip(63).data()));
        rig.change(|intent, _| intent.links.get_mut("core1").unwrap().down = true);
        rig.check("core0", &packet, unreachable(LinkDown));
    }
}

fn backups(rig: &mut Rig) {
    let (end_x, repair) = ("2001:db8:100::2", ["2001:db8:7::1", "2001:db8:7::2"]);
    let labelled = "{ @core2 }, { @core3, backup = true, labels = [700] }";
    rig.configure(
        &[
            route("red", NET6, &format!("{{ @core2 }}, {{ @core3, backup = true, segments = {repair:?} }}")),
            route("red", NET4, labelled),
            route(
                "default",
                NET4,
                &format!("{{ @core2 }}, {{ @core3, backup = true, segments = {:?} }}", &repair[..1]),
            ),
            label(16, &format!("vtn = 100; out = [17]; via = [{labelled}]")),
            label(41, "vtn = 100"),
            sid(end_x, "End.X", &format!("via = [{labelled}]")),
        ]
        .concat(),
    );
    let srv6 = |destination, left, ttl| to(destination, ttl).srh(&[end_x, FAR6], left).data();
    let (option, swapped) = (v6(63).vtn(100).data(), v4(9).data().labels(&[17], 63));
    let rows = [
        (v6(64).vtn(100).data(), 100, outer(repair[0], 63).vtn(100).srh(&repair, 1).around(&option), option),
        (v4(64).data(), 0, outer(repair[0], 63).around(&v4(63).data()), v4(63).data()),
        (v4(9).data().labels(&[41], 64), 100, v4(63).data().labels(&[700], 63), v4(63).data()),
        (v4(9).data().labels(&[16], 64), 100, swapped.clone().labels(&[700], 63), swapped),
        (srv6(end_x, 1, 64), 100, srv6(FAR6, 0, 63).labels(&[700], 63), srv6(FAR6, 0, 63)),
    ];
    for (up, resolved) in [(true, true), (false, true), (true, true), (true, false)] {
        rig.set_up("core2", up);
        rig.change(|_, host| host.neighbours.retain(|key, _| resolved || &*key.link != "core2"));
        for (packet, vtn, repaired, usual) in rows.clone() {
            rig.check(
                "core0",
                packet,
                if up && resolved { sent("core2", usual) } else { sent("core3", repaired) }.vtn(vtn),
            );
        }
    }
}

/// The device that each of so many flows leaves by, on the fast path.
#[track_caller]
fn paths(rig: &mut Rig, flows: u16, packet: impl Fn(u16) -> Packet) -> Vec<String> {
    paths_after(rig, None, flows, packet)
}

/// The device that each of so many flows leaves by, after this punt if there is one.
#[track_caller]
fn paths_after(rig: &mut Rig, punt: Option<Punt>, flows: u16, packet: impl Fn(u16) -> Packet) -> Vec<String> {
    let mut devices = vec![];
    for flow in 0..flows {
        devices.push(rig.slow(punt).send("core0", &packet(flow)).device.expect("it is forwarded").to_string());
    }
    devices
}

/// Allows five standard deviations. The simulator's hash is the same in every run.
#[track_caller]
fn assert_shares(paths: &[String], weights: &[(&str, u32)]) {
    let total: u32 = weights.iter().map(|(_, weight)| weight).sum();
    for &(device, weight) in weights {
        let (share, flows) = (f64::from(weight) / f64::from(total), paths.len() as f64);
        let taken = paths.iter().filter(|path| *path == device).count() as f64;
        let tolerance = 5.0 * (flows * share * (1.0 - share)).sqrt();
        assert!((taken - flows * share).abs() <= tolerance, "{device} took {taken} of {flows} flows, for {weights:?}");
    }
}

fn weights(rig: &mut Rig) {
    for ip in FAMILIES {
        let via = "{ @core1 }, { @core2, weight = 3 }, { @core3, weight = 4 }, { @core0, backup = true }";
        rig.configure(&both("default", via));
        let flow = |flow| ip(64).udp(flow, 443, b"x");
        let before = paths(rig, 3000, flow);
        assert_shares(&before, &[("core1", 1), ("core2", 3), ("core3", 4), ("core0", 0)]);
        rig.set_up("core3", false);
        let after = paths(rig, 3000, flow);
        assert_shares(&after, &[("core1", 1), ("core2", 3), ("core3", 0), ("core0", 0)]);
        assert!(before.iter().zip(&after).all(|(before, after)| before == after || before == "core3"));
        rig.set_up("core3", true);
        assert!(paths(rig, 500, flow) == before[..500]);
    }
    // The lightest of the most next hops is found when it alone is left.
    let heavy: String = (1..32).map(|vlan| format!("{{ @core2, vlan = {vlan}, weight = 1000 }}, ")).collect();
    rig.configure(&both("default", &(heavy + "{ @core3 }")));
    rig.set_up("core2", false);
    assert_shares(&paths(rig, 100, |flow| v4(64).udp(flow, 443, b"x")), &[("core3", 1)]);
}

/// Every frame is compared whole. The members differ in what they add, so that a mix of two would show.
fn groups_as_links_fail(rig: &mut Rig) {
    let add = |link, packet: Packet| match link {
        "core1" => packet,
        "core2" => packet.labels(&[700], 63),
        "core3" => packet.vlan(5),
        _ => packet.labels(&[701, 702], 63).vlan(6),
    };
    for [heavy, heavy_backup] in [[1, 1], [3, 4]] {
        let via = format!(
            "{{ @core1 }}, {{ @core2, labels = [700], weight = {heavy} }}, {{ @core3, vlan = 5, backup = true }}, \
             {{ @core0, labels = [701, 702], vlan = 6, backup = true, weight = {heavy_backup} }}"
        );
        let (primaries, backups) = ([("core1", 1), ("core2", heavy)], [("core3", 1), ("core0", heavy_backup)]);
        // With one primary, the backups are all the group that there is.
        let lone = via.replacen("{ @core1 }, ", "", 1);
        for (via, down, weights) in [
            (&via, &[][..], &primaries[..]),
            (&via, &["core1"], &primaries[1..]),
            (&via, &["core2", "core3"], &primaries[..1]),
            (&via, &["core1", "core2"], &backups),
            (&via, &["core1", "core2", "core0"], &backups[..1]),
            (&lone, &[], &primaries[1..]),
            (&lone, &["core2"], &backups),
            (&lone, &["core2", "core3"], &backups[1..]),
        ] {
            rig.configure(&(both("default", via) + &label(16, &format!("out = [17]; via = [{via}]"))));
            down.iter().for_each(|link| rig.set_up(link, false));
            let kinds: [fn(u16, u8) -> Packet; 3] = [
                |flow, ttl| v6(ttl).udp(50_000 + flow, 50_000, b"x"),
                |flow, ttl| v4(ttl).udp(50_000 + flow, 50_000, b"x"),
                |flow, ttl| v4(9).udp(50_000 + flow, 50_000, b"x").labels(&[if ttl == 64 { 16 } else { 17 }], ttl),
            ];
            for packet in kinds {
                let taken = paths(rig, 400, |flow| packet(flow, 64));
                assert_shares(&taken, weights);
                for (flow, device) in (0..20).zip(&taken) {
                    let &(link, _) = weights.iter().find(|(link, _)| link == device).expect("a link that is up");
                    rig.check("core0", packet(flow, 64), sent(link, add(link, packet(flow, 63))));
                }
            }
        }
    }
}

fn what_a_flow_is(rig: &mut Rig) {
    let via = "{ @core1 }, { @core2 }";
    rig.configure(&(both("default", via) + &label(16, &format!("out = [17]; via = [{via}]"))));
    let spread: [fn(u16) -> Packet; 11] = [
        |n| Ip::new(format!("2001:db8:1::{n:x}"), FAR6).data(),
        |n| Ip::new(format!("2001:db8:{n:x}::1"), FAR6).data(),
        |n| to(&format!("2001:db8:2::1:{n:x}"), 64).data(),
        |n| Ip::new(format!("10.0.{}.{}", n / 256, n % 256), FAR4).data(),
        |n| v6(64).flow_label(n.into()).carrying(50, &[0; 8]),
        |n| v6(64).around(&v4(64).udp(n, 443, b"x")),
        |n| v6(64).srh(&[FAR6], 0).around(&v6(64).udp(n, 443, b"x")),
        |n| v4(64).udp(n, 443, b"x").labels(&[16, 99], 64),
        |n| v6(64).udp(n, 443, b"x").labels(&[16], 64),
        |n| v4(64).data().labels(&[16, 100 + u32::from(n)], 64),
        |n| v4(64).data().labels(&[16, 7, 100 + u32::from(n)], 64),
    ];
    for packet in spread {
        assert_shares(&paths(rig, 400, packet), &[("core1", 1), ("core2", 1)]);
    }
    for (punt, packet) in [
        (Punt::HeaderChain, (|n| v6(64).vtn(0).destination_options(2).udp(443, n, b"x")) as fn(u16) -> Packet),
        (Punt::Options, |n| v4(64).udp(443, n, b"x").options(&[1; 8])),
    ] {
        assert_shares(&paths_after(rig, Some(punt), 400, packet), &[("core1", 1), ("core2", 1)]);
    }
    let together: [fn(u16) -> Packet; 7] = [
        |n| v6(2 + n as u8).traffic_class(n as u8).sized(60 + usize::from(n)),
        |n| v4(2 + n as u8).traffic_class(n as u8).data().with_ipv4(|header| header.identification = n),
        |n| v4(64).udp(n, n, b"x").fragment(n),
        |n| v6(64).fragment(n).udp(n, n, b"x"),
        |n| v4(64).data().words(&[word(16, u32::from(n) % 8, 2 + n as u8), word(99, u32::from(n) % 8, n as u8)]),
        |n| v4(64).udp(n, 443, b"x").labels(&[16, 7, 12_345, 100 + u32::from(n)], 64),
        |n| v6(64).flow_label(5).around(&v4(64).udp(n, 443, b"x")),
    ];
    for (row, packet) in together.into_iter().enumerate() {
        assert_eq!(BTreeSet::from_iter(paths(rig, 40, packet)).len(), 1, "row {row} took several paths");
    }
}

fn flow_labels(rig: &mut Rig) {
    rig.configure(&policy("", 100, &format!("encap = {{ segments = ['{FAR6}'] }}")));
    for ip in FAMILIES {
        let mut labels = |packet: &dyn Fn(u16) -> Packet| -> BTreeSet<_> {
            (0..200).map(|n| rig.send("edge0", &packet(n)).frame.expect("it is forwarded")[15..18].to_vec()).collect()
        };
        assert!(labels(&|n| ip(64).udp(n, 443, b"x")).len() >= 198);
        assert_eq!(labels(&|n| ip(2 + n as u8).sized(60 + usize::from(n))).len(), 1);
    }
}

fn members(rig: &mut Rig) {
    let queue =
        |link, vtn, members| object("queue", &format!("link = '{link}'; vtns = [{vtn}]; rate = '1gbit'; {members}"));
    rig.configure(&(queue("core2", 300, "member = 'vf0'") + &queue("core1", 0, "members = ['vf1', 'vf2', 'vf3']")));
    rig.check("core0", v6(64).vtn(300).data(), sent("core2", v6(63).vtn(300).data()).vtn(300).by("vf0"));
    rig.transit("core2", 100, |ttl| v6(ttl).vtn(100).data());
    let flow = |flow| v4(64).udp(flow, 443, b"x");
    let before = paths(rig, 900, flow);
    assert_shares(&before, &[("vf1", 1), ("vf2", 1), ("vf3", 1)]);
    rig.set_up("vf2", false);
    let after = paths(rig, 900, flow);
    assert_shares(&after, &[("vf1", 1), ("vf2", 0), ("vf3", 1)]);
    assert!(before.iter().zip(&after).all(|(before, after)| before == after || before == "vf2"));
}
