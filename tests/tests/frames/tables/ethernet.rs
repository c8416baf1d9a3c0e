//! Stations, VLANs, and frames that are very long or cut short.

use etherparse::EtherType;

use super::*;

tables![what_is_not_ours, vlans, jumbo_frames, truncation_at_every_length];

fn what_is_not_ours(rig: &mut Rig) {
    let (ours, packet) = (rig.mac("core0"), v6(64).data());
    for group in [[0xff; 6], [0x33, 0x33, 0, 0, 0, 1], [1, 0x80, 0xc2, 0, 0, 0x14]] {
        rig.check_frame("core0", &packet.frame(SENDER, Mac(group)), ends(Multicast));
    }
    for byte in 0..6 {
        let mut other = ours;
        other.0[byte] ^= 0x40;
        rig.check_frame("core0", &packet.frame(SENDER, other), ends(OtherMac));
    }
    rig.check_frame("core0", &packet.frame(SENDER, rig.mac("core1")), ends(OtherMac));
    for ether_type in [0x0806, 0x88cc, 0x8848, 0x88a8, 0x0040] {
        rig.check("core0", Packet { ether_type: EtherType(ether_type), ..packet.clone() }, ends(NotIp));
    }
    rig.check("edge0", packet.clone().labels(&[0], 64), ends(Untrusted));

    let marked = Mac([0xfb, 0, 0, 0, 0, 1]);
    rig.check_frame("core0", &packet.frame(marked, Mac([0xff; 6])), ends(Martian));
    rig.check_frame("core0", &to(HOST6, 64).data().frame(marked, ours), ends(Martian));
    rig.check_frame("core0", &to(UNROUTED4, 64).data().frame(marked, ours), ends(Martian));
    rig.check_frame("core0", &packet.frame(marked, ours), sent("core1", v6(63).data()));
}

fn vlans(rig: &mut Rig) {
    rig.configure(
        &[
            route("default", "2001:db8:3::/48", "{ @core0, vlan = 4094 }"),
            route("default", "198.51.101.0/24", "{ @core1, vlan = 1, labels = [500] }"),
            label(16, "out = [17]; via = [{ @core1, vlan = 1 }]"),
            policy("link = 'edge0', vlan = 30", 100, ""),
        ]
        .concat(),
    );
    for ip in FAMILIES {
        for tag in [10, 0xe000 | 10, 4094, 0, 0x6000] {
            rig.check("core0", ip(64).data().vlan(tag), sent("core1", ip(63).data()));
        }
        for (link, tag) in [("core0", 11), ("core0", 4095), ("core0", 1), ("core1", 10), ("edge1", 30)] {
            rig.check(link, ip(64).data().vlan(tag), ends(OtherVlan));
        }
        rig.check("core0", ip(64).data().vlan(10).vlan(10), ends(NotIp));
        rig.check("edge0", ip(64).data().vlan(30), sent("core2", ip(63).data()).vtn(100));
        let swapped = sent("core1", ip(9).data().labels(&[17], 63).vlan(1));
        rig.check("core0", ip(9).data().labels(&[16], 64), swapped.clone());
        rig.check("core0", ip(9).data().labels(&[16], 64).vlan(10), swapped);
    }
    // In and out by the same port.
    let back = |ttl| to("2001:db8:3::1", ttl).data();
    rig.check("core0", back(64), sent("core0", back(63).vlan(4094)));
    rig.check("core0", back(64).vlan(0xa000 | 10), sent("core0", back(63).vlan(4094)));
    let pushed = to("198.51.101.1", 63).data().labels(&[500], 63).vlan(1);
    rig.check("core0", to("198.51.101.1", 64).data().vlan(10), sent("core1", pushed));
    rig.check("core0", to(HOST6, 64).data().vlan(10), ends(Local));
    rig.check("core0", to(UNROUTED4, 64).data().vlan(10), ends(KernelRoute));
}

fn jumbo_frames(rig: &mut Rig) {
    rig.configure(
        &[
            label(16, "out = [17, 18]; via = [{ @core1 }]"),
            label(19, ""),
            sid("2001:db8:100::d", "End.DT46", ""),
            policy("link = 'edge0'", 100, &format!("encap = {{ segments = ['{FAR6}'], option = true }}")),
        ]
        .concat(),
    );
    rig.set_mtu(9000);
    // Around the ends of the first and the second buffer.
    for length in [3400, 3505, 3506, 3507, 3520, 4096, 7602, 7603, 8952] {
        rig.transit("core2", 100, |ttl| v6(ttl).vtn(100).sized(length));
        for ip in FAMILIES {
            let packet = |ttl| ip(ttl).sized(length);
            rig.transit("core1", 0, packet);
            rig.check("core0", packet(9).labels(&[16], 64), sent("core1", packet(9).labels(&[17, 18], 63)));
            rig.check("core0", packet(9).labels(&[19], 64), sent("core1", packet(63)));
            rig.check("core0", to("2001:db8:100::d", 64).around(&packet(64)), sent("core2", packet(63)).vtn(100));
            let encapsulated = sent("core2", outer(FAR6, 63).vtn(100).around(&packet(63))).vtn(100);
            rig.check("edge0", packet(64), encapsulated.clone());
            rig.check("edge0", packet(64).padded(), encapsulated);
            rig.check("core0", packet(1), ends(TtlExpired).answering("core0", error(TIME_EXCEEDED, 0, &packet(1))));
        }
    }
    for ip in FAMILIES {
        rig.transit("core1", 0, |ttl| ip(ttl).sized(9000));
        let mut packet = ip(64).sized(9001);
        rig.check("core0", &packet, ends(TooBig).answering("core0", error(TOO_BIG, 9000, &packet)));
        packet.bytes.pop();
        rig.check("core0", packet, ends(Truncated));
    }
    rig.check("core0", to(HOST6, 64).sized(9000), ends(Local));
}

fn truncation_at_every_length(rig: &mut Rig) {
    rig.configure(&(label(16, "") + &sid("2001:db8:100::d", "End.DT46", "")));
    let tunnel = to("2001:db8:100::d", 64).vtn(100).srh(&["2001:db8:100::d"], 0);
    let packets = [
        (v6(64).data(), None),
        (v6(64).hop_by_hop(&long(100, true)).data().vlan(10), Some(Punt::Options)),
        (v4(64).data().options(&[1; 8]), Some(Punt::Options)),
        (v4(64).data().labels(&[16, 0], 64), None),
        (v6(64).data().words(&[word(16, 0, 64), 0x4040, 0x0400_0200, word(7, 0, 64), word(999, 0, 0)]), None),
        (tunnel.around(&v4(64).data()), None),
    ];
    for (packet, punt) in packets {
        let frame = packet.frame(SENDER, rig.mac("core0"));
        assert_eq!(rig.slow(punt).send("core0", &packet).verdict, Direct);
        for length in 14..frame.len() {
            if punt.is_some() {
                rig.slow_for_any_reason();
            }
            rig.check_frame("core0", &frame[..length], ends(Truncated));
        }
    }
    // The outer packet is whole, and the one inside is not.
    for (protocol, inner) in [(41, v6(64).data()), (4, v4(64).data())] {
        for length in 0..inner.bytes.len() {
            rig.check("core0", tunnel.carrying(protocol, &inner.bytes[..length]), ends(Truncated).vtn(100));
        }
    }
}
