//! Single objects, and changes to them.

use std::{net::Ipv6Addr, sync::Arc};

use ipnet::{IpNet, Ipv6Net};
use serde::{Deserialize, Serialize};

use super::{Label, LabelRule, Link, Name, Node, Policy, Queue, QueueKey, Sid, Target, Vtn, VtnId};

/// What identifies an object.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Key {
    /// The node's settings.
    Node,
    /// A link.
    Link(Name),
    /// A VTN.
    Vtn(VtnId),
    /// A queue.
    Queue(QueueKey),
    /// A route: its topology and prefix.
    Route(Name, IpNet),
    /// A locator.
    Locator(Ipv6Net),
    /// An incoming label.
    Label(Label),
    /// A SID.
    Sid(Ipv6Addr),
    /// A policy, by rank.
    Policy(u32),
}

/// An object with its key. The large and rare ones are boxed, which keeps a batch of routes small.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Object {
    /// The node's settings.
    Node(Box<Node>),
    /// A link.
    Link(Name, Box<Link>),
    /// A VTN.
    Vtn(VtnId, Box<Vtn>),
    /// A queue.
    Queue(QueueKey, Box<Queue>),
    /// A route: its topology, prefix and target.
    Route(Name, IpNet, Arc<Target>),
    /// A locator and its VTN.
    Locator(Ipv6Net, VtnId),
    /// An incoming label.
    Label(Label, Arc<LabelRule>),
    /// A SID.
    Sid(Ipv6Addr, Box<Sid>),
    /// A policy and its rank.
    Policy(u32, Box<Policy>),
}

/// One step of a transaction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    /// Adds the object, or replaces the one with its key.
    Set(Object),
    /// Removes the object, if there is one.
    Delete(Key),
}

impl Object {
    /// What identifies it.
    pub fn key(&self) -> Key {
        match self {
            Self::Node(_) => Key::Node,
            Self::Link(name, _) => Key::Link(name.clone()),
            Self::Vtn(id, _) => Key::Vtn(*id),
            Self::Queue(key, _) => Key::Queue(key.clone()),
            Self::Route(topology, prefix, _) => Key::Route(topology.clone(), *prefix),
            Self::Locator(prefix, _) => Key::Locator(*prefix),
            Self::Label(label, _) => Key::Label(*label),
            Self::Sid(address, _) => Key::Sid(*address),
            Self::Policy(rank, _) => Key::Policy(*rank),
        }
    }
}

impl Change {
    /// The key of the object that it changes.
    pub fn key(&self) -> Key {
        match self {
            Self::Set(object) => object.key(),
            Self::Delete(key) => key.clone(),
        }
    }
}
