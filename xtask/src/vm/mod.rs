//! Runs the programs on Debian's kernels, in an emulator that has no network and cannot write to the host.

mod kernel;
mod qemu;

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, process, thread};

use anyhow::{Context, Result, bail, ensure};

use self::kernel::{Kernel, quoted};
use crate::shell::{cargo, root, step, target_dir};
use crate::{apt, tasks};

const SERIES: [&str; 2] = ["6.1", "6.12"];
/// When a guest is stopped, in seconds.
const LIMIT: &str = "900";
/// The last words of `init.sh`.
const STATUS: &str = "vm: exit status ";

pub fn run(arguments: &[&str]) -> Result<()> {
    let mut parts = arguments.splitn(2, |&argument| argument == "--");
    let (options, command) = (parts.next().unwrap_or_default(), parts.next());
    if let Some(unknown) = options.iter().find(|&option| !SERIES.contains(option) && *option != "--quick") {
        bail!("`{unknown}` is not known; call `cargo xtask vm [6.1] [6.12] [--quick] [-- COMMAND]`");
    }
    ensure!(cfg!(target_arch = "x86_64"), "the guests run this machine's own programs, so it must be an x86-64");
    let chosen = |series: &&str| options.contains(series) || !SERIES.iter().any(|any| options.contains(any));

    tasks::prepare(&[apt::NETWORK, apt::TESTS, apt::VM])?;
    let kernels = SERIES.into_iter().filter(chosen).map(Kernel::fetch).collect::<Result<Vec<_>>>()?;
    let (qemu, settings) = (&qemu::fetch()?, settings()?);
    let job = |series| match command {
        Some(words) => format!("{settings}{}", words.iter().map(|word| quoted(word) + " ").collect::<String>()),
        None => format!("{settings}{}", checks(series, options.contains(&"--quick"))),
    };
    let failures: Vec<_> = thread::scope(|scope| {
        let guests: Vec<_> = kernels.iter().map(|kernel| (kernel, job(kernel.series))).collect();
        let guests: Vec<_> =
            guests.into_iter().map(|(kernel, job)| scope.spawn(move || boot(qemu, kernel, &job))).collect();
        let errors = guests.into_iter().filter_map(|guest| guest.join().expect("the thread does not panic").err());
        errors.map(|error| format!("{error:#}")).collect()
    });
    ensure!(failures.is_empty(), "{}", failures.join("; "));
    Ok(())
}

/// Builds `vtn` and the tests, and gives the lines of shell that name them.
fn settings() -> Result<String> {
    step("Building vtn and the tests");
    let targets = ["build", "--workspace", "--bins", "--test=frames", "--test=e2e"];
    let built =
        cargo().args(targets).arg("--message-format=json-render-diagnostics").stderr(Stdio::inherit()).output()?;
    ensure!(built.status.success(), "cargo failed ({})", built.status);
    let messages = String::from_utf8(built.stdout)?;
    let executable = |name: &str| {
        let mut paths = messages.split("\"executable\":\"").skip(1).filter_map(|rest| rest.split('"').next());
        let is_it = |path: &&str| path.rsplit('/').next().and_then(|file| file.split('-').next()) == Some(name);
        paths.find(is_it).map(quoted).with_context(|| format!("cargo did not build {name}"))
    };
    let path = quoted(&format!("{}:/usr/sbin:/sbin", env::var("PATH")?));
    let (vtn, frames, e2e) = (executable("vtn")?, executable("frames")?, executable("e2e")?);
    // With CI set, a test that cannot run fails.
    Ok(format!(
        "cd {}\nexport PATH={path} TMPDIR=/run/tmp CI=true VTN_BIN={vtn} FRAMES={frames} E2E={e2e}\n",
        quoted(&root().to_string_lossy())
    ))
}

/// What a guest runs. Each test binary loads the programs as seldom as it can, since that is slow here.
fn checks(series: &str, quick: bool) -> String {
    let frames = if quick { "tables::ethernet" } else { "tables::" };
    let live = match (quick, series) {
        (true, _) => "",
        (false, "6.1") => "\"$E2E\" --color never --ignored vm::live",
        (false, _) => "modprobe --all mpls_iptunnel pktgen\n\"$E2E\" --color never --ignored vm::",
    };
    format!("uname -sr\n\"$FRAMES\" --color never {frames}\n{live}")
}

fn boot(qemu: &[OsString], kernel: &Kernel, job: &str) -> Result<()> {
    let scratch = target_dir()?.join(format!("vm/boot-{}-{}", kernel.series, process::id()));
    step(&format!("Booting Linux {}", kernel.series));
    let result = kernel.initramfs(&scratch, job).and_then(|initramfs| emulate(qemu, kernel, &initramfs));
    _ = fs::remove_dir_all(scratch);
    result.with_context(|| format!("on Linux {}", kernel.series))
}

fn emulate(emulator: &[OsString], kernel: &Kernel, initramfs: &Path) -> Result<()> {
    let mut qemu = Command::new("timeout");
    qemu.args(["--foreground", "--kill-after=5", LIMIT])
        .args(emulator)
        .args("-accel tcg -smp 2 -m 2G -nic none -nodefaults -display none -serial stdio -no-reboot".split(' '))
        .args(["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"])
        .args(["-append", "console=ttyS0 quiet panic=-1 mitigations=off"])
        .args([Path::new("-kernel"), &kernel.image(), Path::new("-initrd"), initramfs]);
    let mut guest = qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start qemu")?;
    let mut status = None;
    for line in BufReader::new(guest.stdout.take().context("no console")?).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        match line.trim_end().rsplit_once(STATUS) {
            Some((_, code)) => status = Some(code.to_owned()),
            None => eprintln!("{:>4} | {}", kernel.series, line.trim_end()),
        }
    }
    let ended = guest.wait()?;
    match status.as_deref() {
        Some("0") => Ok(()),
        Some(code) => bail!("a command failed with status {code}"),
        None if ended.code() == Some(124) => bail!("the guest was stopped after {LIMIT} seconds"),
        None => bail!("the guest ended before its work was done ({ended})"),
    }
}
