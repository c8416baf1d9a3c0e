//! Addresses and numbers, as people write them.

use std::{fmt, str::FromStr};

use super::{BadValue, Label, Mac, VlanId, VtnId};

impl FromStr for Mac {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let bad = || BadValue::new(text, "is not a MAC address", "write it like \"02:00:5e:00:53:01\"");
        let groups: Vec<&str> = text.trim().split([':', '-', '.']).collect();
        let (digits, bits) = match groups.len() {
            6 => (1..=2, 8),
            3 => (4..=4, 16),
            _ => return Err(bad()),
        };
        let mut value = 0;
        for group in groups {
            if !digits.contains(&group.len()) || !group.bytes().all(|digit| digit.is_ascii_hexdigit()) {
                return Err(bad());
            }
            value = value << bits | u64::from_str_radix(group, 16).map_err(|_| bad())?;
        }
        let [_, _, octets @ ..] = value.to_be_bytes();
        Ok(Self(octets))
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

/// Reads and writes a newtype as its number.
macro_rules! numbered {
    ($type:ty, $new:expr, $get:expr, $problem:literal, $fix:literal) => {
        impl FromStr for $type {
            type Err = BadValue;

            fn from_str(text: &str) -> Result<Self, BadValue> {
                text.trim().parse().ok().and_then($new).ok_or_else(|| BadValue::new(text, $problem, $fix))
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                $get(*self).fmt(f)
            }
        }
    };
}

numbered!(VtnId, |id| Some(VtnId(id)), |id: VtnId| id.0, "is not a VTN ID", "use a number from 0 to 4294967295");
numbered!(Label, Label::new, Label::get, "is not an MPLS label", "use a number from 0 to 1048575");
numbered!(VlanId, VlanId::new, VlanId::get, "is not a VLAN", "use a number from 1 to 4094");
