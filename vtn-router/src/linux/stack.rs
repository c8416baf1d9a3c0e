//! The devices of a network namespace at one moment, and which lies below which.

use super::{drivers::Driver, error::Result, ethtool, links::Link, netlink::Netlink, routes};

/// Kinds whose `lower` is their other end.
const PAIRS: [&str; 2] = ["veth", "netkit"];

/// All devices.
#[derive(Default)]
pub struct Stack(pub(super) Vec<Link>);

impl Stack {
    pub fn read() -> Result<Self> {
        Link::all(&mut Netlink::route()?).map(Self)
    }

    pub fn all(&self) -> &[Link] {
        &self.0
    }

    pub fn get(&self, index: u32) -> Option<&Link> {
        self.0.iter().find(|link| link.index == index)
    }

    pub fn named(&self, name: &str) -> Option<&Link> {
        self.0.iter().find(|link| link.names().any(|known| &**known == name))
    }

    /// The devices whose frames this one receives: its ports, its parent or its tunnel's underlay, and theirs.
    pub fn below(&self, index: u32) -> Vec<&Link> {
        self.descend(index, |_| true, Link::carried_by)
    }

    /// Those of them that a native XDP program of this device runs on: a bond's slaves, or the VF of a Hyper-V NIC.
    pub fn slaves(&self, index: u32) -> Vec<&Link> {
        self.descend(index, |upper| matches!(&*upper.kind, "bond" | ""), |_| None)
    }

    /// Those, and then the device itself.
    pub fn with_slaves(&self, index: u32) -> impl Iterator<Item = &Link> {
        self.slaves(index).into_iter().chain(self.get(index))
    }

    /// The device whose carrier this one follows: itself, or the one at the end of its line of parents.
    pub fn carrier_of(&self, index: u32) -> Option<&Link> {
        self.descend(index, |_| false, Link::parent).pop().or(self.get(index))
    }

    fn descend(&self, index: u32, has_ports: fn(&Link) -> bool, parent: fn(&Link) -> Option<u32>) -> Vec<&Link> {
        let mut found: Vec<&Link> = self.get(index).into_iter().collect();
        let mut next = 0;
        while let Some(&upper) = found.get(next) {
            let (master, parent) = (has_ports(upper).then_some(upper.index), parent(upper));
            for lower in self.0.iter().filter(|it| master.is_some() && it.master == master || Some(it.index) == parent)
            {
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
        self.lower.filter(|_| self.hides_tags() && self.lower_namespace.is_none())
    }

    /// That, or the one that a tunnel's packets are expected on.
    pub fn carried_by(&self) -> Option<u32> {
        let Some(tunnel) = self.tunnel.filter(|_| self.lower_namespace.is_none()) else { return self.parent() };
        tunnel.device.or_else(|| routes::device_towards(tunnel.remote?))
    }

    /// Whether the device below it has taken a frame's VLAN tag off before its generic XDP.
    pub fn hides_tags(&self) -> bool {
        self.is_stacked() && self.tunnel.is_none()
    }

    /// Whether the kernel may hold back the notice that it has lost its carrier (`linkwatch_urgent_event`).
    pub fn is_told_late(&self) -> bool {
        self.kind != "bond" && self.lower.is_none_or(|lower| lower == self.index)
    }

    /// Whether its frames are those that other devices have received.
    pub fn is_stacked(&self) -> bool {
        let has_parent = self.lower.is_some_and(|lower| lower != self.index || self.lower_namespace.is_some());
        self.tunnel.is_some()
            || matches!(&*self.kind, "bond" | "bridge" | "team")
            || has_parent && !PAIRS.contains(&&*self.kind)
    }
}
