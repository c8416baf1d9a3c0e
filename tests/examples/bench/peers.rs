//! Other people's forwarders, as processes in a case's namespace.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{ChildStdin, Command, Stdio};
use std::time::Duration;
use std::{env, fmt};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;
use vtn_tests::cleanup::{Cleanup, unique_name};
use vtn_tests::guard::installed;
use vtn_tests::process::{run, wait_for};
use vtn_tests::{Namespace, Port};

use crate::cpus::cpu_ns;

/// Marks the error of a peer that is missing or does not start, which is no fault of the benchmark's.
#[derive(Debug)]
pub struct Unavailable;

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("it cannot run here")
    }
}

/// Has `xdp-bench redirect-map` attach its program, and kills it, which leaves the program there.
///
/// While it lives it counts on the kernel's XDP tracepoints, and would slow every other case too.
pub fn attach_xdp_bench(from: &Port, to: &Port) -> Result<()> {
    let arguments = format!("redirect-map -vv {} {}", from.name, to.name);
    Peer::start(&from.namespace, "xdp-bench", &arguments, "Redirecting from").map(drop).context(Unavailable)
}

/// Starts testpmd on this CPU, and pauses it. `VTN_TESTPMD` may name the program.
pub fn testpmd(from: &Port, to: &Port, cpu: usize) -> Result<Peer> {
    // A veth has no zero-copy mode. Busy polling in the socket (`busy_budget`) gained nothing on it.
    let arguments = format!(
        "--no-pci --no-huge -m 256 --no-shconf --no-telemetry --file-prefix {} --lcores 0@{cpu},1@{cpu} \
         --vdev net_af_xdp0,iface={},busy_budget=0 --vdev net_af_xdp1,iface={},busy_budget=0 \
         -- --forward-mode macswap --total-num-mbufs 16384 --no-mlockall",
        unique_name("dpdk"),
        from.name,
        to.name
    );
    let program = env::var("VTN_TESTPMD").unwrap_or("dpdk-testpmd".into());
    let peer = Peer::start(&from.namespace, &program, &arguments, "Press enter to exit").context(Unavailable)?;
    peer.pause()?;
    // It shares its CPU with the NAPI thread that feeds it, and is faster if it gives way to that at once.
    run(Command::new("chrt").args(["--all-tasks", "--idle", "--pid", "0", &peer.id.to_string()]))?;
    Ok(peer)
}

/// A process that is killed when this is dropped, or when the benchmark dies.
pub struct Peer {
    /// It stays valid, because only the clean-up reaps the process.
    id: Pid,
    _cleanup: Cleanup,
    /// testpmd ends when this is closed.
    _input: Option<ChildStdin>,
}

impl Peer {
    /// Starts a program, and waits until it has printed `ready`.
    fn start(namespace: &Namespace, program: &str, arguments: &str, ready: &str) -> Result<Self> {
        ensure!(
            installed(program),
            "{program} is not installed: `cargo xtask bench peers` fetches it where apt has it"
        );
        let ((id, _input, log), _cleanup) = Cleanup::after(|| {
            let folder = tempfile::tempdir()?;
            let log = folder.path().join("log");
            let output = File::create(&log)?;
            // The fresh /sys has no BPF file system, so libxdp pins nothing on the host.
            let mut command = namespace.exec("stdbuf");
            command.args(["-oL", program]).args(arguments.split(' '));
            command.env("LIBXDP_SKIP_DISPATCHER", "1").env("RUNTIME_DIRECTORY", folder.path());
            command.process_group(0).stdin(Stdio::piped()).stdout(output.try_clone()?).stderr(output);
            // SAFETY: the closure makes one system call and allocates nothing.
            unsafe { command.pre_exec(|| Ok(set_pdeathsig(Signal::SIGKILL)?)) };
            let mut child = command.spawn()?;
            Ok(((Pid::from_raw(child.id().cast_signed()), child.stdin.take(), log), move || {
                child.kill()?;
                child.wait()?;
                Ok(folder.close()?)
            }))
        })?;
        let printed = || anyhow::Ok(String::from_utf8_lossy(&fs::read(&log)?).into_owned());
        let started = wait_for("it to start", Duration::from_secs(60), || {
            let state = waitid(Id::Pid(id), WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT)?;
            ensure!(state == WaitStatus::StillAlive, "it ended");
            Ok(printed()?.contains(ready).then_some(()))
        });
        if let Err(error) = started {
            bail!("{program}: {error:#}, after printing\n{}", last_complaints(&printed()?));
        }
        Ok(Self { id, _cleanup, _input })
    }

    /// Stops it, so that its polling takes nothing from the other cases.
    pub fn pause(&self) -> Result<()> {
        kill(self.id, Signal::SIGSTOP)?;
        let state = waitid(Id::Pid(self.id), WaitPidFlag::WSTOPPED | WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT)?;
        ensure!(matches!(state, WaitStatus::Stopped(..)), "the peer has ended: {state:?}");
        Ok(())
    }

    pub fn resume(&self) -> Result<()> {
        Ok(kill(self.id, Signal::SIGCONT)?)
    }

    /// The time of all its threads.
    pub fn cpu_ns(&self) -> Result<u64> {
        fs::read_dir(format!("/proc/{}/task", self.id))?.map(|thread| cpu_ns(&thread?.path())).sum()
    }
}

/// The last few lines that speak of a failure, or else the last few.
fn last_complaints(log: &str) -> String {
    let complains = |line: &&str| ["fail", "error", "cannot"].iter().any(|word| line.to_lowercase().contains(word));
    let any = log.lines().any(|line| complains(&line));
    let lines: Vec<_> =
        log.lines().filter(|line| !any || complains(line)).map(|line| format!("  {}", line.trim())).collect();
    lines[lines.len().saturating_sub(5)..].join("\n")
}
