//! Addresses and numbers, as people write them.

use std::{fmt, str::FromStr};

use super::{BadValue, Label, Mac, Name, VlanId, VtnId, did_you_mean};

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

impl VtnId {
    /// The one VTN among these that has this name.
    ///
    /// # Errors
    /// If none has it, or several do.
    pub fn named<'a>(
        name: &str,
        vtns: impl IntoIterator<Item = (&'a Self, &'a Name)> + Clone,
    ) -> Result<Self, BadValue> {
        // On the command line digits are an ID, so they must not mean anything else in a file.
        if name.trim().parse::<u32>().is_ok() {
            return Err(BadValue::new(name, "is a number in quotes", "write the VTN's `id` without quotes"));
        }
        let mut found = vtns.clone().into_iter().filter(|(_, known)| &***known == name).map(|(id, _)| *id);
        match (found.next(), found.next()) {
            (Some(id), None) => Ok(id),
            (Some(one), Some(other)) => {
                let problem = format!("is the name of VTN {one} and of VTN {other}");
                Err(BadValue::new(name, &problem, "write the ID, or rename one of them"))
            }
            (None, _) => {
                let names = vtns.into_iter().map(|(_, name)| &**name);
                let otherwise = "write the `name` of a [[vtn]], or its `id` without quotes";
                Err(BadValue::new(name, "is not the name of a VTN", did_you_mean(name, names, otherwise)))
            }
        }
    }
}
