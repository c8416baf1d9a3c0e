//! Formatting and lints, for Rust on both targets and for Python.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::shell::{self, ask, cargo, root, step, target_dir};
use crate::{apt, python, toolchain};

/// The crates outside the workspace.
const BPF_CRATES: [&str; 2] = ["vtn-ebpf", "tests/bpf"];
const PYTHON_TOOLS: [&str; 2] = ["ruff==0.14.*", "mypy==1.18.*"];

/// Runs every check, and then names those that failed.
pub fn run() -> Result<()> {
    let toolchain = toolchain::ensure()?;
    for (subcommand, component) in [("fmt", "rustfmt"), ("clippy", "clippy")] {
        let present = ask(cargo().args([subcommand, "--version"])).is_some();
        ensure!(present || toolchain::add_component(component), "install {component}, and run this again");
    }
    if !toolchain.compiler.build_std && toolchain.compiler.tool("cargo-clippy").is_none() {
        apt::install(&["rust-web-clippy"])?;
    }

    let mut failed = vec![];
    let mut check = |name: &str, command: &mut Command| {
        step(name);
        if let Err(error) = shell::run(command) {
            eprintln!("{error:#}");
            failed.push(name.to_owned());
        }
    };
    let deny = ["--locked", "--", "--deny=warnings"];
    check("rustfmt", cargo().args(["fmt", "--all", "--check"]));
    // Before the workspace, whose build scripts would bring a stale Cargo.lock up to date.
    for name in BPF_CRATES {
        let dir = root().join(name);
        check(&format!("rustfmt in {name}"), cargo().current_dir(&dir).args(["fmt", "--check"]));
        check(&format!("clippy in {name}"), toolchain.clippy_command(&dir, &target_dir()?.join("bpf")).args(deny));
    }
    let mut with_log = toolchain.clippy_command(&root().join("vtn-ebpf"), &target_dir()?.join("bpf"));
    check("clippy in vtn-ebpf with its log", with_log.arg("--features=log").args(deny));
    check("clippy", cargo().args(["clippy", "--workspace", "--all-targets"]).args(deny));

    // By itself, since the workspace's other crates turn on the features of vtn-isis that need a kernel.
    check("clippy on the model", cargo().args(["clippy", "--package=vtn-model"]).args(deny));

    let python = python_files(root())?;
    if !python.is_empty() {
        let tools = python::install("for-lint", &PYTHON_TOOLS)?;
        let tool = |name| {
            let mut command = Command::new(tools.join(name));
            command.current_dir(root());
            command
        };
        check("ruff check", tool("ruff").arg("check").args(&python));
        check("ruff format", tool("ruff").args(["format", "--check"]).args(&python));
        // One at a time, because scripts in different folders may have one name.
        for file in python.iter().filter(|file| !is_test(file)) {
            let options = ["--disallow-untyped-defs", "--ignore-missing-imports"];
            check(&format!("mypy on {}", file.display()), tool("mypy").args(options).arg(file));
        }
    }
    ensure!(failed.is_empty(), "these checks failed: {}", failed.join(", "));
    Ok(())
}

/// The Python files below `dir`, relative to the top of the repository.
fn python_files(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut found = vec![];
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let path = entry.path();
        let generated = ["CACHEDIR.TAG", "pyvenv.cfg"].iter().any(|marker| path.join(marker).exists());
        if entry.file_type()?.is_dir() && !generated && !path.ends_with(".git") && !path.ends_with("target") {
            found.extend(python_files(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "py") {
            found.push(path.strip_prefix(root())?.to_owned());
        }
    }
    found.sort();
    Ok(found)
}

fn is_test(file: &Path) -> bool {
    file.iter().any(|part| part == "tests" || part.as_encoded_bytes().starts_with(b"test_"))
}
