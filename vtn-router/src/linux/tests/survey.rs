use std::time::{Duration, Instant};

use vtn_model::{Mac, Rate};

use super::{PROGRAM_XDP, assert_has, eventually, isolated, program, separate, sh};
use crate::linux::{netlink::Netlink, *};

const MAC_B: Mac = Mac([2, 0, 0, 0, 0, 0x0b]);

fn key(address: &str) -> NeighbourKey {
    NeighbourKey { link: "a".into(), vlan: None, address: address.parse().unwrap() }
}

#[test]
fn devices_and_addresses_are_found() {
    isolated(|a| {
        separate();
        sh("ip link set dev a mtu 1400; ip route add local 198.51.100.0/24 dev lo
            ip link add name c type veth; ip addr add 2001:db8:c::1/64 dev c
            ip neigh add 192.0.2.9 lladdr 02:00:00:00:00:0b dev a; ip neigh add 192.0.2.8 nud failed dev a");
        let host = survey(&["a".into(), "c".into(), "absent".into()]).unwrap();
        assert_eq!(host.devices.keys().map(|name| &**name).collect::<Vec<_>>(), ["a", "c"]);
        let device = &host.devices["a"];
        assert_eq!(
            (device.index, device.mac, device.mtu, device.up),
            (a.index, Mac([2, 0, 0, 0, 0, 0x0a]), 1400, true)
        );
        assert_eq!(device.speed, Some(Rate(10_000_000_000)));
        assert_eq!(format!("{:?}", device.addresses), "[192.0.2.1, 2001:db8::1, fe80::ff:fe00:a]");
        assert!(!host.devices["c"].up);
        for local in ["192.0.2.1/32", "192.0.2.255/32", "198.51.100.0/24", "127.0.0.0/8", "2001:db8:c::1/128"] {
            assert!(host.local.contains(&local.parse().unwrap()), "{local}");
        }
        assert!(!host.local.iter().any(|prefix| prefix.addr().is_multicast()));
        let ipv4: Vec<_> = host.neighbours.into_iter().filter(|(key, _)| key.address.is_ipv4()).collect();
        assert_eq!(ipv4, [(key("192.0.2.9"), MAC_B)]);
        assert_eq!(host.cpus.len().to_string(), sh("getconf _NPROCESSORS_ONLN").trim());

        assert!(matches!(survey(&["lo".into()]), Err(HostError::NotEthernet { .. })));
        assert_eq!(device_names().unwrap().join(" "), "a c lo veth0");
    });
}

#[test]
fn a_veth_takes_redirects_while_its_peer_polls() {
    isolated(|a| {
        // The kernel's answer, and the one worked out for kernels that give none.
        let answers = || {
            let mut netlink = Netlink::route().unwrap();
            let link = a.existing(&mut netlink).unwrap();
            [
                survey([&a.name]).unwrap().devices["a"].takes_redirects,
                redirects::infer(&mut netlink, &Stack::default(), &link),
            ]
        };
        let (pass, _) = program(PROGRAM_XDP, "pass");
        sh("mkdir /run/pins; mount -t bpf bpf /run/pins");
        bpf::pin(&pass, "/run/pins/pass".as_ref()).unwrap();
        for peer in ["", "ip netns exec far"] {
            if !peer.is_empty() {
                separate();
            }
            assert_eq!(answers(), [false; 2]);
            for (change, takes) in [
                ("ethtool -K b gro on", true),
                ("ethtool -K b gro off", false),
                ("ip link set dev b xdpdrv pinned /run/pins/pass", true),
                ("ip link set dev b xdpdrv off", false),
            ] {
                sh(&format!("{peer} {change}"));
                assert_eq!(answers(), [takes; 2], "{peer} {change}");
            }
        }
    });
}

#[test]
fn neighbours_are_resolved_and_refreshed() {
    isolated(|_| {
        separate();
        sh("ip neigh add 192.0.2.9 lladdr 02:00:00:00:00:0b dev a");
        let keys = [key("192.0.2.2"), key("192.0.2.9"), key("2001:db8::2")];
        let nowhere = NeighbourKey { link: "absent".into(), ..key("192.0.2.2") };
        let (start, patience) = (Instant::now(), Duration::from_secs(30));
        let found = resolve(&[&keys[..], &[nowhere]].concat(), patience).unwrap();
        assert_eq!(found, keys.clone().map(|key| (key, MAC_B)).into());
        assert!(start.elapsed() < patience);
        assert_eq!(resolve(&[key("192.0.2.77")], Duration::from_millis(20)).unwrap(), [].into());

        sh("echo 0 > /proc/sys/net/ipv4/neigh/a/delay_first_probe_time
            ip neigh replace 192.0.2.2 lladdr 02:00:00:00:00:0b nud stale dev a");
        refresh(&keys).unwrap();
        eventually(|| sh("ip neigh show 192.0.2.2").contains("REACHABLE"));
        assert_has(sh("ip neigh show 192.0.2.9"), "PERMANENT");
    });
}

#[test]
fn frames_that_are_not_sent_are_counted() {
    isolated(|a| {
        separate();
        sh("ip -n far link set dev b mtu 1280; ip neigh add 192.0.2.9 lladdr 02:00:00:00:00:0b dev a");
        let before = a.tx_failures().unwrap();
        let socket = std::net::UdpSocket::bind("192.0.2.1:0").unwrap();
        for _ in 0..3 {
            socket.send_to(&[0; 1400], "192.0.2.9:9").unwrap();
        }
        assert_eq!(a.tx_failures().unwrap(), TxFailures { dropped: before.dropped + 3, ..before });
    });
}
