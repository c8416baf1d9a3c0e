//! ICMP errors about IP and labelled packets.

use std::time::Duration;

use vtn_tests::frames::quote_with_stack;

use super::*;

tables![time_exceeded, too_big, no_route, sources, silence, rate_limit, labelled_packets];

fn time_exceeded(rig: &mut Rig) {
    let expired = |packet: &Packet| ends(TtlExpired).answering("core0", error(TIME_EXCEEDED, 0, packet));
    for ip in FAMILIES {
        for length in [48, 49, 50, 51, 547, 548, 549, 1223, 1224, 1225, 1500] {
            rig.check("core0", ip(1).sized(length), expired(&ip(1).sized(length)));
        }
        rig.check("core0", ip(0).data().padded(), expired(&ip(0).data()));
        let tagged = error(TIME_EXCEEDED, 0, &ip(1).data()).vlan(10);
        rig.check("core0", ip(1).data().vlan(0x2000 | 10), ends(TtlExpired).answering("core0", tagged));
    }
    for (packet, punt) in [
        (v6(1).icmp(128, 0, 1, b"ping"), None),
        (v4(1).icmp(8, 0, 1, b"ping"), None),
        (v6(1).fragment(0).data(), None),
        (v4(1).data().fragment(0), None),
        (v4(1).data().options(&[1; 40]), Some(Punt::Options)),
        (v6(1).vtn(0).data(), None),
        (v6(1).vtn(999).data(), None),
    ] {
        rig.slow(punt).check("core0", &packet, expired(&packet));
    }
    for (option, punt) in [(short(100), None), (long(100, true), Some(Punt::Options))] {
        let packet = v6(1).hop_by_hop(&option).sized(1400);
        let answer = error_in(&reply_to(&packet).vtn(100), TIME_EXCEEDED, 0, &packet);
        assert_eq!(answer.bytes.len(), 1280);
        rig.slow(punt).check("core0", packet, ends(TtlExpired).vtn(100).answering("core0", answer));
    }
    let end = "2001:db8:100::1";
    rig.configure(&sid(end, "End", ""));
    let packet = to(end, 1).srh(&[end, FAR6], 1).data();
    rig.check("core0", &packet, expired(&packet).vtn(100));
}

fn too_big(rig: &mut Rig) {
    let refused = |packet: &Packet, mtu| ends(TooBig).answering("core0", error(TOO_BIG, mtu, packet));
    for ip in FAMILIES {
        rig.configure("");
        rig.check("core0", ip(64).sized(1501), refused(&ip(64).sized(1501), 1500));
        rig.check(
            "core0",
            ip(1).sized(1501),
            ends(TtlExpired).answering("core0", error(TIME_EXCEEDED, 0, &ip(1).sized(1501))),
        );
        let via = "{ @core1, labels = [500, 501], vlan = 5 }";
        rig.configure(&(route("default", FAR6, via) + &route("default", FAR4, via)));
        rig.check("core0", ip(64).sized(1492), sent("core1", ip(63).sized(1492).labels(&[500, 501], 63).vlan(5)));
        rig.check("core0", ip(64).sized(1493), refused(&ip(64).sized(1493), 1492));
    }
    rig.check("core0", v4(64).sized(1501).with_ipv4(|header| header.dont_fragment = false), ends(TooBig));
    rig.set_mtu(1280);
    rig.check("core0", v6(64).sized(1400), refused(&v6(64).sized(1400), 1280));
    rig.check("core0", v4(64).sized(1400), refused(&v4(64).sized(1400), 1272));
}

fn no_route(rig: &mut Rig) {
    rig.configure(&policy("", 100, ""));
    for destination in [UNROUTED6, UNROUTED4] {
        let packet = to(destination, 64).data();
        rig.check("edge0", &packet, ends(NoRoute).vtn(100).answering("edge0", error(NO_ROUTE, 0, &packet)));
    }
    let packet = to(UNROUTED6, 64).vtn(200).data();
    let answer = error_in(&reply_to(&packet).vtn(200), NO_ROUTE, 0, &packet);
    rig.check("core0", packet, ends(NoRoute).vtn(200).answering("core0", answer));
}

fn sources(rig: &mut Rig) {
    let from = |source: &str, packet: &Packet| {
        let header =
            if is_ipv6(packet) { Ip::new(source, SOURCE6) } else { Ip::new(source, SOURCE4).traffic_class(0xc0) };
        ends(TtlExpired).answering("core0", error_in(&header, TIME_EXCEEDED, 0, packet))
    };
    let (six, four, own) = (v6(1).data(), v4(1).data(), ["2001:db8:a::1", "10.0.0.1"]);
    rig.change(|intent, _| (intent.node.address, intent.node.address4) = (None, None));
    rig.check("core0", &six, ends(TtlExpired));
    rig.check("core0", &four, from("192.0.0.8", &four));
    rig.change(|_, host| host.devices.get_mut("core0").unwrap().addresses = own.map(|own| own.parse().unwrap()).into());
    rig.check("core0", &six, from(own[0], &six));
    rig.check("core0", &four, from(own[1], &four));
}

/// RFC 4443 section 2.4 and RFC 1812 section 4.3.2.7.
fn silence(rig: &mut Rig) {
    for kind in [1, 2, 3, 4, 100, 127, 137] {
        rig.check("core0", v6(1).icmp(kind, 0, 0, &v6(9).data().bytes), ends(TtlExpired));
    }
    for kind in [3, 4, 5, 11, 12] {
        rig.check("core0", v4(1).icmp(kind, 0, 0, &v4(9).data().bytes), ends(TtlExpired));
    }
    for packet in [
        v6(1).vtn(0).destination_options(3).icmp(1, 0, 0, &[]),
        v6(1).fragment(0).icmp(1, 0, 0, &[]),
        v6(1).destination_options(9).icmp(1, 0, 0, &[]),
        v6(1).fragment(0).destination_options(1).icmp(1, 0, 0, &[]),
        v4(1).carrying(1, &[]).padded(),
        v6(1).fragment(1).data(),
        v4(1).data().fragment(1),
    ] {
        rig.check("core0", packet, ends(TtlExpired));
    }
    rig.slow(Punt::Options).check("core0", v4(1).icmp(3, 0, 0, &[]).options(&[1; 4]), ends(TtlExpired));
    rig.check_frame("core0", &v4(1).data().frame(Mac([1, 0, 0x5e, 0, 0, 1]), rig.mac("core0")), ends(TtlExpired));
    rig.configure(&label(16, "out = [17]; via = [{ @core1 }]"));
    for packet in [
        to("ff0e::1", 9).data(),
        to("239.1.1.1", 9).data(),
        Ip::new("::", FAR6).data(),
        Ip::new("127.0.0.1", FAR4).data(),
        v4(9).icmp(11, 0, 0, &[]),
        v4(9).data().patched(0, &[0]),
        v4(9).data().patched(10, &[1, 1]),
    ] {
        rig.check("core0", packet.labels(&[16], 1), ends(TtlExpired));
    }
    // A customer's address means nothing in the core, where this packet came from.
    rig.configure(&(label(50, "topology = 'a'") + &route("a", FAR4, &format!("{{ @core1, segments = ['{FAR6}'] }}"))));
    rig.check("core0", v4(9).sized(1490).labels(&[50], 64), ends(TooBig));
    rig.change(|intent, _| intent.node.icmp_rate = 0);
    rig.check("core0", v4(1).data(), ends(TtlExpired));
}

fn rate_limit(rig: &mut Rig) {
    rig.change(|intent, _| intent.node.icmp_rate = 100);
    rig.pause = Duration::ZERO;
    for (wait, allowed) in [(5000, 50), (10, 1), (100, 10), (60_000, 50)] {
        rig.bench.wait(Duration::from_millis(wait));
        for count in 0..allowed + 3 {
            let (link, packet) = (["core0", "core1", "edge0"][count % 3], FAMILIES[count % 2](1).data());
            let answered = ends(TtlExpired).answering(link, error(TIME_EXCEEDED, 0, &packet));
            rig.check(link, packet, if count < allowed { answered } else { ends(TtlExpired).limited() });
        }
    }
}

fn labelled_packets(rig: &mut Rig) {
    rig.configure(
        &[
            label(16, "vtn = 100; out = [17]; via = [{ @core2 }]"),
            label(20, "out = [21, 22]; via = [{ @core1 }]"),
            label(30, "via = [{ @core1 }]"),
            label(50, "topology = 'a'"),
            route("a", "2001:db8:1::/48", "{ @core3 }"),
            route("a", "203.0.113.0/24", "{ @core3 }"),
            customers(),
        ]
        .concat(),
    );
    for ip in FAMILIES {
        for packet in [ip(9).data(), ip(9).sized(128), ip(9).sized(1400)] {
            let expired = |stack: &[u32], ttl| {
                let labelled = packet.clone().words(stack);
                let body = quote_with_stack(&packet.bytes, &labelled.bytes[..4 * stack.len()]);
                // The quote's length, in units of 8 bytes or of 4 (RFC 4884 section 4).
                let (kind, length) = if is_ipv6(&packet) { (3, 16 << 24) } else { (11, 32 << 16) };
                (labelled, reply_to(&packet).ttl(ttl).icmp(kind, 0, length, &body))
            };
            let (labelled, error) = expired(&[word(16, 5, 1), word(99, 2, 7)], 64);
            let onward = error.words(&[word(17, 5, 254), word(99, 2, 7)]);
            rig.check("core0", labelled, ends(TtlExpired).vtn(100).sending("core2", onward));
            let (labelled, error) = expired(&[word(30, 0, 1)], 254);
            rig.check("core0", labelled, ends(TtlExpired).sending("core1", error));
            let (labelled, error) = expired(&[word(50, 0, 1)], 254);
            rig.check("core0", labelled, ends(TtlExpired).sending("core3", error));
        }
        let packet = ip(9).sized(1496);
        let quote = Packet { bytes: packet.bytes[..128].to_vec(), ..packet.clone() };
        let onward = error(TOO_BIG, 1492, &quote).labels(&[21, 22], 254);
        rig.check("core0", packet.labels(&[20], 64), ends(TooBig).sending("core1", onward));
    }
}
