//! The released version, taken from git's history, which this tree must upgrade from and stay compatible with.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::shell::{ask, cargo, root, run, step, target_dir};

/// The commit that was released.
const COMMIT: &str = "8c7fd35";
/// What to say when [`in_history`] is false.
const MISSING: &str = "the released commit is not in this copy's history: clone it, or run `git fetch --unshallow`";

fn git() -> Command {
    let mut git = Command::new("git");
    git.current_dir(root());
    git
}

fn folder() -> Result<PathBuf> {
    Ok(target_dir()?.join("released").join(COMMIT))
}

/// Whether git has the commit. A shallow clone or an unpacked archive lacks it.
fn in_history() -> bool {
    ask(git().args(["cat-file", "-e", &format!("{COMMIT}^{{commit}}")])).is_some()
}

/// Unpacks the released source, once, and says where it is.
pub fn source() -> Result<PathBuf> {
    let (folder, source) = (folder()?, folder()?.join("source"));
    if !source.exists() {
        ensure!(in_history(), "{COMMIT}: {MISSING}");
        let (archive, partial) = (folder.join("source.tar"), folder.join("source.partial"));
        fs::create_dir_all(&partial)?;
        run(git().args(["archive", COMMIT, "--output"]).arg(&archive))?;
        run(Command::new("tar").arg("-xf").arg(&archive).arg("-C").arg(&partial))?;
        fs::remove_file(archive)?;
        fs::rename(partial, &source)?;
    }
    Ok(source)
}

/// Tells the tests where the released `vtn` is. Without it, each that needs it says so, and fails in CI.
pub fn test_setting() -> Result<Option<String>> {
    setting(&format!("The upgrade from {COMMIT} cannot be tested"))
}

/// Tells the speed benchmark. Without it, the release's cases are reported as not measured, and the others still run.
pub fn bench_setting() -> Option<String> {
    let setting = setting(&format!("The speed of {COMMIT} cannot be measured"));
    setting.inspect_err(|error| eprintln!("warning: {error:#}; going on without the released vtn")).ok()?
}

fn setting(if_missing: &str) -> Result<Option<String>> {
    if !in_history() {
        step(&format!("{if_missing}, because {MISSING}"));
        return Ok(None);
    }
    Ok(Some(format!("VTN_RELEASED_BIN={}", binary()?.display())))
}

/// Builds the released `vtn`, once, and says where it is. It is quickest after this tree has been built.
fn binary() -> Result<PathBuf> {
    let (folder, binary) = (folder()?, folder()?.join("vtn"));
    fs::create_dir_all(&folder)?;
    let lock = File::create(folder.join("lock"))?;
    lock.lock()?;
    if binary.exists() {
        return Ok(binary);
    }
    step(&format!("Building the released vtn, {COMMIT}"));
    // Cargo names what it builds by paths within the workspace, so in one target folder it would mistake one tree's
    // crates for the other's.
    let (source, scratch) = (source()?, folder.join("target"));
    if scratch.exists() {
        fs::remove_dir_all(&scratch)?;
    }
    for profile in ["debug", "bpf/release", &format!("bpf/{}/release", vtn_build::TARGET)] {
        for part in [".fingerprint", "build", "deps"] {
            lend(&target_dir()?.join(profile).join(part), &scratch.join(profile).join(part))?;
        }
    }
    let mut cargo = cargo();
    cargo.current_dir(source).env("CARGO_INCREMENTAL", "0").env("CARGO_BUILD_BUILD_DIR", &scratch);
    run(cargo.args(["build", "--locked", "--workspace", "--bin=vtn", "--target-dir"]).arg(&scratch))?;
    fs::rename(scratch.join("debug/vtn"), &binary)?;
    fs::remove_dir_all(scratch)?;
    Ok(binary)
}

/// Copies what was built of other people's crates. Cargo uses those whose version, features and compiler match.
fn lend(from: &Path, to: &Path) -> Result<()> {
    if !from.exists() {
        return Ok(());
    }
    let (mut libraries, mut others) = (vec![], vec![]);
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name().into_string().ok().context("a name in the target folder is not UTF-8")?;
        if name.strip_prefix("lib").unwrap_or(&name).starts_with("vtn") {
            continue;
        }
        match Path::new(&name).extension().and_then(|extension| extension.to_str()) {
            Some("rlib" | "rmeta" | "so") => libraries.push(name),
            Some("d") => others.push(name),
            _ if from.join(&name).is_dir() => others.push(name),
            _ => {}
        }
    }
    fs::create_dir_all(to)?;
    // The compiler replaces a library and never writes into one, so a link is as safe as a copy.
    libraries.iter().try_for_each(|name| fs::hard_link(from.join(name), to.join(name)))?;
    if !others.is_empty() {
        // Cargo compares the files' times, which this keeps.
        run(Command::new("cp").current_dir(from).args(["--archive", "--target-directory"]).arg(to).args(others))?;
    }
    Ok(())
}
