//! Has cargo-semver-checks compare the libraries' public items with the released ones.

use std::path::PathBuf;
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use vtn_build::find_program;

use crate::shell::{self, cargo, step, target_dir};
use crate::{released, tasks};

const TOOL: &str = "cargo-semver-checks";
const VERSION: &str = "0.51.0";
/// `vtn-common` is left out, because its map layouts may change with any release.
const PACKAGES: [&str; 2] = ["vtn-loader", "vtn-isis"];
/// The tool's exit status when it has run its lints and some have failed.
const FOUND_BREAKAGE: i32 = 100;
/// The code that is generated from the API's .proto, and the lints that it fails by growing as protobuf does.
const GENERATED: &str = "/vtn.v1.rs:";
const GROWTH: [&str; 3] = ["constructible_struct_adds_field", "enum_variant_added", "trait_method_added"];

/// The tool: the one that is installed, or else one built in the target folder.
fn tool() -> Result<PathBuf> {
    if let Some(installed) = find_program(TOOL) {
        return Ok(installed);
    }
    let folder = target_dir()?.join("semver-tool");
    let built = folder.join("bin").join(TOOL);
    if !built.exists() {
        step(&format!("Building {TOOL} {VERSION}, once"));
        shell::run(cargo().args(["install", TOOL, "--locked", "--debug", "--version", VERSION, "--root"]).arg(folder))?;
    }
    Ok(built)
}

/// Fails if a change would take a new major version.
pub fn run(arguments: &[&str]) -> Result<()> {
    tasks::prepare(&[])?;
    let (source, tool) = (released::source()?, tool()?);
    step("Comparing the libraries with the released ones");
    let mut check = shell::at_root(tool);
    check.args(["semver-checks", "--release-type=minor", "--color=never", "--baseline-root"]).arg(source);
    check.args(PACKAGES.map(|package| format!("--package={package}"))).args(arguments);
    let output = check.stderr(Stdio::inherit()).output().with_context(|| format!("cannot run {TOOL}"))?;
    let report = String::from_utf8_lossy(&output.stdout);
    print!("{report}");
    if output.status.success() {
        return Ok(());
    }
    let findings = findings(&report);
    ensure!(output.status.code() == Some(FOUND_BREAKAGE) && !findings.is_empty(), "{TOOL} failed ({})", output.status);
    let is_growth = |(lint, place): &(&str, &str)| GROWTH.contains(lint) && place.contains(GENERATED);
    let breaking: Vec<_> = findings.iter().filter(|it| !is_growth(it)).map(|(_, place)| *place).collect();
    ensure!(breaking.is_empty(), "these changes break the released interface:\n{}", breaking.join("\n"));
    step("Only the generated protobuf types have grown, which they may");
    Ok(())
}

/// Each lint that failed, with each line that says where.
fn findings(report: &str) -> Vec<(&str, &str)> {
    let mut found = vec![];
    for section in report.split("--- failure ").skip(1) {
        let lint = section.split(':').next().unwrap_or_default();
        let places = section.lines().skip_while(|line| *line != "Failed in:").skip(1);
        found.extend(places.take_while(|line| !line.is_empty()).map(|place| (lint, place)));
    }
    found
}
