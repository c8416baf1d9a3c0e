//! The loader's part in reaching maps without a lookup, which [`vtn_common::direct`] describes.

use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;

use crate::{Error, Result};

/// The `info` word of a BTF array. It follows the name, and the size, two types and the length follow it.
const BTF_ARRAY: u32 = 3 << 24;

/// A copy of the object, in which the BTF arrays with the first of these lengths have the second.
pub fn resized(object: &[u8], lengths: &[(usize, u32)]) -> Result<Vec<u64>> {
    let mut copy = vec![0_u64; object.len().div_ceil(8)];
    bytemuck::cast_slice_mut(&mut copy)[..object.len()].copy_from_slice(object);
    let words: &mut [u32] = bytemuck::cast_slice_mut(&mut copy);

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
            let cause = format!("it has {} array types of length {declared}, and not one", places.len());
            return Err(Error::Bpf { action: "use the embedded BPF object", cause });
        };
        words[at] = length;
    }
    Ok(copy)
}

/// Makes the stand-in's descriptor, which is in the code already, one of the map.
pub fn take_place(map: BorrowedFd<'_>, stand_in: BorrowedFd<'_>) -> Result<()> {
    // SAFETY: the descriptor stays open, and its owner only ever closes it.
    let result = unsafe { libc::dup3(map.as_raw_fd(), stand_in.as_raw_fd(), libc::O_CLOEXEC) };
    Errno::result(result).map(drop).map_err(Error::bpf("give a BPF map its address"))
}
