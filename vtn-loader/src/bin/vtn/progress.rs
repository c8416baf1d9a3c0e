//! A spinner for work that takes long, on standard error if that is a terminal.

use std::{
    fmt::Display,
    io::{self, IsTerminal},
    sync::{
        LazyLock, Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError::Timeout},
    },
    thread,
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use vtn_model::Escaped;

/// A command that is done within this time shows nothing.
const PATIENCE: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);

/// When the first step began. Several short steps are a long wait too.
static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static SHOWN: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn shown() -> MutexGuard<'static, Option<ProgressBar>> {
    SHOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does one step of a command, which must not print on a terminal but by [`aside`]. The spinner and its thread are
/// gone when this returns.
pub fn during<T>(what: impl Display, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (what, delay) = (Escaped(&what.to_string()).to_string(), PATIENCE.saturating_sub(START.elapsed()).max(TICK));
    thread::scope(|scope| {
        let (_working, done) = mpsc::channel();
        // The work does not depend on its spinner.
        _ = thread::Builder::new().spawn_scoped(scope, move || spin(what, delay, &done));
        work()
    })
}

fn spin(what: String, delay: Duration, done: &Receiver<()>) {
    if done.recv_timeout(delay) != Err(Timeout) {
        return;
    }
    let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})").expect("the template is valid");
    *shown() = Some(ProgressBar::new_spinner().with_style(style).with_message(what).with_elapsed(START.elapsed()));
    loop {
        shown().iter().for_each(ProgressBar::tick);
        if done.recv_timeout(TICK) != Err(Timeout) {
            return clear();
        }
    }
}

/// Takes the spinner off the screen for the rest of its step.
pub fn clear() {
    shown().take().iter().for_each(ProgressBar::finish_and_clear);
}

/// Takes the spinner off the screen while something is printed.
pub fn aside(print: impl FnOnce()) {
    match &*shown() {
        Some(spinner) => spinner.suspend(print),
        None => print(),
    }
}
