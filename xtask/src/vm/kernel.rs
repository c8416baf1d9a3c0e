//! Debian's kernels and busybox, unpacked under the target folder and never installed.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use vtn_build::find_program;

use crate::archive::{Archive, unpacked};
use crate::shell::{ask, run};

/// The drivers that are kept, by the names of their files. igb needs the two that follow it.
const DRIVERS: &str =
    "virtio* net_failover.* igb.* dca.* i2c-algo-bit.* bonding.* dummy.* macvlan.* tun.* veth.* vrf.*";

/// A kernel that is ready to boot.
pub struct Kernel {
    /// Such as `6.12`.
    pub series: &'static str,
    /// What `uname -r` says.
    release: String,
    folder: PathBuf,
    busybox: PathBuf,
}

impl Kernel {
    /// The newest kernel of a series that apt has, or the one that was fetched before.
    pub fn fetch(series: &'static str) -> Result<Self> {
        let busybox = unpacked("busybox", "static", |to| Archive::own()?.unpack(&["busybox-static".into()], to))?;
        let busybox =
            ["bin", "usr/bin"].map(|bin| busybox.join(bin).join("busybox")).into_iter().find(|it| it.exists());
        let folder = unpacked(series, DRIVERS, |to| {
            Archive::own()?.unpack(&[newest_package(series)?], to)?;
            index_modules(to)
        })?;
        Ok(Self { series, release: release(&folder)?, folder, busybox: busybox.context("the package has no busybox")? })
    }

    pub fn image(&self) -> PathBuf {
        self.folder.join(format!("boot/vmlinuz-{}", self.release))
    }

    /// Makes, in an empty folder, an initial file system that runs a shell script, the job.
    ///
    /// `start` is the shell that gets it run. It has this kernel's folder in `$kernel`.
    pub fn initramfs(&self, scratch: &Path, start: &str, job: &str) -> Result<PathBuf> {
        let tree = scratch.join("tree");
        ["bin", "host", "modules"].iter().try_for_each(|name| fs::create_dir_all(tree.join(name)))?;
        fs::copy(&self.busybox, tree.join("bin/busybox"))?;

        let modprobe = tool("modprobe")?;
        let mut needed = Command::new(&modprobe);
        needed.arg("--dirname").arg(&self.folder).args(["--set-version", &self.release, "--show-depends"]);
        let listed = ask(needed.args(["--all", "virtio_pci", "9pnet_virtio", "9p", "overlay"]))
            .context("no modules for the root")?;
        let mut copied = vec![];
        for module in listed.lines().filter_map(|line| line.trim_end().strip_prefix("insmod ")) {
            if !copied.contains(&module) {
                let name = Path::new(module).file_name().unwrap_or_default().display();
                fs::copy(module, tree.join(format!("modules/{:02}-{name}", copied.len())))?;
                copied.push(module);
            }
        }

        let [modprobe, folder] = [&modprobe, &self.folder].map(|path| quoted(&path.to_string_lossy()));
        let on_demand = format!("#!/bin/sh\nexec /bin/chroot /host {modprobe} --dirname {folder} \"$@\"\n");
        for (name, text) in [("init", include_str!("init.sh")), ("modprobe", &on_demand)] {
            fs::write(tree.join(name), text)?;
            fs::set_permissions(tree.join(name), fs::Permissions::from_mode(0o755))?;
        }
        fs::write(tree.join("job"), format!("modprobe() {{ {modprobe} --dirname {folder} \"$@\"; }}\n{job}"))?;
        fs::write(tree.join("start"), format!("kernel={folder}\n{start}"))?;
        let pack = "find . | bin/busybox cpio -o -H newc -R 0:0 >../initramfs 2>/dev/null";
        run(Command::new("sh").current_dir(&tree).args(["-c", pack]))?;
        Ok(scratch.join("initramfs"))
    }
}

/// One word for the shell.
pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

fn tool(name: &str) -> Result<PathBuf> {
    find_program(name).with_context(|| format!("{name} is missing: install kmod"))
}

fn newest_package(series: &str) -> Result<String> {
    let pattern = format!(r"^linux-image-{}\.[-+.0-9deb]*-amd64-unsigned$", series.replace('.', r"\."));
    let found = ask(Command::new("apt-cache").args(["search", "--names-only", &pattern])).unwrap_or_default();
    let numbers = |name: &&str| name.split(['-', '.', '+']).filter_map(|part| part.parse().ok()).collect::<Vec<u32>>();
    let newest = found.lines().filter_map(|line| line.split(' ').next()).max_by_key(numbers);
    newest.map(Into::into).with_context(|| format!("apt has no Linux {series} for amd64; Debian 12 has 6.1 and 6.12"))
}

fn release(folder: &Path) -> Result<String> {
    let mut names = fs::read_dir(folder.join("boot"))?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    names.find_map(|name| Some(name.strip_prefix("vmlinuz-")?.into())).context("the package has no kernel")
}

/// Lets modprobe find the modules. Those for other hardware go first: they are most of the size and of depmod's time.
fn index_modules(folder: &Path) -> Result<()> {
    if !folder.join("lib").exists() {
        std::os::unix::fs::symlink("usr/lib", folder.join("lib"))?;
    }
    let release = release(folder)?;
    run(Command::new("find")
        .current_dir(folder.join(format!("lib/modules/{release}/kernel")))
        .args(["drivers", "sound", "-type", "f"])
        .args(DRIVERS.split(' ').flat_map(|kept| ["!", "-name", kept]))
        .arg("-delete"))?;
    run(Command::new(tool("depmod")?).arg("--basedir").arg(folder).arg(release))
}
