//! Boots one guest, and follows its console until it has done its job.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;
use std::{env, fs, process};

use anyhow::{Context, Result, bail};

use super::beds::Bed;
use super::kernel::Kernel;
use super::monitor;
use super::nics::Nic;
use crate::shell::{command, step};

/// When a guest is stopped, in seconds.
const LIMIT: &str = "2400";
/// The last words of `init.sh`.
const STATUS: &str = "vm: exit status ";

/// A bed on a kernel, and the shell script to run there.
pub struct Guest {
    pub bed: Bed,
    pub kernel: Kernel,
    pub job: String,
}

impl Guest {
    /// Runs the job in the emulator that these words start.
    pub fn run(&self, emulator: &[String]) -> Result<()> {
        let (bed, series, start) = (self.bed.name(), self.kernel.series, Instant::now());
        // Not in the target folder, whose path may be too long for a socket's.
        let scratch = env::temp_dir().join(format!("vtn-vm-{}-{series}", process::id()));
        fs::DirBuilder::new()
            .mode(0o700)
            .create(&scratch)
            .with_context(|| format!("cannot make {}", scratch.display()))?;
        step(&format!("Booting Linux {series} with {bed}"));
        let result = self.emulate(emulator, &scratch);
        _ = fs::remove_dir_all(scratch);
        step(&format!("Linux {series} with {bed} took {} s", start.elapsed().as_secs()));
        result.with_context(|| format!("on Linux {series} with {bed}"))
    }

    fn emulate(&self, emulator: &[String], scratch: &Path) -> Result<()> {
        let (initramfs, socket) = (self.kernel.initramfs(scratch, &self.job)?, scratch.join("qmp"));
        let timeout = ["timeout", "--foreground", "--kill-after=5", LIMIT].map(String::from);
        let mut qemu = command(&timeout);
        qemu.args(self.bed.nic().map(Nic::prefix).unwrap_or_default())
            .args(emulator)
            .args("-M q35 -accel tcg -m 2G -nic none -nodefaults -display none -serial stdio -no-reboot".split(' '))
            .args(monitor::CPUS)
            .args(["-qmp", &format!("unix:{},server=on,wait=off", socket.display())])
            .args(["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"])
            .args(self.bed.nic().map(Nic::options).unwrap_or_default())
            .args(["-append", &format!("console=ttyS0 quiet panic=-1 mitigations=off {}", monitor::OFFLINE)])
            .args([Path::new("-kernel"), &self.kernel.image(), Path::new("-initrd"), &initramfs]);
        let mut guest = qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start qemu")?;
        let status = self.follow(BufReader::new(guest.stdout.take().context("no console")?), &socket);
        let ended = guest.wait()?;
        match status.as_deref() {
            Some("0") => Ok(()),
            Some(code) => bail!("a command failed with status {code}"),
            None if ended.code() == Some(124) => bail!("the guest was stopped after {LIMIT} seconds"),
            None => bail!("the guest ended before its work was done ({ended})"),
        }
    }

    /// Prints the console and serves the requests on it. Returns the job's exit status, if it got that far.
    fn follow(&self, console: impl BufRead, socket: &Path) -> Option<String> {
        let mut status = None;
        for line in console.split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line);
            let line = line.trim_end();
            if let Some((_, code)) = line.rsplit_once(STATUS) {
                status = Some(code.to_owned());
                continue;
            }
            eprintln!("{:>4} | {line}", self.kernel.series);
            if let Some((_, request)) = line.rsplit_once(monitor::REQUEST)
                && let Err(error) = monitor::serve(socket, request)
            {
                // The guest fails by itself, when what it asked for does not happen.
                eprintln!("error: cannot {request}: {error:#}");
            }
        }
        status
    }
}
