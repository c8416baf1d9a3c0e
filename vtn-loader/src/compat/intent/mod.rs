//! The objects of release 0.1. Their rules are those of [`vtn_model`], whose objects also have the later keys.
//!
//! An object that uses a later key is read here as the nearest that these types can hold:
//!
//! - A policy that matches a list or a range matches only its first value. A range of ports stays whole.
//! - A percentage is a rate of its link's `bandwidth`. Without one, such a `rate` is 0 and such a `ceil` is unset.
//! - An object of a later kind is left out, as the daemon's settings are.

mod change;
mod convert;
mod edit;
mod invalid;
mod methods;
mod objects;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, net::Ipv6Addr, sync::Arc};

pub use change::{Change, Key, Object};
pub(super) use convert::{Converter, Links};
use foldhash::HashMap;
pub use invalid::Invalid;
use ipnet::{IpNet, Ipv6Net};
pub use objects::{Behavior, Encap, LabelRule, Link, Match, Members, Node, Policy, Queue, Sid, Target, Via, Vtn};
use serde::{Deserialize, Serialize};
pub use vtn_model::{
    BadValue, Csid, DEFAULT_TOPOLOGY, Escaped, Fields, Label, Mac, Name, QueueKey, Rate, Size, Time, Value, VlanId,
    VtnId,
};

/// The routes of one topology. Routes with equal targets share one allocation.
pub type Routes = HashMap<IpNet, Arc<Target>>;

/// Every object of one router.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Intent {
    /// Settings of the whole node.
    pub node: Node,
    /// Links by device name.
    pub links: BTreeMap<Name, Link>,
    /// VTNs. The default VTN exists whether it is listed or not.
    pub vtns: BTreeMap<VtnId, Vtn>,
    /// Queues.
    pub queues: BTreeMap<QueueKey, Queue>,
    /// Routes by topology. A topology without routes has no entry.
    pub routes: BTreeMap<Name, Routes>,
    /// The VTN of each locator.
    pub locators: BTreeMap<Ipv6Net, VtnId>,
    /// What to do with each incoming label.
    pub labels: HashMap<Label, Arc<LabelRule>>,
    /// Local SRv6 SIDs.
    pub sids: BTreeMap<Ipv6Addr, Sid>,
    /// Edge policies by rank: the lowest that matches wins.
    pub policies: BTreeMap<u32, Policy>,
}
