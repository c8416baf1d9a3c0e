//! A small Debian system with the package installed, in which systemd is the first process and starts the job.
//!
//! It is not the host's file tree, so that none of the host's services starts there.

use std::path::Path;

use anyhow::Result;

use super::kernel::quoted;
use crate::archive::{Archive, unpacked};
use crate::package;
use crate::shell::{root, target_dir};

/// What boots, what dpkg needs to install a package, and what the tests run.
const PACKAGES: &str = "systemd udev kmod mount util-linux base-files base-passwd \
    dpkg dash coreutils diffutils grep sed libc-bin \
    bpftool ethtool iproute2";

/// The shell script by which `init.sh` hands over to systemd.
pub fn handover(vtn: &Path) -> Result<String> {
    let system = unpacked("debian", PACKAGES, |to| {
        let archive = Archive::own()?.for_an_empty_system();
        archive.unpack(&archive.needed(&Vec::from_iter(PACKAGES.split(' ')))?, to)
    })?;
    let target = target_dir()?;
    let deb = package::assemble(vtn, &target.join("vm/package"), true)?;
    let places = [("system", &*system), ("deb", &deb), ("repository", root()), ("target", &target)];
    let settings = places.map(|(name, path)| format!("{name}={}\n", quoted(&path.to_string_lossy())));
    Ok(settings.concat() + include_str!("systemd.sh"))
}
