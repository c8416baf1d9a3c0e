//! `vtn run`, with its log.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use vtn_loader::host::Instance;
use vtn_tests::Router;
use vtn_tests::control::Api;
use vtn_tests::nics::PATIENCE;
use vtn_tests::process::{Daemon, wait_for};

/// A daemon, whose log is shown if the test fails.
pub struct Logged {
    _daemon: Daemon,
    log: PathBuf,
}

impl Logged {
    /// Starts `vtn run`, and waits until it has applied the configuration.
    pub fn start(router: &Router, config: &str) -> Result<Self> {
        let log = router.folder().join("daemon.log");
        let daemon = Daemon::spawn(router.command(&["run", router.write_config(config)?]).stderr(File::create(&log)?))?;
        let instance = Instance::new(router.instance())?;
        wait_for("the daemon to answer", PATIENCE, || {
            ensure!(daemon.status()?.is_none(), "the daemon ended: {}", fs::read_to_string(&log)?);
            Ok(Api::connect(&instance).ok())
        })?;
        Ok(Self { _daemon: daemon, log })
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }
}

impl Drop for Logged {
    fn drop(&mut self) {
        // The harness shows this only for a test that has failed.
        eprintln!("The daemon's log:\n{}", self.log());
    }
}
