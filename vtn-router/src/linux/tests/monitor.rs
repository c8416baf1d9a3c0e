use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::socket::{setsockopt, sockopt::RcvBuf},
};
use vtn_model::Mac;

use super::{eventually, isolated, sh};
use crate::linux::*;

#[track_caller]
fn expect(monitor: &mut Monitor, command: &str, wanted: impl Fn(&Event) -> bool) {
    while !monitor.read().unwrap().is_empty() {}
    sh(command);
    eventually(|| monitor.read().unwrap().iter().any(&wanted));
}

#[test]
fn each_kind_of_change_is_an_event() {
    isolated(|DeviceId { index, name }| {
        let monitor = &mut Monitor::open(None).unwrap();
        let address = "192.0.2.1".parse().unwrap();
        for (verb, gone) in [("add", false), ("del", true)] {
            let command = format!("ip addr {verb} 192.0.2.1/24 dev a");
            expect(monitor, &command, |event| *event == Event::Address { index, address, gone });
        }
        for (verb, mac) in [("add", Some(Mac([2, 0, 0, 0, 0, 7]))), ("del", None)] {
            let command = format!("ip neigh {verb} 192.0.2.1 lladdr 02:00:00:00:00:07 dev a");
            expect(monitor, &command, |event| *event == Event::Neighbour { index, address, mac });
        }
        let local = Event::LocalRoute("198.51.100.0/24".parse().unwrap());
        expect(monitor, "ip route add local 198.51.100.0/24 dev lo", |event| *event == local);
        for (state, up) in [("down", false), ("up", true)] {
            let is_it = |link: &LinkChange| (link.name(), link.index(), link.up()) == (&name, index, up);
            expect(
                monitor,
                &format!("ip link set dev b {state}"),
                |event| matches!(event, Event::Link(it) if is_it(it)),
            );
        }
        expect(monitor, "ip link del dev a", |event| matches!(event, Event::LinkGone(link) if link.index() == index));
    });
}

#[test]
fn only_the_watched_table_can_overrun_the_socket() {
    isolated(|_| {
        sh("ip link del dev a");
        let mut monitors = [None, Some(7), Some(1_000)].map(|table| Monitor::open(table).unwrap());
        monitors.iter().for_each(|monitor| setsockopt(monitor, RcvBuf, &4_096).unwrap());
        sh("for n in $(seq 200); do echo route add blackhole 10.0.0.$n table 1000; done | ip -batch -");
        let ready = monitors.each_ref().map(|monitor| {
            poll(&mut [PollFd::new(std::os::fd::AsFd::as_fd(monitor), PollFlags::POLLIN)], PollTimeout::ZERO).unwrap()
        });
        assert_eq!(ready, [0, 0, 1]);
        let watcher = &mut monitors[2];
        assert_eq!(watcher.read().unwrap(), [Event::Overrun]);
        assert_eq!(watcher.read().unwrap(), []);
        sh("ip route add blackhole 10.1.0.0/16 table 1001; ip route add blackhole 10.1.0.0/16 table 1000");
        assert!(matches!(watcher.read().unwrap()[..], [Event::Route(_)]));
    });
}

#[test]
fn a_lost_carrier_is_told_by_one_call_for_all_devices() {
    isolated(|a| {
        sh("for n in $(seq 100); do echo link add l$n up type veth peer f$n; echo link set f$n up; done | ip -batch -");
        let (mut digest, mut probe) = (LossDigest::load(), CarrierProbe::open().unwrap());
        assert_eq!([digest.has_changed(), digest.has_changed()], [true, false]);
        assert!(probe.is_up_by_name(a.index, "a").unwrap());
        for far in ["b", "f100"] {
            sh(&format!("ip link set dev {far} down"));
            assert_eq!([digest.has_changed(), digest.has_changed()], [true, false], "{far}");
        }
        assert!(!probe.is_up_by_name(a.index, "a").unwrap());

        // With more devices than it looks at, any may have.
        sh("for n in $(seq 420); do echo link add m$n type veth peer n$n; done | ip -batch -");
        assert_eq!([digest.has_changed(), digest.has_changed()], [true, true]);
    });
}
