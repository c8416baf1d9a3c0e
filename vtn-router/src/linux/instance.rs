//! Where one router keeps its state, and which of the files there are its own.
//!
//! The run folder and the instance's name are the user's choice, so they may lead to anybody's folder. A file is the
//! instance's only if it has one of the [`names`], in a folder that is known to be an instance's.

use std::{
    env, fs,
    io::Read,
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
    time::Duration,
};

use nix::errno::Errno;

use super::{
    Lock, Pin, bpffs,
    error::{Doing, HostError, Result, unless},
    files::{PRIVATE_FOLDER, create_private, draft_of, make_folder, tighten},
};

/// Every file that an instance may have, by its path in the state folder. Each may also have a draft.
pub(crate) mod names {
    pub const RECORD: &str = "router.json";
    pub const RECORD_COPY: &str = "router-copy.json";
    pub const HOST: &str = "host";
    pub const RESOURCES: &str = "resources";
    pub const SHADOW: &str = "books";
    pub const UNFINISHED: &str = "unfinished";
    /// The one folder.
    pub const OBJECTS: &str = "objects";
    pub const SOURCES: &str = "objects/sources";
    pub const SOURCES_NEXT: &str = "objects/sources.next";
    pub const SOURCES_LOCK: &str = "objects/sources.lock";
    pub const SOURCES_DAMAGED: &str = "objects/sources.damaged";
    pub const ROLLBACK: &str = "rollback.json";
    pub const ROLLBACK_CONFIG: &str = "rollback.toml";
    pub const ROLLBACK_ERROR: &str = "rollback.error";
    pub const SOCKET: &str = "api.sock";
    pub const CAPTURE_LOCK: &str = "capture";
    /// An empty file that says that the folder is an instance's.
    pub const MARK: &str = ".vtn-instance";
    pub const LOCK: &str = "lock";

    /// Those that describe what is installed. The record is last, so that it outlasts what it describes.
    pub(super) const OF_ROUTER: [&str; 10] = [
        SOURCES,
        SOURCES_NEXT,
        SOURCES_LOCK,
        SOURCES_DAMAGED,
        UNFINISHED,
        SHADOW,
        RESOURCES,
        HOST,
        RECORD_COPY,
        RECORD,
    ];
    /// Those that the daemon and other commands keep beside it.
    pub(super) const OF_COMMANDS: [&str; 5] = [ROLLBACK, ROLLBACK_CONFIG, ROLLBACK_ERROR, SOCKET, CAPTURE_LOCK];
}

/// How the files begin that show a folder without the mark to be an instance's: the first release made none.
const SIGNATURES: [(&str, &[u8]); 2] = [(names::RECORD, br#"{"format":1,"boot":""#), (names::SOURCES, b"vtnstate")];

/// One of the routers on this host. Making the value touches nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    name: String,
    run_dir: PathBuf,
}

/// The folder of all instances: `VTN_RUN_DIR`, or `/run/vtn`.
pub fn run_dir() -> PathBuf {
    env::var_os("VTN_RUN_DIR").filter(|dir| !dir.is_empty()).map_or_else(|| "/run/vtn".into(), PathBuf::from)
}

impl Instance {
    /// The instance of this name in [`run_dir`].
    pub fn new(name: &str) -> Result<Self> {
        Self::in_dir(&run_dir(), name)
    }

    /// The instance of this name in another folder.
    pub fn in_dir(run_dir: &Path, name: &str) -> Result<Self> {
        // The BPF file system allows no dots, and the path of a Unix socket is short.
        let reason = if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
            "use only letters, digits, '-' and '_'"
        } else if !(1..=64).contains(&name.len()) {
            "use 1 to 64 characters"
        } else if name == bpffs::FOLDER {
            "that is the folder of the BPF file system; choose another name"
        } else {
            let run_dir = std::path::absolute(run_dir).doing(format_args!("find {}", run_dir.display()))?;
            return Ok(Self { name: name.to_owned(), run_dir });
        };
        Err(HostError::InstanceName { name: name.to_owned(), reason })
    }

    /// The instances that have state in `run_dir`, by name.
    pub fn list(run_dir: &Path) -> Result<Vec<Self>> {
        let entries =
            unless(fs::read_dir(run_dir), &[Errno::ENOENT]).doing(format_args!("list {}", run_dir.display()))?;
        let mut instances: Vec<_> = (entries.into_iter().flatten().flatten())
            .filter_map(|entry| Self::in_dir(run_dir, entry.file_name().to_str()?).ok())
            .filter(Self::exists)
            .collect();
        instances.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(instances)
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The folder for its files, which [`lock`](Self::lock) makes.
    pub fn state_dir(&self) -> PathBuf {
        self.run_dir.join(&self.name)
    }

    /// The socket of its daemon's API.
    pub fn socket(&self) -> PathBuf {
        self.file(names::SOCKET)
    }

    /// The path of one of its [`names`].
    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.state_dir().join(name)
    }

    /// Those of these files and of their drafts that are there. None is reached through a symbolic link.
    fn present(&self, names: &[&str]) -> impl Iterator<Item = PathBuf> {
        let objects = self.file(names::OBJECTS);
        let paths = names.iter().map(|name| self.file(name)).flat_map(|path| [draft_of(&path), path]);
        paths.filter(move |path| is_there(path) && !(path.starts_with(&objects) && objects.is_symlink()))
    }

    fn state_files(&self) -> impl Iterator<Item = PathBuf> {
        self.present(&names::OF_ROUTER).chain(self.present(&names::OF_COMMANDS))
    }

    /// Whether it has any file but the lock.
    pub fn exists(&self) -> bool {
        self.state_files().any(|path| is_plain(&path)) && self.owns_folder()
    }

    /// Whether the state folder is known to be this instance's.
    pub(crate) fn owns_folder(&self) -> bool {
        let is_signed = |&(name, signature): &(&str, &[u8])| {
            let mut start = vec![0; signature.len()];
            let mut starts_so = |path| {
                fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == signature
            };
            self.present(&[name]).any(|path| is_plain(&path) && starts_so(path))
        };
        // This is all that the first release has made when it is killed before it stores anything.
        let has_locks = || Lock::resembles(&self.file(names::LOCK)) && self.file(names::SOURCES_LOCK).is_file();
        !self.state_dir().is_symlink()
            && (is_there(&self.file(names::MARK)) || SIGNATURES.iter().any(is_signed) || has_locks())
            || self.pins().is_ok_and(|pins| !pins.is_empty())
    }

    /// Somebody else's file that the instance would overwrite or remove.
    fn obstacle(&self) -> Option<PathBuf> {
        let (folder, lock) = (self.state_dir(), self.file(names::LOCK));
        if self.owns_folder() {
            return None;
        } else if fs::symlink_metadata(&folder).is_ok_and(|found| !found.is_dir()) {
            return Some(folder);
        }
        // A writer has the lock for a moment before it makes the mark, and after it removes it.
        let is_alone = || fs::read_dir(&folder).is_ok_and(|entries| entries.count() == 1);
        let is_foreign = !(Lock::resembles(&lock) && (is_alone() || Lock::is_held(&lock))) && is_there(&lock);
        let objects = Some(self.file(names::OBJECTS)).filter(|objects| is_there(objects));
        // That writer may have made the mark and more files meanwhile.
        is_foreign.then_some(lock).or(objects).or_else(|| self.state_files().next()).filter(|_| !self.owns_folder())
    }

    /// Becomes its only writer, waiting at most `wait` for another to finish. Closes its files to other users.
    ///
    /// Refuses a folder that is no instance's and has files with the names of an instance's.
    pub fn lock(&self, wait: Duration) -> Result<Lock> {
        if let Some(path) = self.obstacle() {
            return Err(HostError::ForeignFile { path });
        }
        let lock = Lock::take(&self.state_dir(), names::LOCK, wait)?;
        let (mark, objects) = (self.file(names::MARK), self.file(names::OBJECTS));
        if !is_there(&mark) {
            create_private(&mark).doing(format_args!("make {}", mark.display()))?;
        }
        make_folder(&objects, PRIVATE_FOLDER).doing(format_args!("make {}", objects.display()))?;
        let pins = (!self.pins()?.is_empty()).then(|| self.pin_dir());
        for path in
            self.state_files().filter(|path| is_plain(path)).chain([objects, self.file(names::LOCK)]).chain(pins)
        {
            tighten(&path).doing(format_args!("close {} to other users", path.display()))?;
        }
        Ok(lock)
    }

    /// Becomes the only one that captures its packets.
    pub(crate) fn lock_capture(&self) -> Result<Lock> {
        Lock::take(&self.state_dir(), names::CAPTURE_LOCK, Duration::ZERO)
    }

    /// The folder for its pins. It can be used after [`create_pin_dir`](Self::create_pin_dir) or
    /// [`find_pin_dir`](Self::find_pin_dir).
    pub fn pin_dir(&self) -> PathBuf {
        self.run_dir.join(bpffs::FOLDER).join(&self.name)
    }

    /// Makes the folder for its pins, on a BPF file system that outlives this process.
    pub fn create_pin_dir(&self) -> Result<PathBuf> {
        bpffs::mount(&self.run_dir)?;
        let dir = self.pin_dir();
        make_folder(&dir, PRIVATE_FOLDER).doing(format_args!("make {}", dir.display()))?;
        Ok(dir)
    }

    /// The folder for its pins if there is one, even if it was mounted after this process's mount namespace began.
    pub fn find_pin_dir(&self) -> Result<Option<PathBuf>> {
        let dir = self.pin_dir();
        let found = bpffs::reach(&self.run_dir)? && dir.try_exists().doing(format_args!("read {}", dir.display()))?;
        Ok(found.then_some(dir))
    }

    /// What it has pinned.
    pub(crate) fn pins(&self) -> Result<Vec<Pin>> {
        Ok(self.find_pin_dir()?.filter(|dir| !dir.is_symlink()).map(|dir| Pin::list(&dir)).unwrap_or_default())
    }

    /// Removes its pins, and the files that describe what is installed. Only its writer may.
    pub(crate) fn clear(&self) -> Result<()> {
        if let Some(dir) = self.find_pin_dir()? {
            for pin in self.pins()? {
                let path = pin.path(&dir);
                let removed = if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
                unless(removed, &[Errno::ENOENT]).doing(format_args!("remove {}", path.display()))?;
            }
            remove_if_empty(&dir)?;
        }
        self.present(&names::OF_ROUTER).try_for_each(remove_file)
    }

    /// Removes its pins and its files, and their folders unless those hold anything else. The BPF file system stays,
    /// since other instances share it.
    pub fn remove(&self, lock: Lock) -> Result<()> {
        self.clear()?;
        self.present(&names::OF_COMMANDS).try_for_each(remove_file)?;
        remove_if_empty(&self.file(names::OBJECTS))?;
        // Without the mark, what others have put under one of the names would be in the way of the next writer.
        if !is_there(&self.file(names::OBJECTS)) && self.state_files().next().is_none() {
            remove_file(self.file(names::MARK))?;
        }
        // The lock file goes last, so that the next writer loses nothing of its own.
        remove_file(self.file(names::LOCK))?;
        remove_if_empty(&self.state_dir())?;
        drop(lock);
        Ok(())
    }
}

/// Unlike [`Path::exists`], this counts a symbolic link that leads nowhere.
fn is_there(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok()
}

/// An instance makes only regular files and a socket, so anything else under one of its names is not its own.
fn is_plain(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|found| found.is_file() || found.file_type().is_socket())
}

fn remove_file(path: PathBuf) -> Result<()> {
    if is_plain(&path) {
        unless(fs::remove_file(&path), &[Errno::ENOENT]).doing(format_args!("remove {}", path.display()))?;
    }
    Ok(())
}

fn remove_if_empty(folder: &Path) -> Result<()> {
    let kept = [Errno::ENOENT, Errno::ENOTEMPTY, Errno::ENOTDIR, Errno::EBUSY];
    unless(fs::remove_dir(folder), &kept).map(drop).doing(format_args!("remove {}", folder.display()))
}
