//! The process that rolls back when `vtn confirm` does not come.

use std::{
    io::{self, Read},
    os::unix::process::CommandExt,
    process::{ChildStdin, Command, Stdio},
    thread,
};

use anyhow::Result;
use nix::sys::signal::SigSet;
use vtn_loader::client;
use vtn_router::{Instance, Rollback};

use crate::{
    Global, output,
    signals::{self, Hold},
};

/// A watchdog that outlives this process and its terminal. It begins to watch when this is dropped, which a crash does
/// too.
pub struct Watchdog {
    _leash: Option<ChildStdin>,
}

impl Watchdog {
    /// Call this before the instance's lock is taken, so that the watchdog has no share in it.
    pub fn start(instance: &Instance) -> io::Result<Self> {
        // This name holds while an upgrade replaces the file.
        let mut command = Command::new("/proc/self/exe");
        command.arg0("vtn").arg(format!("--instance={}", instance.name())).arg("watchdog");
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let detach = || Ok(nix::unistd::setsid().and_then(|_| SigSet::empty().thread_set_mask())?);
        // SAFETY: the closure makes two system calls and allocates nothing.
        let mut child = unsafe { command.pre_exec(detach) }.spawn()?;
        let _leash = child.stdin.take();
        // A daemon outlives it, and would keep a zombie.
        _ = thread::Builder::new().spawn(move || child.wait());
        Ok(Self { _leash })
    }

    /// Starts one for a rollback that release 0.1 armed, whose own watchdog cannot read what this release stores.
    pub fn relieve(instance: &Instance) -> Option<Self> {
        Rollback::find(instance).filter(Rollback::is_inherited)?;
        let warn = |error| {
            output::warn(format_args!(
                "cannot start the process that would make the pending rollback: {error}; keep `vtn run` running until \
                 it is due, or run `vtn confirm`"
            ));
        };
        Self::start(instance).map_err(warn).ok()
    }
}

/// The watchdog's own work.
pub fn watch(global: &Global) -> Result<()> {
    _ = io::stdin().read(&mut [0]);
    signals::hold(Hold::WhileLocked);
    Ok(client::await_rollback(&global.instance)?)
}
