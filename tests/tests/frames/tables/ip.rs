//! Plain IP, the VTN option, locators and the longest match.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::*;

tables![
    plain_transit,
    unsound_headers,
    the_host_stays_reachable,
    martians,
    the_option,
    unknown_vtns,
    locators,
    no_leaks,
    every_prefix_length,
];

fn plain_transit(rig: &mut Rig) {
    for ip in FAMILIES {
        for ttl in 2..=255 {
            rig.check("core0", ip(ttl).data(), sent("core1", ip(ttl - 1).data()));
        }
        rig.transit("core1", 0, |ttl| ip(ttl).traffic_class(0xbb).flow_label(0x12345).data());
        rig.transit("core1", 0, |ttl| ip(ttl).data().padded());
        rig.transit("core1", 0, |ttl| ip(ttl).carrying(59, &[]));
        rig.transit("core1", 0, |ttl| ip(ttl).sized(1500));
        rig.check("core1", ip(64).data(), sent("core1", ip(63).data()));
    }
    rig.slow(Punt::Options).transit("core1", 0, |ttl| v4(ttl).data().options(&[1; 40]));
    rig.transit("core1", 0, |ttl| v4(ttl).data().fragment(100));
    rig.transit("core1", 0, |ttl| v6(ttl).destination_options(12).fragment(3).data());
    // Checksums on both sides of the carry, where an incremental update goes wrong (RFC 1624 section 3).
    let base = v4(64).data();
    let sum = u16::from_be_bytes([base.bytes[10], base.bytes[11]]);
    for identification in (0..0x108).map(|step| sum.wrapping_add(step).wrapping_sub(3)) {
        rig.transit("core1", 0, |ttl| v4(ttl).data().with_ipv4(|header| header.identification = identification));
    }
}

fn unsound_headers(rig: &mut Rig) {
    let mended = |packet: Packet| {
        let packet = packet.patched(10, &[0, 0]);
        let sum = vtn_tests::frames::checksum(&packet.bytes[..20]);
        packet.patched(10, &sum)
    };
    let (four, six) = (|| v4(64).data(), || v6(64).vtn(100).data());
    for packet in [
        six().patched(0, &[0x40]),
        mended(four().patched(0, &[0x65])),
        mended(four().patched(0, &[0x44])),
        mended(four().patched(2, &[0, 19])),
        four().patched(10, &[0x12, 0x34]),
        four().options(&[1; 4]).patched(20, &[0]),
        six().patched(41, &[20]),
        six().patched(4, &[0, 7]),
        six().patched(43, &[5]),
        v6(64).hop_by_hop(&[0x3e, 3, 0, 0, 0, 0x3e]).data(),
    ] {
        rig.slow_for_any_reason().check("core0", packet, ends(Malformed));
    }
    rig.check("core0", six().patched(4, &[1, 0]), ends(Truncated));
    rig.check("core0", mended(four().patched(2, &[1, 0])), ends(Truncated));
}

fn the_host_stays_reachable(rig: &mut Rig) {
    for destination in [UNROUTED6, UNROUTED4] {
        rig.check("core0", to(destination, 64).data(), ends(KernelRoute));
        rig.check("edge0", to(destination, 1).data(), ends(KernelRoute));
    }
    rig.configure(&(route("default", "::/0", "{ @core1 }") + &route("default", "0.0.0.0/0", "{ @core1 }")));
    for link in ["core0", "edge0"] {
        for destination in ["ff02::1", "ff0e::1", "fe80::1", "febf::1", "224.0.0.5", "239.1.1.1", "255.255.255.255"] {
            rig.check(link, to(destination, 1).data(), ends(Multicast));
        }
        rig.check(link, to("169.254.0.1", 64).data(), ends(Multicast));
        rig.check(link, Ip::new("fe80::7", FAR6).vtn(100).data(), ends(Multicast));
        rig.check(link, Ip::new("169.254.7.7", FAR4).data(), ends(Multicast));
        for destination in [HOST6, HOST4, NODE6] {
            rig.check(link, to(destination, 1).data().padded(), ends(Local));
        }
        rig.slow(Punt::Options).check(link, to(HOST6, 64).hop_by_hop(&long(999, true)).data(), ends(Local));
        rig.check(link, to(HOST6, 64).vtn(100).data(), ends(Local));
        rig.check(link, Ip::new("0.0.0.0", HOST4).data(), ends(Local));
        let alert = vec![5, 2, 0, 0];
        for options in [alert.clone(), [short(100), alert.clone()].concat(), [others(7), alert.clone()].concat()] {
            rig.slow(Punt::Options).check(link, v6(64).hop_by_hop(&options).data(), ends(RouterAlert));
        }
        rig.slow(Punt::Options).check(link, v4(64).data().options(&[148, 4, 0, 0]), ends(RouterAlert));
        rig.slow(Punt::Options).check(link, v4(64).data().options(&[1, 7, 3, 4, 148, 4, 0, 0]), ends(RouterAlert));
    }
    // Router Alert's type within another option, and after the end of the list.
    rig.slow(Punt::Options).transit("core1", 0, |ttl| v4(ttl).data().options(&[30, 4, 148, 4]));
    rig.slow(Punt::Options).transit("core1", 0, |ttl| v4(ttl).data().options(&[0, 0, 0, 0, 148, 4, 0, 0]));
    for neighbour in ["2001:db8:2::8", "2001:db8:ff::", "198.51.100.8", "fec0::1", "223.255.255.255", "169.255.0.1"] {
        rig.transit("core1", 0, |ttl| to(neighbour, ttl).data());
    }
}

fn martians(rig: &mut Rig) {
    rig.configure(&(route("default", "::/0", "{ @core1 }") + &route("default", "0.0.0.0/0", "{ @core1 }")));
    for source in ["::", "::1", "ff02::1"] {
        rig.check("core0", Ip::new(source, FAR6).data(), ends(Martian));
    }
    for source in ["0.0.0.0", "127.0.0.1", "127.255.0.1", "224.0.0.1", "255.255.255.255"] {
        rig.check("core0", Ip::new(source, FAR4).data(), ends(Martian));
    }
    for destination in ["::", "::1", "0.0.0.0", "127.0.0.1"] {
        rig.check("core0", to(destination, 64).data(), ends(Martian));
    }
}

fn the_option(rig: &mut Rig) {
    let with = |options: Vec<u8>| move |ttl| v6(ttl).hop_by_hop(&options).data();
    for (vtn, link) in [(0, "core1"), (100, "core2"), (200, "core3"), (0x12345, "core2"), (WIDE, "core3")] {
        for option in [short(vtn), long(vtn, false), long(vtn, true)] {
            for before in 0..8 {
                let punt = (before > 0 || option != short(vtn)).then_some(Punt::Options);
                rig.slow(punt).transit(link, vtn, with([others(before), option.clone()].concat()));
            }
            rig.slow(Punt::Options).transit(link, vtn, with([option.clone(), others(9)].concat()));
            rig.slow(Punt::Options).transit(link, vtn, with([option.clone(), short(300)].concat()));
            rig.slow(Punt::Options).transit(
                link,
                vtn,
                with([[0, 1, 1, 0, 0x3e, 0].repeat(7), option.clone()].concat()),
            );
            rig.slow(Punt::Options).transit(link, vtn, with([vec![0; 71], option.clone()].concat()));
            rig.slow(Punt::Options).transit(link, vtn, with([vec![0x3e, 255], vec![0; 255], option.clone()].concat()));
            rig.slow(Punt::Options).transit("core1", 0, with([others(8), option.clone()].concat()));
            rig.slow(Punt::Options).transit("core1", 0, with([vec![0; 72], option].concat()));
        }
    }
    // Whatever their action bits say, other options are skipped (RFC 9673 section 5.2).
    rig.slow(Punt::Options).transit("core2", 100, with([vec![0x5e, 0, 0x9e, 0, 0xde, 0], short(100)].concat()));
    rig.slow(Punt::Options).transit("core2", 100, with(vec![0x1e, 8, 0x7f, 0, 0xff, 0xff, 0, 0, 0, 100]));
    for unreadable in [vec![0x1e, 0], vec![0x1e, 5, 0, 0, 0, 200, 0], vec![0x1e, 8, 0x80, 1, 0, 0, 0, 0, 0, 200]] {
        rig.slow(Punt::Options).transit("core1", 0, with(unreadable.clone()));
        rig.slow(Punt::Options).transit("core2", 100, with([unreadable, short(100)].concat()));
    }
    rig.transit("core1", 0, |ttl| v6(ttl).extension(60, vtn_tests::frames::options_header(&short(100))).data());

    rig.change(|intent, _| intent.node.option_type = Some(0x13));
    rig.slow(Punt::Options).transit("core1", 0, with(short(100)));
    rig.transit("core2", 100, with(vec![0x13, 4, 0, 0, 0, 100]));
    rig.change(|intent, _| intent.node.option_type = None);
    rig.slow(Punt::Options).transit("core1", 0, with(long(999, true)));
    rig.slow(Punt::Options).transit("core1", 0, with(short(100)));
}

fn unknown_vtns(rig: &mut Rig) {
    let with = |option: Vec<u8>| move |ttl| v6(ttl).hop_by_hop(&option).data();
    for unknown in [1, 101, 100 << 8, 100 << 24, 0x1_0064, u32::MAX] {
        rig.transit("core1", 0, with(short(unknown)));
        rig.slow(Punt::Options).transit("core1", 0, with(long(unknown, false)));
        rig.slow(Punt::Options).check("core0", with(long(unknown, true))(64), ends(UnknownVtn));
    }
    rig.transit("core2", 300, with(short(300)));
    rig.slow(Punt::Options).check("core0", with(long(300, true))(64), ends(NoQueue).vtn(300));

    rig.change(|intent, _| intent.node.unknown_vtn = vtn_model::UnknownVtn::Drop);
    rig.check("core0", with(short(101))(64), ends(UnknownVtn));
    rig.check("core0", with(short(300))(64), ends(NoQueue).vtn(300));
    rig.transit("core2", 100, with(short(100)));
    rig.slow(Punt::Options).transit("core1", 0, with(long(0, true)));
    rig.transit("core1", 0, |ttl| v4(ttl).data());
}

fn locators(rig: &mut Rig) {
    let locator = |prefix, vtn| object("locator", &format!("prefix = '{prefix}'; vtn = {vtn}"));
    rig.configure(&(locator("2001:db8:2::/49", 100) + &locator("2001:db8:2:1::/64", 200)));
    rig.transit("core2", 100, |ttl| v6(ttl).data());
    rig.transit("core3", 200, |ttl| to("2001:db8:2:1::1", ttl).data());
    rig.transit("core1", 0, |ttl| to("2001:db8:2:8000::1", ttl).data());
    for (id, vtn, link) in [(200, 200, "core3"), (0, 0, "core1"), (999, 0, "core1")] {
        rig.transit(link, vtn, |ttl| v6(ttl).vtn(id).data());
    }
    rig.check("core0", to(HOST6, 64).data(), ends(Local));
    rig.check("edge0", to(HOST6, 64).data(), ends(Local));
    rig.check("edge0", v6(64).data(), ends(Untrusted));
}

fn no_leaks(rig: &mut Rig) {
    let action = |topology, prefix, action| {
        object("route", &format!("topology = '{topology}'; prefix = '{prefix}'; action = '{action}'"))
    };
    rig.configure(
        &[
            route("default", "2001:db8:3::/48", "{ @core1 }"),
            route("default", "2001:db8:100::/48", "{ @core1 }"),
            action("default", "2001:db8:2:1::/64", "drop"),
            action("default", "198.51.100.128/25", "drop"),
            action("default", "2001:db8:2:2::/64", "kernel"),
            action("red", "2001:db8:2:2::/64", "kernel"),
            policy("link = 'edge0'", 100, ""),
            label(16, ""),
        ]
        .concat(),
    );
    rig.change(|intent, _| intent.node.icmp_rate = 0);
    rig.check("core0", to("2001:db8:3::1", 64).vtn(100).data(), ends(NoRoute).vtn(100));
    rig.check("core0", to("2001:db8:100::1", 64).data(), ends(NoRoute).vtn(100));
    rig.check("edge0", to(UNROUTED4, 64).data(), ends(NoRoute).vtn(100));
    rig.check("core0", to(UNROUTED6, 64).vtn(0).data(), ends(NoRoute));
    rig.check("core0", to(UNROUTED6, 64).vtn(999).data(), ends(NoRoute));
    rig.check("core0", to(UNROUTED6, 64).data().labels(&[16], 64), ends(NoRoute));
    rig.check("core0", to("2001:db8:2:1::1", 64).data(), ends(Blackhole));
    rig.check("core0", to("198.51.100.128", 64).data(), ends(Blackhole));
    rig.check("core0", to("2001:db8:2:2::1", 64).data(), ends(KernelRoute));
    rig.check("core0", to("2001:db8:2:2::1", 64).vtn(100).data(), ends(NoRoute).vtn(100));
}

/// All prefixes of one address at once, which makes the deepest trie. Each has a neighbour that says its length.
fn every_prefix_length(rig: &mut Rig) {
    let flip = |address, bit: u8| match address {
        IpAddr::V4(address) => IpAddr::from(Ipv4Addr::from(address.to_bits() ^ 1 << 31 >> bit)),
        IpAddr::V6(address) => Ipv6Addr::from(address.to_bits() ^ 1 << 127 >> bit).into(),
    };
    for (address, bits) in [("3fff:a5a5:5a5a:c3c3:3c3c:9696:6969:f00f", 128), ("11.165.90.195", 32)] {
        let address: IpAddr = address.parse().unwrap();
        let neighbour = |length| Mac([2, 0x77, 0, 0, 0, length]);
        let routes = (0..=bits).map(|length| {
            let prefix = IpNet::new(address, length).unwrap().trunc();
            route("default", &prefix.to_string(), &format!("{{ link = 'core1', mac = '{}' }}", neighbour(length)))
        });
        rig.configure(&routes.collect::<String>());
        for length in 0..=bits {
            let destination = if length == bits { address } else { flip(address, length) }.to_string();
            let packet = |ttl| to(&destination, ttl).data();
            // How many bits a trie node takes is the loader's choice, so the first deep lookup has no fixed length.
            let rig = match length {
                ..=48 => rig.fast(),
                49..120 => rig.fast_or_slow(Punt::DeepLookup),
                120.. => rig.slow(Punt::DeepLookup),
            };
            rig.check("core0", packet(64), sent("core1", packet(63)).to(neighbour(length)));
        }
    }
}
