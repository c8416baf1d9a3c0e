//! Runs frames through the BPF programs off the wire. See [`vtn_router::simulator`].

use std::time::Duration;

pub use vtn_router::simulator::{MAX_FRAME, MIN_FRAME, Outcome};

use super::{Error, Result, host::Host, intent::Intent, plan::Plan, stats::Stats};

/// A router off the wire. See [`vtn_router::Simulator`].
pub struct Simulator {
    pub(super) inner: vtn_router::Simulator,
    pub(super) intent: Intent,
}

impl Simulator {
    /// Completes what is known of a host with what an intent needs. See [`vtn_router::Simulator::imagine_host`].
    pub fn imagine_host(intent: &Intent, host: Host) -> Host {
        vtn_router::Simulator::imagine_host(&intent.to_model(), host)
    }

    /// Loads the programs for an intent on a host.
    ///
    /// # Errors
    /// If the intent is not valid or does not suit the host, or the kernel refuses the programs.
    pub fn new(intent: Intent, host: Host) -> Result<Self> {
        Ok(Self { inner: vtn_router::Simulator::new(intent.to_model(), host).map_err(Error::from_router)?, intent })
    }

    /// Whether frames may take the fast path, as they do at first. Their outcome is the same without it.
    pub fn set_express(&mut self, express: bool) {
        self.inner.set_fast_path(express);
    }

    /// Its objects.
    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    /// Its host.
    pub fn host(&self) -> &Host {
        self.inner.host()
    }

    /// Its links and queues.
    pub fn plan(&self) -> &Plan {
        self.inner.plan()
    }

    /// Its counters.
    pub fn stats(&self) -> Stats {
        self.inner.stats()
    }

    /// Changes its tables in place, to another intent and host. See [`vtn_router::Simulator::update`].
    ///
    /// # Errors
    /// As for [`Simulator::new`].
    pub fn update(&mut self, intent: Intent, host: Host) -> Result<()> {
        self.inner.update(intent.to_model(), host).map_err(Error::from_router)?;
        self.intent = intent;
        Ok(())
    }

    /// Runs a frame that arrives on a link at a time. A time before the last one counts as that.
    ///
    /// # Errors
    /// If there is no such link, or the frame's length is not from [`MIN_FRAME`] to [`MAX_FRAME`].
    pub fn run(&mut self, link: &str, frame: &[u8], time: Duration) -> Result<Outcome> {
        self.inner.run(link, frame, time).map_err(Error::from_router)
    }
}
