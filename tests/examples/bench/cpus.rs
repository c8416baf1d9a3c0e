//! Which thread runs where, and how much time it has had.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use serde::Serialize;
use vtn_tests::process::run;
use vtn_tests::{Namespace, Port};

/// The pause of a polling thread that has run out of frames.
const POLL_NS: u32 = 1_000;
/// After so many polls that found nothing, it sleeps until it is woken.
const EMPTY_POLLS: u32 = 200;

/// Where the two threads run.
#[derive(Clone, Copy, Serialize)]
pub struct Cpus {
    pub router: usize,
    pub reflector: usize,
}

impl Cpus {
    pub fn choose(router: Option<usize>, reflector: Option<usize>) -> Result<Self> {
        let allowed = sched_getaffinity(Pid::from_raw(0))?;
        let last_but = |taken| (0..CpuSet::count()).rfind(|&cpu| Some(cpu) != taken && allowed.is_set(cpu) == Ok(true));
        let router = router.or_else(|| last_but(reflector));
        match (router, reflector.or_else(|| last_but(router))) {
            (Some(router), Some(reflector)) if router != reflector => Ok(Self { router, reflector }),
            _ => bail!("the router and the reflector each need a CPU of their own"),
        }
    }
}

/// Runs a task in a namespace, on one CPU.
pub fn run_on<T: Send>(cpu: usize, namespace: &Namespace, task: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    namespace.run(|| bind(0, cpu).and_then(|()| task()))
}

fn bind(thread: i32, cpu: usize) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu)
        .and_then(|()| sched_setaffinity(Pid::from_raw(thread), &only))
        .with_context(|| format!("no CPU {cpu}"))
}

/// The CPU time of the thread with this folder in `/proc`. It is exact while the thread sleeps.
pub fn cpu_ns(thread: &Path) -> Result<u64> {
    let figures = fs::read_to_string(thread.join("schedstat"))?;
    Ok(figures.split(' ').next().unwrap_or_default().parse()?)
}

fn set(port: &Port, setting: &str, value: u32) -> Result<()> {
    run(port.namespace.exec("sh").args(["-c", &format!("echo {value} > /sys/class/net/{}/{setting}", port.name)]))?;
    Ok(())
}

/// The kernel thread that receives on one port.
pub struct NapiThread(i32);

impl NapiThread {
    pub fn start(port: &Port, cpu: usize) -> Result<Self> {
        let before = Self::named_after(port)?;
        set(port, "threaded", 1)?;
        let new: Vec<_> = Self::named_after(port)?.difference(&before).copied().collect();
        let [id] = new[..] else {
            bail!(
                "{} new NAPI threads are named after {}: run one benchmark at a time, outside containers",
                new.len(),
                port.name
            )
        };
        bind(id, cpu)?;
        Ok(Self(id))
    }

    /// One that its own CPU's timer wakes, for as long as frames keep coming.
    ///
    /// Otherwise the sender has to wake it, which in a virtual machine takes microseconds. The slower a router, the more
    /// often its reflector sleeps, so that would make slow routers look slower still.
    pub fn start_polling(port: &Port, cpu: usize) -> Result<Self> {
        set(port, "gro_flush_timeout", POLL_NS)?;
        set(port, "napi_defer_hard_irqs", EMPTY_POLLS)?;
        Self::start(port, cpu)
    }

    fn named_after(port: &Port) -> Result<BTreeSet<i32>> {
        let start = format!("napi/{}-", port.name);
        let ids = fs::read_dir("/proc")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        Ok(ids
            .filter(|id| fs::read_to_string(format!("/proc/{id}/comm")).is_ok_and(|name| name.starts_with(&start)))
            .collect())
    }

    pub fn cpu_ns(&self) -> Result<u64> {
        cpu_ns(Path::new(&format!("/proc/{}", self.0)))
    }
}
