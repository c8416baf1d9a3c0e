//! Keeps a signal from ending a command in the middle of a change.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
};

use anyhow::{Context, Result};
use nix::sys::signal::{SigSet, Signal, raise};
use vtn_router::linux::Lock;

use crate::{output, progress};

const ENDING: [Signal; 4] = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT];

/// When a signal does not end the process.
#[derive(Clone, Copy)]
pub enum Hold {
    /// It always does.
    Never,
    /// While the process has an instance's lock. This is for a call that both waits for the lock and makes the change.
    WhileLocked,
    /// From a signal that finds it with the lock until the process exits, so that it can report.
    OnceLocked,
    /// Until the process exits.
    Always,
}

static HOLD: Mutex<Hold> = Mutex::new(Hold::Never);

fn rule() -> MutexGuard<'static, Hold> {
    HOLD.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Hands the signals to a thread that does nothing else, so that none interrupts a system call of the change. Call it
/// while there is no other thread: only those that start later inherit the mask.
pub fn take_over() -> Result<()> {
    let signals = SigSet::from_iter(ENDING);
    signals.thread_block().context("cannot catch signals")?;
    let listen = move || {
        while let Ok(signal) = signals.wait() {
            answer(signal);
        }
    };
    thread::Builder::new().name("signals".into()).spawn(listen).map(drop).context("cannot catch signals")
}

/// Sets the rule for the signals that come from here on.
pub fn hold(hold: Hold) {
    *rule() = hold;
}

fn answer(signal: Signal) {
    // Kept to the end, so that no change begins between the decision and the death.
    let mut hold = rule();
    let is_held = match *hold {
        Hold::Never => false,
        Hold::WhileLocked | Hold::OnceLocked => Lock::is_any_held(),
        Hold::Always => true,
    };
    if is_held {
        if matches!(*hold, Hold::OnceLocked) {
            *hold = Hold::Always;
        }
        drop(hold);
        return output::note(format_args!("{signal}: finishing the change first"));
    }
    progress::clear();
    // It returns only if the signal is ignored, as under nohup.
    let only = SigSet::from(signal);
    _ = only.thread_unblock().and_then(|()| raise(signal));
    _ = only.thread_block();
}
