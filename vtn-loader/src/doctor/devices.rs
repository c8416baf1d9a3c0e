//! The checks of one device.

use super::{APPLY_AGAIN, Report};
use crate::{
    Result, View,
    host::{self, Device, Host, Inspection, Peer, RootQdisc, XdpMode},
    intent::did_you_mean,
    tables::{self, ONE_PAGE_MTU},
};

/// Frames of a greater MTU overflow a page, so a driver without multi-buffer XDP refuses it. Some stop sooner, and the
/// advice is an MTU that all take.
const PAGE_FILLING_MTU: u32 = 3_498;

/// Examines the report's subject. The router only sends on a device that it does not receive from.
pub fn examine(report: &mut Report, host: &Host, view: Option<&View>, receives: bool) -> Result<()> {
    let name = report.subject.clone();
    let Some((device, details)) = host.devices.get(&name).zip(host::inspect(&name)?) else {
        let names = host::device_names()?;
        let fix = did_you_mean(&name, names.iter().map(|name| &**name), "create it, or name one that `ip link` lists");
        report.problem("device", "this network namespace has no such device", fix);
        return Ok(());
    };
    let view = view.filter(|view| view.host().devices.contains_key(&name));
    let driver = details.driver.as_deref().unwrap_or("unknown");
    let speed = device.speed.map_or("no speed reported".into(), |speed| speed.to_string());
    if device.up {
        report.ok("device", format!("up, driver {driver}, {speed}, MTU {}", device.mtu));
    } else {
        let fix = format!("run `ip link set {name} up`, and check the other end");
        report.problem("device", "it is down, or has no carrier", fix);
    }
    let essentials = |device: &Device| (device.index, device.mac, device.mtu, device.up, tables::is_slow(device));
    if view.is_some_and(|view| essentials(&view.host().devices[&name]) != essentials(device)) {
        report.problem("stale", "its MAC, MTU, carrier or XDP support is not what the router knows", APPLY_AGAIN);
    }
    if receives {
        xdp(report, device, &details, view);
        offloads(report, &details, view.is_some());
    }
    redirects(report, device, &details, view.is_some());
    let qdisc = RootQdisc::plan(&details.id, false);
    match qdisc.and_then(|qdisc| qdisc.is_applied()) {
        Ok(false) if view.is_some() => report.problem("qdisc", "the router's HTB qdisc is gone", APPLY_AGAIN),
        Ok(_) => {}
        Err(error) => report.failure("qdisc", error),
    }
    details.peer.iter().for_each(|other| peer(report, device, other));
    Ok(())
}

fn xdp(report: &mut Report, device: &Device, details: &Inspection, view: Option<&View>) {
    const NATIVE: &str = "use a device whose driver has XDP, such as veth, virtio_net, ice or mlx5";
    let name = report.subject.clone();
    match (details.program, details.native) {
        (Some(program), _) if view.and_then(View::program_id) != Some(program.id) => {
            let text =
                format!("it runs another XDP program, {:?} (id {})", program.name().unwrap_or_default(), program.id);
            report.problem("xdp", text, "remove it or stop its owner, or use `vtn apply --force`");
        }
        (Some(program), _) if program.mode == XdpMode::Native => report.ok("xdp", "the program runs in the driver"),
        (Some(_), Some(true)) => {
            let fix = "lower the MTU or turn LRO off, then run `vtn down` and `vtn apply`";
            report.warning("xdp", "the driver refused the program, which runs in the much slower generic mode", fix);
        }
        (Some(_), _) => report.warning("xdp", "the program runs in generic mode, which is much slower", NATIVE),
        (None, _) if view.is_some_and(|view| view.xdp_mode(&name).is_some()) => {
            report.problem("xdp", "the router's program is no longer attached", APPLY_AGAIN);
        }
        (None, Some(false)) => report.warning("xdp", "the driver has no XDP, and generic mode is much slower", NATIVE),
        (None, Some(true)) if device.mtu > PAGE_FILLING_MTU && details.multi_buffer == Some(false) => {
            let text =
                format!("the driver's XDP cannot take an MTU of {}, and generic mode is much slower", device.mtu);
            report.warning("mtu", text, format!("run `ip link set {name} mtu {ONE_PAGE_MTU}`"));
        }
        (None, Some(true)) => report.ok("xdp", "the driver has XDP"),
        (None, None) => {
            report.ok("xdp", "no program is in the way; this kernel tells of the driver's XDP only at apply")
        }
    }
}

fn offloads(report: &mut Report, details: &Inspection, running: bool) {
    let name = report.subject.clone();
    let on = |wanted| details.offloads.iter().find(|(name, _)| name == wanted).map(|&(_, changeable)| changeable);
    match on("rx-vlan-hw-parse") {
        None => report.ok("vlan", "VLAN tags reach XDP"),
        Some(true) if !running => report.ok("vlan", "it strips VLAN tags, which `vtn apply` turns off"),
        Some(true) => {
            report.problem("vlan", "it strips VLAN tags again", format!("run `ethtool -K {name} rxvlan off`"))
        }
        Some(false) => report.warning("vlan", "it always strips VLAN tags", "send it untagged frames only"),
    }
    if on("rx-lro").is_some() {
        let text = "it merges received packets, and many drivers then refuse XDP";
        report.warning("lro", text, format!("run `ethtool -K {name} lro off`"));
    }
}

fn redirects(report: &mut Report, device: &Device, details: &Inspection, running: bool) {
    const SLOW: &str = "so its frames go through the kernel, which is much slower";
    match &details.peer {
        _ if !tables::is_slow(device) => report.ok("redirect", "it sends what XDP redirects to it"),
        _ if device.takes_redirects => {
            let text = format!("it cannot send redirected frames as long as its MTU, {SLOW}");
            report.warning("redirect", text, format!("run `ip link set {} mtu {ONE_PAGE_MTU}`", report.subject));
        }
        Some(Peer { name, .. }) => {
            let text = format!("its peer {name} has neither an XDP program nor GRO, {SLOW}");
            report.warning("redirect", text, format!("run `ethtool -K {name} gro on` in the peer's namespace"));
        }
        None if !running && details.native != Some(false) => {
            report.ok("redirect", "many drivers send redirected frames only once they run a program; apply will tell");
        }
        None => report.warning("redirect", format!("it cannot send redirected frames, {SLOW}"), "use another driver"),
    }
}

fn peer(report: &mut Report, device: &Device, peer: &Peer) {
    let name = &peer.name;
    let turn_off = |what| format!("run `ethtool -K {name} {what} off` in the peer's namespace");
    if peer.offloads.is_none() {
        let text = format!("the offloads of its peer {name} cannot be seen from here");
        report.warning("checksum", text, turn_off("tx off txvlan"));
    } else if peer.offloads_checksums() {
        let text = format!("its peer {name} leaves checksums to an offload: ping will work, and TCP and UDP will not");
        report.problem("checksum", text, turn_off("tx"));
    } else {
        report.ok("checksum", format!("its peer {name} fills in checksums"));
    }
    if peer.offloads_tags() {
        let text = format!("its peer {name} leaves VLAN tags to an offload, so tagged frames look untagged to XDP");
        report.warning("vlan", text, turn_off("txvlan"));
    }
    if peer.mtu != device.mtu {
        let text = format!("its peer {name} has an MTU of {}, so the longest frames are lost one way", peer.mtu);
        report.warning("mtu", text, format!("run `ip link set {name} mtu {}` in the peer's namespace", device.mtu));
    }
}
