//! `vtn route`, `vtn label`, `vtn queue` and `vtn link`: single changes, which the client `cli` owns.

use std::{net::IpAddr, str::FromStr};

use anyhow::{Result, anyhow, bail, ensure};
use clap::Subcommand;
use ipnet::IpNet;
use vtn_model::{
    self as model, BadValue, Change, DEFAULT_TOPOLOGY, Destination, Key, LabelRule, Name, Object, Prefix, QueueKey,
    Share, Size, Target, Time, Via,
};

use crate::{Global, apply, lookup::Lookup, output, vtn_ref::VtnRef, writer};

const VIA: &str = "\
A next hop, given once for each: LINK,GATEWAY or LINK,MAC, and then any of ,weight=N ,vlan=N ,labels=N/N \
,segments=SID/SID and ,backup";

/// Add or delete a route
#[derive(Subcommand)]
pub enum Route {
    /// Add a route, or replace the one that this command added before
    #[command(after_help = "Example: vtn route add 2001:db8:2::/48 --via out0,fe80::2 --via out1,fe80::3,backup")]
    #[command(group = clap::ArgGroup::new("target").required(true))]
    Add {
        #[command(flatten)]
        key: RouteKey,
        #[arg(long, group = "target", value_parser = via, help = VIA)]
        via: Vec<Via>,
        /// Drop its packets
        #[arg(long, group = "target")]
        drop: bool,
        /// Act as if there were no route, even under a shorter prefix
        #[arg(long, group = "target")]
        kernel: bool,
    },
    /// Delete a route that `route add` added
    #[command(alias = "delete")]
    Del(RouteKey),
}

#[derive(clap::Args)]
pub struct RouteKey {
    /// The destinations, such as 2001:db8::/32, 192.0.2.0/24, 192.0.2.0/255.255.255.0 or default
    prefix: GivenPrefix,
    /// The topology that it belongs to
    #[arg(long, value_name = "NAME", default_value = DEFAULT_TOPOLOGY)]
    topology: String,
}

/// A route's prefix, and what is doubtful in how it was written.
#[derive(Clone)]
struct GivenPrefix {
    destination: Destination,
    doubt: Option<BadValue>,
}

impl FromStr for GivenPrefix {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        Ok(Self { destination: text.parse()?, doubt: Prefix::doubt(text) })
    }
}

/// Add or delete an incoming MPLS label
#[derive(Subcommand)]
pub enum Label {
    /// Add a label, or replace the one that this command added before
    #[command(after_help = "Example: vtn label add 16102 --vtn 100 --out 17102 --via out0,fe80::2")]
    Add {
        /// The incoming label
        label: model::Label,
        /// The VTN that it stands for
        #[arg(long, value_name = "ID|NAME", default_value = "0")]
        vtn: VtnRef,
        /// The labels that replace it, outermost first; with none it is popped
        #[arg(long, value_name = "LABEL,...", value_delimiter = ',')]
        out: Vec<model::Label>,
        #[arg(long, value_parser = via, help = VIA)]
        via: Vec<Via>,
        /// For a service label: where the IP packet below is looked up
        #[arg(long, value_name = "NAME")]
        topology: Option<String>,
    },
    /// Delete a label that `label add` added
    #[command(alias = "delete")]
    Del {
        /// The incoming label
        label: model::Label,
    },
}

/// Add or delete a queue
#[derive(Subcommand)]
pub enum Queue {
    /// Add a queue, or replace the one that this command added before
    #[command(after_help = "Example: vtn queue add out0 100,101 --rate 100mbit --ceil 300mbit")]
    Add {
        #[command(flatten)]
        key: QueueName,
        /// What is guaranteed, such as 100mbit, or 10% of the link's bandwidth
        #[arg(long)]
        rate: Share,
        /// How far it may borrow idle bandwidth [default: the rate]
        #[arg(long, value_name = "RATE")]
        ceil: Option<Share>,
        /// The longest wait; 0 polices and never queues
        #[arg(long, value_name = "TIME")]
        delay: Option<Time>,
        /// Bytes that may leave at once without waiting
        #[arg(long, value_name = "SIZE")]
        burst: Option<Size>,
        /// The bundle member or virtual function that this queue alone leaves by
        #[arg(long, value_name = "DEVICE", conflicts_with = "members")]
        member: Option<String>,
        /// Devices to share its flows over
        #[arg(long, value_name = "DEVICE,...", value_delimiter = ',')]
        members: Vec<String>,
    },
    /// Delete a queue that `queue add` added
    #[command(alias = "delete")]
    Del(QueueName),
}

#[derive(clap::Args)]
pub struct QueueName {
    /// The egress link
    link: String,
    /// The VTNs that share the queue, by ID or name, with commas between them; it is known by the lowest ID
    #[arg(required = true, value_delimiter = ',')]
    vtns: Vec<VtnRef>,
}

/// Take a link out of use, or back into it
#[derive(Subcommand)]
pub enum Link {
    /// Send nothing on it, whatever its carrier says; the device itself is not changed
    Down {
        /// The link
        name: String,
    },
    /// Use it again, while it has a carrier
    Up {
        /// The link
        name: String,
    },
}

/// Makes the change that `build` comes to. Without a daemon, what it looks up holds until the change is made.
fn commit(global: &Global, build: impl FnOnce(&Lookup) -> Result<Change>) -> Result<()> {
    let session = writer::open(&global.instance)?;
    let change = build(&Lookup::new(&global.instance, &session))?;
    apply::print(&writer::change(session, "applying", |session| session.transact(vec![change]))?, false, global)
}

impl Route {
    pub fn run(self, global: &Global) -> Result<()> {
        let (Self::Add { key, .. } | Self::Del(key)) = &self;
        key.prefix.doubt.iter().for_each(output::warn);
        match self {
            Self::Add { key, via, drop, kernel } => {
                let gateways = via.iter().filter_map(|via| via.gateway);
                let prefix = key.prefix.destination.prefix(gateways).map_err(output::usage)?;
                let target = match (drop, kernel) {
                    (true, _) => Target::DROP,
                    (_, true) => Target::KERNEL,
                    _ => Target::via(via),
                };
                commit(global, |_| Ok(Change::Set(Object::Route(key.topology.into(), prefix, target.into()))))
            }
            Self::Del(key) => commit(global, |lookup| {
                Ok(Change::Delete(Key::Route(key.topology.as_str().into(), key.added(lookup)?)))
            }),
        }
    }
}

impl RouteKey {
    /// The prefix of the route that `route add` has added under this key.
    fn added(&self, lookup: &Lookup) -> Result<IpNet> {
        if let Destination::Prefix(prefix) = self.prefix.destination {
            return Ok(prefix);
        }
        let topology = &self.topology;
        match lookup.default_routes(topology)?[..] {
            [only] => Ok(only),
            [] => bail!(
                "`vtn route add` has added neither 0.0.0.0/0 nor ::/0 to the topology {topology:?}; \
                 `vtn show routes` tells whose each route is"
            ),
            _ => bail!("the topology {topology:?} has a default route of each family; write 0.0.0.0/0 or ::/0"),
        }
    }
}

impl Label {
    pub fn run(self, global: &Global) -> Result<()> {
        commit(global, |lookup| match self {
            Self::Add { label, vtn, out, via, topology } => {
                let mut rule = LabelRule::default();
                rule.vtn = VtnRef::ids(&[vtn], || lookup.vtn_names())?[0];
                (rule.out, rule.via, rule.topology) = (model::Label::pushed(out), via, topology.map(Name::from));
                Ok(Change::Set(Object::Label(label, rule.into())))
            }
            Self::Del { label } => Ok(Change::Delete(Key::Label(label))),
        })
    }
}

impl Queue {
    pub fn run(self, global: &Global) -> Result<()> {
        commit(global, |lookup| {
            let (Self::Add { key, .. } | Self::Del(key)) = &self;
            let (link, vtns) = (Name::from(key.link.as_str()), VtnRef::ids(&key.vtns, || lookup.vtn_names())?);
            let Self::Add { rate, ceil, delay, burst, member, members, .. } = self else {
                return Ok(Change::Delete(Key::Queue(QueueKey {
                    link,
                    vtn: vtns.into_iter().min().unwrap_or_default(),
                })));
            };
            let mut queue = model::Queue::new(vtns, rate);
            (queue.ceil, queue.delay, queue.burst, queue.member) = (ceil, delay, burst, member.map(Name::from));
            queue.members = (!members.is_empty()).then(|| members.into_iter().map(Name::from).collect());
            Ok(Change::Set(Object::queue(link, queue)))
        })
    }
}

impl Link {
    pub fn run(self, global: &Global) -> Result<()> {
        let (Self::Down { name } | Self::Up { name }) = &self;
        let (session, down) = (writer::open(&global.instance)?, matches!(self, Self::Down { .. }));
        apply::print(&writer::change(session, "applying", |session| session.set_link(name, down))?, false, global)
    }
}

fn value<T: FromStr<Err: std::fmt::Display>>(text: &str) -> Result<T> {
    text.parse().map_err(|error| anyhow!("in {text:?}: {error}"))
}

fn via(text: &str) -> Result<Via> {
    let mut parts = text.split(',').map(str::trim);
    let mut via = Via::new(parts.next().unwrap_or_default());
    for part in parts {
        match part.split_once('=') {
            Some(("weight", weight)) => via.weight = value(weight)?,
            Some(("vlan", vlan)) => via.vlan = Some(value(vlan)?),
            Some(("labels", list)) => {
                via.labels = model::Label::pushed(list.split('/').map(value).collect::<Result<_>>()?)
            }
            Some(("segments", list)) => via.segments = list.split('/').map(value).collect::<Result<_>>()?,
            None if part == "backup" => via.backup = true,
            _ => match (part.parse::<IpAddr>(), part.parse()) {
                (Ok(gateway), _) => {
                    ensure!(via.gateway.replace(gateway).is_none(), "give each gateway a --via of its own")
                }
                (_, Ok(mac)) => ensure!(via.mac.replace(mac).is_none(), "give each MAC a --via of its own"),
                _ => bail!("{part:?} is none of an address, a MAC, weight=, vlan=, labels=, segments= and backup"),
            },
        }
    }
    ensure!(via.gateway.is_some() || via.mac.is_some(), "write the link and then its gateway, like out0,fe80::2");
    Ok(via)
}
