//! Boots one guest, and follows its console until it has done its job.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;
use std::{fs, process};

use anyhow::{Context, Result, bail};

use super::beds::Bed;
use super::kernel::Kernel;
use super::monitor::{self, Monitor};
use super::nics::Nic;
use crate::shell::{step, target_dir};

/// When a guest is stopped, in seconds.
const LIMIT: &str = "2400";
/// What `init.sh` says before it starts anything of vtn's, and its last words.
const BOOTED: &str = "vm: booted";
const STATUS: &str = "vm: exit status ";
/// What the kernel says when a CPU's timer has stopped. Under QEMU 10.0 that ends some boots in their first seconds.
const STALL: &str = "detected stalls on CPUs";
/// How often a guest is booted if it stalls so. One that has said [`BOOTED`] never gets another try.
const BOOTS: usize = 5;

/// How a boot ended.
enum End {
    /// With the job's exit status.
    Status(String),
    Stalled,
    Early,
}

/// A bed on a kernel, and the shell script to run there.
pub struct Guest {
    pub bed: Bed,
    pub kernel: Kernel,
    /// The shell by which the first process gets the job run.
    pub start: String,
    pub job: String,
}

impl Guest {
    /// Runs the job in the emulator that these words start.
    pub fn run(&self, emulator: &[String]) -> Result<()> {
        let (bed, series, start) = (self.bed.name(), self.kernel.series, Instant::now());
        let scratch = target_dir()?.join(format!("vm/boot-{series}-{}", process::id()));
        step(&format!("Booting Linux {series} with {bed}"));
        let result = self.kernel.initramfs(&scratch, &self.start, &self.job).and_then(|it| self.boot(emulator, &it));
        _ = fs::remove_dir_all(scratch);
        step(&format!("Linux {series} with {bed} took {} s", start.elapsed().as_secs()));
        result.with_context(|| format!("on Linux {series} with {bed}"))
    }

    fn boot(&self, emulator: &[String], initramfs: &Path) -> Result<()> {
        for _ in 0..BOOTS {
            match self.emulate(emulator, initramfs)? {
                (End::Status(code), _) if code == "0" => return Ok(()),
                (End::Status(code), _) => bail!("a command failed with status {code}"),
                (End::Stalled, _) => eprintln!("warning: the emulated kernel hung while it booted, before any test"),
                (End::Early, qemu) if qemu.code() == Some(124) => bail!("the guest was stopped after {LIMIT} seconds"),
                (End::Early, qemu) => bail!("the guest ended before its work was done ({qemu})"),
            }
        }
        bail!("the kernel hung in each of {BOOTS} boots")
    }

    fn emulate(&self, emulator: &[String], initramfs: &Path) -> Result<(End, ExitStatus)> {
        let mut qemu = Command::new("timeout");
        qemu.args(["--foreground", "--kill-after=5", LIMIT])
            .args(self.bed.nic().map(Nic::prefix).unwrap_or_default())
            .args(emulator)
            .args("-M q35 -accel tcg -m 2G -nic none -nodefaults -display none -no-reboot".split(' '))
            .args(["-qmp", "stdio", "-serial", "file:/dev/stderr"])
            .args(["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"])
            .args(monitor::CPUS)
            .args(self.bed.nic().map(Nic::options).unwrap_or_default())
            .args(["-append", &format!("console=ttyS0 quiet panic=-1 mitigations=off {}", monitor::OFFLINE)])
            .args([Path::new("-kernel"), &self.kernel.image(), Path::new("-initrd"), initramfs]);
        qemu.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut guest = qemu.spawn().context("cannot start qemu")?;
        let console = BufReader::new(guest.stderr.take().context("no console")?);
        Ok((self.follow(console, &mut Monitor::of(&mut guest)?), guest.wait()?))
    }

    /// Prints the console, and serves the requests on it.
    fn follow(&self, console: impl BufRead, monitor: &mut Monitor) -> End {
        let (mut end, mut booted) = (End::Early, false);
        for line in console.split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line);
            let line = line.trim_end();
            if line.ends_with(BOOTED) {
                booted = true;
            } else if let Some((_, code)) = line.rsplit_once(STATUS) {
                end = End::Status(code.into());
            } else if let Some((before, request)) = line.rsplit_once(monitor::REQUEST) {
                self.print(before);
                // If this fails so does the guest, which waits for the effect.
                monitor.serve(request).unwrap_or_else(|error| eprintln!("error: cannot {request}: {error:#}"));
            } else {
                self.print(line);
                if !booted && line.contains(STALL) {
                    end = End::Stalled;
                    // It may be gone before it answers.
                    _ = monitor.execute("quit", "");
                }
            }
        }
        end
    }

    fn print(&self, line: &str) {
        // QEMU warns of each cable, which is meant to be so.
        if !line.is_empty() && !line.ends_with("is not connected to host network") {
            eprintln!("{:>4} | {line}", self.kernel.series);
        }
    }
}
