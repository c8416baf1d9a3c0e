//! The system packages that each task needs, and how they are installed.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use vtn_build::find_program;

use crate::shell::{ask, command, root_prefix, run, step};

/// A Debian package, and a program or absolute path that shows that it, or something as good, is installed.
pub struct Package(pub &'static str, pub &'static str);

/// For the test bed, and so for the demo and the benchmarks.
pub const NETWORK: &[Package] = &[Package("iproute2", "ip"), Package("ethtool", "ethtool")];

/// For the tests, besides.
pub const TESTS: &[Package] = &[
    Package("bpftool", "bpftool"),
    Package("frr", "/usr/lib/frr/isisd"),
    Package("iputils-ping", "ping"),
    Package("libbpf-dev", "/usr/include/bpf/libbpf.h"),
    Package("libelf-dev", "/usr/include/libelf.h"),
    Package("pkg-config", "pkg-config"),
    Package("traceroute", "traceroute"),
    Package("tshark", "tshark"),
    Package("zlib1g-dev", "/usr/include/zlib.h"),
];

/// For `vm`, besides.
pub const VM: &[Package] = &[Package("kmod", "depmod"), Package("util-linux", "unshare")];

/// For every task.
pub const ALL: &[&[Package]] = &[NETWORK, TESTS, VM];

/// Installs those of these packages that are missing.
pub fn ensure(lists: &[&[Package]]) -> Result<()> {
    let missing = lists.iter().copied().flatten().filter(|package| find_program(package.1).is_none());
    install(&missing.map(|package| package.0).collect::<Vec<_>>())
}

/// Whether apt is there and has this package.
pub fn offers(package: &str) -> Result<bool> {
    if find_program("apt-get").is_none() {
        return Ok(false);
    }
    update()?;
    let policy = ask(Command::new("apt-cache").args(["policy", package])).unwrap_or_default();
    Ok(policy.contains("Candidate:") && !policy.contains("Candidate: (none)"))
}

/// Whether dpkg has this package installed.
pub fn has(package: &str) -> bool {
    let status = ask(Command::new("dpkg-query").args(["--show", "--showformat=${db:Status-Status}", package]));
    status.is_some_and(|status| status == "installed")
}

/// Installs packages, and removes none.
pub fn install(packages: &[&str]) -> Result<()> {
    // Ubuntu's bpftool is part of the kernel's tools.
    let name = |&package| Ok(if package == "bpftool" && !offers(package)? { "linux-tools-generic" } else { package });
    let packages = packages.iter().filter(|package| !has(package)).collect::<Vec<_>>();
    if packages.is_empty() {
        return Ok(());
    }
    let list = packages.iter().map(|package| **package).collect::<Vec<_>>().join(" ");
    ensure!(
        find_program("apt-get").is_some(),
        "install what your system calls these Debian packages, and run this again: {list}"
    );
    step(&format!("Installing with apt: {list}"));
    update()?;
    let packages = packages.into_iter().map(name).collect::<Result<Vec<_>>>()?;
    // The last two keep packages' scripts from starting services, under systemd and under SysV init.
    let settings = ["DEBIAN_FRONTEND=noninteractive", "SYSTEMD_OFFLINE=1", "RUNLEVEL=1"].map(String::from);
    let as_root = root_prefix("installing packages", &settings)?;
    let options = ["--yes", "--quiet", "--no-install-recommends", "--no-remove", "-oDPkg::Lock::Timeout=300"];
    run(command(&as_root).args(["apt-get", "install"]).args(options).args(&packages))
        .with_context(|| format!("apt could not install {list}"))?;
    if packages.contains(&"frr") && Path::new("/run/systemd/system").exists() {
        step("Disabling the frr service: tests start their own daemons, in namespaces");
        run(command(&root_prefix("disabling frr", &[])?).args(["systemctl", "disable", "--now", "frr"]))?;
    }
    Ok(())
}

/// Updates apt's lists, once.
pub fn update() -> Result<()> {
    static DONE: AtomicBool = AtomicBool::new(false);
    if !DONE.swap(true, Ordering::Relaxed) {
        step("Updating apt's package lists");
        // One unreachable repository fails the update, though the others may have all that is needed.
        if let Err(error) = run(command(&root_prefix("apt-get update", &[])?).args(["apt-get", "update", "-qq"])) {
            eprintln!("warning: {error:#}; going on with the lists as they are");
        }
    }
    Ok(())
}
