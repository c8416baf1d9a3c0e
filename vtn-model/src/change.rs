//! Single objects, and changes to them.

use std::{net::Ipv6Addr, sync::Arc};

use ipnet::{IpNet, Ipv6Net};
use serde::{Deserialize, Deserializer, Serialize};

use crate::{
    Api, Label, LabelRule, Link, Locator, Metrics, Mirror, Name, Node, Policy, Queue, QueueKey, Sid, Target, Vtn, VtnId,
};

/// What identifies an object. An object sorts after those that it may refer to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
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
    /// The API's settings.
    Api,
    /// The metrics' settings.
    Metrics,
    /// A mirror, by its topology.
    Mirror(Name),
    /// The settings of IS-IS.
    Isis,
}

/// An object with its key. The large and rare ones are boxed, which keeps a batch of routes small.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Object {
    /// The node's settings.
    Node(Box<Node>),
    /// A link.
    Link(Name, Box<Link>),
    /// A VTN.
    Vtn(VtnId, Box<Vtn>),
    /// A queue. [`Object::queue`] works its key out.
    Queue(QueueKey, Box<Queue>),
    /// A route: its topology, prefix and target.
    Route(Name, IpNet, Arc<Target>),
    /// A locator.
    Locator(Ipv6Net, Locator),
    /// An incoming label.
    Label(Label, Arc<LabelRule>),
    /// A SID.
    Sid(Ipv6Addr, Box<Sid>),
    /// A policy and its rank.
    Policy(u32, Box<Policy>),
    /// The API's settings.
    Api(Box<Api>),
    /// The metrics' settings.
    Metrics(Box<Metrics>),
    /// A mirror and its topology.
    Mirror(Name, Box<Mirror>),
    /// The settings of IS-IS.
    Isis(Box<vtn_isis::Settings>),
}

/// One step of a transaction.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// Adds the object, or replaces the one with its key.
    Set(Object),
    /// Removes the object, if there is one.
    Delete(Key),
}

impl Key {
    /// The configuration table that holds objects of this kind.
    pub fn table(&self) -> &'static str {
        match self {
            Self::Node => "node",
            Self::Link(_) => "link",
            Self::Vtn(_) => "vtn",
            Self::Queue(_) => "queue",
            Self::Route(..) => "route",
            Self::Locator(_) => "locator",
            Self::Label(_) => "label",
            Self::Sid(_) => "sid",
            Self::Policy(_) => "policy",
            Self::Api => "api",
            Self::Metrics => "metrics",
            Self::Mirror(_) => "mirror",
            Self::Isis => "isis",
        }
    }

    /// Whether it is of one of the daemon's [`Settings`](crate::Settings), which packets never meet.
    pub fn is_setting(&self) -> bool {
        *self >= Self::Api
    }

    /// Whether it is of a route or a label. Those come in millions, and nothing else refers to them.
    pub fn is_fib_entry(&self) -> bool {
        matches!(self, Self::Route(..) | Self::Label(_))
    }
}

impl Object {
    /// A queue on a link.
    pub fn queue(link: impl Into<Name>, queue: Queue) -> Self {
        Self::Queue(queue.key(link.into()), queue.into())
    }

    /// The object with this key and these [settings](Self::settings). A queue's `vtns` decide the VTN in its key.
    ///
    /// # Errors
    /// If they are not the settings of such an object.
    pub fn from_settings<'de, D: Deserializer<'de>>(key: Key, settings: D) -> Result<Self, D::Error> {
        Ok(match key {
            Key::Node => Self::Node(Deserialize::deserialize(settings)?),
            Key::Link(name) => Self::Link(name, Deserialize::deserialize(settings)?),
            Key::Vtn(id) => Self::Vtn(id, Deserialize::deserialize(settings)?),
            Key::Queue(key) => Self::queue(key.link, Deserialize::deserialize(settings)?),
            Key::Route(topology, prefix) => Self::Route(topology, prefix, Target::deserialize(settings)?.into()),
            Key::Locator(prefix) => Self::Locator(prefix, Deserialize::deserialize(settings)?),
            Key::Label(label) => Self::Label(label, LabelRule::deserialize(settings)?.into()),
            Key::Sid(address) => Self::Sid(address, Sid::deserialize(settings)?.completed().into()),
            Key::Policy(rank) => Self::Policy(rank, Deserialize::deserialize(settings)?),
            Key::Api => Self::Api(Deserialize::deserialize(settings)?),
            Key::Metrics => Self::Metrics(Deserialize::deserialize(settings)?),
            Key::Mirror(topology) => Self::Mirror(topology, Deserialize::deserialize(settings)?),
            Key::Isis => Self::Isis(Deserialize::deserialize(settings)?),
        })
    }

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
            Self::Api(_) => Key::Api,
            Self::Metrics(_) => Key::Metrics,
            Self::Mirror(topology, _) => Key::Mirror(topology.clone()),
            Self::Isis(_) => Key::Isis,
        }
    }

    /// The VTNs that it names.
    pub fn vtns(&self) -> Vec<VtnId> {
        match self {
            Self::Queue(_, queue) => queue.vtns.iter().copied().collect(),
            Self::Locator(_, locator) => vec![locator.vtn],
            Self::Label(_, rule) => vec![rule.vtn],
            Self::Sid(_, sid) => sid.vtn.into_iter().collect(),
            Self::Policy(_, policy) => vec![policy.vtn],
            _ => Vec::new(),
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
