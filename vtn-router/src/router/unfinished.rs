//! Tells readers of a change that was stored and may not have reached the packets.

use std::{fs, fs::File, os::unix::fs::OpenOptionsExt, path::PathBuf};

use crate::{
    Error, Result,
    linux::{Instance, Lock, files::PRIVATE_FILE, names},
};

/// A file that has one byte from before a change is stored until the maps have it, and else none.
pub struct Unfinished(File, PathBuf);

impl Unfinished {
    pub fn open(instance: &Instance) -> Result<Self> {
        let path = instance.file(names::UNFINISHED);
        let file =
            File::options().append(true).create(true).mode(PRIVATE_FILE).custom_flags(libc::O_NOFOLLOW).open(&path);
        Ok(Self(file.map_err(Error::file(&path))?, path))
    }

    pub fn set(&self, unfinished: bool) -> Result<()> {
        self.0.set_len(unfinished.into()).map_err(Error::file(&self.1))
    }

    pub fn is_set(instance: &Instance) -> bool {
        fs::metadata(instance.file(names::UNFINISHED)).is_ok_and(|file| file.len() > 0)
    }

    /// Whether it is set, and no writer is at work.
    pub fn is_abandoned(instance: &Instance) -> bool {
        // A writer may finish and leave between the first look and the second.
        Self::is_set(instance) && !Lock::is_held(&instance.file(names::LOCK)) && Self::is_set(instance)
    }
}
