//! The loader's part in reaching maps without a lookup, which [`vtn_common::direct`] describes.

mod places;
#[cfg(test)]
mod tests;

use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use vtn_common::direct::{CELLS, FIB_ENTRIES, LABELS, LINES, WORDS};

use crate::{Error, Result, fib::Capacity};

/// The opcode of `&=` with a constant, on a whole register.
const AND: u64 = 0x57;
/// The bits of an instruction that name the register that it changes.
const REGISTER: u64 = 0x0f00;

/// A copy of the object whose tables have this capacity. Only places that the object itself names are changed.
pub fn resized(object: &[u8], capacity: Capacity) -> Result<Vec<u64>> {
    let mut copy = vec![0_u64; object.len().div_ceil(8)];
    let bytes = &mut bytemuck::cast_slice_mut(&mut copy)[..object.len()];
    bytes.copy_from_slice(object);
    resize(bytes, capacity).map_err(|cause| Error::Bpf { action: "use the embedded BPF object", cause })?;
    Ok(copy)
}

fn resize(object: &mut [u8], Capacity { cells, fib_entries, labels }: Capacity) -> Result<(), String> {
    let masked = [(CELLS, cells), (WORDS, 4 * cells), (LINES, cells / 4), (FIB_ENTRIES, fib_entries)];
    for at in places::masks(object)? {
        set_mask(object, at, &masked).ok_or_else(|| format!("the instruction at byte {at} is not a table's mask"))?;
    }
    for (map, declared, length) in
        [("cells", CELLS, cells), ("actions", FIB_ENTRIES, fib_entries), ("labels", LABELS, labels)]
    {
        let at = places::value_length(object, map)?;
        set_length(object, at, declared, length)
            .ok_or_else(|| format!("the map {map} is not declared with the length {declared}"))?;
    }
    Ok(())
}

/// The instruction that wraps an index at a length, without its register.
fn mask(length: u64) -> u64 {
    (length - 1) << 32 | AND
}

/// If the instruction is the mask for the first of a pair of lengths, makes it that for the second.
fn set_mask(object: &mut [u8], at: usize, lengths: &[(usize, u32)]) -> Option<()> {
    let bytes = object.get_mut(at..)?.first_chunk_mut()?;
    let instruction = u64::from_le_bytes(*bytes);
    let &(_, length) = lengths.iter().find(|&&(declared, _)| instruction & !REGISTER == mask(declared as u64))?;
    *bytes = (instruction & REGISTER | mask(length.into())).to_le_bytes();
    Some(())
}

/// Replaces a BTF array's length, if it is the declared one.
fn set_length(object: &mut [u8], at: usize, declared: usize, length: u32) -> Option<()> {
    let bytes = object.get_mut(at..)?.first_chunk_mut()?;
    (u32::from_le_bytes(*bytes) as usize == declared).then(|| *bytes = length.to_le_bytes())
}

/// Makes the stand-in's descriptor, which is in the code already, one of the map.
pub fn take_place(map: BorrowedFd<'_>, stand_in: BorrowedFd<'_>) -> Result<()> {
    // SAFETY: the descriptor stays open, and its owner only ever closes it.
    let result = unsafe { libc::dup3(map.as_raw_fd(), stand_in.as_raw_fd(), libc::O_CLOEXEC) };
    Errno::result(result).map(drop).map_err(Error::bpf("give a BPF map its address"))
}
