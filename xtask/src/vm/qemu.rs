//! The emulator: the machine's own, or else Debian's, unpacked under the target folder.
//!
//! To install that would remove the tools of any other version of QEMU, such as a backported `qemu-img`.

use std::ffi::OsString;

use anyhow::Result;
use vtn_build::find_program;

use super::kernel::unpacked;
use crate::apt;

const PROGRAM: &str = "qemu-system-x86_64";

/// The words that start it.
pub fn fetch() -> Result<Vec<OsString>> {
    if let Some(installed) = find_program(PROGRAM) {
        return Ok(vec![installed.into()]);
    }
    let top = unpacked("qemu", || apt::lacking("qemu-system-x86"), |_| Ok(()))?;
    let top = top.display();
    let libraries = format!("LD_LIBRARY_PATH={top}/usr/lib/x86_64-linux-gnu:{top}/lib/x86_64-linux-gnu");
    let modules = format!("QEMU_MODULE_DIR={top}/usr/lib/x86_64-linux-gnu/qemu");
    // Its own folder for firmware is relative to the program. SeaBIOS may be installed already, or beside it.
    let firmware = ["-L".into(), format!("{top}/usr/share/seabios"), "-L".into(), "/usr/share/seabios".into()];
    let words = ["env".into(), libraries, modules, format!("{top}/usr/bin/{PROGRAM}")];
    Ok(words.into_iter().chain(firmware).map(Into::into).collect())
}
