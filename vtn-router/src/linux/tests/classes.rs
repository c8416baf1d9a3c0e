use std::{net::UdpSocket, time::Instant};

use nix::sys::socket::{setsockopt, sockopt::Priority};

use super::{assert_has, eventually, isolated, sh};
use crate::linux::*;

fn class(minor: u16) -> Class {
    Class { minor, rate_bytes: 125_000, overhead: 24, bucket_ns: 8_000_000, priority: 3, limit_bytes: 30_000 }
}

fn with_root(device: &DeviceId) -> RootQdisc {
    let root = RootQdisc::plan(device, false).unwrap();
    root.apply().unwrap();
    root
}

fn settings(device: &DeviceId) -> Vec<Class> {
    read_classes(device).unwrap().into_values().map(|state| state.class).collect()
}

#[test]
fn classes_are_set_read_and_deleted() {
    isolated(|a| {
        assert_has(set_classes(&a, &[class(1)]).unwrap_err(), "set the HTB classes of \"a\"");
        with_root(&a);
        let mut classes: Vec<_> = (1..=300).chain([1_023, 1_024, Class::MAX_MINOR]).map(class).collect();
        classes[1] = Class { rate_bytes: 50_000_000_000, bucket_ns: 1_000, ..class(2) };
        set_classes(&a, &classes).unwrap();
        assert_eq!(settings(&a), classes.iter().map(|class| class.rounded()).collect::<Vec<_>>());
        let shown = sh("tc class show dev a; tc qdisc show dev a");
        assert_has(
            &shown,
            "class htb 76:1 root leaf 1: prio 3 rate 1Mbit overhead 24 ceil 1Mbit burst 1000b cburst 1000b",
        );
        assert_has(&shown, "class htb 76:2 root leaf 2: prio 3 rate 400Gbit");
        assert_has(&shown, "qdisc bfifo 1: parent 76:1 limit 30000b");

        for bad in [class(0), class(0xffff), Class { rate_bytes: 0, ..class(5) }, Class { priority: 8, ..class(5) }] {
            assert!(matches!(set_classes(&a, &[class(400), bad]), Err(HostError::InvalidClass { .. })));
        }
        delete_classes(&a, &(2..=3_000).chain([Class::MAX_MINOR]).collect::<Vec<_>>()).unwrap();
        assert_eq!(settings(&a), [class(1)]);
    });
}

/// Sends frames of 1,000 bytes with the priority `76:minor`.
fn send(minor: u16, count: usize) {
    sh("ip addr replace 192.0.2.1/24 dev a; ip neigh replace 192.0.2.2 lladdr 02:00:00:00:00:0b dev a");
    let socket = UdpSocket::bind("192.0.2.1:0").unwrap();
    setsockopt(&socket, Priority, &(0x76_0000 | i32::from(minor))).unwrap();
    for _ in 0..count {
        socket.send_to(&[0; 1000 - 42], "192.0.2.2:9").unwrap();
    }
}

#[test]
fn waiting_packets_survive_every_change() {
    for (minor, id) in [(2, "76:2"), (1_024, "ff01:400")] {
        isolated(|a| {
            let root = with_root(&a);
            // The first frame leaves at once, and the next would a minute later.
            let slow = Class { rate_bytes: 1, bucket_ns: 64, limit_bytes: 10_000, ..class(minor) };
            set_classes(&a, &[class(1), slow]).unwrap();
            send(minor, 13);
            let stats = || read_classes(&a).unwrap()[&minor].stats;
            let waiting = ClassStats { bytes: 1_000, packets: 1, drops: 2, backlog_bytes: 10_000, backlog_packets: 10 };
            assert_eq!(stats(), waiting);
            assert_has(sh(&format!("tc -s class show dev a classid {id}")), "Sent 1000 bytes 1 pkt (dropped 2,");

            root.apply().unwrap();
            let others: Vec<_> = (3..100).chain(2_000..2_100).collect();
            set_classes(&a, &others.iter().copied().map(class).collect::<Vec<_>>()).unwrap();
            let changed = Class { rate_bytes: 2, priority: 1, limit_bytes: 5_000, ..slow };
            set_classes(&a, &[changed]).unwrap();
            delete_classes(&a, &others).unwrap();
            assert_eq!(settings(&a), [class(1), changed]);
            assert_eq!(stats(), waiting);
        });
    }
}

#[test]
fn every_class_paces_its_packets_past_one_that_is_stuck() {
    isolated(|a| {
        sh("echo 1 > /proc/sys/net/ipv6/conf/a/disable_ipv6");
        with_root(&a);
        let minors = [1, 1_023, 1_025, 2_048, Class::MAX_MINOR];
        set_classes(&a, &minors.map(class)).unwrap();
        set_classes(&a, &[Class { rate_bytes: 1, bucket_ns: 64, ..class(1_024) }]).unwrap();
        send(1_024, 5);
        for minor in minors {
            let start = Instant::now();
            // No class has the number 9, so those packets take the default one.
            send(if minor == 1 { 9 } else { minor }, 12);
            eventually(|| read_classes(&a).unwrap()[&minor].stats.bytes == 12_000);
            assert!(start.elapsed().as_millis() >= 80, "{minor} sent faster than its rate");
        }
        assert_eq!(read_classes(&a).unwrap()[&1_024].stats.backlog_packets, 4);
    });
}

#[test]
#[ignore = "a measurement: run it with --ignored --nocapture"]
fn time_many_classes() {
    for count in [10_000, 20_000] {
        isolated(|a| {
            let root = with_root(&a);
            let classes: Vec<_> = (1..=count).map(class).collect();
            let time = |step: &str, work: &dyn Fn()| {
                let start = Instant::now();
                work();
                println!("{count} classes, {step}: {:?}", start.elapsed());
            };
            time("add", &|| set_classes(&a, &classes).unwrap());
            time("change", &|| set_classes(&a, &classes).unwrap());
            time("read", &|| assert_eq!(settings(&a), classes));
            time("delete", &|| delete_classes(&a, &(1..=count).collect::<Vec<_>>()).unwrap());
            set_classes(&a, &classes).unwrap();
            time("remove the qdisc", &|| root.undo().unwrap());
        });
    }
}
