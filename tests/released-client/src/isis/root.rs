//! The items at the top of `vtn_isis`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use ipnet::{IpNet, Ipv6Net};
use serde::de::DeserializeOwned;
use tokio::sync::watch::Receiver;
use vtn_isis::codec::{CodePoints, Codec, Dialect, Key, Pdu};
use vtn_isis::settings::{
    Endpoint, FlexAlgoSettings, Limits, LinkSettings, LocatorSettings, PrefixSettings, Resources, SidSettings, Srgb,
    Timers, VtnSettings,
};
use vtn_isis::views::Snapshot;
use vtn_isis::{
    Area, Computation, Conflict, ConflictKind, Error, LabelRule, Local, LocalLink, LocalQueue, LocalSid, LspId, Mac,
    Network, NextHop, NodeId, ParseError, Route, Routing, Runner, Settings, SettingsError, Speaker, Stop, SystemId,
    Topology, TopologyId, Transmit, Vtn,
};

use crate::{Data, Plain, Serde, sendable};

const _: fn(Vec<u8>) -> Area = Area;
implements! { Area: Serde + Data + Eq + FromStr<Err = ParseError> + Display }

implements! { Computation: Plain + Debug }
const _: fn(Computation) -> Option<Routing> = Computation::run;

fields! { Conflict { kind: ConflictKind, routers: Vec<SystemId>, message: String } }
implements! { Conflict: Serde + Data + Eq + Display }

variants! { ConflictKind { Vtn, FlexAlgo, PrefixSid, Locator } }
implements! { ConflictKind: Serde + Data + Copy + Eq }

variants! { Error { Settings(SettingsError), Socket { link: String, source: io::Error }, Thread(io::Error), Stopped } }
implements! { Error: Send + Sync + Unpin + Debug + std::error::Error + Display + From<SettingsError> }

fields! { LabelRule { vtn: u32, next_hops: Vec<NextHop> } }
implements! { LabelRule: Serde + Data + Eq }

literal! { Local {
    links: BTreeMap<String, LocalLink>, vtns: Vec<VtnSettings>, prefixes: Vec<PrefixSettings>, sids: Vec<SidSettings>
} }
implements! { Local: Data + Default + Eq }

literal! { LocalLink { up: bool, addresses: Vec<IpNet>, bandwidth: Option<u64>, queues: Vec<LocalQueue> } }
implements! { LocalLink: Data + Default + Eq }
const _: fn(&str) -> io::Result<LocalLink> = LocalLink::from_device;

literal! { LocalQueue { vtns: BTreeSet<u32>, rate: u64 } }
implements! { LocalQueue: Data + Default + Eq }

fields! { LocalSid { endpoint: Endpoint, vtn: u32, next_hops: Vec<NextHop> } }
implements! { LocalSid: Serde + Data + Eq }

literal! { LspId { node: NodeId, fragment: u8 } }
implements! { LspId: Serde + Data + Copy + Default + Ord + Hash + FromStr<Err = ParseError> + Display }

const _: fn([u8; 6]) -> Mac = Mac;
implements! { Mac: Serde + Data + Copy + Default + Eq + Hash + FromStr<Err = ParseError> + Display }

implements! { Network: Plain + Clone + Debug + Default }
const _: fn(&Network, SystemId, bool) -> Option<Routing> = Network::compute;
fn network_set(it: &mut Network, node: NodeId, fragments: impl IntoIterator<Item = Pdu>) {
    Network::set(it, node, fragments)
}

fields! { NextHop {
    neighbor: SystemId, link: Option<Arc<str>>, gateway: Option<IpAddr>, mac: Option<Mac>, weight: u32,
    labels: Vec<u32>, backup: bool
} }
implements! { NextHop: Serde + Data + Eq }

literal! { NodeId { system: SystemId, pseudonode: u8 } }
implements! { NodeId:
    Serde + Data + Copy + Default + Ord + Hash + From<SystemId> + FromStr<Err = ParseError> + Display
}
const _: fn(NodeId) -> bool = NodeId::is_pseudonode;
const _: fn(NodeId, u8) -> LspId = NodeId::fragment;

implements! { ParseError: Data + Eq + std::error::Error + Display }

fields! { Route { metric: u32, next_hops: Vec<NextHop> } }
implements! { Route: Serde + Data + Eq }

fields! { Routing {
    topologies: BTreeMap<TopologyId, Topology>, vtns: BTreeMap<u32, Vtn>, labels: BTreeMap<u32, LabelRule>,
    locators: BTreeMap<Ipv6Net, u32>, sids: BTreeMap<Ipv6Addr, LocalSid>, conflicts: Vec<Conflict>, spf_runs: usize,
    lfa_runs: usize
} }
implements! { Routing: Serde + Data + Default + Eq }

implements! { Runner: Send + Sync + Unpin + Debug }
const _: fn(Settings, Local) -> Result<Runner, Error> = Runner::start;
const _: fn(&Runner, Local) -> Result<(), Error> = Runner::update;
const _: fn(&Runner, &str, bool) -> Result<(), Error> = Runner::set_link;
const _: fn(&Runner) -> Receiver<Option<Arc<Routing>>> = Runner::routing;
async fn runner_snapshot(it: &Runner) -> Result<Snapshot, Error> {
    sendable(Runner::snapshot(it)).await
}
const _: fn(Runner, Stop) = Runner::stop;

const _: fn(vtn_isis::settings::Settings) -> Settings = |same| same;
fields! { Settings {
    system_id: SystemId, area: Area, hostname: Option<String>, router_id: Option<Ipv4Addr>, overload: bool, lfa: bool,
    dialect: Dialect, resources: Resources, srgb: Srgb, algorithms: BTreeSet<u8>, code_points: CodePoints,
    timers: Timers, limits: Limits, keys: Vec<Key>, links: Vec<LinkSettings>, prefixes: Vec<PrefixSettings>,
    locators: Vec<LocatorSettings>, sids: Vec<SidSettings>, vtns: Vec<VtnSettings>, flex_algos: Vec<FlexAlgoSettings>
} }
implements! { Settings: Data + Eq + DeserializeOwned }
const _: fn(&Settings) -> Result<(), Vec<SettingsError>> = Settings::validate;
const _: fn(&Settings) -> Codec = Settings::codec;

const _: fn(vtn_isis::settings::SettingsError) -> SettingsError = |same| same;
fields! { SettingsError { key: String, problem: String, fix: String } }
implements! { SettingsError: Data + Eq + std::error::Error + Display }

implements! { Speaker: Plain + Debug }
const _: fn(&mut Speaker, Instant) -> Option<Computation> = Speaker::computation;
const _: fn(Settings, Local, Instant) -> Result<Speaker, SettingsError> = Speaker::new;
const _: fn(&mut Speaker, Local, Instant) -> Result<(), SettingsError> = Speaker::update;
const _: fn(&mut Speaker, &str, bool, Instant) = Speaker::set_link;
const _: fn(&mut Speaker, &str, Mac, &[u8], Instant) = Speaker::receive;
const _: fn(&mut Speaker, Instant) -> Vec<Transmit> = Speaker::poll;
const _: fn(&Speaker) -> Instant = Speaker::deadline;
const _: fn(Speaker, Stop) -> Vec<Transmit> = Speaker::stop;
const _: fn(&mut Speaker, Instant) -> Snapshot = Speaker::snapshot;

exhaustive! { Stop { Restart = 0, Leave = 1 } }
implements! { Stop: Data + Copy + Eq }

const _: fn([u8; 6]) -> SystemId = SystemId;
implements! { SystemId: Serde + Data + Copy + Default + Ord + Hash + FromStr<Err = ParseError> + Display }

fields! { Topology { routes: BTreeMap<IpNet, Route>, local: Vec<IpNet> } }
implements! { Topology: Serde + Data + Default + Eq }

literal! { TopologyId { mt_id: u16, algorithm: u8, aii: Option<u32> } }
implements! { TopologyId: Serde + Data + Copy + Default + Ord + Hash + Display + FromStr<Err = ParseError> }
const _: TopologyId = TopologyId::DEFAULT;
const fn topology_id_new(mt_id: u16, algorithm: u8) -> TopologyId {
    TopologyId::new(mt_id, algorithm)
}

literal! { Transmit { link: Arc<str>, pdu: Vec<u8> } }
implements! { Transmit: Data + Eq }

fields! { Vtn { topology: TopologyId, labelled: BTreeMap<IpNet, Route> } }
implements! { Vtn: Serde + Data + Eq }
