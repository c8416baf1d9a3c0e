//! A file of objects: its header, its snapshot and its journal.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::Path,
};

use vtn_model::{
    Change, Object,
    rib::{Origin, Rib},
};

use super::{
    error::{StoreError, VERSION, io_error},
    format1,
    format2::{self, Body},
    record::{self, Flaw},
};
use crate::linux::files::replace_file;

/// The header is this, the version in four bytes and the end of the snapshot in eight, lowest first.
const MAGIC: &[u8; 8] = b"vtnstate";
const HEADER: usize = 20;
/// A snapshot is written in records of about this size, so that it is never held whole.
const SNAPSHOT_RECORD: usize = 1 << 20;

/// What a file holds.
#[derive(Default)]
pub struct Stored {
    pub rib: Rib,
    /// Its format; 0 if there is no file.
    pub version: u32,
    /// The first part that could not be read. The RIB has the other records' objects.
    pub damage: Option<StoreError>,
    /// Where its journal starts and ends, if that can be appended to.
    pub(super) journal: Option<(u64, u64)>,
}

/// Replaces a file by one with these objects, and returns that and its length.
pub fn write_snapshot<'a>(
    path: &Path,
    objects: impl Iterator<Item = (&'a Origin, Object)>,
) -> Result<(File, u64), StoreError> {
    let (mut objects, mut end) = (objects.peekable(), 0);
    let file = replace_file(path, |file| {
        file.write_all(&[0; HEADER])?;
        while objects.peek().is_some() {
            let mut body = Body::default();
            while let Some((origin, object)) = objects.next_if(|_| body.bytes.len() < SNAPSHOT_RECORD) {
                body.push(origin, &Change::Set(object))?;
            }
            file.write_all(&record::frame(&body.bytes)?)?;
        }
        end = file.metadata()?.len();
        file.write_all_at(&[&MAGIC[..], &VERSION.to_le_bytes(), &end.to_le_bytes()].concat(), 0)
    });
    Ok((file.map_err(io_error(path))?, end))
}

impl Stored {
    pub fn read(path: &Path) -> Result<Self, StoreError> {
        let mut stored = Self::default();
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(stored),
            result => result.map_err(io_error(path))?,
        };
        let damaged = |offset| Some(StoreError::Damaged { path: path.to_owned(), offset });
        let (version, rest) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).unwrap_or((&[0; 4], &[]));
        stored.version = u32::from_le_bytes(*version);
        let (replay, start): (fn(&[u8], &mut Rib) -> _, _) = match (stored.version, rest.first_chunk()) {
            (1, Some(start)) => (format1::replay, u64::from_le_bytes(*start)),
            (VERSION, Some(start)) => (format2::replay, u64::from_le_bytes(*start)),
            (0..=VERSION, _) => return Ok(Self { damage: damaged(0), ..stored }),
            (version, _) => return Err(StoreError::Newer { path: path.to_owned(), version }),
        };
        let mut offset = HEADER;
        while offset < bytes.len() || (offset as u64) < start {
            match record::unframe(&bytes[offset..]) {
                Ok((body, length)) => {
                    let unknown = |cause| StoreError::Unknown { path: path.to_owned(), cause };
                    replay(body, &mut stored.rib).map_err(|cause| unknown(cause.to_string()))?;
                    offset += length;
                }
                // Writing over it could mix its bytes with the next record's for a reader, so a snapshot comes next.
                Err(Flaw::Torn) if offset as u64 >= start => return Ok(stored),
                Err(flaw) => {
                    stored.damage = stored.damage.or_else(|| damaged(offset));
                    let Flaw::Damaged(Some(length)) = flaw else { return Ok(stored) };
                    offset += length;
                }
            }
        }
        stored.journal = (stored.version == VERSION && stored.damage.is_none()).then_some((start, offset as u64));
        Ok(stored)
    }

    /// Fails unless all of it could be read.
    pub fn whole(mut self) -> Result<Self, StoreError> {
        self.damage.take().map_or(Ok(self), Err)
    }
}
