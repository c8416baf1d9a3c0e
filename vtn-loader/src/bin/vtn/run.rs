//! `vtn run`.

use std::{env, io, path::PathBuf};

use anyhow::Result;
use tracing::Level;
use vtn_loader::daemon;

use crate::{Global, file, watchdog::Watchdog};

/// Apply a configuration and stay: follow links and neighbours, and serve the API and metrics
///
/// SIGHUP reloads the file. After SIGTERM or SIGINT forwarding goes on, until `vtn down`.
#[derive(clap::Args)]
pub struct Args {
    /// The configuration, in TOML
    file: PathBuf,
    /// Replace another XDP program or root qdisc on a link, instead of refusing
    #[arg(long)]
    force: bool,
    /// The least that is logged, on standard error: error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", env = "VTN_LOG", default_value = "info")]
    log: Level,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let log = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(self.log);
        let log = log.with_target(false).log_internal_errors(false);
        // The journal adds the time itself.
        if env::var_os("JOURNAL_STREAM").is_some() {
            log.without_time().init()
        } else {
            log.init()
        }
        // It stands in if the daemon ends before the rollback is due.
        drop(Watchdog::relieve(&global.instance));
        daemon::serve(&global.instance, &self.file, self.force).map_err(file::with_line)
    }
}
