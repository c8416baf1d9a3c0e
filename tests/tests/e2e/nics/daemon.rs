//! `vtn run`, with its log and its repairs.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use vtn_router::Instance;
use vtn_tests::control::Api;
use vtn_tests::nics::PATIENCE;
use vtn_tests::process::{Daemon, wait_for};
use vtn_tests::{Namespace, Port, Router};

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

/// Runs a command that removes something, and waits until the daemon has counted a repair of that part.
///
/// The daemon must serve its metrics on `127.0.0.1:9464`.
pub fn await_repair(namespace: &Namespace, damage: &str, part: &str) -> Result<()> {
    let repairs = || {
        let (mut stream, mut answer) = (namespace.run(|| Ok(TcpStream::connect("127.0.0.1:9464")?))?, String::new());
        stream.set_read_timeout(Some(PATIENCE))?;
        write!(stream, "GET /metrics HTTP/1.1\r\nHost: router\r\n\r\n")?;
        stream.read_to_string(&mut answer)?;
        let sample = format!("vtn_repairs_total{{part=\"{part}\"}} ");
        anyhow::Ok(answer.lines().find_map(|line| line.strip_prefix(&sample)).context(answer.clone())?.parse::<u64>()?)
    };
    let before = repairs()?;
    namespace.output(damage)?;
    wait_for(&format!("a repair after `{damage}`"), PATIENCE, || Ok((repairs()? > before).then_some(())))
}

/// The command that takes a router's XDP program off a device.
pub fn detach(router: &Router, device: &Port) -> Result<String> {
    let pins = Instance::new(router.instance())?.pin_dir();
    Ok(format!("bpftool link detach pinned {}/xdp-{}", pins.display(), device.index))
}
