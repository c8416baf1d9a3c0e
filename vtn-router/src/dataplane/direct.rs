//! The loader's part in reaching maps without a lookup, which [`vtn_common::direct`] describes.

use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use vtn_common::direct::{ACTIONS, CELLS, LABELS, LINES, WORDS};

use crate::{Error, Result, fib::Capacity};

/// The `info` word of a BTF array. It follows the name, and the size, two types and the length follow it.
const BTF_ARRAY: u32 = 3 << 24;
/// The opcode of `&=` with a constant, on a whole register.
const AND: u64 = 0x57;
/// The bits of an instruction that name the register that it changes.
const REGISTER: u64 = 0x0f00;

/// A copy of the object whose tables have this capacity.
pub fn resized(object: &[u8], Capacity { cells, actions, labels }: Capacity) -> Result<Vec<u64>> {
    let mut copy = vec![0_u64; object.len().div_ceil(8)];
    bytemuck::cast_slice_mut(&mut copy)[..object.len()].copy_from_slice(object);
    set_masks(&mut copy, &[(CELLS, cells), (WORDS, 4 * cells), (LINES, cells / 4), (ACTIONS, actions)])?;
    set_lengths(bytemuck::cast_slice_mut(&mut copy), &[(CELLS, cells), (ACTIONS, actions), (LABELS, labels)])?;
    Ok(copy)
}

fn unexpected(cause: String) -> Error {
    Error::Bpf { action: "use the embedded BPF object", cause }
}

/// Gives the masks for the first of these lengths the second.
fn set_masks(object: &mut [u64], lengths: &[(usize, u32)]) -> Result<()> {
    let mask = |length: u64| (length - 1) << 32 | AND;
    let mut found = vec![false; lengths.len()];
    for instruction in object.iter_mut().filter(|word| **word & 0xff == AND) {
        if let Some(which) = lengths.iter().position(|&(declared, _)| *instruction & !REGISTER == mask(declared as u64))
        {
            *instruction = *instruction & REGISTER | mask(lengths[which].1.into());
            found[which] = true;
        }
    }
    let missing = found.iter().position(|found| !found);
    missing.map_or(Ok(()), |which| Err(unexpected(format!("it has no mask for the length {}", lengths[which].0))))
}

/// Gives the BTF arrays with the first of these lengths the second.
fn set_lengths(words: &mut [u32], lengths: &[(usize, u32)]) -> Result<()> {
    let mut places = vec![Vec::new(); lengths.len()];
    for (at, record) in words.windows(6).enumerate() {
        if let [0, BTF_ARRAY, 0, _, _, length] = *record
            && let Some(which) = lengths.iter().position(|&(declared, _)| declared == length as usize)
        {
            places[which].push(at + 5);
        }
    }
    for (places, &(declared, length)) in places.iter().zip(lengths) {
        let [at] = places[..] else {
            return Err(unexpected(format!("it has {} array types of length {declared}, and not one", places.len())));
        };
        words[at] = length;
    }
    Ok(())
}

/// Makes the stand-in's descriptor, which is in the code already, one of the map.
pub fn take_place(map: BorrowedFd<'_>, stand_in: BorrowedFd<'_>) -> Result<()> {
    // SAFETY: the descriptor stays open, and its owner only ever closes it.
    let result = unsafe { libc::dup3(map.as_raw_fd(), stand_in.as_raw_fd(), libc::O_CLOEXEC) };
    Errno::result(result).map(drop).map_err(Error::bpf("give a BPF map its address"))
}
