//! Lists and ranges in a policy's `match`.

use super::policies::classified;
use super::*;

tables![ranges_of_numbers, lists_of_numbers, vlans, links, prefixes, every_key_at_once];

/// A packet with this number in the field that a key matches.
fn with(key: &str, number: u16, ip: Ip) -> Packet {
    match key {
        "dscp" => ip.traffic_class((number as u8) << 2).data(),
        "protocol" => ip.carrying(number as u8, &[0; 20]),
        "src_port" => ip.udp(number, 9, b"x"),
        "dst_port" => ip.udp(9, number, b"x"),
        _ => panic!("{key} matches no number"),
    }
}

/// Checks that a key with this value takes the first numbers and leaves the others, in both families.
#[track_caller]
fn takes(rig: &mut Rig, key: &str, value: &str, inside: &[u16], outside: &[u16]) {
    rig.configure(&policy(&format!("{key} = {value}"), 100, ""));
    for (numbers, vtn) in [(inside, 100), (outside, 0)] {
        for (&number, ip) in numbers.iter().flat_map(|number| FAMILIES.map(|ip| (number, ip))) {
            classified(rig, vtn, |ttl| with(key, number, ip(ttl)));
        }
    }
}

fn ranges_of_numbers(rig: &mut Rig) {
    takes(rig, "dscp", "'7-33'", &Vec::from_iter(7..=33), &[0, 6, 34, 63]);
    takes(rig, "dscp", "'0-62'", &[0, 31, 32, 62], &[63]);
    takes(rig, "dscp", "'1-63'", &[1, 63], &[0]);
    takes(rig, "protocol", "'63-129'", &[63, 64, 127, 128, 129], &[62, 130, 191]);
    takes(rig, "protocol", "'254-255'", &[254, 255], &[253, 126]);
    for key in ["src_port", "dst_port"] {
        takes(rig, key, "'255-32769'", &[255, 256, 32_767, 32_768, 32_769], &[254, 32_770]);
        takes(rig, key, "'1-65535'", &[1, 65_535], &[0]);
        takes(rig, key, "'0-65535'", &[0, 65_535], &[]);
        // A packet without ports has none in the widest range either.
        classified(rig, 0, |ttl| v4(ttl).carrying(50, &[0; 20]));
    }
}

fn lists_of_numbers(rig: &mut Rig) {
    takes(rig, "dscp", "['ef', 0, '10-12', 63]", &[46, 0, 10, 11, 12, 63], &[1, 9, 13, 45, 47, 62]);
    takes(rig, "protocol", "['udp', 6, '131-133']", &[17, 6, 131, 132, 133], &[5, 7, 16, 18, 130, 134]);
    for key in ["src_port", "dst_port"] {
        takes(rig, key, "[443, 53, '1023-1025']", &[443, 53, 1023, 1024, 1025], &[52, 54, 442, 444, 1022, 1026]);
        takes(rig, key, "['10-20', '15-40', 16, 16]", &[10, 15, 16, 20, 21, 40], &[9, 41]);
    }
}

/// No link lists these VLANs, so only a policy has them routed.
fn vlans(rig: &mut Rig) {
    let first = policy("link = 'edge0', vlan = ['127-257', 300, '4093-4094']", 100, "");
    rig.configure(&(first + &policy("vlan = ['1-2', '250-260', '2047-2048']", 200, "")));
    for ip in FAMILIES {
        for (link, vlans, expect) in [
            ("edge0", &[127, 128, 250, 255, 256, 257, 300, 4093, 4094][..], sent("core2", ip(63).data()).vtn(100)),
            ("edge0", &[1, 2, 258, 260, 2047, 2048], sent("core3", ip(63).data()).vtn(200)),
            ("edge0", &[3, 126, 261, 299, 301, 2046, 2049, 4092, 4095], ends(OtherVlan)),
            ("edge0", &[0], sent("core1", ip(63).data())),
            ("edge1", &[1, 250, 257, 260, 2048], sent("core3", ip(63).data()).vtn(200)),
            ("edge1", &[127, 249, 261, 300, 4094], ends(OtherVlan)),
            ("core0", &[1, 127, 250], ends(OtherVlan)),
        ] {
            for &vlan in vlans {
                rig.check(link, ip(64).data().vlan(vlan), expect.clone());
            }
        }
    }

    // The VLAN is routed even for a packet that the rest of the policy does not match.
    rig.configure(&policy("vlan = '20-40', dscp = 1", 100, ""));
    for vlan in [20, 31, 32, 40] {
        rig.check("edge0", v6(64).data().vlan(vlan), sent("core1", v6(63).data()));
    }
    rig.configure(&policy("vlan = '21-39'", 100, ""));
    for vlan in [20, 40] {
        rig.check("edge0", v6(64).data().vlan(vlan), ends(OtherVlan));
    }
}

fn links(rig: &mut Rig) {
    // Their names sort last, so the other links keep their MACs.
    let more = object("link", "name = 'edge2'; edge = true") + &object("link", "name = 'edge3'; edge = true");
    let tagged = policy("link = ['edge1', 'edge3'], vlan = '30-33'", 200, "");
    rig.configure(&[more, tagged, policy("link = ['edge3', 'edge0']", 100, "")].concat());
    let by = |link, vtn| sent(link, v4(63).data()).vtn(vtn);
    for (link, untagged, tagged) in [
        ("edge0", by("core2", 100), ends(OtherVlan)),
        ("edge1", by("core1", 0), by("core3", 200)),
        ("edge2", by("core1", 0), ends(OtherVlan)),
        ("edge3", by("core2", 100), by("core3", 200)),
    ] {
        rig.check(link, v4(64).data(), untagged);
        rig.check(link, v4(64).data().vlan(33), tagged);
    }
}

fn prefixes(rig: &mut Rig) {
    let list = "['2001:db8:2::10/126', '198.51.100.16/30', '2001:db8:2:1::/64', '198.51.100.200']";
    for key in ["src", "dst"] {
        rig.configure(&policy(&format!("{key} = {list}"), 100, ""));
        for (addresses, other, vtn) in [
            (&["2001:db8:2::10", "2001:db8:2::13", "2001:db8:2:1::1"][..], FAR6, 100),
            (&["2001:db8:2::f", "2001:db8:2::14", "2001:db8:2:2::1"], FAR6, 0),
            (&["198.51.100.16", "198.51.100.19", "198.51.100.200"], FAR4, 100),
            (&["198.51.100.15", "198.51.100.20", "198.51.100.201"], FAR4, 0),
        ] {
            for &address in addresses {
                let (source, destination) = if key == "src" { (address, other) } else { (other, address) };
                classified(rig, vtn, |ttl| Ip::new(source, destination).ttl(ttl).data());
            }
        }
    }

    // A family that only one of the two lists has is not matched.
    rig.configure(&policy(&format!("src = ['{SOURCE6}', '{SOURCE4}'], dst = ['{FAR4}']"), 100, ""));
    classified(rig, 100, |ttl| v4(ttl).data());
    classified(rig, 0, |ttl| v6(ttl).data());
}

/// Any value of each list will do, but every key has to match.
fn every_key_at_once(rig: &mut Rig) {
    let addresses = format!("src = ['{SOURCE6}', '{SOURCE4}'], dst = ['{FAR4}', '{FAR6}']");
    let service = "dscp = [1, '5-9'], protocol = ['tcp', 'udp'], src_port = [7, '70-80'], dst_port = [9, '90-99']";
    rig.configure(&policy(&format!("link = ['edge1', 'edge0'], {addresses}, {service}"), 100, ""));
    for ip in FAMILIES {
        for (dscp, protocol, source, destination, vtn) in [
            (1, 6, 7, 9, 100),
            (9, 17, 80, 90, 100),
            (5, 6, 7, 99, 100),
            (4, 6, 7, 9, 0),
            (1, 132, 7, 9, 0),
            (1, 6, 9, 9, 0),
            (1, 6, 7, 7, 0),
        ] {
            let ports = [&[0, source, 0, destination][..], &[0; 16]].concat();
            classified(rig, vtn, |ttl| ip(ttl).traffic_class(dscp << 2).carrying(protocol, &ports));
        }
    }
}
