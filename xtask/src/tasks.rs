//! The tasks that build as the user and then run as root.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::apt::{self, Package};
use crate::shell::{cargo, command, root_prefix, run, step, target_dir};
use crate::{peers, python, released, toolchain};

/// Installs the BPF toolchain and these packages, where they are missing.
pub fn prepare(packages: &[&[Package]]) -> Result<()> {
    ensure!(cfg!(target_os = "linux"), "vtn is made of Linux kernel programs: run this on Linux, or in a Linux VM");
    apt::ensure(packages)?;
    let toolchain = toolchain::ensure()?;
    let (rustc, linker) = (toolchain.compiler.sysroot.join("bin/rustc"), toolchain.linker);
    step(&format!("Ready to build BPF programs with {} and {}", rustc.display(), linker.display()));
    Ok(())
}

/// The demo is a debug build, which is ready sooner. What it measures is in the kernel, and is always optimised.
pub fn demo(arguments: &[&str]) -> Result<()> {
    example("demo", false, Vec::new, arguments)
}

pub fn bench(arguments: &[&str]) -> Result<()> {
    match arguments {
        ["isolation", rest @ ..] => example("isolation", true, Vec::new, rest),
        ["control", rest @ ..] => example("control", true, Vec::new, rest),
        _ => example("bench", true, || contestants(arguments), arguments),
    }
}

/// Gets the other routers of the speed benchmark ready, and returns the settings by which it finds them.
fn contestants(arguments: &[&str]) -> Vec<String> {
    if arguments.iter().any(|argument| ["--list", "--help", "-h"].contains(argument)) {
        return vec![];
    }
    peers::prepare(arguments).into_iter().chain(released::bench_setting()).collect()
}

pub fn test(arguments: &[&str]) -> Result<()> {
    run_tests(&binary(false)?, arguments, released::test_setting)
}

/// Runs tests that need no released version, with this as the `vtn` command.
pub fn test_binary(vtn: &Path, arguments: &[&str]) -> Result<()> {
    run_tests(vtn, arguments, || Ok(None))
}

/// `after_build` may give the tests a further setting.
fn run_tests(vtn: &Path, arguments: &[&str], after_build: fn() -> Result<Option<String>>) -> Result<()> {
    prepare(&[apt::NETWORK, apt::TESTS])?;
    let python = python::install("for-tests", &["--requirement=examples/requirements.txt", "prometheus-client<1"])?;
    step("Building vtn and the tests");
    build(&["demo", "controller"], false)?;
    let mut settings = vec![binary_setting(vtn), format!("VTN_PYTHON={}", python.join("python").display())];
    settings.extend(after_build()?);
    let runner = root_prefix("the tests, which load BPF programs and make namespaces", &settings)?;
    let chooses_package =
        arguments.iter().any(|argument| argument.starts_with("-p") || argument.starts_with("--package"));
    run(cargo()
        .arg(format!("--config=target.'cfg(unix)'.runner={runner:?}"))
        .args(["test", "--no-fail-fast"])
        .args((!chooses_package).then_some("--workspace"))
        .args(arguments))
}

/// Builds `vtn` and examples. Naming both gives the dependencies the features of `cargo test`, so none is built twice.
fn build(examples: &[&str], release: bool) -> Result<()> {
    let examples = examples.iter().map(|example| format!("--example={example}"));
    run(cargo().args(["build", "--workspace", "--bins"]).args(examples).args(release.then_some("--release")))
}

fn profile(release: bool) -> &'static str {
    if release { "release" } else { "debug" }
}

fn built(release: bool) -> Result<PathBuf> {
    Ok(target_dir()?.join(profile(release)).join("vtn"))
}

/// Builds `vtn`, and says where it is.
pub fn build_vtn(release: bool) -> Result<PathBuf> {
    build(if release { &[] } else { &["demo"] }, release)?;
    built(release)
}

/// The `vtn` to test or measure: the one that `VTN_BIN` names, or else this tree's.
fn binary(release: bool) -> Result<PathBuf> {
    std::env::var_os("VTN_BIN").map_or_else(|| built(release), |path| Ok(path.into()))
}

/// Tells the test bed where `vtn` is, so that root never runs cargo.
fn binary_setting(vtn: &Path) -> String {
    format!("VTN_BIN={}", vtn.display())
}

/// Builds an example of the test bed, and becomes it, so that signals reach it and it can clean up.
///
/// `after_build` may give it further settings.
fn example(name: &str, release: bool, after_build: impl FnOnce() -> Vec<String>, arguments: &[&str]) -> Result<()> {
    prepare(&[apt::NETWORK])?;
    step(&format!("Building vtn and the {name} program"));
    build(&[name], release)?;
    let mut settings = after_build();
    settings.push(binary_setting(&binary(release)?));
    let as_root = root_prefix("network namespaces and BPF programs", &settings)?;
    let program = target_dir()?.join(profile(release)).join("examples").join(name);
    Err(command(&as_root).arg(program).args(arguments).exec().into())
}
