//! Prefixes, as people write them.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    str::FromStr,
};

use ipnet::{IpNet, Ipv6Net};

use super::BadValue;

/// A prefix, written with a length or a dotted netmask. An address alone stands for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix(pub IpNet);

/// The prefix of a route, which may also be written as `default`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Destination {
    /// Every address of its gateways' family.
    Default,
    /// These addresses.
    Prefix(IpNet),
}

impl Prefix {
    /// The same as an SRv6 locator.
    ///
    /// # Errors
    /// If it is of IPv4.
    pub fn locator(self) -> Result<Ipv6Net, BadValue> {
        let IpNet::V6(prefix) = self.0 else {
            let (cause, fix) = ("a locator is an IPv6 prefix", "give IPv4 packets their VTN with a [[policy]]");
            return Err(BadValue { cause: format!("{cause}, and {self} is not"), fix: fix.into() });
        };
        Ok(prefix)
    }

    /// A warning, if this is an address alone that looks like a network whose length was forgotten.
    pub fn doubt(text: &str) -> Option<BadValue> {
        let address: IpAddr = text.trim().parse().ok()?;
        let is_network = match address {
            IpAddr::V4(address) => address.octets()[3] == 0,
            IpAddr::V6(address) => address.to_bits() as u64 == 0,
        };
        let host = IpNet::from(address);
        let fix = if address.is_unspecified() {
            format!("write \"{address}/0\" for every address, or \"{host}\" if only this one is meant")
        } else {
            format!("add the network's length, or write \"{host}\" if only this address is meant")
        };
        is_network.then(|| BadValue::new(text, "has no length, so it stands for one address", fix))
    }
}

fn parse(text: &str) -> Option<IpNet> {
    // The standard parser, unlike ipnet's, refuses leading zeros, which some tools read as octal.
    let masked = |address: &str, mask: &str| {
        let (address, mask): (Ipv4Addr, Ipv4Addr) = (address.parse().ok()?, mask.trim_start().parse().ok()?);
        IpNet::with_netmask(address.into(), mask.into()).ok()
    };
    match text.split_once('/') {
        Some((address, mask)) if mask.contains('.') => masked(address, mask),
        Some((address, length)) => IpNet::new(address.parse().ok()?, length.parse().ok()?).ok(),
        None => match text.split_once(char::is_whitespace) {
            Some((address, mask)) => masked(address, mask),
            None => text.parse::<IpAddr>().ok().map(IpNet::from),
        },
    }
}

impl FromStr for Prefix {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let fix = "write it like \"2001:db8::/32\", \"192.0.2.0/24\" or \"192.0.2.0/255.255.255.0\"; \
                   every address is \"::/0\" or \"0.0.0.0/0\"";
        parse(text.trim()).map(Self).ok_or_else(|| BadValue::new(text, "is not a prefix", fix))
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Destination {
    /// The prefix that it means for a route through these gateways.
    ///
    /// # Errors
    /// If it is `default`, and the gateways are not of exactly one family.
    pub fn prefix(self, gateways: impl IntoIterator<Item = IpAddr>) -> Result<IpNet, BadValue> {
        if let Self::Prefix(prefix) = self {
            return Ok(prefix);
        }
        let mut families = gateways.into_iter().map(|gateway| gateway.is_ipv4());
        match families.next().filter(|first| families.all(|other| other == *first)) {
            Some(true) => Ok(IpNet::new_assert(Ipv4Addr::UNSPECIFIED.into(), 0)),
            Some(false) => Ok(IpNet::new_assert(Ipv6Addr::UNSPECIFIED.into(), 0)),
            None => {
                let problem = "takes its family from the route's gateways, which do not tell it";
                Err(BadValue::new("default", problem, "write \"0.0.0.0/0\" or \"::/0\""))
            }
        }
    }
}

impl FromStr for Destination {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        if text.trim().eq_ignore_ascii_case("default") {
            return Ok(Self::Default);
        }
        text.parse().map(|Prefix(prefix)| Self::Prefix(prefix))
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.pad("default"),
            Self::Prefix(prefix) => prefix.fmt(f),
        }
    }
}
