//! Edge links: classification, distrust and encapsulation.

use std::ops::RangeInclusive;

use super::*;

tables![
    each_field,
    protocols_and_ports,
    first_match,
    thousands,
    past_the_first_64,
    options_from_customers,
    segments,
    labels
];

/// Checks the VTN that a packet from `edge0` gets.
#[track_caller]
pub fn classified(rig: &mut Rig, vtn: u32, packet: impl Fn(u8) -> Packet) {
    let link = match vtn {
        0 => "core1",
        200 | WIDE => "core3",
        _ => "core2",
    };
    rig.check("edge0", packet(64), sent(link, packet(63)).vtn(vtn));
}

fn each_field(rig: &mut Rig) {
    let between =
        |source: &'static str, destination: &'static str| move |ttl| Ip::new(source, destination).ttl(ttl).data();
    rig.configure(&policy("link = 'edge1'", 100, ""));
    classified(rig, 0, |ttl| v6(ttl).data());
    rig.check("edge1", v4(64).data(), sent("core2", v4(63).data()).vtn(100));
    rig.check("edge1", to(HOST4, 64).data(), ends(Local));

    rig.configure(&(policy("vlan = 30", 100, "") + &policy("vlan = 31", 200, "")));
    classified(rig, 0, |ttl| v6(ttl).data());
    rig.check("edge0", v6(64).data().vlan(0x2000 | 30), sent("core2", v6(63).data()).vtn(100));
    rig.check("edge1", v4(64).data().vlan(31), sent("core3", v4(63).data()).vtn(200));
    rig.check("core0", v4(64).data().vlan(31), ends(OtherVlan));

    rig.configure(&(policy("src = '2001:db8:1::/127'", 100, "") + &policy("src = '203.0.113.0/31'", 200, "")));
    for (source, vtn) in [(SOURCE6, 100), ("2001:db8:1::2", 0), ("cb00:7101::", 0), ("::ffff:203.0.113.1", 0)] {
        classified(rig, vtn, between(source, FAR6));
    }
    for (source, vtn) in [(SOURCE4, 200), ("203.0.113.2", 0), ("32.1.13.184", 0)] {
        classified(rig, vtn, between(source, FAR4));
    }
    rig.transit("core1", 0, |ttl| v6(ttl).data());

    rig.configure(&(policy("dst = '2001:db8:2::2'", 100, "") + &policy("dst = '0.0.0.0/0'", 200, "")));
    for (destination, vtn) in [(FAR6, 100), ("2001:db8:2::3", 0), (FAR4, 200)] {
        classified(rig, vtn, |ttl| to(destination, ttl).data());
    }

    rig.configure(&(policy("dscp = 46", 100, "") + &policy("dscp = 0", 200, "")));
    for ip in FAMILIES {
        for (class, vtn) in [(46 << 2, 100), (46 << 2 | 3, 100), (47 << 2, 0), (14 << 2, 0), (1, 200)] {
            classified(rig, vtn, |ttl| ip(ttl).traffic_class(class).data());
        }
    }
}

fn protocols_and_ports(rig: &mut Rig) {
    rig.configure(
        &[
            policy("src_port = '50000-50001', dst_port = 50002", 100, ""),
            policy("dst_port = '0-1'", WIDE, ""),
            policy("protocol = 'udp'", 200, ""),
            policy("protocol = 253", 300, ""),
        ]
        .concat(),
    );
    let ports = [&50_001_u16.to_be_bytes()[..], &50_002_u16.to_be_bytes(), &[0; 16]].concat();
    for ip in FAMILIES {
        let rows = [(49_999, 50_002, 200), (50_000, 50_002, 100), (50_002, 50_002, 200), (50_001, 50_003, 200)];
        for (source, destination, vtn) in rows.into_iter().chain([(65_535, 1, WIDE), (1, 65_535, 200)]) {
            classified(rig, vtn, |ttl| ip(ttl).udp(source, destination, b"x"));
        }
        for (protocol, vtn) in [(6, 100), (132, 100), (136, 100), (50, 0), (253, 300)] {
            classified(rig, vtn, |ttl| ip(ttl).carrying(protocol, &ports));
        }
        classified(rig, 200, |ttl| ip(ttl).carrying(17, &[]).padded());
    }
    classified(rig.slow(Punt::Options), 100, |ttl| v4(ttl).data().options(&[1; 40]));
    classified(rig.slow(Punt::Options), 100, |ttl| {
        v6(ttl).hop_by_hop(&others(1)).srh(&[FAR6], 0).destination_options(6).data()
    });
    classified(rig.slow(Punt::HeaderChain), 0, |ttl| v6(ttl).destination_options(9).data());
    for offset in [0, 1] {
        classified(rig, 200, |ttl| v4(ttl).data().fragment(offset));
        classified(rig.slow(Punt::HeaderChain), 200, |ttl| v6(ttl).destination_options(1).fragment(offset).data());
    }
}

fn first_match(rig: &mut Rig) {
    let all =
        "link = 'edge0', src = '2001:db8:1::/48', dst = '2001:db8:2::/64', dscp = 1, protocol = 17, dst_port = 50002";
    rig.configure(
        &[policy(all, 100, ""), policy("dst = '::/0'", 200, ""), policy("dst = '2001:db8:2::2'", 300, "")].concat(),
    );
    classified(rig, 100, |ttl| v6(ttl).traffic_class(4).data());
    classified(rig, 200, |ttl| v6(ttl).data());
    classified(rig, 200, |ttl| v6(ttl).traffic_class(4).udp(50_001, 50_003, b"x"));
    classified(rig, 200, |ttl| to("2001:db8:2:1::", ttl).traffic_class(4).data());
    classified(rig, 0, |ttl| v4(ttl).traffic_class(4).data());
    rig.configure(&(policy("", 100, "rank = 9") + &policy("", 200, "rank = 8")));
    classified(rig, 200, |ttl| v4(ttl).data());
}

/// Each policy takes one port more than the one before and pushes a label of its own, so only the order tells them apart.
fn thousands(rig: &mut Rig) {
    for count in [1000, 4096] {
        let nth = |n: u32| {
            let matches = format!("src = '2001:db8:1:{:x}::/64', dst_port = '50000-{}'", n % 7, 50_000 + n);
            policy(&matches, 100, &format!("encap = {{ labels = [{}] }}", 1000 + n))
        };
        rig.configure(&(0..count).map(nth).collect::<String>());
        let packet = |n: u32, ttl| {
            Ip::new(format!("2001:db8:1:{:x}::1", n % 7), FAR6).ttl(ttl).udp(50_000, 50_000 + n as u16, b"x")
        };
        for n in (0..count).filter(|n| n % 64 == 0 || n % 64 == 63 || n % 37 == 0 || *n == count - 1) {
            rig.check("edge0", packet(n, 64), sent("core2", packet(n, 63).labels(&[1000 + n], 63)).vtn(100));
        }
        classified(rig, 0, |ttl| packet(count, ttl));
    }
}

/// A policy by the link and the destination ports that it names.
type Rule = (Option<&'static str>, Option<RangeInclusive<u16>>);

/// Past the first 64, the classifier has a short cut where the first policies that suit each field are consecutive and
/// overlap. Each policy pushes a label of its own, and the first match of a linear search must win.
fn past_the_first_64(rig: &mut Rig) {
    /// Ports count from here, where tshark takes them for no protocol's.
    const BASE: u16 = 50_000;
    let [edge0, edge1] = [Some("edge0"), Some("edge1")];
    let one = |link, port: u16| (link, Some(port..=port));
    let each_port = |link| Vec::from_iter((10..80).map(|port| one(link, port)));
    let interleaved = Vec::from_iter((10..80).flat_map(|port| [one(edge0, port), one(edge1, port)]));
    let alternating = Vec::from_iter((10..80).map(|port| one([edge0, edge1][usize::from(port % 2)], port)));
    let lists: [&[&[Rule]]; 11] = [
        &[&each_port(edge0)],
        &[&each_port(edge0), &each_port(edge1)],
        &[&interleaved],
        &[&alternating],
        // Catch-alls after the others, before them, and among them.
        &[&each_port(edge0), &[(None, None)]],
        &[&alternating, &[(edge1, None), (None, None)]],
        &[&[(None, None)], &interleaved],
        &[&[(edge1, None)], &interleaved],
        &[&alternating[..30], &[(None, Some(20..=60))], &alternating[30..]],
        // The run of `edge0` ends with the first policy of port 12, and just before that of port 13.
        &[&[one(edge0, 10), one(edge0, 11), (edge0, Some(11..=12)), (edge1, Some(12..=13)), one(edge0, 13)]],
        // The run of port 10 ends with the first policy of `edge1`, and that of port 11 just before it.
        &[&[(edge0, Some(10..=11)), one(edge1, 10), one(edge1, 12), one(edge1, 11)]],
    ];
    for (list, before) in lists.iter().flat_map(|list| [(list, 63), (list, 64), (list, 126)]) {
        let rules = [vec![one(None, 9); before], list.concat()].concat();
        let text = (1000..).zip(&rules).map(|(label, (link, ports))| {
            let link = link.map(|link| format!("link = '{link}'"));
            let ports =
                ports.as_ref().map(|ports| format!("dst_port = '{}-{}'", BASE + ports.start(), BASE + ports.end()));
            let matches = Vec::from_iter(link.into_iter().chain(ports)).join(", ");
            policy(&matches, 100, &format!("encap = {{ labels = [{label}] }}"))
        });
        rig.configure(&text.collect::<String>());
        for (link, port) in (8..82).flat_map(|port| [("edge0", port), ("edge1", port)]) {
            let suits = |(on, ports): &Rule| {
                on.is_none_or(|on| on == link) && ports.as_ref().is_none_or(|it| it.contains(&port))
            };
            let packet = |ttl| v4(ttl).udp(BASE, BASE + port, b"x");
            let expected = match rules.iter().position(suits) {
                Some(first) => sent("core2", packet(63).labels(&[1000 + first as u32], 63)).vtn(100),
                None => sent("core1", packet(63)),
            };
            rig.check(link, packet(64), expected);
        }
    }
}

fn options_from_customers(rig: &mut Rig) {
    let encap = format!("encap = {{ segments = ['{FAR6}'] }}");
    rig.configure(
        &[policy("dscp = 1", 200, ""), policy("dscp = 2", 200, &encap), sid("2001:db8:5::1", "End", "")].concat(),
    );
    for (theirs, ours) in [
        (short(100), short(0)),
        (long(999, true), long(0, false)),
        ([others(7), short(100)].concat(), [others(7), short(0)].concat()),
        ([short(100), others(1), long(300, true)].concat(), [short(0), others(1), long(0, false)].concat()),
    ] {
        let packet = |ttl, dscp: u8, options| v6(ttl).traffic_class(dscp << 2).hop_by_hop(options).data();
        rig.slow(Punt::Options).check("edge0", packet(64, 0, &theirs), sent("core1", packet(63, 0, &ours)));
        rig.slow(Punt::Options).check("edge0", packet(64, 1, &theirs), sent("core3", packet(63, 1, &ours)).vtn(200));
        let encapsulated = outer(FAR6, 63).traffic_class(8).around(&packet(63, 2, &ours));
        rig.slow(Punt::Options).check("edge0", packet(64, 2, &theirs), sent("core3", encapsulated).vtn(200));
    }
    rig.check("edge0", to("2001:db8:5::1", 64).srh(&["2001:db8:5::1", FAR6], 1).data(), ends(Untrusted));
    rig.check("edge0", to("2001:db8:100::7", 64).data(), ends(Untrusted));
}

fn segments(rig: &mut Rig) {
    let all: Vec<String> = (1..=12).map(|n| format!("2001:db8:2:{n:x}::")).collect();
    let all: Vec<&str> = all.iter().map(String::as_str).collect();
    for (list, option, reduced) in (1..=12)
        .flat_map(|n| [(n, true, false), (n, false, true), (n, n % 2 == 0, n % 2 == 0)])
        .map(|(n, a, b)| (&all[..n], a, b))
    {
        rig.configure(&policy(
            "",
            WIDE,
            &format!("encap = {{ segments = {list:?}, option = {option}, reduced = {reduced} }}"),
        ));
        let mut header = outer(list[0], 63).traffic_class(0xb9);
        if option {
            header = header.vtn(WIDE);
        }
        if list.len() > 1 {
            header = header.srh(&list[usize::from(reduced)..], list.len() as u8 - 1);
        }
        // An SRH of six segments fits the room that every driver leaves, or one of five beside the option.
        let punt = (list.len() - usize::from(reduced) + usize::from(option) > 6).then_some(Punt::Headroom);
        for ip in FAMILIES {
            for length in [48, 1240] {
                let packet = |ttl| ip(ttl).traffic_class(0xb9).sized(length);
                let expected = sent("core3", header.around(&packet(63))).vtn(WIDE);
                rig.slow(punt).check("edge0", packet(64), expected.clone());
                rig.slow(punt).check("edge0", packet(64).padded().vlan(0), expected);
            }
        }
    }
    rig.configure(&policy("", 0, &format!("encap = {{ segments = ['{FAR6}'], srh = true, option = true }}")));
    let inner = |ttl| to(UNROUTED4, ttl).data();
    rig.check("edge0", inner(64), sent("core1", outer(FAR6, 63).vtn(0).srh(&[FAR6], 0).around(&inner(63))));

    // Both of a customer's sites are on this router, which is still one hop.
    let home = "2001:db8:100::d";
    let encap = format!("encap = {{ segments = ['{home}'] }}");
    rig.configure(&[policy("", 100, &encap), sid(home, "End.DT46", "topology = 'b'"), customers()].concat());
    for (ip, ttl) in [(v4 as Family, 64), (v6, 2)] {
        rig.slow(Punt::Recirculation).check("edge0", ip(ttl).data(), sent("edge1", ip(ttl - 1).data()).vtn(100));
    }

    // The first segment is this router's own.
    let own = "2001:db8:100::e";
    rig.configure(
        &(policy("", 200, &format!("encap = {{ segments = ['{own}', '{FAR6}'] }}"))
            + &sid(own, "End.X", "via = [{ @core0 }]")),
    );
    rig.slow(Punt::Recirculation).check(
        "edge0",
        inner(64),
        sent("core0", outer(FAR6, 63).srh(&[own, FAR6], 0).around(&inner(63))).vtn(200),
    );
}

fn labels(rig: &mut Rig) {
    let sixteen: Vec<u32> = (600..616).collect();
    let push = |dscp, vtn, labels: &[u32], mna| {
        policy(&format!("dscp = {dscp}"), vtn, &format!("encap = {{ labels = {labels:?}, mna = {mna} }}"))
    };
    rig.configure(
        &[
            push(1, 100, &[500, 501], false),
            push(2, 100, &[500], true),
            push(3, 0x12345, &sixteen, true),
            push(4, WIDE, &[500], true),
            push(5, 100, &[16, 501], false),
            push(6, 100, &[30, 501], true),
            label(16, "vtn = 200; out = [17]; via = [{ @core0 }]"),
            label(30, "via = [{ @core0 }]"),
        ]
        .concat(),
    );
    for ip in FAMILIES {
        for (dscp, link, vtn, labels, actions) in [
            (1, "core2", 100, &[500, 501][..], &[][..]),
            (2, "core2", 100, &[500], &[0x0000_4040, 0x0606_4300]),
            (3, "core2", 0x12345, &sixteen, &[0x0000_4040, 0x0400_0210, 0x0824_6950]),
            (4, "core3", WIDE, &[500], &[0x0000_4040, 0x0604_d300]),
            (5, "core0", 100, &[17, 501], &[]),
            (6, "core0", 100, &[501], &[0x0000_4040, 0x0606_4300]),
        ] {
            let packet = |ttl| ip(ttl).traffic_class(dscp << 2).data();
            let expected = sent(link, packet(64).words(actions).labels(labels, 64)).vtn(vtn);
            rig.check("edge0", packet(65), expected.clone());
            rig.check("edge0", packet(65).padded(), expected);
        }
    }
}
