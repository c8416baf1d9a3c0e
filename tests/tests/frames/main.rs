//! The real programs in the real kernel, a frame at a time: `docs/forwarding.md` as tests.
//!
//! These need root and a kernel with BPF, and no device. Only the module `tools` runs other programs.

mod bench;
mod limits;
mod object;
mod packets;
mod random;
mod rig;
mod tables;
mod tools;
