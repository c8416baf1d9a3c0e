//! SRv6 endpoint behaviours and flavours (RFC 8986, RFC 9800).

use std::net::Ipv6Addr;

use vtn_common::config::sid_hash;

use super::*;

tables![
    end,
    end_with_flavours,
    compressed_sids,
    sids_with_one_hash,
    sids_that_change,
    decapsulation,
    what_suits_no_sid,
    congestion_marks
];

const END: &str = "2001:db8:100::1";
const END_X: &str = "2001:db8:100::2";
const PSP: &str = "2001:db8:100::3";
const PSP_X: &str = "2001:db8:100::4";
const USD: &str = "2001:db8:100::5";
const USD_X: &str = "2001:db8:100::6";
const BLUE: &str = "2001:db8:100::7";
const PLAIN: &str = "2001:db8:5::1";
const DT4: &str = "2001:db8:100::d4";
const DT6: &str = "2001:db8:100::d6";
const DT46: &str = "2001:db8:100::d46";
const GLOBAL: &str = "2001:db8:100::d0";
const DX4: &str = "2001:db8:100::e4";
const DX6: &str = "2001:db8:100::e6";
const LAST: &str = "2001:db8:2::3";

/// What may stand between the IPv6 header and the routing header or the payload.
type Preamble = fn(Ip) -> Ip;

/// Each with the punt of a SID that has to look past it.
const PREAMBLES: [(Preamble, Option<Punt>); 4] = [
    (|ip| ip, None),
    (|ip| ip.vtn(100), None),
    (|ip| ip.destination_options(1), Some(Punt::HeaderChain)),
    (|ip| ip.hop_by_hop(&[others(3), long(100, false)].concat()).destination_options(5), Some(Punt::Options)),
];

fn configure(rig: &mut Rig) {
    rig.configure(
        &[
            sid(END, "End", ""),
            sid(END_X, "End.X", "via = [{ @core0 }]"),
            sid(PSP, "End", "flavors = ['psp']"),
            sid(PSP_X, "End.X", "flavors = ['psp']; via = [{ @core0 }]"),
            sid(USD, "End", "flavors = ['usd']"),
            sid(USD_X, "End.X", "flavors = ['usd']; via = [{ @core0 }]"),
            sid(BLUE, "End", "vtn = 200"),
            sid(PLAIN, "End", ""),
            sid(DT4, "End.DT4", "topology = 'a'"),
            sid(DT6, "End.DT6", "topology = 'a'"),
            sid(DT46, "End.DT46", "topology = 'b'"),
            sid(GLOBAL, "End.DT46", ""),
            sid(DX4, "End.DX4", "via = [{ @edge0 }]"),
            sid(DX6, "End.DX6", "via = [{ @edge1 }]"),
            sid("fc00:0:1::", "End", "vtn = 100; flavors = ['next-csid', 'psp', 'usd']"),
            sid("fc00:0:2::", "End.X", "vtn = 100; flavors = ['next-csid']; via = [{ @core0 }]"),
            sid("fc00:1:1:aaaa:bb00::", "End", "vtn = 100; flavors = ['next-csid']; block_bits = 48; csid_bits = 24"),
            route("red", "fc00::/16", "{ @core2 }"),
            customers(),
        ]
        .concat(),
    );
}

/// A header on its way through `path`, with so many segments left.
fn along(path: &[&str], left: u8, ttl: u8, preamble: Preamble) -> Ip {
    preamble(to(path[path.len() - 1 - usize::from(left)], ttl)).srh(path, left)
}

fn end(rig: &mut Rig) {
    configure(rig);
    for (preamble, punt) in PREAMBLES {
        for (sid, link) in [(END, "core2"), (END_X, "core0")] {
            for (path, left) in [(&[sid, FAR6][..], 1), (&[LAST, sid, FAR6, LAST], 2)] {
                let expected = along(path, left - 1, 63, preamble).data().padded();
                rig.slow(punt).check(
                    "core0",
                    along(path, left, 64, preamble).data().padded(),
                    sent(link, expected).vtn(100),
                );
            }
            let reduced = |destination, left, ttl| preamble(to(destination, ttl)).srh(&[FAR6, LAST], left).data();
            rig.slow(punt).check("core0", reduced(sid, 2, 64), sent(link, reduced(FAR6, 1, 63)).vtn(100));
        }
    }
    let mut through = |path: &[&str], link, vtn, preamble: Preamble| {
        let punt = (path.len() > 2).then_some(Punt::Recirculation);
        let expected = sent(link, along(path, 0, 63, preamble).data()).vtn(vtn);
        rig.slow(punt).check("core0", along(path, path.len() as u8 - 1, 64, preamble).data(), expected);
    };
    through(&[BLUE, FAR6], "core3", 200, |ip| ip);
    through(&[PLAIN, FAR6], "core1", 0, |ip| ip);
    through(&[BLUE, FAR6], "core2", 300, |ip| ip.vtn(300));
    through(&[PLAIN, BLUE, END, FAR6], "core3", 200, |ip| ip);
    through(&[END, END_X, END], "core0", 100, |ip| ip);
    for (count, expected) in [(10, Direct), (12, Unsupported)] {
        let path = [vec![END; count], vec![FAR6]].concat();
        let onward = sent("core2", along(&path, 0, 63, |ip| ip).data());
        let expected = if expected == Direct { onward } else { ends(expected) };
        rig.slow(Punt::Recirculation).check("core0", along(&path, count as u8, 64, |ip| ip).data(), expected.vtn(100));
    }
    let home = |left| along(&[END, HOST6], left, 64, |ip| ip).data();
    rig.check("core0", home(1), ends(Local).leaving(home(0)));
    for unroutable in ["ff02::1", "fe80::1", "::1", "::"] {
        rig.check("core0", along(&[END, unroutable], 1, 64, |ip| ip).data(), ends(Martian).vtn(100));
        rig.check("core0", along(&[END_X, unroutable], 1, 64, |ip| ip).data(), ends(Martian).vtn(100));
    }
    // A routing header is nothing to a router that the packet is not addressed to.
    rig.transit("core1", 0, |ttl| along(&[FAR6, END], 1, ttl, |ip| ip).data());
}

fn end_with_flavours(rig: &mut Rig) {
    configure(rig);
    for (preamble, punt) in PREAMBLES {
        for (psp, usd, link) in [(PSP, USD, "core2"), (PSP_X, USD_X, "core0")] {
            let spent = along(&[LAST, psp, FAR6], 1, 64, preamble).destination_options(1).data();
            rig.slow(punt.or(Some(Punt::HeaderChain))).check(
                "core0",
                spent,
                sent(link, preamble(v6(63)).destination_options(1).data()).vtn(100),
            );
            let early = |left, ttl| along(&[psp, FAR6, LAST], left, ttl, preamble).data();
            rig.slow(punt).check("core0", early(2, 64), sent(link, early(1, 63)).vtn(100));
            for ip in FAMILIES {
                let expected = sent(link, ip(63).data()).vtn(100);
                rig.slow(punt).check(
                    "core0",
                    along(&[LAST, usd], 0, 64, preamble).around(&ip(64).data()),
                    expected.clone(),
                );
                rig.slow(punt).check("core0", preamble(to(usd, 64)).around(&ip(64).data()), expected);
                let onward = |left, ttl| along(&[usd, FAR6], left, ttl, preamble).around(&ip(64).data());
                rig.slow(punt).check("core0", onward(1, 64), sent(link, onward(0, 63)).vtn(100));
            }
        }
    }
    let tunnel = along(&[PSP, DT46], 1, 64, |ip| ip).around(&v4(64).data());
    rig.slow(Punt::Recirculation).check("core0", tunnel, sent("edge1", v4(63).data()).vtn(100));
}

fn compressed_sids(rig: &mut Rig) {
    configure(rig);
    for (preamble, punt) in PREAMBLES {
        for (before, after, link) in [
            ("fc00:0:1:9::", "fc00:0:9::", "core2"),
            ("fc00:0:1:5:6:7:8:9", "fc00:0:5:6:7:8:9:0", "core2"),
            ("fc00:0:1::9", "fc00::9:0", "core2"),
            ("fc00:0:2:1:9::", "fc00:0:1:9::", "core0"),
            ("fc00:0:1:1:2:9::", "fc00:0:9::", "core0"),
            ("fc00:1:1:aaaa:bb11:2233:4455:6677", "fc00:1:1:1122:3344:5566:7700:0", "core2"),
        ] {
            // The next compressed SID is in the destination, so no extension header is in its way.
            let again = (before == "fc00:0:1:1:2:9::").then_some(Punt::Recirculation);
            let punt = punt.filter(|&punt| punt == Punt::Options).or(again);
            let inner = v4(9).data();
            let packet = |destination, ttl| preamble(to(destination, ttl)).around(&inner);
            rig.slow(punt).check("core0", packet(before, 64), sent(link, packet(after, 63)).vtn(100));
            let packet = |destination, ttl| preamble(to(destination, ttl)).srh(&[FAR6], 1).around(&inner);
            rig.slow(punt).check("core0", packet(before, 64), sent(link, packet(after, 63)).vtn(100));
        }
        let last = preamble(to("fc00:0:1::", 64));
        rig.slow(punt).check(
            "core0",
            last.clone().srh(&[FAR6], 1).data(),
            sent("core2", preamble(v6(63)).data()).vtn(100),
        );
        rig.slow(punt).check("core0", last.around(&v4(64).data()), sent("core2", v4(63).data()).vtn(100));
    }
    rig.check("edge0", to("fc00:0:1:9::", 64).data(), ends(Untrusted));
}

/// A SID is first looked for in a table by its hash, which has room for one of those that share it.
fn sids_with_one_hash(rig: &mut Rig) {
    let hash = |bits: &u128| sid_hash((bits >> 64) as u64, *bits as u64);
    let first = "fd00::1".parse::<Ipv6Addr>().unwrap().to_bits();
    // They differ in the low half only, and then in the high half only.
    for shift in [0, 64] {
        let mut alike = (0..).map(|step| first + (step << shift)).filter(|bits| hash(bits) == hash(&first));
        let addresses = [(); 3].map(|()| Ipv6Addr::from(alike.next().unwrap()).to_string());
        let links = ["core0", "core2", "core3"];
        for present in [&[0, 1][..], &[1], &[0, 1, 2], &[0, 2], &[0], &[]] {
            let sids = present.iter().map(|&n| sid(&addresses[n], "End.X", &format!("via = [{{ @{} }}]", links[n])));
            rig.configure(&(sids.collect::<String>() + &route("default", "fd00::/8", "{ @core1 }")));
            for (n, address) in addresses.iter().enumerate() {
                let packet = |left, ttl| along(&[address, FAR6], left, ttl, |ip| ip).data();
                let expected =
                    if present.contains(&n) { sent(links[n], packet(0, 63)) } else { sent("core1", packet(1, 63)) };
                rig.check("core0", packet(1, 64), expected);
            }
        }
    }
}

fn sids_that_change(rig: &mut Rig) {
    let packet = |left, ttl| along(&[PLAIN, FAR6], left, ttl, |ip| ip).data();
    let passes_by = sent("core3", packet(1, 63));
    for (sids, expected) in [
        (sid(PLAIN, "End", ""), sent("core1", packet(0, 63))),
        (sid(PLAIN, "End", "vtn = 100"), sent("core2", packet(0, 63)).vtn(100)),
        (sid(PLAIN, "End", "flavors = ['psp']"), sent("core1", v6(63).data())),
        (sid(PLAIN, "End.X", "via = [{ @core0 }]"), sent("core0", packet(0, 63))),
        (sid(PLAIN, "End.X", "via = [{ @core2 }]"), sent("core2", packet(0, 63))),
        // Another SID that does just the same takes its place.
        (sid(END, "End.X", "vtn = 0; via = [{ @core2 }]"), passes_by.clone()),
        (sid(END, "End", "vtn = 0") + &sid(PLAIN, "End", ""), sent("core1", packet(0, 63))),
        (String::new(), passes_by),
    ] {
        rig.configure(&(sids + &route("default", PLAIN, "{ @core3 }")));
        rig.check("core0", packet(1, 64), expected);
    }
}

fn decapsulation(rig: &mut Rig) {
    configure(rig);
    let rows: [(_, Family, _); 8] = [
        (DT4, v4, "edge0"),
        (DT6, v6, "edge0"),
        (DT46, v4, "edge1"),
        (DT46, v6, "edge1"),
        (GLOBAL, v4, "core2"),
        (GLOBAL, v6, "core2"),
        (DX4, v4, "edge0"),
        (DX6, v6, "edge1"),
    ];
    for (sid, ip, link) in rows {
        for (preamble, punt) in PREAMBLES {
            let spent = along(&[LAST, sid], 0, 64, preamble);
            for (header, punt) in [
                (preamble(to(sid, 64)), punt),
                (spent.clone(), punt),
                (spent.destination_options(1), punt.or(Some(Punt::HeaderChain))),
            ] {
                rig.slow(punt).check("core0", header.around(&ip(200).data()), sent(link, ip(63).data()).vtn(100));
            }
        }
        rig.check("core0", to(sid, 64).around(&ip(9).data()), sent(link, ip(8).data()).vtn(100));
    }
    let option = |ttl| v6(ttl).hop_by_hop(&long(999, true)).data();
    rig.slow(Punt::Options).check("core0", to(GLOBAL, 64).around(&option(64)), sent("core2", option(63)).vtn(100));
    rig.check("core0", to(GLOBAL, 64).vtn(200).around(&v4(64).data()), sent("core3", v4(63).data()).vtn(200));
    let nested = to(GLOBAL, 64).around(&to(DT46, 64).around(&v4(64).data()));
    rig.slow(Punt::Recirculation).check("core0", nested, sent("edge1", v4(63).data()).vtn(100));
    for host in [HOST6, HOST4] {
        let packet = |ttl| to(host, ttl).data();
        rig.check("core0", to(GLOBAL, 5).around(&packet(64)), ends(Local).leaving(packet(64)));
        rig.check("core0", to(DT46, 64).around(&packet(64)), sent("edge1", packet(63)).vtn(100));
    }
    for (inner, punt) in [
        (to("ff02::1", 64).data(), None),
        (to("224.0.0.5", 64).data(), None),
        (v6(64).hop_by_hop(&[5, 2, 0, 0]).data(), Some(Punt::Options)),
    ] {
        rig.slow(punt).check("core0", to(DT46, 64).around(&inner), ends(Martian).vtn(100));
    }
    rig.check("core0", to(DX4, 64).around(&v4(64).data().patched(10, &[1, 1])), ends(Malformed).vtn(100));
    rig.check("core0", to(DT46, 64).carrying(41, &v4(64).sized(60).bytes), ends(Malformed).vtn(100));
}

fn what_suits_no_sid(rig: &mut Rig) {
    configure(rig);
    for (preamble, punt) in [PREAMBLES[0], PREAMBLES[2]] {
        let at = preamble(v6(64)).carrying(59, &[]).bytes.len() as u32;
        let offset = at as usize;
        let inner = v4(64).data();
        let srh = |sid| along(&[sid, FAR6], 1, 64, preamble).around(&inner);
        for (packet, code, pointer) in [
            (srh(DT46), 0, at + 3),
            (srh(DX4), 0, at + 3),
            (srh(END).patched(offset + 2, &[0]), 0, at + 2),
            (srh(END).patched(offset + 3, &[3]), 0, at + 3),
            (srh(END_X).patched(offset + 4, &[2]), 0, at + 3),
            (preamble(to(END, 64)).around(&inner), 4, at),
            (preamble(to(DT6, 64)).around(&inner), 4, at),
            (preamble(to(DX6, 64)).around(&inner), 4, at),
            (preamble(to(DT4, 64)).around(&v6(64).data()), 4, at),
            (preamble(to(DX4, 64)).around(&v6(64).data()), 4, at),
            (preamble(to(USD, 64)).data(), 4, at),
            (along(&[LAST, END], 0, 64, preamble).data(), 4, at + 40),
        ] {
            let problem = error([(4, code); 2], pointer, &packet);
            rig.slow(punt).check("core0", packet, ends(BadSegment).vtn(100).answering("core0", problem));
        }
    }
    rig.slow(Punt::Recirculation).check("core0", to(END, 64).data().labels(&[0], 64), ends(BadSegment).vtn(100));
    for sid in [END, END_X, DT46, DX6] {
        rig.check("core0", to(sid, 64).vtn(100).icmp(128, 0, 1, b"ping"), ends(Local));
        rig.check("core0", to(sid, 64).fragment(0).around(&v6(64).data()), ends(Unsupported).vtn(100));
        rig.slow(Punt::HeaderChain).check(
            "core0",
            to(sid, 64).destination_options(9).around(&v6(64).data()),
            ends(Unsupported).vtn(100),
        );
    }
    rig.slow(Punt::HeaderChain).check(
        "core0",
        to(DT46, 64).destination_options(8).around(&v6(64).data()),
        sent("edge1", v6(63).data()).vtn(100),
    );
}

/// Figure 4 of RFC 6040.
fn congestion_marks(rig: &mut Rig) {
    configure(rig);
    let [not_ect, ect1, ect0, ce] = [0, 1, 2, 3];
    for (inner, results) in [
        (not_ect, [Some(not_ect), Some(not_ect), Some(not_ect), None]),
        (ect0, [ect0, ect0, ect1, ce].map(Some)),
        (ect1, [ect1, ect1, ect1, ce].map(Some)),
        (ce, [Some(ce); 4]),
    ] {
        for (outer, result) in [not_ect, ect0, ect1, ce].into_iter().zip(results) {
            // Only these two can change the inner field.
            let punt = [ect1, ce].contains(&outer).then_some(Punt::Ecn);
            for ip in FAMILIES {
                let packet = |ttl, ecn: u8| ip(ttl).traffic_class(0xb8 | ecn).data();
                let expected = result.map_or(ends(Congested), |ecn| sent("edge1", packet(63, ecn)));
                rig.slow(punt).check(
                    "core0",
                    to(DT46, 64).traffic_class(0x20 | outer).around(&packet(64, inner)),
                    expected.vtn(100),
                );
            }
        }
    }
}
