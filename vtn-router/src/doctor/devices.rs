//! The checks of one device.

use vtn_model::did_you_mean;

use super::{APPLY_AGAIN, Report};
use crate::{
    Drift, Part, Result, View,
    fib::{self, ONE_PAGE_MTU},
    linux::{
        self, Device, Host, Inspection, Inspector, Link, Peer, RootQdisc, Stack, XdpMode,
        drivers::{Effect, Reset, Unmet},
        offloads::{LRO, STRIPPING},
    },
    router::stale_devices,
};

/// Frames of a greater MTU overflow a page, so a driver without multi-buffer XDP refuses it. Some stop sooner, and the
/// advice is an MTU that all take.
const PAGE_FILLING_MTU: u32 = 3_498;

/// What all devices are examined against.
pub struct Setting<'a> {
    pub host: &'a Host,
    pub stack: &'a Stack,
    pub view: Option<&'a View>,
    /// What the running router lacks.
    pub drift: &'a [Drift],
    /// The most bytes that the router adds to a packet.
    pub headers: u32,
}

impl Report {
    fn unmet(&mut self, Unmet { effect, check, cause, fix }: Unmet) {
        if effect == Effect::Refusal { self.problem(check, cause, fix) } else { self.warning(check, cause, fix) }
    }
}

/// Examines the report's subject. The router only sends on a device that it does not receive from.
pub fn examine(report: &mut Report, setting: &Setting, receives: bool) -> Result<()> {
    let (name, Setting { host, stack, .. }) = (report.subject.clone(), setting);
    let Some((device, link)) = host.devices.get(&name).zip(stack.named(&name)) else {
        let names = linux::device_names()?;
        let fix = did_you_mean(&name, names.iter().map(|name| &**name), "create it, or name one that `ip link` lists");
        report.problem("device", "this network namespace has no such device", fix);
        return Ok(());
    };
    let mut inspector = Inspector::open()?;
    let (details, peer) = (inspector.inspect(link)?, inspector.peer(link));
    let view = setting.view.filter(|view| view.host().devices.contains_key(&name));
    let driver = Some(details.facts.driver.as_str()).filter(|driver| !driver.is_empty()).unwrap_or("unknown");
    let speed = device.speed.map_or("no speed reported".into(), |speed| speed.to_string());
    if device.up {
        report.ok("device", format!("up, driver {driver}, {speed}, MTU {}", device.mtu));
    } else {
        let fix = format!("run `ip link set {name} up`, and check the other end");
        report.problem("device", "it is down, or has no carrier", fix);
    }
    view.iter().for_each(|view| installed(report, setting, view, link, &details));
    if receives {
        let unmet = inspector.unmet_for_xdp(stack, &name, link)?;
        xdp(report, device, &details, view, unmet.iter().any(|unmet| unmet.effect != Effect::Loss));
        unmet.into_iter().for_each(|unmet| report.unmet(unmet));
        offloads(report, &details, view.is_some());
        let egress_mtu = host.devices.values().map(|device| device.mtu).max().unwrap_or(0);
        for receiver in stack.with_slaves(link.index) {
            let unmet = inspector.facts(receiver)?.unmet_for_headers(&name, setting.headers, egress_mtu);
            unmet.into_iter().for_each(|unmet| report.unmet(unmet));
        }
        for lower in stack.below(link.index) {
            inspector.peer(lower).iter().for_each(|peer| other_end(report, lower.mtu, peer));
        }
    }
    inspector.unmet_for_redirects(stack, link)?.into_iter().for_each(|unmet| report.unmet(unmet));
    redirects(report, device, &details, peer.as_ref(), view.is_some());
    if view.is_none() {
        resets(report, stack, link);
        RootQdisc::plan(&details.id, false).err().into_iter().for_each(|error| report.failure("qdisc", error));
    }
    peer.iter().for_each(|peer| other_end(report, device.mtu, peer));
    Ok(())
}

/// Compares what the running router needs of the device, and of those below it, with what the kernel has.
fn installed(report: &mut Report, setting: &Setting, view: &View, link: &Link, details: &Inspection) {
    let (name, stack) = (report.subject.clone(), setting.stack);
    if stale_devices(view.host(), setting.host).any(|stale| stale == name) {
        report.problem(
            "stale",
            "its MAC, MTU, speed, carrier or XDP support is not what the router knows",
            APPLY_AGAIN,
        );
    }
    for device in view.newcomers(stack, &name) {
        report.problem("stale", format!("{device} receives for it, and the router has not set that up"), APPLY_AGAIN);
    }
    let below = stack.below(link.index);
    for drift in setting.drift {
        // Another's program in its place has a finding of its own.
        if drift.device == name && !(drift.part == Part::Program && details.program.is_some()) {
            report.problem(drift.part.name(), drift.part.fault(), APPLY_AGAIN);
        } else if below.iter().any(|lower| lower.name == drift.device) {
            report.problem(drift.part.name(), drift, APPLY_AGAIN);
        }
    }
}

/// With `explained`, another finding says why the driver will not do.
fn xdp(report: &mut Report, device: &Device, details: &Inspection, view: Option<&View>, explained: bool) {
    const NATIVE: &str = "use a device whose driver has XDP, such as veth, virtio_net, ice or mlx5";
    const GENERIC: &str = "the program runs in generic mode, which is much slower";
    let name = report.subject.clone();
    // A driver of the table has XDP, even if it does not offer it with the settings that it has now.
    let native = details.facts.known().map(|_| true).or(details.native);
    match (details.program, native) {
        (Some(program), _) if view.and_then(View::program_id) != Some(program.id) => {
            let text =
                format!("it runs another XDP program, {:?} (id {})", program.name().unwrap_or_default(), program.id);
            report.problem("xdp", text, "remove it or stop its owner, or use `vtn apply --force`");
        }
        (Some(program), _) if program.mode == XdpMode::Native => report.ok("xdp", "the program runs in the driver"),
        (Some(_), _) if explained => report.warning("xdp", GENERIC, "see below; then run `vtn down` and `vtn apply`"),
        (Some(_), Some(true)) => {
            let demand = details.facts.known().and_then(|driver| driver.other_refusals);
            let fix = format!("{}; then run `vtn down` and `vtn apply`", demand.unwrap_or("lower the MTU"));
            report.warning("xdp", "the driver refused the program, which runs in the much slower generic mode", fix);
        }
        (Some(_), _) => report.warning("xdp", GENERIC, NATIVE),
        (None, _) if view.is_some() || explained => {}
        (None, Some(false)) => report.warning("xdp", "the driver has no XDP, and generic mode is much slower", NATIVE),
        (None, Some(true))
            if device.mtu > PAGE_FILLING_MTU
                && details.multi_buffer == Some(false)
                && details.facts.known().is_none() =>
        {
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

fn resets(report: &mut Report, stack: &Stack, link: &Link) {
    let resets = stack.with_slaves(link.index).filter_map(|it| Some(it.driver()?.reset));
    match resets.max() {
        Some(Reset::OnAttach) => {
            report.ok("reset", "its driver resets the link at the first `vtn apply`, and at `down`")
        }
        Some(Reset::OnEveryChange) => report.ok("reset", "its driver resets the link whenever the XDP program changes"),
        _ => {}
    }
}

/// One that has come back on under a running router is reported with what else it lacks.
fn offloads(report: &mut Report, details: &Inspection, running: bool) {
    let on = |wanted| details.offloads.iter().find(|(name, _)| name == wanted).map(|&(_, changeable)| changeable);
    match on(STRIPPING[0]) {
        None => report.ok("vlan", "VLAN tags reach XDP"),
        Some(true) if !running => report.ok("vlan", "it strips VLAN tags, which `vtn apply` turns off"),
        Some(true) => {}
        Some(false) => report.warning("vlan", "it always strips VLAN tags", "send it untagged frames only"),
    }
    match on(LRO) {
        Some(true) if !running => report.ok("lro", "it merges received packets, which `vtn apply` turns off"),
        Some(false) => report.warning("lro", "it always merges TCP's frames", "turn that off in the hypervisor"),
        _ => {}
    }
}

fn redirects(report: &mut Report, device: &Device, details: &Inspection, peer: Option<&Peer>, running: bool) {
    const SLOW: &str = "so its frames go through the kernel, which is much slower";
    match peer {
        _ if !fib::is_slow(device) => report.ok("redirect", "it sends what XDP redirects to it"),
        _ if device.takes_redirects => {
            let text = format!("it cannot send redirected frames as long as its MTU, {SLOW}");
            report.warning("redirect", text, format!("run `ip link set {} mtu {ONE_PAGE_MTU}`", report.subject));
        }
        Some(Peer { name, .. }) => {
            let text = format!("its peer {name} has neither an XDP program nor GRO, {SLOW}");
            report.warning("redirect", text, format!("run `ethtool -K {name} gro on` in the peer's namespace"));
        }
        None if !running && (details.native != Some(false) || details.facts.known().is_some()) => {
            report.ok("redirect", "many drivers send redirected frames only once they run a program; apply will tell");
        }
        None => {
            let demand = details.facts.unmet_for_xdp(&report.subject, &report.subject).into_iter().next();
            let fix = demand.map_or("use another driver".into(), |unmet| format!("{}, and apply again", unmet.fix));
            report.warning("redirect", format!("it cannot send redirected frames, {SLOW}"), fix);
        }
    }
}

fn other_end(report: &mut Report, mtu: u32, peer: &Peer) {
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
    if peer.mtu != mtu {
        let text = format!("its peer {name} has an MTU of {}, so the longest frames are lost one way", peer.mtu);
        report.warning("mtu", text, format!("run `ip link set {name} mtu {mtu}` in the peer's namespace"));
    }
}
