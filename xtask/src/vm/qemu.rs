//! The emulator: the machine's own if it has igb, or else Debian's backport, unpacked under the target folder.
//!
//! To install that would remove or replace any other version of QEMU.

use std::process::Command;

use anyhow::{Context, Result};
use vtn_build::find_program;

use crate::archive::{Archive, unpacked};
use crate::shell::ask;

const PROGRAM: &str = "qemu-system-x86_64";

/// The words that start it.
pub fn fetch() -> Result<Vec<String>> {
    let has_igb = |qemu: &_| ask(Command::new(qemu).args(["-device", "help"])).is_some_and(|it| it.contains("\"igb\""));
    if let Some(installed) = find_program(PROGRAM).filter(has_igb) {
        return Ok(vec![installed.display().to_string()]);
    }
    let top = unpacked("qemu", "backports", |to| {
        let archive = Archive::backports()?;
        archive.unpack(&archive.needed(&["qemu-system-x86"])?, to)
    })
    .context("cannot fetch QEMU from Debian's backports; install a qemu-system-x86_64 of version 8 or later")?;
    let top = top.display();
    let libraries = format!("LD_LIBRARY_PATH={top}/usr/lib/x86_64-linux-gnu:{top}/lib/x86_64-linux-gnu");
    let modules = format!("QEMU_MODULE_DIR={top}/usr/lib/x86_64-linux-gnu/qemu");
    // Its firmware may be installed already, or beside it.
    let folders = ["qemu", "seabios"].map(|name| [format!("{top}/usr/share/{name}"), format!("/usr/share/{name}")]);
    let firmware = folders.into_iter().flatten().flat_map(|folder| ["-L".into(), folder]);
    let words = ["env".into(), libraries, modules, format!("{top}/usr/bin/{PROGRAM}")];
    Ok(words.into_iter().chain(firmware).collect())
}
