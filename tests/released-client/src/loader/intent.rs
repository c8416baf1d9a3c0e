//! `vtn_loader::intent`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::{IpNet, Ipv6Net};
use serde::Serialize;
use tonic::Status;
use vtn_loader::api::proto;
use vtn_loader::intent::{
    BadValue, Behavior, Change, Csid, DEFAULT_TOPOLOGY, Encap, Escaped, Fields, Intent, Invalid, Key, Label, LabelRule,
    Link, Mac, Match, Members, Name, Node, Object, Policy, Queue, QueueKey, Rate, Routes, Sid, Size, Target, Time,
    Value, Via, VlanId, Vtn, VtnId,
};

use crate::{Data, Plain, Serde};

fields! { BadValue { cause: String, fix: String } }
implements! { BadValue: Data + Eq + std::error::Error + Display }

exhaustive! { Behavior { End = 0, EndX = 1, EndDt4 = 2, EndDt6 = 3, EndDt46 = 4, EndDx4 = 5, EndDx6 = 6 } }
implements! { Behavior: Serde + Data + Copy + Eq + Hash + FromStr<Err = BadValue> + Display }
const _: [Behavior; 7] = Behavior::ALL;
const fn behavior_name(it: Behavior) -> &'static str {
    Behavior::name(it)
}

exhaustive! { Change { Set(Object), Delete(Key) } }
implements! { Change: Serde + Data + Display }
const _: fn(&Change) -> Key = Change::key;

literal! { Csid { block: u8, length: u8 } }
implements! { Csid: Serde + Data + Copy + Eq + Hash + Default }

const _: &str = DEFAULT_TOPOLOGY;

exhaustive! { Encap {
    Ipv6 { segments: Vec<Ipv6Addr>, option: bool, reduced: bool, srh: bool }, Mpls { labels: Vec<Label>, mna: bool }
} }
implements! { Encap: Serde + Data + Eq + Hash }

const _: fn(&'static str) -> Escaped<'static> = Escaped;
implements! { Escaped<'static>: Plain + Clone + Copy + Debug + Display }

implements! { Fields: Data + Default + Serialize }
fn fields_given(it: &Fields) -> impl Iterator<Item = (&'static str, &Value)> {
    Fields::given(it)
}

literal! { Intent {
    node: Node, links: BTreeMap<Name, Link>, vtns: BTreeMap<VtnId, Vtn>, queues: BTreeMap<QueueKey, Queue>,
    routes: BTreeMap<Name, Routes>, locators: BTreeMap<Ipv6Net, VtnId>,
    labels: foldhash::HashMap<Label, Arc<LabelRule>>, sids: BTreeMap<Ipv6Addr, Sid>, policies: BTreeMap<u32, Policy>
} }
implements! { Intent: Serde + Data + FromIterator<Object> + Default }
const _: fn(&Intent, &Key) -> Option<Object> = Intent::get;
const _: fn(&mut Intent, Change) -> Change = Intent::apply;
const _: fn(&mut Intent, Object) -> Option<Object> = Intent::insert;
const _: fn(&mut Intent, &Key) -> Option<Object> = Intent::remove;
fn intent_objects(it: &Intent) -> impl Iterator<Item = Object> + '_ {
    Intent::objects(it)
}
fn intent_sorted_objects(it: &Intent) -> impl Iterator<Item = Object> + '_ {
    Intent::sorted_objects(it)
}
const _: fn(&Intent, &Intent) -> Vec<Change> = Intent::diff;
fn intent_queues_on<'s>(it: &'s Intent, link: &Name) -> impl Iterator<Item = (&'s QueueKey, &'s Queue)> + use<'s> {
    Intent::queues_on(it, link)
}
const _: fn(&Intent, &Name, Rate) -> Result<(), Invalid> = Intent::check_bandwidth;
const _: fn(&Intent) -> Result<(), Invalid> = Intent::validate;
const _: fn(&Intent, &[Key]) -> Result<(), Invalid> = Intent::validate_keys;
const _: fn(&Intent, &Object) -> Result<(), Invalid> = Intent::validate_object;
const _: fn(&Intent) -> Vec<Invalid> = Intent::warnings;
const _: fn(&Intent, VtnId) -> bool = Intent::has_vtn;
const _: fn(&Intent, VtnId) -> &str = Intent::topology_of;
const _: fn(&Intent, VtnId) -> Option<u32> = Intent::selector_of;
const _: fn(&Intent, Ipv6Addr, &Sid) -> VtnId = Intent::sid_vtn;
const _: fn(&Intent) -> usize = Intent::route_count;
const _: fn(&Intent) -> BTreeSet<&str> = Intent::topologies;

fields! { Invalid { key: Key, field: String, cause: String, fix: String } }
implements! { Invalid: Data + Eq + std::error::Error + Display }
fn invalid_new(key: Key, field: impl Into<String>, cause: impl Into<String>, fix: impl Into<String>) -> Invalid {
    Invalid::new(key, field, cause, fix)
}

exhaustive! { Key {
    Node, Link(Name), Vtn(VtnId), Queue(QueueKey), Route(Name, IpNet), Locator(Ipv6Net), Label(Label), Sid(Ipv6Addr),
    Policy(u32)
} }
implements! { Key: Serde + Data + TryFrom<proto::Key, Error = Status> + Ord + Hash + Display }
const _: fn(&Key) -> &'static str = Key::table;

implements! { Label: Serde + Data + FromStr<Err = BadValue> + Display + Copy + Ord + Hash }
const _: Label = Label::IMPLICIT_NULL;
const fn label_new(value: u32) -> Option<Label> {
    Label::new(value)
}
const _: fn(Vec<Label>) -> Vec<Label> = Label::pushed;
const fn label_get(it: Label) -> u32 {
    Label::get(it)
}

literal! { LabelRule { vtn: VtnId, out: Vec<Label>, via: Vec<Via>, topology: Option<Name> } }
implements! { LabelRule: Serde + Data + Eq + Hash }

literal! { Link {
    edge: bool, bandwidth: Option<Rate>, overhead: u32, vlans: BTreeSet<VlanId>, cpu: Option<u32>, down: bool
} }
implements! { Link: Serde + Data + Eq + Default }

const _: fn([u8; 6]) -> Mac = Mac;
implements! { Mac: Serde + Data + FromStr<Err = BadValue> + Display + Copy + Default + Ord + Hash }

literal! { Match {
    link: Option<Name>, vlan: Option<VlanId>, src: Option<IpNet>, dst: Option<IpNet>, dscp: Option<u8>,
    protocol: Option<u8>, src_port: Option<RangeInclusive<u16>>, dst_port: Option<RangeInclusive<u16>>
} }
implements! { Match: Serde + Data + Default + Eq + Hash }

exhaustive! { Members { Link, Exclusive(Name), Shared(Vec<Name>) } }
implements! { Members: Serde + Data + Default + Eq }

const _: fn(Name) -> Arc<str> = |same| same;

literal! { Node {
    address: Option<Ipv6Addr>, address4: Option<Ipv4Addr>, option_type: Option<u8>, drop_unknown_vtn: bool,
    icmp_rate: u32, queue_budget: u32
} }
implements! { Node: Serde + Data + Eq + Default }

exhaustive! { Object {
    Node(Box<Node>), Link(Name, Box<Link>), Vtn(VtnId, Box<Vtn>), Queue(QueueKey, Box<Queue>),
    Route(Name, IpNet, Arc<Target>), Locator(Ipv6Net, VtnId), Label(Label, Arc<LabelRule>), Sid(Ipv6Addr, Box<Sid>),
    Policy(u32, Box<Policy>)
} }
implements! { Object: Serde + Data + TryFrom<proto::Object, Error = Status> + Display }
const _: fn(&Object) -> Key = Object::key;
const _: fn(&Object) -> Fields = Object::fields;

literal! { Policy { matches: Match, vtn: VtnId, encap: Option<Encap> } }
implements! { Policy: Serde + Data + Eq + Hash }

literal! { Queue {
    vtns: BTreeSet<VtnId>, rate: Rate, ceil: Option<Rate>, delay: Option<Duration>, burst: Option<u64>, members: Members
} }
implements! { Queue: Serde + Data + Eq }

literal! { QueueKey { link: Name, vtn: VtnId } }
implements! { QueueKey: Serde + Data + Ord + Hash }

const _: fn(u64) -> Rate = Rate;
implements! { Rate: Serde + Data + FromStr<Err = BadValue> + Display + Copy + Default + Ord + Hash }

const _: fn(Routes) -> foldhash::HashMap<IpNet, Arc<Target>> = |same| same;

literal! { Sid {
    behavior: Behavior, vtn: Option<VtnId>, psp: bool, usd: bool, next_csid: Option<Csid>, topology: Option<Name>,
    via: Vec<Via>
} }
implements! { Sid: Serde + Data + Eq + Hash }

const _: fn(u64) -> Size = Size;
implements! { Size: Data + FromStr<Err = BadValue> + Display + Copy + Default + Ord + Hash }

exhaustive! { Target { Via(Vec<Via>), Drop, Kernel } }
implements! { Target: Serde + Data + TryFrom<proto::Target, Error = Status> + Eq + Hash }

const _: fn(Duration) -> Time = Time;
implements! { Time: Data + FromStr<Err = BadValue> + Display + Copy + Default + Ord + Hash }

variants! { Value { Flag(bool), Number(u64), Text(String), List(Vec<Value>), Table(Fields) } }
implements! { Value: Data + Serialize + Display }

literal! { Via {
    link: Name, gateway: Option<IpAddr>, mac: Option<Mac>, weight: u32, vlan: Option<VlanId>, labels: Vec<Label>,
    segments: Vec<Ipv6Addr>, backup: bool
} }
implements! { Via: Serde + Data + Eq + Hash }

implements! { VlanId: Serde + Data + FromStr<Err = BadValue> + Display + Copy + Ord + Hash }
const fn vlan_id_new(value: u16) -> Option<VlanId> {
    VlanId::new(value)
}
const fn vlan_id_get(it: VlanId) -> u16 {
    VlanId::get(it)
}

literal! { Vtn { name: Option<Name>, topology: Name, selector: Option<u32> } }
implements! { Vtn: Serde + Data + Eq }

const _: fn(u32) -> VtnId = VtnId;
implements! { VtnId: Serde + Data + FromStr<Err = BadValue> + Display + Copy + Default + Ord + Hash }
const _: VtnId = VtnId::DEFAULT;
