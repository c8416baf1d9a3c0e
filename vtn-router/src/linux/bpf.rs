//! The bpf(2) commands that aya has no call for, or that it would silently replace with netlink.

use std::{
    ffi::CString,
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd},
        unix::ffi::OsStrExt,
    },
    path::Path,
};

use nix::{Result, errno::Errno};

use super::netlink::c_text;

const MAP_CREATE: i32 = 0;
const MAP_UPDATE_ELEM: i32 = 2;
const PROG_LOAD: i32 = 5;
const OBJ_PIN: i32 = 6;
const OBJ_GET: i32 = 7;
const PROG_TEST_RUN: i32 = 10;
const PROG_GET_FD_BY_ID: i32 = 13;
const OBJ_GET_INFO_BY_FD: i32 = 15;
const LINK_CREATE: i32 = 28;
const LINK_UPDATE: i32 = 29;
const LINK_DETACH: i32 = 34;
const ATTACH_XDP: u32 = 37;
const MAP_TYPE_ARRAY: u32 = 2;
const MAP_TYPE_ARRAY_OF_MAPS: u32 = 12;
const XDP_HAS_FRAGS: u32 = 1 << 5;
pub const PROGRAM_TC: u32 = 3;
pub const PROGRAM_XDP: u32 = 6;
pub const PROGRAM_RAW_TRACEPOINT: u32 = 17;
// Opcodes. Unless its name says otherwise, an instruction's operand is its constant.
pub const MOVE: u8 = 0xb7;
pub const MOVE_REGISTER: u8 = 0xbf;
pub const ADD: u8 = 0x07;
pub const ADD_REGISTER: u8 = 0x0f;
/// Of 32 bits.
pub const LOAD: u8 = 0x61;
pub const SKIP_IF_BELOW: u8 = 0xa5;
pub const EXIT: u8 = 0x95;

/// Runs a command whose `union bpf_attr` starts with these words.
///
/// # Safety
/// Addresses among the words must be valid for what the command does with them.
unsafe fn call(command: i32, words: &mut [u32]) -> Result<i32> {
    // SAFETY: the kernel keeps within the given size; the caller vouches for the addresses.
    Errno::result(unsafe { libc::syscall(libc::SYS_bpf, command, words.as_mut_ptr(), size_of_val(words)) } as i32)
}

/// Runs a command that returns a descriptor.
///
/// # Safety
/// As for [`call`], and the command must be one that returns a new descriptor.
unsafe fn open(command: i32, words: &mut [u32]) -> Result<OwnedFd> {
    // SAFETY: the caller's promise; nobody else owns a new descriptor.
    unsafe { call(command, words).map(|fd| OwnedFd::from_raw_fd(fd)) }
}

/// An address as the two words of an `__aligned_u64`.
fn words<T>(pointer: *const T) -> [u32; 2] {
    bytemuck::cast(pointer.expose_provenance() as u64)
}

fn number(fd: impl AsFd) -> u32 {
    fd.as_fd().as_raw_fd() as u32
}

fn c_path(path: &Path) -> Result<CString> {
    CString::new(path.as_os_str().as_bytes()).map_err(|_| Errno::EINVAL)
}

pub fn pin(object: impl AsFd, path: &Path) -> Result<()> {
    let path = c_path(path)?;
    let [a, b] = words(path.as_ptr());
    // SAFETY: `path` outlives the call.
    unsafe { call(OBJ_PIN, &mut [a, b, number(&object)]) }.map(drop)
}

pub fn pinned(path: &Path) -> Result<OwnedFd> {
    let path = c_path(path)?;
    // SAFETY: `path` outlives the call, which returns a descriptor.
    unsafe { open(OBJ_GET, &mut words(path.as_ptr())) }
}

/// The first words of an object's `bpf_*_info`.
fn info(object: BorrowedFd<'_>) -> Result<[u32; 20]> {
    let mut info = [0; 20];
    let [a, b] = words(info.as_mut_ptr().cast_const());
    // SAFETY: the kernel writes at most the given size; the addresses inside `info` are null, with length zero.
    unsafe { call(OBJ_GET_INFO_BY_FD, &mut [number(object), size_of_val(&info) as u32, a, b]) }?;
    Ok(info)
}

/// A `struct bpf_insn`.
pub fn instruction(opcode: u8, destination: u8, source: u8, offset: i16, constant: i32) -> [u8; 8] {
    let registers = if cfg!(target_endian = "little") { source << 4 | destination } else { destination << 4 | source };
    let ([a, b], [c, d, e, f]) = (offset.to_ne_bytes(), constant.to_ne_bytes());
    [opcode, registers, a, b, c, d, e, f]
}

/// Loads a program that uses no maps. Its name has at most 15 bytes.
pub fn load(kind: u32, name: &str, code: &[[u8; 8]]) -> Result<OwnedFd> {
    let mut attributes = [0; 18];
    if kind == PROGRAM_XDP {
        // Its flags, and the kind of attachment that it expects.
        (attributes[11], attributes[17]) = (XDP_HAS_FRAGS, ATTACH_XDP);
    }
    let start = [[kind, code.len() as u32], words(code.as_ptr()), words(c"Dual MIT/GPL".as_ptr())];
    attributes[..6].copy_from_slice(start.as_flattened());
    bytemuck::cast_slice_mut(&mut attributes[12..])[..name.len()].copy_from_slice(name.as_bytes());
    // SAFETY: the code and the licence outlive the call, which returns a descriptor.
    unsafe { open(PROG_LOAD, &mut attributes) }
}

pub fn program_by_id(id: u32) -> Result<OwnedFd> {
    // SAFETY: no addresses; the command returns a descriptor.
    unsafe { open(PROG_GET_FD_BY_ID, &mut [id]) }
}

/// A program's id and name.
pub fn program_info(program: impl AsFd) -> Result<(u32, String)> {
    info(program.as_fd()).map(|info| (info[1], c_text(bytemuck::cast_slice(&info[16..]))))
}

/// An XDP link's program id and interface index. The index is 0 once it is detached.
pub fn xdp_link_info(link: impl AsFd) -> Result<(u32, u32)> {
    info(link.as_fd()).map(|info| (info[2], info[4]))
}

pub fn create_xdp_link(program: BorrowedFd<'_>, index: u32, flags: u32) -> Result<OwnedFd> {
    // SAFETY: no addresses; the command returns a descriptor.
    unsafe { open(LINK_CREATE, &mut [number(program), index, ATTACH_XDP, flags]) }
}

pub fn update_link(link: BorrowedFd<'_>, program: BorrowedFd<'_>) -> Result<()> {
    // SAFETY: no addresses.
    unsafe { call(LINK_UPDATE, &mut [number(link), number(program)]) }.map(drop)
}

pub fn detach_link(link: BorrowedFd<'_>) -> Result<()> {
    // SAFETY: no addresses.
    unsafe { call(LINK_DETACH, &mut [number(link)]) }.map(drop)
}

/// Runs a program on a frame, and returns its result and the length of the frame in `out`.
pub fn test_run(program: BorrowedFd<'_>, frame: &[u8], out: &mut [u8]) -> Result<(u32, usize)> {
    let ([in_low, in_high], [out_low, out_high]) = (words(frame.as_ptr()), words(out.as_mut_ptr()));
    let sizes = (frame.len() as u32, out.len() as u32);
    // The kernel also writes the duration, after the number of repeats.
    let mut attributes = [number(program), 0, sizes.0, sizes.1, in_low, in_high, out_low, out_high, 1, 0];
    // SAFETY: both buffers have the sizes given.
    unsafe { call(PROG_TEST_RUN, &mut attributes) }?;
    Ok((attributes[1], attributes[3] as usize))
}

/// Runs a raw tracepoint's program in this thread, with no arguments, and returns its result.
pub fn run(program: BorrowedFd<'_>) -> Result<u32> {
    let mut attributes = [number(program), 0];
    // SAFETY: no addresses.
    unsafe { call(PROG_TEST_RUN, &mut attributes) }.map(|_| attributes[1])
}

/// Waits for an RCU grace period, as the kernel does after every write to a map of maps.
pub fn wait_for_programs() -> Result<()> {
    // SAFETY: no addresses; the command returns a descriptor.
    let inner = unsafe { open(MAP_CREATE, &mut [MAP_TYPE_ARRAY, 4, 4, 1]) }?;
    // SAFETY: the same.
    let outer = unsafe { open(MAP_CREATE, &mut [MAP_TYPE_ARRAY_OF_MAPS, 4, 4, 1, 0, number(&inner)]) }?;
    let (key, value) = (0u32, number(&inner));
    let ([a, b], [c, d]) = (words(&key), words(&value));
    // SAFETY: the key and the value have the map's sizes, and outlive the call.
    unsafe { call(MAP_UPDATE_ELEM, &mut [number(&outer), 0, a, b, c, d]) }.map(drop)
}
