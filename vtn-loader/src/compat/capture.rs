//! Copies of the packets that a running router sees. See [`vtn_router::capture`].

use std::time::Duration;

use vtn_router::capture;
pub use vtn_router::capture::{Filter, MAX_BYTES, Packet};

use super::{Error, Result, View};

/// A capture in progress. An instance can have one at a time. It needs Linux 6.1, and `CAP_PERFMON`.
pub struct Capture(capture::Capture);

impl Capture {
    /// Starts copying.
    ///
    /// # Errors
    /// If another capture runs, the VTN does not exist, or the kernel refuses.
    pub fn start(view: View, filter: Filter) -> Result<Self> {
        capture::Capture::start(view.0, filter).map(Self).map_err(Error::from_router)
    }

    /// The packets since the last call, oldest first. See [`capture::Capture::read`].
    ///
    /// # Errors
    /// If the instance or the VTN has been removed.
    pub fn read(&mut self, wait: Duration) -> Result<Vec<Packet>> {
        self.0.read(wait).map_err(Error::from_router)
    }

    /// How many packets found a ring full. The kernel tells of them with the next one that fits.
    pub fn lost(&self) -> u64 {
        self.0.lost()
    }

    /// Its instance, as of the last read.
    pub fn view(&self) -> &View {
        View::wrap(self.0.view())
    }
}
