//! The checks of the whole host.

use std::fs;

use vtn_common::tag;
use vtn_model::Intent;

use super::Report;
use crate::{
    Result,
    dataplane::{Dataplane, PACE},
    fib::Inputs,
    linux::{self, Btf, Class, DeviceId, Host, IngressFilter, RootQdisc},
    plan::Plan,
};

const OLDEST: [u32; 2] = [6, 1];

fn sysctl(key: &str) -> String {
    fs::read_to_string(format!("/proc/sys/{}", key.replace('.', "/"))).unwrap_or_default().trim().into()
}

/// Says whether the process has the privileges for the checks that need them.
pub fn examine(report: &mut Report) -> bool {
    let release = sysctl("kernel.osrelease");
    if release.split(|c: char| !c.is_ascii_digit()).map(|part| part.parse().unwrap_or(0)).ge(OLDEST) {
        report.ok("kernel", format!("Linux {release}"));
    } else {
        report.warning("kernel", format!("Linux {release} is older than 6.1"), "use Linux 6.1 or later");
    }
    if sysctl("net.core.bpf_jit_enable") == "0" {
        report.problem("jit", "BPF programs are interpreted", "run `sysctl net.core.bpf_jit_enable=1`");
    }
    let keys = ["net.ipv4.ip_forward", "net.ipv6.conf.all.forwarding"];
    let on: Vec<_> = keys.into_iter().filter(|key| sysctl(key) == "1").map(|key| format!("{key}=0")).collect();
    if on.is_empty() {
        report.ok("forwarding", "the kernel forwards nothing itself");
    } else {
        let text = "the kernel forwards what has no route in the default VTN, outside the queues and ahead of them";
        report.warning("forwarding", text, format!("unless that is wanted, run `sysctl {}`", on.join(" ")));
    }
    let privileges = linux::check_privileges();
    match &privileges {
        Ok(()) => {
            report.ok("privileges", "may load BPF programs and change devices");
            features(report);
        }
        Err(error) => report.failure("privileges", error),
    }
    privileges.is_ok()
}

/// Tries what the router does, since a kernel's version and its configuration file both mislead.
fn features(report: &mut Report) {
    let host = Host { cpus: [0].into(), ..Host::default() };
    let inputs = Inputs { intent: &Intent::default(), host: &host, plan: &Plan::default() };
    let dataplane = match Dataplane::build(inputs, 0, None, false) {
        Ok(dataplane) => dataplane,
        Err(error) => return report.failure("bpf", error),
    };
    report.ok("bpf", "the kernel accepts the programs");
    if let Err(error) = Btf::of_kernel() {
        let text = format!("{error}, so frames that a driver or a qdisc drops are not all counted");
        report.warning("btf", text, "use a kernel that has it, as distributions' do");
    }
    let program = dataplane.program(PACE);
    let attempt = || -> Result<()> {
        let device = DeviceId::find("lo")?;
        RootQdisc::plan(&device, false)?.apply()?;
        let (rate_bytes, bucket_ns, limit_bytes) = (1_000_000, 1_000_000, 10_000);
        let class = Class { minor: tag::HOST_CLASS, rate_bytes, overhead: 0, bucket_ns, priority: 0, limit_bytes };
        linux::set_classes(&device, &[class])?;
        Ok(IngressFilter::plan(&device)?.apply(program)?)
    };
    match linux::in_scratch_namespace(attempt) {
        Ok(Ok(())) => report.ok("tc", "the kernel has HTB and BPF filters"),
        Ok(Err(error)) => report.failure("tc", error),
        Err(_) => report.warning("tc", "HTB and BPF filters were not tried", "run this with CAP_SYS_ADMIN"),
    }
}
