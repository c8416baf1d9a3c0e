//! Has cargo-semver-checks compare the libraries' public items with the released ones.

use std::fs;
use std::path::{Path, PathBuf};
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
/// The lints that an item fails by being re-exported from another crate, where the tool does not follow it.
const MISSING: [&str; 4] = ["enum_missing", "function_missing", "pub_module_level_const_missing", "struct_missing"];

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
    shell::run(cargo().args(["check", "--package=vtn-released-client"]))?;
    let client = text_of(&shell::root().join("tests/released-client/src"))?;
    let is_held = |(lint, place): &(&str, &str)| MISSING.contains(lint) && names(&client, place);
    let breaking: Vec<_> =
        findings.iter().filter(|it| !is_growth(it) && !is_held(it)).map(|(_, place)| *place).collect();
    ensure!(breaking.is_empty(), "these changes break the released interface:\n{}", breaking.join("\n"));
    step("Nothing breaks: protobuf types may grow, and the released client compiles with each item that seems missing");
    Ok(())
}

/// All files below a folder, as one text.
fn text_of(path: &Path) -> Result<String> {
    if path.is_file() {
        return Ok(fs::read_to_string(path)?);
    }
    fs::read_dir(path)?.map(|entry| text_of(&entry?.path())).collect()
}

/// Whether code names the item of a line such as `struct a::B, previously in file ...` or `C in file ...`.
fn names(code: &str, place: &str) -> bool {
    let item = place.split(',').next().and_then(|start| start.split(" in file").next()?.rsplit([' ', ':']).next());
    code.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| Some(word) == item)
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
