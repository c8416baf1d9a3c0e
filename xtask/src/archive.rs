//! Debian's packages, unpacked under the target folder and never installed.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::apt;
use crate::shell::{ask, run, step, target_dir};

/// The folder of this name under `vm`, which `fill` makes unless it was made before by the same recipe.
pub fn unpacked(name: &str, recipe: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    const RECIPE: &str = ".recipe";
    let folder = target_dir()?.join("vm").join(name);
    if !fs::read_to_string(folder.join(RECIPE)).is_ok_and(|made_by| made_by == recipe) {
        step(&format!("Unpacking Debian's packages into {}", folder.display()));
        _ = fs::remove_dir_all(&folder);
        fs::create_dir_all(&folder)?;
        fill(&folder)?;
        // Last, so that a folder which was left half made is not taken for whole.
        fs::write(folder.join(RECIPE), recipe)?;
    }
    Ok(folder)
}

/// Where packages come from, as options for apt.
pub struct Archive(Vec<String>);

impl Archive {
    /// The sources that this machine is configured with.
    pub fn own() -> Result<Self> {
        apt::update()?;
        Ok(Self(vec![]))
    }

    /// The backports on this machine's Debian mirror. Their lists are kept apart, so the machine's apt never sees them.
    pub fn backports() -> Result<Self> {
        let mut targets = Self::own()?.apt_get();
        targets.args(["indextargets", "--format", "$(REPO_URI) $(CODENAME)", "Label: Debian", "Component: main"]);
        let targets = ask(&mut targets).unwrap_or_default();
        let mut releases = targets.lines().filter_map(|line| line.split_once(' '));
        let (mirror, release) = releases.find(|(_, name)| !name.contains('-')).context("apt has no Debian mirror")?;

        let folder = target_dir()?.join("vm/backports");
        ["lists/partial", "parts"].iter().try_for_each(|name| fs::create_dir_all(folder.join(name)))?;
        let sources = format!("deb {mirror} {release} main\ndeb {mirror} {release}-backports main\n");
        fs::write(folder.join("sources.list"), sources)?;
        let places = [
            ("Etc::SourceList", "sources.list"),
            ("Etc::SourceParts", "parts"),
            ("State::Lists", "lists"),
            ("Cache", ""),
        ];
        let mut archive =
            Self(places.map(|(key, name)| format!("-oDir::{key}={}", folder.join(name).display())).into());
        step(&format!("Reading the package lists of {release}-backports"));
        run(archive.apt_get().args(["update", "-qq"]))?;
        archive.0.push(format!("--target-release={release}-backports"));
        Ok(archive)
    }

    /// Has apt plan as if nothing were installed.
    pub fn for_an_empty_system(mut self) -> Self {
        // Without the second, it would keep that view in the machine's own cache.
        self.0.extend(["-oDir::State::status=/dev/null", "-oDir::Cache::pkgcache="].map(Into::into));
        self
    }

    fn apt_get(&self) -> Command {
        let mut command = Command::new("apt-get");
        // apt's own user may not write to the target folder.
        command.arg("-oAPT::Sandbox::User=root").args(&self.0);
        command
    }

    /// What apt would install for these packages, and whether each is new to this machine and not an upgrade.
    fn plan(&self, packages: &[&str]) -> Result<Vec<(String, bool)>> {
        let plan = ask(self.apt_get().args(["install", "--simulate", "--no-install-recommends"]).args(packages));
        let plan = plan.with_context(|| format!("apt cannot provide {}", packages.join(" ")))?;
        let installs = plan.lines().filter_map(|line| line.strip_prefix("Inst ")?.split_once(' '));
        // An upgrade has its old version in square brackets where a new package has this parenthesis.
        Ok(installs.map(|(name, version)| (name.into(), version.starts_with('('))).collect())
    }

    /// A package that is not installed, and those that it needs and the machine lacks.
    pub fn lacking(&self, package: &str) -> Result<Vec<String>> {
        Ok(self.plan(&[package])?.into_iter().filter_map(|(name, new)| new.then_some(name)).collect())
    }

    /// These packages, and those that they need and the machine lacks or has in too old a version.
    pub fn needed(&self, packages: &[&str]) -> Result<Vec<String>> {
        Ok(self.plan(packages)?.into_iter().map(|(name, _)| name).collect())
    }

    /// Unpacks packages into a folder.
    pub fn unpack(&self, packages: &[String], folder: &Path) -> Result<()> {
        let archives = folder.join("archives");
        _ = fs::remove_dir_all(&archives);
        fs::create_dir_all(&archives)?;
        run(self.apt_get().current_dir(&archives).args(["download", "-qq"]).args(packages))?;
        for archive in fs::read_dir(&archives)? {
            run(Command::new("dpkg-deb").arg("--extract").arg(archive?.path()).arg(folder))?;
        }
        Ok(fs::remove_dir_all(archives)?)
    }
}
