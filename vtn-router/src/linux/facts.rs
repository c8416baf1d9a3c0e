//! What the router needs to know of its host, as plain data.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use vtn_model::{Mac, Name, Rate, VlanId};

/// A snapshot of the host.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Host {
    /// The links and members that the intent names, as far as they exist.
    pub devices: BTreeMap<Name, Device>,
    /// The host's own unicast, anycast and broadcast addresses, on any device.
    pub local: BTreeSet<IpNet>,
    /// The neighbours whose MAC the kernel knows.
    pub neighbours: BTreeMap<NeighbourKey, Mac>,
    /// The CPUs that are online.
    pub cpus: BTreeSet<u32>,
}

/// A network device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    /// Its interface index.
    pub index: u32,
    /// Its address.
    pub mac: Mac,
    /// Its MTU.
    pub mtu: u32,
    /// It is up and has a carrier.
    pub up: bool,
    /// The speed that it reports.
    pub speed: Option<Rate>,
    /// It can send frames that XDP redirects to it.
    pub takes_redirects: bool,
    /// It can send such frames also when they span several buffers.
    pub takes_multi_buffer: bool,
    /// It runs an XDP program in generic mode.
    pub generic_xdp: bool,
    /// Its unicast addresses, global ones first.
    pub addresses: Vec<IpAddr>,
}

/// What identifies a neighbour.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NeighbourKey {
    /// The link that it is on.
    pub link: Name,
    /// The VLAN that it is on, which needs a VLAN device on the link.
    pub vlan: Option<VlanId>,
    /// Its address.
    pub address: IpAddr,
}
