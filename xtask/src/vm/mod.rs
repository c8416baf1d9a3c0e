//! Runs the programs on Debian's kernels, in an emulator that reaches no network and cannot write to the host.

mod beds;
mod guest;
mod kernel;
mod monitor;
mod nics;
mod options;
mod qemu;
mod systemd;

use std::path::PathBuf;
use std::process::Stdio;
use std::{env, thread};

use anyhow::{Context, Result, ensure};

use self::beds::Bed;
use self::guest::Guest;
use self::kernel::{Kernel, quoted};
use self::options::Options;
use crate::shell::{cargo, root, step};
use crate::{apt, package, tasks};

/// How a guest without systemd runs its job.
const IN_HOST_TREE: &str = r#"chroot /host /bin/sh -ec "$(cat /job)" </host/dev/null"#;

pub fn run(arguments: &[&str]) -> Result<()> {
    let options = Options::parse(arguments)?;
    ensure!(cfg!(target_arch = "x86_64"), "the guests run this machine's own programs, so it must be an x86-64");
    tasks::prepare(&[apt::NETWORK, apt::TESTS, apt::VM, package::TOOLS])?;
    let (qemu, (vtn, settings)) = (&qemu::fetch()?, settings()?);
    let guest = |&(bed, series): &(Bed, _)| {
        let work = match options.command {
            Some(words) => words.iter().map(|word| quoted(word) + " ").collect(),
            None => bed.checks(series, options.tests),
        };
        let start = if bed == Bed::Systemd { systemd::handover(&vtn)? } else { IN_HOST_TREE.into() };
        Ok(Guest { bed, kernel: Kernel::fetch(series)?, start, job: format!("{settings}{}{work}", bed.preamble()) })
    };
    let guests = options.guests.iter().map(guest).collect::<Result<Vec<_>>>()?;

    let mut failures = vec![];
    // A guest with NICs runs alone, since its tests measure rates and its protocols have timers.
    for together in guests.chunk_by(|a, b| a.bed == Bed::Veth && b.bed == Bed::Veth) {
        thread::scope(|scope| {
            let running: Vec<_> = together.iter().map(|guest| scope.spawn(|| guest.run(qemu))).collect();
            let errors = running.into_iter().filter_map(|guest| guest.join().expect("the thread does not panic").err());
            failures.extend(errors.map(|error| format!("{error:#}")));
        });
    }
    ensure!(failures.is_empty(), "{}", failures.join("; "));
    Ok(())
}

/// Builds `vtn` and the tests, and gives the path of `vtn` and the lines of shell that name them all.
fn settings() -> Result<(PathBuf, String)> {
    step("Building vtn and the tests");
    let targets = ["build", "--workspace", "--bins", "--test=frames", "--test=e2e"];
    let built =
        cargo().args(targets).arg("--message-format=json-render-diagnostics").stderr(Stdio::inherit()).output()?;
    ensure!(built.status.success(), "cargo failed ({})", built.status);
    let messages = String::from_utf8(built.stdout)?;
    let executable = |name: &str| {
        let mut paths = messages.split("\"executable\":\"").skip(1).filter_map(|rest| rest.split('"').next());
        let is_it = |path: &&str| path.rsplit('/').next().and_then(|file| file.split('-').next()) == Some(name);
        paths.find(is_it).with_context(|| format!("cargo did not build {name}"))
    };
    let path = quoted(&format!("{}:/usr/sbin:/sbin", env::var("PATH")?));
    let built = [executable("vtn")?, executable("frames")?, executable("e2e")?];
    let [vtn, frames, e2e] = built.map(quoted);
    // With CI set, a test that cannot run fails.
    let lines = format!(
        "cd {}\nexport PATH={path} TMPDIR=/run/tmp CI=true VTN_BIN={vtn} FRAMES={frames} E2E={e2e}\n",
        quoted(&root().to_string_lossy())
    );
    Ok((built[0].into(), lines))
}
