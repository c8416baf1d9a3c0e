//! Small values with a meaning, and how people write them. `vtn-model` and `vtn-isis` declare their keys with these.

#![forbid(unsafe_code)]

mod code_points;
mod lists;
mod prefix;
mod quantity;
mod serial;
#[cfg(test)]
mod tests;
mod text;
mod words;

use std::sync::Arc;

pub use code_points::{Dscp, Protocol};
pub use lists::{AnyOf, Numbered, Span};
pub use prefix::{Destination, Prefix};
pub use quantity::{Rate, Share, Size, Time};
use serde::{Deserialize, Serialize};
pub use serial::{parsed, refuse};
pub use words::{Escaped, did_you_mean};

/// The name of a device, a topology or a VTN.
pub type Name = Arc<str>;

/// A VTN's identifier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct VtnId(pub u32);

impl VtnId {
    /// The VTN of all packets that nothing puts in another.
    pub const DEFAULT: Self = Self(0);
}

/// An MPLS label: 20 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Label(u32);

impl Label {
    /// Asks for a pop, and never appears in a packet (RFC 3032 section 2.1).
    pub const IMPLICIT_NULL: Self = Self(3);

    /// The label with this value, if it fits.
    pub const fn new(value: u32) -> Option<Self> {
        if value < 1 << 20 { Some(Self(value)) } else { None }
    }

    /// What a list of labels pushes: nothing, if it is implicit null alone.
    pub fn pushed(labels: Vec<Self>) -> Vec<Self> {
        if labels == [Self::IMPLICIT_NULL] { Vec::new() } else { labels }
    }

    /// The label's value.
    pub const fn get(self) -> u32 {
        self.0
    }
}

/// An 802.1Q VLAN: 1 to 4094.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct VlanId(u16);

impl VlanId {
    /// The VLAN with this number, if there is one.
    pub const fn new(value: u16) -> Option<Self> {
        if matches!(value, 1..=4094) { Some(Self(value)) } else { None }
    }

    /// The VLAN's number.
    pub const fn get(self) -> u16 {
        self.0
    }
}

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

/// Text that is not the value it should be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}; {fix}")]
#[non_exhaustive]
pub struct BadValue {
    /// What is wrong.
    pub cause: String,
    /// What to write instead.
    pub fix: String,
}

impl BadValue {
    /// With a cause that does not start with the text.
    pub fn because(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into() }
    }

    /// `problem` completes a sentence that starts with the text.
    pub fn new(text: &str, problem: &str, fix: impl Into<String>) -> Self {
        let shown: String = text.chars().take(64).collect();
        let more = if shown.len() < text.len() { "..." } else { "" };
        Self { cause: format!("{shown:?}{more} {problem}"), fix: fix.into() }
    }
}
