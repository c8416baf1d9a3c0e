//! Runs other programs, as the user or as root, and says what is going on.

use std::env;
use std::ffi::OsStr;
use std::io::{IsTerminal, stderr};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use vtn_build::find_program;

/// The top of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the repository")
}

/// Cargo's target folder, wherever it has been configured to be.
pub fn target_dir() -> Result<PathBuf> {
    // This program is TARGET/debug/examples/xtask.
    Ok(env::current_exe()?.ancestors().nth(3).context("xtask is not in a target folder")?.to_owned())
}

/// Announces a step.
pub fn step(message: &str) {
    let (bold, plain) = if stderr().is_terminal() { ("\x1b[1m", "\x1b[0m") } else { ("", "") };
    eprintln!("{bold}==> {message}{plain}");
}

/// Cargo, at the top of the repository.
pub fn cargo() -> Command {
    at_root(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}

/// Cargo or a program that runs it, at the top of the repository.
pub fn at_root(program: impl AsRef<OsStr>) -> Command {
    let mut cargo = Command::new(program);
    // `cargo run` set these for xtask. Build scripts that watch them would run again at the next plain build.
    for name in env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        if name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(name);
        }
    }
    cargo.current_dir(root());
    cargo
}

/// Runs a command in the foreground. It must succeed.
pub fn run(command: &mut Command) -> Result<()> {
    let name = Path::new(command.get_program()).file_name().unwrap_or_default().display().to_string();
    let status = command.status().with_context(|| format!("cannot run {name}"))?;
    ensure!(status.success(), "{name} failed ({status})");
    Ok(())
}

/// What a command prints, if it runs and succeeds.
pub fn ask(command: &mut Command) -> Option<String> {
    let output = command.env("LC_ALL", "C").stdin(Stdio::null()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The words to put before a command so that it runs as root, with these settings and with ours that matter.
pub fn root_prefix(why: &str, settings: &[String]) -> Result<Vec<String>> {
    let mut words = vec![];
    if ask(Command::new("id").arg("-u")).is_none_or(|id| id.trim() != "0") {
        ensure!(find_program("sudo").is_some(), "{why} needs root, and there is no sudo: run this task as root");
        step(&format!("Using sudo for {why}"));
        words.push("sudo".into());
    }
    // Sudo clears the environment, and a user's PATH often lacks the folder that holds ip and ethtool.
    words.extend(["env".into(), format!("PATH={}:/usr/sbin:/sbin", env::var("PATH").unwrap_or("/usr/bin".into()))]);
    let kept = |name: &str| name == "CI" || ["VTN_", "RUST_", "PROPTEST_"].iter().any(|start| name.starts_with(start));
    let ours = env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    words.extend(ours.filter(|(name, _)| kept(name)).map(|(name, value)| format!("{name}={value}")));
    words.extend_from_slice(settings);
    Ok(words)
}

/// A command that begins with these words.
pub fn command(words: &[String]) -> Command {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}
