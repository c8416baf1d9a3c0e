//! Files and folders whose modes do not depend on the umask.

use std::{
    fs::{self, DirBuilder, File, Permissions},
    io::{self, ErrorKind},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

/// State may hold secrets, and whoever can open a file can hold a lock on it.
pub(crate) const PRIVATE_FILE: u32 = 0o600;
pub(super) const PRIVATE_FOLDER: u32 = 0o700;
/// For the folders on the way to the API's socket.
pub(super) const OPEN_FOLDER: u32 = 0o755;

/// Makes an empty file that only its owner can open, in place of any that has this name.
pub(crate) fn create_private(path: &Path) -> io::Result<File> {
    // Truncating would follow a symbolic link, and keep both the old mode and those who have the file open.
    fs::remove_file(path).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
    let file = File::options().write(true).create_new(true).mode(PRIVATE_FILE).open(path)?;
    file.set_permissions(Permissions::from_mode(PRIVATE_FILE))?;
    Ok(file)
}

/// Replaces a file by a private one, so that a reader sees either whole. Returns the new file, open for writing.
pub(crate) fn replace_file(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<File> {
    let draft = draft_of(path);
    let mut file = create_private(&draft)?;
    // The likely cause of a failure is a full file system, which half a draft would keep full.
    write(&mut file).and_then(|()| fs::rename(&draft, path)).inspect_err(|_| _ = fs::remove_file(&draft))?;
    Ok(file)
}

/// Where [`replace_file`] writes first.
pub(super) fn draft_of(path: &Path) -> PathBuf {
    path.with_extension("new")
}

/// Makes a folder with this mode, and open ones above it. Those that exist keep their modes.
pub(super) fn make_folder(path: &Path, mode: u32) -> io::Result<()> {
    if let Some(parent) = path.parent().filter(|parent| !parent.exists()) {
        make_folder(parent, OPEN_FOLDER)?;
    }
    match DirBuilder::new().mode(mode).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        made => made.and_then(|()| fs::set_permissions(path, Permissions::from_mode(mode))),
    }
}

/// Closes a file or a folder to other users. Anything else, such as a socket or a symbolic link, is left alone.
pub(super) fn tighten(path: &Path) -> io::Result<()> {
    let mode = match fs::symlink_metadata(path) {
        Ok(found) if found.permissions().mode() & 0o077 == 0 => return Ok(()),
        Ok(found) if found.is_file() => PRIVATE_FILE,
        Ok(found) if found.is_dir() => PRIVATE_FOLDER,
        _ => return Ok(()),
    };
    fs::set_permissions(path, Permissions::from_mode(mode))
}
