//! The config map: the tables of fixed size that the loader writes and the programs read.
//!
//! They are one map value, which the programs reach [directly](crate::direct): an element costs a mask and an add.

use bytemuck::{Pod, Zeroable};

use crate::{
    Gap,
    admission::{LinkProfile, Profile},
    at, limits,
    trie::Entry,
};

/// Slots for links.
pub const LINKS: usize = limits::LINKS as usize;
/// Slots for devices: links, then members.
pub const DEVICES: usize = LINKS + limits::MEMBER_DEVICES as usize;
/// In [`ConfigMap::device_of`], for an interface that is not the router's. As a slot it wraps to that of a member,
/// whose frames are never routed.
pub const NO_DEVICE: u16 = u16::MAX;
/// Slots for VTNs. Slot 0 is the default VTN.
pub const VTNS: usize = limits::VTNS as usize;
/// Slots for queues. The first [`LINKS`] are the links' best-effort queues.
pub const QUEUES: usize = 1 << 15;
/// Entries of [`ConfigMap::queue_of`].
pub const QUEUE_CHOICES: usize = 1 << 20;
/// Set in an entry of [`ConfigMap::queue_of`] if the queue leaves by members.
pub const HAS_MEMBERS: u16 = 1 << 15;

/// A bit of [`ConfigMap::own_filter`]. One locator sets it everywhere.
pub const MAY_BE_OWN: u8 = 1;
/// Its other bit, which keeps transit packets from loading a random line of [`ConfigMap::sids`].
pub const MAY_BE_SID: u8 = 2;
/// Entries of [`ConfigMap::sids`].
pub const SID_SLOTS: usize = 1 << 16;

/// The index of IPv4 in tables by address family.
pub const IPV4: usize = 0;
/// The index of IPv6 in tables by address family.
pub const IPV6: usize = 1;

/// Everything of fixed size that describes the configuration.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct ConfigMap {
    gap_0: Gap<15>,
    /// Settings of the whole node.
    pub node: Node,
    /// By family: [`MAY_BE_OWN`] at the [`own_hash`] of every address that `Node::own` may hold, and
    /// [`MAY_BE_SID`] at those of SIDs.
    pub own_filter: [[u8; 4096]; 2],
    /// By [`sid_hash`]: the FIB entry of one of the SIDs that have it, or 0. That entry's `list` is the SID's address.
    pub sids: [u32; SID_SLOTS],
    /// Links and members.
    pub devices: [Device; DEVICES],
    /// By link: the source of its ICMP errors.
    pub sources: [Sources; LINKS],
    /// By link: what its queues share.
    pub link_profiles: [LinkProfile; LINKS],
    /// By link: a bit for each VLAN that is routed.
    pub vlans: [[u64; 64]; LINKS],
    /// By the low 16 bits of an interface index: the slot of the device that it is or receives for, or [`NO_DEVICE`].
    pub device_of: [u16; 1 << 16],
    gap_1: Gap<1>,
    /// By topology and family: the root of its routes.
    pub routes: [[Entry; 2]; limits::TOPOLOGIES as usize],
    gap_2: Gap<9>,
    /// Neighbours. Slot 0 is not used.
    pub neighbours: [Port; limits::NEIGHBOURS as usize + 1],
    gap_3: Gap<2>,
    /// VTNs.
    pub vtns: [Vtn; VTNS],
    gap_4: Gap<2>,
    /// From VTN ID to slot.
    pub vtn_ids: Index,
    /// From NRP selector to slot.
    pub selectors: Index,
    gap_5: Gap<20>,
    /// At `Device::queue_row` plus the VTN's slot: its queue, or 0 if it has none.
    pub queue_of: [u16; QUEUE_CHOICES],
    /// By queue: its shaper profile.
    pub profiles: [Profile; QUEUES],
    /// By queue: the device slots of its members, up to the first 0.
    pub members: [[u16; limits::MEMBERS as usize]; QUEUES],
}

/// Settings of the whole node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Node {
    /// The source of outer headers; zero if there is none. Its bytes are in network order.
    pub address: [u64; 2],
    /// By family: the root of the host's addresses, SIDs and locators.
    pub own: [Entry; 2],
    /// The VTN option's type, or [`Node::NO_OPTION`].
    pub option_type: u16,
    /// Not 0: packets of an unknown VTN, or of one without a queue, are dropped.
    pub strict: u16,
    /// The first cell of the policy classifier, or 0.
    pub policies: u32,
    /// Makes this node's flow hash differ from its neighbours'.
    pub hash_seed: u32,
    /// Packets that the queued path takes on one CPU in one window of its budget.
    pub budget: u32,
    /// Ticks between ICMP errors; 0 sends none.
    pub icmp_interval: u64,
    /// The first word in memory, less its Next Header, of a Hop-by-Hop header that holds only the 4-byte option;
    /// `u32::MAX` without an option type.
    pub lone_option: u32,
    /// Zero, which the verifier cannot know.
    pub zero: u32,
    /// Zero.
    pub padding: [u32; 2],
}

impl Node {
    /// The type that no option has.
    pub const NO_OPTION: u16 = 0x100;
}

/// The MAC and flags of a device or of a neighbour's port, which are read and written as one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Port {
    /// The address.
    pub mac: [u8; 6],
    /// Any of the constants here.
    pub flags: u16,
}

impl Port {
    /// A device is up; a neighbour's MAC is known.
    pub const USABLE: u16 = 1;
    /// The link's frames are routed.
    pub const ACTIVE: u16 = 1 << 1;
    /// The link faces customers.
    pub const EDGE: u16 = 1 << 2;
    /// The link's frames may span buffers, however short the first.
    pub const JUMBO: u16 = 1 << 3;
    /// The device cannot send redirected frames, so they go through the kernel.
    pub const SLOW: u16 = 1 << 4;
    /// The link runs XDP in generic mode, whose frames tc cannot redirect once they have been through a cpumap.
    pub const GENERIC: u16 = 1 << 5;
}

/// A link or a member.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Device {
    /// Its MAC and state.
    pub port: Port,
    /// Its MTU.
    pub mtu: u32,
    /// Bytes charged a frame beyond its length.
    pub overhead: u32,
    /// Where its part of [`ConfigMap::queue_of`] starts.
    pub queue_row: u32,
    /// Its interface index.
    pub index: u32,
    /// The CPU that serves its queues.
    pub cpu: u32,
    /// The slot of the link that it is, or is a member of.
    pub link: u32,
}

/// The source addresses of a link's ICMP errors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Sources {
    /// For IPv6; zero sends none. Its bytes are in network order.
    pub ipv6: [u64; 2],
    /// For IPv4, likewise.
    pub ipv4: u32,
    /// Zero.
    pub padding: u32,
}

/// A VTN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Vtn {
    /// Its ID.
    pub id: u32,
    /// Its topology's slot.
    pub topology: u32,
}

/// An open-addressed table from 32-bit keys to slots, in which small keys lie side by side.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Index {
    /// The entries.
    pub entries: [IndexEntry; 1 << 17],
}

/// An entry of an [`Index`], which is read and written as one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct IndexEntry {
    /// The key; 0 unless it is in use.
    pub key: u32,
    /// The VTN's slot.
    pub slot: u16,
    /// The slot of the VTN's topology, which saves a load, and one of the constants here unless it was never used.
    pub state: u16,
}

impl IndexEntry {
    /// It holds a key.
    pub const USED: u16 = 1 << 15;
    /// It held one, so a search goes on past it.
    pub const VACATED: u16 = 1 << 14;

    /// Whether it holds a key.
    pub const fn is_used(&self) -> bool {
        self.state & Self::USED != 0
    }
}

/// An [`IndexEntry`] in a register.
#[derive(Clone, Copy, Debug)]
pub struct Found(u64);

impl Found {
    /// The VTN's slot.
    #[inline(always)]
    pub const fn slot(self) -> u16 {
        (self.0 >> 32) as u16
    }

    /// The slot of its topology.
    #[inline(always)]
    pub const fn topology(self) -> u32 {
        (self.0 >> 48) as u32
    }
}

impl Index {
    /// The places where a key may be.
    pub const PROBES: u32 = 16;
    /// A key's first place is among these. Keys that were spread over the whole table would take twice the cache.
    const NEAR: u32 = 1 << 15;

    /// One of the places where a key may be. It wraps at the table's end.
    #[inline(always)]
    pub const fn place(key: u32, probe: u32) -> u32 {
        let step = key.wrapping_mul(0x85eb_ca6b) >> 15 | 1;
        let place = key.wrapping_add(probe.wrapping_mul(step));
        if probe == 0 { place % Self::NEAR } else { place }
    }

    /// The entry of a key. Key 0 matches the first place that it looks at, which is why that key is written first.
    #[inline(always)]
    pub fn get(&self, key: u32) -> Option<Found> {
        let mut found = whole(&self.entries[crate::opaque(key as usize) % Self::NEAR as usize]);
        let mut probe = 1;
        while found as u32 != key {
            core::hint::cold_path();
            if found == 0 || probe == Self::PROBES {
                return None;
            }
            found = whole(at(&self.entries, Self::place(key, probe)));
            probe += 1;
        }
        Some(Found(found))
    }
}

/// Reads a record of one word with one load, so that it is never seen half written.
#[inline(always)]
pub fn whole<T: Pod>(record: &T) -> u64 {
    let word: &u64 = bytemuck::must_cast_ref(record);
    // SAFETY: a reference is valid to read.
    unsafe { core::ptr::read_volatile(word) }
}

/// An address's place in [`ConfigMap::own_filter`]. The address is left-aligned in two halves.
#[inline(always)]
pub const fn own_hash(high: u64, low: u64) -> u32 {
    sid_hash(high, low) >> 4
}

/// An address's place in [`ConfigMap::sids`].
#[inline(always)]
pub const fn sid_hash(high: u64, low: u64) -> u32 {
    ((high ^ low).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as u32
}
