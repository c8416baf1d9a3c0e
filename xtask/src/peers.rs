//! The other forwarders that the speed benchmark measures. No other task fetches them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use anyhow::Result;
use vtn_build::find_program;

use crate::apt::{self, Package};
use crate::archive::Archive;
use crate::shell::{step, target_dir};

const XDP_TOOLS: &[Package] = &[Package("xdp-tools", "xdp-bench")];

/// Runs the testpmd beside it. DPDK would look for its drivers only where they are when installed.
///
/// Some packages, such as libnl's in Debian 12, keep their libraries in /lib and not in /usr/lib.
const LAUNCHER: &str = r#"#!/bin/sh
top=$(dirname "$0")
libraries=$(dirname "$top"/usr/lib/*/dpdk)
LD_LIBRARY_PATH=$libraries:$top/lib/$(basename "$libraries") exec "$top/usr/bin/dpdk-testpmd" \
    -d "$(basename "$libraries"/librte_net_af_xdp.so.*.*)" -d "$(basename "$libraries"/librte_mempool_ring.so.*.*)" "$@"
"#;

/// Fetches the peers that the benchmark's arguments choose, and returns the settings by which it finds them.
///
/// One that cannot be had does not stop the other cases: the benchmark reports it as not measured.
pub fn prepare(arguments: &[&str]) -> Vec<String> {
    let given = |words: &[&str]| arguments.iter().any(|argument| words.contains(argument));
    let wants_testpmd = given(&["all", "peers", "testpmd", "delay-testpmd"]);
    if !wants_testpmd && !given(&["xdp-bench"]) {
        return vec![];
    }
    let fetch = || {
        apt::ensure(&[XDP_TOOLS])?;
        let has_testpmd = std::env::var_os("VTN_TESTPMD").is_some() || find_program("dpdk-testpmd").is_some();
        anyhow::Ok(if wants_testpmd && !has_testpmd {
            vec![format!("VTN_TESTPMD={}", testpmd()?.display())]
        } else {
            vec![]
        })
    };
    fetch().inspect_err(|error| eprintln!("warning: {error:#}; going on without that peer")).unwrap_or_default()
}

/// Unpacks testpmd and the libraries that this machine lacks under the target folder, unless that was done before.
///
/// To install its package would bring services with it, and on a small system even udev and systemd.
fn testpmd() -> Result<PathBuf> {
    // libxdp looks for its BPF programs where they are when installed.
    apt::install(&["libxdp1"])?;
    let folder = target_dir()?.join("dpdk");
    let launcher = folder.join("testpmd");
    if !launcher.exists() {
        let is_library = |name: &str| name.starts_with("lib") && !name.ends_with("-dev") || name == "ibverbs-providers";
        let archive = Archive::own()?;
        let mut packages = archive.lacking("dpdk-dev")?;
        packages.retain(|name| is_library(name) || name == "dpdk-dev");
        step(&format!("Unpacking DPDK's testpmd and its libraries into {}", folder.display()));
        archive.unpack(&packages, &folder)?;
        fs::write(&launcher, LAUNCHER)?;
        fs::set_permissions(&launcher, fs::Permissions::from_mode(0o755))?;
    }
    Ok(launcher)
}
