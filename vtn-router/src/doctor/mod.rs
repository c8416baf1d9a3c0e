//! Tells whether this host is fit to be a router, and how to put right what is not.

mod devices;
mod kernel;

use std::time::Duration;

use serde::Serialize;
use vtn_common::fib_entry::outer_length;
use vtn_model::{Encap, Intent, Name};

use self::devices::Setting;
use crate::{
    Error, Part, Result, Router, View, Warning,
    linux::{self, Host, Instance, NeighbourKey, Stack},
    plan::{Plan, Slots},
    router,
};

/// How long a gateway is given to answer.
const NEIGHBOUR_WAIT: Duration = Duration::from_secs(2);
const APPLY_AGAIN: &str = "run `vtn apply` again, or keep `vtn run` running, which follows such changes";

/// How bad a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// All is well.
    Ok,
    /// It works, but slower or with less isolation than it could.
    Warning,
    /// A configuration would be refused, or packets are lost.
    Problem,
}

/// The result of one check.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// How bad it is.
    pub level: Level,
    /// A device's name, or `host`.
    pub subject: Name,
    /// Which check, such as `xdp` or `gateway`.
    pub check: &'static str,
    /// What was found.
    pub text: String,
    /// What to do, unless all is well.
    pub fix: Option<String>,
}

/// The findings so far, and the subject of the next.
struct Report {
    findings: Vec<Finding>,
    subject: Name,
}

impl Report {
    fn add(&mut self, level: Level, check: &'static str, text: impl ToString, fix: Option<String>) {
        self.findings.push(Finding { level, subject: self.subject.clone(), check, text: text.to_string(), fix });
    }

    fn ok(&mut self, check: &'static str, text: impl ToString) {
        self.add(Level::Ok, check, text, None);
    }

    fn warning(&mut self, check: &'static str, text: impl ToString, fix: impl ToString) {
        self.add(Level::Warning, check, text, Some(fix.to_string()));
    }

    fn problem(&mut self, check: &'static str, text: impl ToString, fix: impl ToString) {
        self.add(Level::Problem, check, text, Some(fix.to_string()));
    }

    /// Errors read "cause; fix".
    fn failure(&mut self, check: &'static str, error: impl ToString) {
        let error = error.to_string();
        let (text, fix) = error.split_once("; ").unwrap_or((&error, "see what `dmesg` says"));
        self.problem(check, text, fix);
    }
}

/// Examines the kernel, and the devices and gateways of `intent`. Without one it examines those of the running
/// instance, or failing that every Ethernet device. It changes nothing, but has the kernel ask for gateways' MACs.
///
/// # Errors
/// If the kernel will not list its devices.
pub fn examine(instance: &Instance, intent: Option<&Intent>) -> Result<Vec<Finding>> {
    let mut report = Report { findings: Vec::new(), subject: "host".into() };
    let privileged = kernel::examine(&mut report);
    let running = match View::open(instance) {
        Ok((view, _)) if !view.here => {
            report.failure("instance", Error::OtherNamespace(instance.name().into()));
            return Ok(report.findings);
        }
        Err(error) if privileged && !matches!(error, Error::NotRunning(_)) => {
            report.failure("instance", error);
            None
        }
        other => other.ok(),
    };
    let view = running.as_ref().map(|(view, _)| view);
    let intent = intent.or(running.as_ref().map(|(_, rib)| rib.intent()));
    let mut names = intent.map_or_else(linux::ethernet_devices, |it| Ok(it.device_names().cloned().collect()))?;
    names.sort();
    names.dedup();

    let stack = Stack::read()?;
    let (mut host, misfits) = linux::survey_of(&stack, &names.iter().collect())?;
    for (name, error) in
        misfits.into_iter().chain(intent.into_iter().flat_map(|it| router::collisions(it, &host, &stack)))
    {
        report.failure("device", error);
        names.retain(|other| *other != name);
    }
    let drift = running.as_ref().map(|(view, rib)| view.drift(rib.intent())).transpose()?.unwrap_or_default();
    for drift in drift.iter().filter(|drift| drift.part == Part::Pins) {
        report.problem(drift.part.name(), drift, APPLY_AGAIN);
    }
    if Router::was_cut_off(instance) {
        report.problem("instance", Warning::CutOff, "run `vtn apply FILE`");
    }
    if view.is_some_and(|view| view.require_current().is_err()) {
        let fix = "restart its daemon, or without one run `vtn apply FILE`";
        report.warning("instance", "it runs the programs of an earlier release", fix);
    }
    if view.is_some_and(|view| !view.meters.fit_cpus()) {
        report.warning("cpus", "CPUs were added, and the counters have no room for more", APPLY_AGAIN);
    }
    if let Some(intent) = intent.filter(|it| it.device_names().all(|name| host.devices.contains_key(name))) {
        match Plan::new(intent, &host, &Slots::default())?.check(intent, &host) {
            Ok(()) => report.ok("configuration", "the queues fit the links"),
            Err(invalid) => report.problem("configuration", format!("{}: {}", invalid.key, invalid.cause), invalid.fix),
        }
    }
    let mut gateways: Vec<_> = intent.map(router::gateways).into_iter().flatten().collect();
    gateways.retain(|key| host.devices.contains_key(&key.link));
    if privileged {
        host.neighbours.extend(linux::resolve(&gateways, NEIGHBOUR_WAIT)?);
    }
    let setting = Setting { host: &host, stack: &stack, view, drift: &drift, headers: intent.map_or(0, added_headers) };
    for name in names {
        report.subject = name.clone();
        let receives = intent.is_none_or(|intent| intent.links.contains_key(&name));
        devices::examine(&mut report, &setting, receives)?;
        gateways.iter().filter(|key| key.link == name).for_each(|key| gateway(&mut report, key, &host, view));
    }
    Ok(report.findings)
}

/// The most bytes that an outer IPv6 header adds to a packet. Labels always fit the headroom.
fn added_headers(intent: &Intent) -> u32 {
    let of_policies = intent.policies.values().filter_map(|policy| match &policy.encap {
        Some(Encap { segments: Some(segments), option, reduced, .. }) => {
            Some(outer_length(*option, segments.len() as u32 - u32::from(*reduced)))
        }
        _ => None,
    });
    let tunnels = router::next_hops(intent).flatten().filter(|via| !via.segments.is_empty());
    let of_next_hops = tunnels.map(|via| outer_length(intent.node.option_type.is_some(), via.segments.len() as u32));
    of_policies.chain(of_next_hops).max().unwrap_or(0)
}

fn gateway(report: &mut Report, key: &NeighbourKey, host: &Host, view: Option<&View>) {
    let NeighbourKey { link, vlan, address } = key;
    let in_use = view.filter(|view| view.plan().links.contains_key(link)).map(|view| view.host().neighbours.get(key));
    match (host.neighbours.get(key), in_use) {
        (None, _) => {
            let device = vlan.map_or(link.to_string(), |vlan| format!("a device for VLAN {vlan} on {link}"));
            let fix = format!("check that it is up and that {device} has an address of its family, or give it a `mac`");
            report.problem("gateway", format!("{address} does not answer"), fix);
        }
        (Some(mac), Some(used)) if used != Some(mac) => {
            let used = used.map_or("no MAC for it".into(), ToString::to_string);
            report.problem("gateway", format!("{address} is at {mac}, and the router has {used}"), APPLY_AGAIN);
        }
        (Some(mac), _) => report.ok("gateway", format!("{address} is at {mac}")),
    }
}
