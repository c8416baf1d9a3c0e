//! The ethtool ioctl, which unlike its netlink family is in every kernel.

use std::{os::fd::AsRawFd, os::unix::net::UnixDatagram};

use nix::errno::Errno;
use serde::Deserialize;
use vtn_model::Rate;

use super::{error::Refusal, netlink::c_text};

const GSET: u32 = 0x01;
const GDRVINFO: u32 = 0x03;
const GLINK: u32 = 0x0a;
const GSTRINGS: u32 = 0x1b;
const GPFLAGS: u32 = 0x27;
const GGRO: u32 = 0x2b;
const GSSET_INFO: u32 = 0x37;
const GFEATURES: u32 = 0x3a;
const SFEATURES: u32 = 0x3b;
const GCHANNELS: u32 = 0x3c;
const STRING_SET_PRIVATE_FLAGS: u32 = 2;
const STRING_SET_FEATURES: u32 = 4;
const STRING_WORDS: usize = 8;

/// Any socket will do: it only names the network namespace.
pub struct Ethtool(UnixDatagram);

impl Ethtool {
    pub fn open() -> Result<Self, Refusal> {
        Ok(Self(UnixDatagram::unbound()?))
    }

    /// Runs the command that these words begin, and leaves the answer in them.
    ///
    /// # Safety
    /// They must hold all that the kernel reads and writes for that command.
    unsafe fn run(&self, device: &str, words: &mut [u32]) -> Result<(), Refusal> {
        let mut request = libc::ifreq {
            ifr_name: [0; libc::IFNAMSIZ],
            ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() },
        };
        let name: &mut [u8] = bytemuck::cast_slice_mut(&mut request.ifr_name[..libc::IFNAMSIZ - 1]);
        name.get_mut(..device.len()).ok_or(Errno::ENODEV)?.copy_from_slice(device.as_bytes());
        // SAFETY: the request is complete, and the caller vouches for the length of what it points to.
        Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) })?;
        Ok(())
    }

    fn value(&self, device: &str, command: u32) -> Option<u32> {
        let mut words = [command, 0];
        // SAFETY: `struct ethtool_value` has 2 words, and this file asks only for commands that take one.
        unsafe { self.run(device, &mut words) }.ok().map(|()| words[1])
    }

    pub fn has_link(&self, device: &str) -> bool {
        self.value(device, GLINK) == Some(1)
    }
}

/// Sends a command, and returns its structure as the kernel left it.
///
/// # Safety
/// `length` words must hold all that the kernel reads and writes for the command that `start` begins.
unsafe fn command(device: &str, start: &[u32], length: usize) -> Result<Vec<u32>, Refusal> {
    let mut words = start.to_vec();
    words.resize(length, 0);
    // SAFETY: the caller's promise.
    unsafe { Ethtool::open()?.run(device, &mut words) }.map(|()| words)
}

/// The names in one of a device's sets of strings.
fn strings(device: &str, set: u32) -> Result<Vec<String>, Refusal> {
    let [a, b]: [u32; 2] = bytemuck::cast(1u64 << set);
    // SAFETY: `struct ethtool_sset_info` has 4 words, and one more for each set asked about.
    let count = unsafe { command(device, &[GSSET_INFO, 0, a, b], 5) }?[4];
    // SAFETY: 3 words and the strings, whose number is fixed for the sets that this file asks for.
    let words = unsafe { command(device, &[GSTRINGS, set, count], 3 + count as usize * STRING_WORDS) }?;
    Ok(words[3..].chunks(STRING_WORDS).map(|name| c_text(bytemuck::cast_slice(name))).collect())
}

pub fn speed(device: &str) -> Option<Rate> {
    // SAFETY: `struct ethtool_cmd` has 11 words.
    let words = unsafe { command(device, &[GSET], 11) }.ok()?;
    let halves: &[u16] = bytemuck::cast_slice(&words);
    let megabits = u32::from(halves[14]) << 16 | u32::from(halves[6]);
    (!matches!(megabits, 0 | 0xffff | u32::MAX)).then(|| Rate(u64::from(megabits) * 1_000_000))
}

pub fn driver(device: &str) -> Option<String> {
    // SAFETY: `struct ethtool_drvinfo` has 49 words.
    let words = unsafe { command(device, &[GDRVINFO], 49) }.ok()?;
    Some(c_text(bytemuck::cast_slice(&words[1..=STRING_WORDS])))
}

pub fn has_gro(device: &str) -> bool {
    Ethtool::open().is_ok_and(|ethtool| ethtool.value(device, GGRO) == Some(1))
}

/// The driver's private flags that are on.
pub fn private_flags(device: &str) -> Option<Vec<String>> {
    let bits = Ethtool::open().ok()?.value(device, GPFLAGS)?;
    let names = strings(device, STRING_SET_PRIVATE_FLAGS).ok()?.into_iter().zip(0..u32::BITS);
    Some(names.filter(|(_, bit)| bits >> bit & 1 != 0).map(|(name, _)| name).collect())
}

/// A device's queues, as `ethtool -l` shows them.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Channels {
    pub most_combined: u32,
    pub combined: u32,
    /// Those that only receive.
    pub rx: u32,
}

pub fn channels(device: &str) -> Option<Channels> {
    // SAFETY: `struct ethtool_channels` has 9 words.
    let words = unsafe { command(device, &[GCHANNELS], 9) }.ok()?;
    Some(Channels { most_combined: words[4], rx: words[5], combined: words[8] })
}

/// An offload. Its place in the list is its bit.
pub struct Feature {
    pub name: String,
    pub changeable: bool,
    pub active: bool,
}

pub fn features(device: &str) -> Result<Vec<Feature>, Refusal> {
    let names = strings(device, STRING_SET_FEATURES)?;
    let blocks = names.len().div_ceil(32) as u32;
    // SAFETY: 2 words, and 4 for each block asked for.
    let state = unsafe { command(device, &[GFEATURES, blocks], 2 + 4 * blocks as usize) }?;
    let features = names.into_iter().enumerate().map(|(bit, name)| {
        let is = |field: usize| state[2 + bit / 32 * 4 + field] >> (bit % 32) & 1 != 0;
        Feature { name, changeable: is(0), active: is(2) }
    });
    Ok(features.collect())
}

/// Asks for the named features to be on or off. The driver has the last word.
pub fn set_features(device: &str, names: &[String], on: bool) -> Result<(), Refusal> {
    let features = features(device)?;
    let blocks = features.len().div_ceil(32);
    let mut words = vec![0; 2 + 2 * blocks];
    (words[0], words[1]) = (SFEATURES, blocks as u32);
    for (bit, _) in features.iter().enumerate().filter(|(_, feature)| names.contains(&feature.name)) {
        words[2 + bit / 32 * 2] |= 1 << (bit % 32);
        words[3 + bit / 32 * 2] |= u32::from(on) << (bit % 32);
    }
    // SAFETY: 2 words, and 2 for each block given.
    unsafe { command(device, &words, words.len()) }.map(drop)
}
