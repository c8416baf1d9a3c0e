//! Keeps a [`Rib`] in a folder, across restarts of the process.
//!
//! One file holds a header, a snapshot, and then a journal with a record for each transaction. It is only ever appended
//! to, or replaced by a rename, so a reader needs no lock. Nothing is synced: the state is not meant to outlive the
//! kernel whose maps it describes. An older format is read as it is, and the first write replaces it by a snapshot.

mod error;
mod file;
mod format1;
mod format2;
mod record;
#[cfg(test)]
mod tests;

use std::{
    fs::{self, File, TryLockError},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

pub use error::StoreError;
pub(crate) use file::{Stored, write_snapshot};
use vtn_model::rib::{Rib, Staged};

use self::{error::io_error, format2::Body};
use crate::linux::{files::PRIVATE_FILE, names};

/// The journal may grow as large as the snapshot, or this large, before both become a new snapshot.
const MIN_JOURNAL: u64 = 256 << 10;

/// The one writer of a folder's stored state.
#[derive(Debug)]
pub struct Store {
    folder: PathBuf,
    /// Unset while the file is missing, is in an older format, ends in a torn record, or lags after a failed write.
    journal: Option<Journal>,
    _lock: File,
}

#[derive(Debug)]
struct Journal {
    file: File,
    start: u64,
    end: u64,
}

/// One of an instance's [`names`], within the folder of its objects.
fn within(folder: &Path, name: &str) -> PathBuf {
    folder.join(Path::new(name).file_name().unwrap_or_default())
}

impl Store {
    /// Reads a folder's state, without a lock and even while a writer is at work. A folder without state has no objects.
    ///
    /// # Errors
    /// If it cannot be read, is damaged, or is of a later release.
    pub fn load(folder: impl AsRef<Path>) -> Result<Rib, StoreError> {
        Ok(Stored::read(&within(folder.as_ref(), names::SOURCES))?.whole()?.rib)
    }

    /// Becomes the folder's writer, and reads its state. The folder is made if it is missing.
    ///
    /// # Errors
    /// As for [`Store::load`], or if the folder has another writer.
    pub fn open(folder: impl AsRef<Path>) -> Result<(Self, Rib), StoreError> {
        let (store, stored) = Self::salvage(folder.as_ref())?;
        Ok((store, stored.whole()?.rib))
    }

    /// The same, with as much as can be read of a damaged file.
    pub(crate) fn salvage(folder: &Path) -> Result<(Self, Stored), StoreError> {
        fs::create_dir_all(folder).map_err(io_error(folder))?;
        let (lock_path, path) = (within(folder, names::SOURCES_LOCK), within(folder, names::SOURCES));
        let lock = File::options().append(true).create(true).mode(PRIVATE_FILE).open(&lock_path);
        let lock = lock.map_err(io_error(&lock_path))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::Busy { path: folder.into() },
            TryLockError::Error(error) => io_error(&lock_path)(error),
        })?;
        let stored = Stored::read(&path)?;
        let reopen = |(start, end)| Ok(Journal { file: File::options().write(true).open(&path)?, start, end });
        let journal = stored.journal.map(reopen).transpose().map_err(io_error(&path))?;
        Ok((Self { folder: folder.into(), journal, _lock: lock }, stored))
    }

    /// Keeps a copy of a damaged file, before a snapshot replaces it. Returns the copy's path, unless there is no file.
    pub(crate) fn set_aside(&self) -> Result<Option<PathBuf>, StoreError> {
        let (file, copy) = (within(&self.folder, names::SOURCES), within(&self.folder, names::SOURCES_DAMAGED));
        if !file.exists() {
            return Ok(None);
        }
        _ = fs::remove_file(&copy);
        fs::hard_link(file, &copy).map_err(io_error(&copy))?;
        Ok(Some(copy))
    }

    /// Stores the transaction that was made last in `rib`, whole or not at all. Each one that is kept has to be
    /// stored, also one that [`Staged::is_empty`].
    ///
    /// # Errors
    /// If the file system refuses. The next call then stores all of `rib` anew.
    pub fn append(&mut self, rib: &Rib, staged: &Staged) -> Result<(), StoreError> {
        let Some(mut journal) = self.journal.take() else { return self.compact(rib) };
        let room = (journal.start + journal.start.max(MIN_JOURNAL)).saturating_sub(journal.end);
        let failed = |error| StoreError::Io { path: within(&self.folder, names::SOURCES), error };
        let mut body = Body::default();
        for (origin, change) in staged.changes(rib) {
            body.push(origin, &change).map_err(failed)?;
            if body.bytes.len() as u64 > room {
                return self.compact(rib);
            }
        }
        if !body.bytes.is_empty() {
            let bytes = record::frame(&body.bytes).map_err(failed)?;
            journal.file.write_all_at(&bytes, journal.end).map_err(failed)?;
            journal.end += bytes.len() as u64;
        }
        self.journal = Some(journal);
        Ok(())
    }

    /// Replaces all that is stored by a snapshot of `rib`. [`Self::append`] does so when it is due.
    ///
    /// # Errors
    /// If the file system refuses.
    pub fn compact(&mut self, rib: &Rib) -> Result<(), StoreError> {
        self.journal = None;
        let (file, end) = write_snapshot(&within(&self.folder, names::SOURCES), rib.objects())?;
        self.journal = Some(Journal { file, start: end, end });
        Ok(())
    }
}
