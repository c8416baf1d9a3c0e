//! The lookups of an address whose family is known when the program is compiled.

use vtn_common::{action::kind, at, trie::Reach};

use crate::{
    direct,
    packet::layer,
    route::{self, Address},
};

/// The tries that the loader builds are seldom half as deep as this. A packet that needs more goes the long way.
#[inline(always)]
pub const fn reach(family: u8) -> Reach {
    Reach { bits: if family == layer::IPV6 { 128 } else { 32 }, depth: 12, packed: true }
}

/// A packet's VTN.
#[derive(Clone, Copy)]
pub struct Slice {
    pub vtn: u32,
    pub topology: u32,
}

impl Slice {
    #[inline(always)]
    pub fn of(vtn: u16) -> Self {
        Self { vtn: vtn.into(), topology: at(directory!(vtns), vtn).topology }
    }

    #[inline(always)]
    pub fn default_vtn() -> Self {
        Self { vtn: 0, topology: directory!(vtns)[0].topology }
    }
}

/// The action of the longest route to an address.
#[inline(always)]
pub fn route(topology: u32, family: u8, to: Address) -> Option<u32> {
    route::in_topology(topology, family, to, reach(family))
}

/// The action for an address that is the host's, a SID or within a locator; else 0.
#[inline(always)]
pub fn own(family: u8, to: Address) -> Option<u32> {
    if !route::may_be_own(family, to) {
        return Some(0);
    }
    core::hint::cold_path();
    route::own(family, to, reach(family))
}

/// The VTN of the locator that holds an address: 0 if there is none. `None` for the host's address or a SID.
#[inline(always)]
pub fn locator(family: u8, to: Address) -> Option<u16> {
    let id = own(family, to)?;
    if id == 0 {
        return Some(0);
    }
    let own = direct::action(id);
    (own.kind == kind::LOCATOR).then_some(own.vtn)
}
