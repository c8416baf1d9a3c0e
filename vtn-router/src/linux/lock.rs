//! Locks between processes, which the kernel releases when their holder dies.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::Path,
    sync::atomic::{AtomicUsize, Ordering},
    thread,
    time::{Duration, Instant},
};

use super::{
    error::{Doing, HostError, Result},
    files::{OPEN_FOLDER, PRIVATE_FILE, make_folder},
};

/// flock(2) cannot time out, so a waiter asks again this often.
const RETRY: Duration = Duration::from_millis(10);

/// How many locks this process has.
static HELD: AtomicUsize = AtomicUsize::new(0);

/// An exclusive lock, held until it is dropped.
#[derive(Debug)]
#[must_use]
pub struct Lock {
    _file: File,
}

impl Lock {
    /// Locks the file `name` in `folder`, making both if need be.
    pub(super) fn take(folder: &Path, name: &str, wait: Duration) -> Result<Self> {
        let path = folder.join(name);
        let start = Instant::now();
        loop {
            if let Some(file) = attempt(folder, &path).doing(format_args!("lock {}", path.display()))? {
                HELD.fetch_add(1, Ordering::SeqCst);
                return Ok(Self { _file: file });
            }
            if start.elapsed() >= wait {
                let holder = holder(&path).map_or_else(|| "another process".to_owned(), |pid| format!("process {pid}"));
                return Err(HostError::Locked { path, holder, waited: wait });
            }
            thread::sleep(RETRY);
        }
    }

    /// Whether this process has any, and so may be in the middle of a change.
    #[doc(hidden)]
    pub fn is_any_held() -> bool {
        HELD.load(Ordering::SeqCst) > 0
    }

    /// Whether a file is as [`Lock::take`] makes it.
    pub(super) fn resembles(path: &Path) -> bool {
        let is_like = |file: fs::Metadata| {
            file.is_file() && file.mode() & 0o177 == 0 && (file.len() == 0 || file.len() < 12 && holder(path).is_some())
        };
        fs::symlink_metadata(path).is_ok_and(is_like)
    }

    pub(crate) fn is_held(path: &Path) -> bool {
        File::open(path).is_ok_and(|file| file.try_lock_shared().is_err())
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        HELD.fetch_sub(1, Ordering::SeqCst);
    }
}

/// The process that took the lock last.
fn holder(path: &Path) -> Option<u32> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

fn attempt(folder: &Path, path: &Path) -> io::Result<Option<File>> {
    let mut options = File::options();
    options.write(true).create(true).truncate(false).mode(PRIVATE_FILE).custom_flags(libc::O_NOFOLLOW);
    let mut file = match make_folder(folder, OPEN_FOLDER).and_then(|()| options.open(path)) {
        // The last holder has just removed the folder.
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Ok(None),
        Err(TryLockError::Error(error)) => return Err(error),
    }
    // The last holder may have removed the file, and a lock on a removed file keeps nobody out.
    if file.metadata()?.nlink() == 0 {
        return Ok(None);
    }
    file.set_len(0)?;
    writeln!(file, "{}", std::process::id())?;
    Ok(Some(file))
}
