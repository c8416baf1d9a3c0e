use std::{os::fd::AsFd, path::PathBuf};

use super::{PROGRAM_TC, PROGRAM_XDP, assert_has, isolated, program, saved, sh};
use crate::linux::*;

fn pins() -> PathBuf {
    Instance::in_dir("/run/vtn".as_ref(), "test").unwrap().create_pin_dir().unwrap()
}

#[test]
fn xdp_is_attached_updated_and_detached() {
    isolated(|a| {
        let hook = XdpHook::plan(&a, &pins().join("a"), false).unwrap();
        assert_eq!(hook.running().unwrap(), None);
        for name in ["first", "second"] {
            let (program, id) = program(PROGRAM_XDP, name);
            assert_eq!(hook.apply(program.as_fd()).unwrap(), Attached { mode: XdpMode::Native, why_generic: None });
            drop(program);
            assert_has(sh("ip link show dev a"), &format!("prog/xdp id {id} "));
            assert_eq!(hook.running().unwrap(), Some(XdpProgram { id, mode: XdpMode::Native }));
        }
        assert_eq!(XdpHook::plan(&a, &pins().join("a"), false).unwrap(), hook);
        for _ in 0..2 {
            saved(&hook).undo().unwrap();
            assert!(!sh("ip link show dev a").contains("xdp") && !pins().join("a").exists());
        }
    });
}

#[test]
fn xdp_follows_a_device_that_comes_back_without_native_mode() {
    isolated(|a| {
        let (program, _) = program(PROGRAM_XDP, "ours");
        let hook = XdpHook::plan(&a, &pins().join("a"), false).unwrap();
        hook.apply(program.as_fd()).unwrap();
        sh("ip link del dev a; ip link add name c type veth; ip link add name a link c type macvlan");
        assert_eq!(hook.running().unwrap(), None);

        let hook = XdpHook::plan(&DeviceId::find("a").unwrap(), &pins().join("a"), false).unwrap();
        assert_has(hook.apply(program.as_fd()).unwrap().why_generic.unwrap(), "no native XDP");
        assert_has(sh("ip link show dev a"), "xdpgeneric");
    });
}

#[test]
fn another_xdp_program_goes_only_by_force_and_comes_back() {
    isolated(|a| {
        let (ours, our_id) = program(PROGRAM_XDP, "ours");
        let (theirs, their_id) = program(PROGRAM_XDP, "theirs");
        bpf::pin(theirs, &pins().join("theirs")).unwrap();
        sh("cd /run/vtn/bpf/test; ip link set dev a xdpgeneric pinned theirs; rm theirs");
        let before = sh("ip link show dev a | grep -o 'xdp[a-z]*\\( id [0-9]*\\)\\?'");
        assert_has(XdpHook::plan(&a, &pins().join("a"), false).unwrap_err(), &format!("\"theirs\" (id {their_id})"));

        let hook = XdpHook::plan(&a, &pins().join("a"), true).unwrap();
        hook.apply(ours.as_fd()).unwrap();
        assert_has(sh("ip link show dev a"), &format!("prog/xdp id {our_id} "));

        let rival = XdpHook::plan(&a, &pins().join("rival"), true).unwrap();
        assert!(matches!(rival.apply(ours.as_fd()), Err(HostError::ForeignXdpLink { .. })));
        rival.undo().unwrap();
        assert!(hook.running().unwrap().is_some());

        saved(&hook).undo().unwrap();
        assert_eq!(sh("ip link show dev a | grep -o 'xdp[a-z]*\\( id [0-9]*\\)\\?'"), before);
        assert_eq!(sh("ls /run/vtn/bpf/test"), "");
    });
}

#[test]
fn the_filter_is_added_replaced_and_removed() {
    isolated(|a| {
        let before = sh("tc qdisc show dev a");
        let filter = IngressFilter::plan(&a).unwrap();
        filter.undo().unwrap();
        for name in ["first", "second"] {
            let (program, id) = program(PROGRAM_TC, name);
            filter.apply(program.as_fd()).unwrap();
            let shown = sh("tc filter show dev a ingress | grep handle");
            assert_eq!(shown.lines().count(), 1);
            assert_has(&shown, "protocol [34997] pref 1 bpf chain 0 handle 0x76 vtn direct-action");
            assert_has(&shown, &format!(" id {id} "));
            assert_eq!(filter.running().unwrap(), Some(id));
        }
        assert!(!filter.is_preceded().unwrap());
        saved(&filter).undo().unwrap();
        assert_eq!(sh("tc qdisc show dev a"), before);

        let (program, _) = program(PROGRAM_TC, "ours");
        filter.apply(program.as_fd()).unwrap();
        sh("tc filter add dev a egress bpf bytecode '1,6 0 0 0'");
        filter.undo().unwrap();
        assert_eq!(sh("tc filter show dev a ingress"), "");
        assert_has(sh("tc filter show dev a egress"), "bytecode");
    });
}

#[test]
fn the_filter_lives_beside_others() {
    for qdisc in ["clsact", "ingress"] {
        isolated(|a| {
            sh(&format!("tc qdisc add dev a {qdisc}; tc filter add dev a ingress pref 1 bpf bytecode '1,6 0 0 0'"));
            let show = || sh("tc qdisc show dev a; tc filter show dev a ingress");
            let before = show();
            let filter = IngressFilter::plan(&a).unwrap();
            filter.apply(program(PROGRAM_TC, "ours").0.as_fd()).unwrap();
            assert_has(show(), "pref 2 bpf chain 0 handle 0x76");
            assert!(filter.is_preceded().unwrap());
            assert_eq!(IngressFilter::plan(&a).unwrap(), filter);
            filter.undo().unwrap();
            assert_eq!(show(), before);
        });
    }
}

#[test]
fn vlan_stripping_is_turned_off_and_restored() {
    isolated(|a| {
        for setting in ["on", "off"] {
            sh(&format!("ethtool -K a rx-vlan-stag-hw-parse {setting}"));
            let before = sh("ethtool -k a");
            assert_has(&before, "rx-vlan-offload: on");
            let offloads = VlanOffloads::plan(&a, false).unwrap();
            assert_eq!(offloads.apply().unwrap(), [""; 0]);
            assert_has(sh("ethtool -k a"), "rx-vlan-offload: off");
            assert_has(sh("ethtool -k a"), "rx-vlan-stag-hw-parse: off");
            saved(&offloads.replan(true).unwrap()).undo().unwrap();
            assert_eq!(sh("ethtool -k a"), before);
        }
    });
}

#[test]
fn another_root_qdisc_goes_only_by_force() {
    isolated(|a| {
        let default = sh("tc qdisc show dev a");
        for handle in ["5:", "76:"] {
            let unforced = RootQdisc::plan(&a, false).unwrap();
            sh(&format!("tc qdisc add dev a root handle {handle} pfifo"));
            assert_has(RootQdisc::plan(&a, false).unwrap_err(), &format!("pfifo {handle}"));
            assert!(matches!(unforced.apply(), Err(HostError::ForeignQdisc { .. })));
            unforced.undo().unwrap();
            assert_has(sh("tc qdisc show dev a"), "pfifo");

            let root = RootQdisc::plan(&a, true).unwrap();
            root.apply().unwrap();
            for wanted in ["qdisc htb 76: root", "default 0x1 ", "direct_qlen 4096"] {
                assert_has(sh("tc qdisc show dev a"), wanted);
            }
            saved(&root).undo().unwrap();
            assert_eq!(sh("tc qdisc show dev a"), default);
        }
    });
}

#[test]
fn undoing_on_a_device_that_has_gone_succeeds() {
    isolated(|a| {
        let (offloads, root) = (VlanOffloads::plan(&a, true).unwrap(), RootQdisc::plan(&a, false).unwrap());
        let (filter, hook) = (IngressFilter::plan(&a).unwrap(), XdpHook::plan(&a, &pins().join("a"), false).unwrap());
        hook.apply(program(PROGRAM_XDP, "ours").0.as_fd()).unwrap();
        sh("ip link del dev a");
        for undone in [hook.undo(), root.undo(), filter.undo(), offloads.undo()] {
            undone.unwrap();
        }
        assert!(!pins().join("a").exists());
        assert_eq!(read_classes(&a).unwrap(), [].into());
    });
}
