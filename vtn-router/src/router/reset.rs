//! Waits for the links that a driver resets when it is given an XDP program, or has one taken away.

use std::{
    thread,
    time::{Duration, Instant},
};

use crate::{
    Result,
    linux::{Link, Stack, drivers::Reset},
};

/// Copper takes about 4 s to negotiate 1 Gbit/s, and over 10 s for 10 Gbit/s.
const CARRIER_WAIT: Duration = Duration::from_secs(20);
/// A network manager that removes addresses with the carrier gets this long to put them back.
pub const ADDRESS_WAIT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(50);

/// Waits until a condition holds, or the time is over.
pub fn wait_until(limit: Duration, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !holds()? && start.elapsed() < limit {
        thread::sleep(PAUSE);
    }
    Ok(())
}

/// The devices that had a carrier before a change.
pub struct Carriers(Vec<Link>);

impl Carriers {
    /// Those among these devices and their slaves.
    pub fn note(indexes: impl Iterator<Item = u32>) -> Result<Self> {
        let stack = Stack::read()?;
        let devices = indexes.flat_map(|index| stack.with_slaves(index));
        Ok(Self(devices.filter(|link| link.up).cloned().collect()))
    }

    /// Waits until those that a reset has taken down are up again. Says whether there were any.
    pub fn await_return(self) -> Result<bool> {
        let mut any = false;
        wait_until(CARRIER_WAIT, || {
            let stack = Stack::read()?;
            let is_resetting =
                |now: &Link| now.enabled && !now.up && now.driver().is_none_or(|it| it.reset != Reset::Never);
            let waiting = self.0.iter().any(|before| stack.get(before.index).is_some_and(is_resetting));
            any |= waiting;
            Ok(!waiting)
        })?;
        Ok(any)
    }
}
