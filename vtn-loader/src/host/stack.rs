//! The devices of a network namespace at one moment, and which lies below which.

use super::{drivers::Driver, error::Result, ethtool, links::Link, netlink::Netlink};

/// Kinds whose `lower` is their other end.
const PAIRS: [&str; 2] = ["veth", "netkit"];

/// All devices.
#[derive(Default)]
pub struct Stack(pub(super) Vec<Link>);

impl Stack {
    pub fn read() -> Result<Self> {
        Link::all(&mut Netlink::route()?).map(Self)
    }

    pub fn get(&self, index: u32) -> Option<&Link> {
        self.0.iter().find(|link| link.index == index)
    }

    pub fn named(&self, name: &str) -> Option<&Link> {
        self.0.iter().find(|link| link.names().any(|known| &**known == name))
    }

    /// The devices whose frames this one receives: its ports or its parent, and theirs.
    pub fn below(&self, index: u32) -> Vec<&Link> {
        self.descend(index, |upper, lower| lower.master == Some(upper.index) || upper.parent() == Some(lower.index))
    }

    /// Those of them that a native XDP program of this device runs on: a bond's slaves, or the VF of a Hyper-V NIC.
    pub fn slaves(&self, index: u32) -> Vec<&Link> {
        self.descend(index, |upper, lower| lower.master == Some(upper.index) && matches!(&*upper.kind, "bond" | ""))
    }

    fn descend(&self, index: u32, is_below: impl Fn(&Link, &Link) -> bool) -> Vec<&Link> {
        let mut found: Vec<&Link> = self.get(index).into_iter().collect();
        let mut next = 0;
        while let Some(&upper) = found.get(next) {
            for lower in self.0.iter().filter(|lower| is_below(upper, lower)) {
                if found.iter().all(|known| known.index != lower.index) {
                    found.push(lower);
                }
            }
            next += 1;
        }
        found.into_iter().skip(1).collect()
    }
}

impl Link {
    /// What is known of its driver.
    pub fn driver(&self) -> Option<&'static Driver> {
        Driver::named(&ethtool::driver(&self.name)?)
    }

    /// The device in this namespace that it was made on, as a VLAN device or a macvlan is.
    fn parent(&self) -> Option<u32> {
        self.lower.filter(|_| self.is_stacked() && self.lower_namespace.is_none())
    }

    /// Whether the kernel may hold back the notice that it has lost its carrier (`linkwatch_urgent_event`).
    pub fn is_told_late(&self) -> bool {
        self.kind != "bond" && self.lower.is_none_or(|lower| lower == self.index)
    }

    /// Whether its frames are those that other devices have received.
    pub fn is_stacked(&self) -> bool {
        let has_parent = self.lower.is_some_and(|lower| lower != self.index || self.lower_namespace.is_some());
        matches!(&*self.kind, "bond" | "bridge" | "team") || has_parent && !PAIRS.contains(&&*self.kind)
    }
}
