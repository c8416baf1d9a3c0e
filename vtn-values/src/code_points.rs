//! Numbers in packet headers that have names.

use std::{fmt, str::FromStr};

use super::BadValue;
use crate::did_you_mean;

/// A Differentiated Services code point: six bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dscp(pub u8);

/// The number of an upper-layer protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Protocol(pub u8);

/// IANA's code points, and the usual names of 0.
#[rustfmt::skip]
const DSCPS: &[(&str, u8)] = &[
    ("be", 0), ("df", 0), ("default", 0), ("le", 1), ("va", 44), ("voice-admit", 44), ("ef", 46),
    ("cs0", 0), ("cs1", 8), ("cs2", 16), ("cs3", 24), ("cs4", 32), ("cs5", 40), ("cs6", 48), ("cs7", 56),
    ("af11", 10), ("af12", 12), ("af13", 14), ("af21", 18), ("af22", 20), ("af23", 22),
    ("af31", 26), ("af32", 28), ("af33", 30), ("af41", 34), ("af42", 36), ("af43", 38),
];

/// IANA's protocol numbers.
#[rustfmt::skip]
const PROTOCOLS: &[(&str, u8)] = &[
    ("icmp", 1), ("igmp", 2), ("ipip", 4), ("tcp", 6), ("udp", 17), ("dccp", 33), ("ipv6", 41), ("rsvp", 46),
    ("gre", 47), ("esp", 50), ("ah", 51), ("icmpv6", 58), ("icmp6", 58), ("ipv6-icmp", 58), ("ospf", 89),
    ("pim", 103), ("vrrp", 112), ("l2tp", 115), ("sctp", 132), ("udplite", 136),
];

impl Dscp {
    /// The highest.
    pub const MAX: Self = Self(63);
}

fn number_or_name(text: &str, names: &[(&str, u8)], most: u8, problem: &str) -> Result<u8, BadValue> {
    let text = text.trim();
    let named = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|(_, number)| *number);
    named.or(text.parse().ok()).filter(|number| *number <= most).ok_or_else(|| {
        let otherwise = format!("write its number, which is at most {most}");
        BadValue::new(text, problem, did_you_mean(text, names.iter().map(|(name, _)| *name), &otherwise))
    })
}

impl FromStr for Dscp {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        number_or_name(text, DSCPS, Self::MAX.0, "is not a DSCP").map(Self)
    }
}

impl FromStr for Protocol {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        number_or_name(text, PROTOCOLS, u8::MAX, "is not a protocol").map(Self)
    }
}

impl fmt::Display for Dscp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
