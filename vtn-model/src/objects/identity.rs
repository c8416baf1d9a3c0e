//! The keys that tell one table of a kind from another. In memory they are the object's [`Key`](crate::Key).

use std::net::Ipv6Addr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vtn_common::wire::mpls;

use super::default_topology;
use crate::{Destination, Name, Prefix};

/// Of a table that a file has only once.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Single {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Link {
    /// The name of the device, or one of its alternative names.
    pub name: Name,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Vtn {
    /// The VTN's ID, a number of 32 bits.
    pub id: u32,
}

/// The lowest of its `vtns` tells the queues of one link apart.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Queue {
    /// The name of the egress link.
    pub link: Name,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Route {
    /// The topology that it belongs to.
    #[serde(default = "default_topology")]
    pub topology: Name,
    /// The destinations, such as "2001:db8::/32", "192.0.2.0/24" or "default".
    pub prefix: Destination,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Locator {
    /// The IPv6 destinations that belong to the VTN.
    pub prefix: Prefix,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Label {
    /// The incoming label.
    #[serde(rename = "in")]
    #[schemars(range(min = mpls::FIRST_UNRESERVED))]
    pub incoming: crate::Label,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Sid {
    /// The SID, an IPv6 address.
    pub address: Ipv6Addr,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Policy {
    /// The lowest rank that matches wins; by default ten times its position in the file.
    pub rank: Option<u32>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Mirror {
    /// The topology that gets its routes.
    #[serde(default = "default_topology")]
    pub topology: Name,
}

/// What a backup adds to the table of an object that is not the file's.
#[derive(Deserialize, JsonSchema)]
pub struct Provenance {
    /// In a backup: whose object it is, as "client NAME", "isis" or "kernel"; by default the file's.
    pub origin: Option<String>,
}
