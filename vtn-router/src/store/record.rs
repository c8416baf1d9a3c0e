//! The frame around each run of stored changes, which is the same in every format.
//!
//! A record is its body's length, the complement of that length and the body's CRC-32, each four bytes with the lowest
//! first, and then the body.

use std::io;

const HEAD: usize = 12;

/// Why the bytes at hand are not a record.
pub enum Flaw {
    /// They end too early: the writer is still at it, or was killed.
    Torn,
    /// With the record's length, if that can be trusted.
    Damaged(Option<usize>),
}

pub fn frame(body: &[u8]) -> io::Result<Vec<u8>> {
    let length = u32::try_from(body.len()).map_err(io::Error::other)?;
    let head = [length, !length, crc32fast::hash(body)].map(u32::to_le_bytes);
    Ok([head.as_flattened(), body].concat())
}

/// The body of the record that `bytes` starts with, and the record's length.
pub fn unframe(bytes: &[u8]) -> Result<(&[u8], usize), Flaw> {
    let (head, rest) = bytes.split_first_chunk::<HEAD>().ok_or(Flaw::Torn)?;
    let [length, complement, checksum] = [0, 1, 2].map(|word| u32::from_le_bytes(head.as_chunks().0[word]));
    // Without the complement, a damaged length would pass for a torn record, and all after it would be lost unnoticed.
    if complement != !length {
        return Err(Flaw::Damaged(None));
    }
    let body = rest.get(..length as usize).ok_or(Flaw::Torn)?;
    let whole = HEAD + body.len();
    if crc32fast::hash(body) == checksum { Ok((body, whole)) } else { Err(Flaw::Damaged(Some(whole))) }
}
