//! `vtn_loader::api::proto`.

use std::collections;
use std::fmt::Debug;
use std::hash::Hash;

use ipnet::IpNet;
use prost::{Message, UnknownEnumValue};
use tonic::codec::CompressionEncoding;
use tonic::codegen::http::Uri;
use tonic::{IntoRequest, IntoStreamingRequest, Response, Status, Streaming};
use vtn_loader::api::Channel;
use vtn_loader::api::proto::{
    Change, Client, Count, Counters, Device, Empty, Entries, Entry, Event, FilePart, Filter, Gateway, Holding,
    Inspection, Interval, Key, Label, Line, Link, LinkCounters, LinkSwitch, Locator, Node, Object, Outcome, Part,
    Policy, Prefixes, Queue, QueueCounters, QueueKey, Report, Route, RouteKey, Routes, Sid, Source, State, Target,
    Topic, Transaction, Via, Vtn, VtnCounters, change, event, key, object, policy, router_client, router_server, sid,
    source, target,
};
use vtn_loader::{daemon, intent, sources};

use crate::Data;

message! { Change { kind: Option<change::Kind> } }
implements! { Change: Data + Message + Default }

message! { Client { name: String } }
implements! { Client: Data + Eq + Hash + Message + Default }

message! { Count { packets: u64, bytes: u64 } }
implements! { Count: Data + Copy + Eq + Hash + Message + Default }

message! { Counters {
    time_ns: u64, verdicts: collections::HashMap<String, Count>, links: Vec<LinkCounters>, vtns: Vec<VtnCounters>,
    queues: Vec<QueueCounters>
} }
implements! { Counters: Data + Message + Default }

message! { Device { name: String, up: bool } }
implements! { Device: Data + Eq + Hash + Message + Default }

message! { Empty {} }
implements! { Empty: Data + Copy + Eq + Hash + Message + Default }

message! { Entries { entries: Vec<Entry> } }
implements! { Entries: Data + Message + Default }

message! { Entry { object: Option<Object>, source: Option<Source>, shadowed: bool } }
implements! { Entry: Data + Message + Default }

message! { Event { kind: Option<event::Kind> } }
implements! { Event: Data + Eq + Hash + Message + Default }

message! { FilePart { text: Vec<u8>, last: bool, name: String, force: bool, confirm_ms: Option<u64> } }
implements! { FilePart: Data + Eq + Hash + Message + Default }
const _: fn(&FilePart) -> u64 = FilePart::confirm_ms;

message! { Filter { source: Option<Source>, kinds: Vec<String> } }
implements! { Filter: Data + Eq + Hash + Message + Default }

message! { Gateway { link: String, vlan: Option<u32>, address: String, mac: String } }
implements! { Gateway: Data + Eq + Hash + Message + Default }
const _: fn(&Gateway) -> u32 = Gateway::vlan;

message! { Holding { source: Option<Source>, objects: u64 } }
implements! { Holding: Data + Eq + Hash + Message + Default }

message! { Inspection { json: String } }
implements! { Inspection: Data + Eq + Hash + Message + Default }

message! { Interval { milliseconds: u32 } }
implements! { Interval: Data + Copy + Eq + Hash + Message + Default }

message! { Key { kind: Option<key::Kind> } }
implements! { Key: Data + From<&'static intent::Key> + Eq + Hash + Message + Default }

message! { Label { label: u32, vtn: u32, out: Vec<u32>, via: Vec<Via>, topology: String } }
implements! { Label: Data + Message + Default }

message! { Line { before: Option<String>, after: Option<String> } }
implements! { Line: Data + Eq + Hash + Message + Default }
const _: fn(&Line) -> &str = Line::before;
const _: fn(&Line) -> &str = Line::after;

message! { Link {
    name: String, edge: bool, bandwidth: Option<u64>, overhead: Option<u32>, vlans: Vec<u32>, cpu: Option<u32>,
    down: bool
} }
implements! { Link: Data + Eq + Hash + Message + Default }
const _: fn(&Link) -> u64 = Link::bandwidth;
const _: fn(&Link) -> u32 = Link::overhead;
const _: fn(&Link) -> u32 = Link::cpu;

message! { LinkCounters {
    name: String, received: Option<Count>, forwarded: Option<Count>, to_host: Option<Count>, dropped: Option<Count>,
    verdicts: collections::HashMap<String, Count>, sent: Option<Count>, errors: u64, device_errors: u64, icmp_sent: u64,
    icmp_limited: u64
} }
implements! { LinkCounters: Data + Message + Default }

message! { LinkSwitch { name: String, down: bool } }
implements! { LinkSwitch: Data + Eq + Hash + Message + Default }

message! { Locator { prefix: String, vtn: u32 } }
implements! { Locator: Data + Eq + Hash + Message + Default }

message! { Node {
    address: String, address4: String, option_type: Option<u32>, drop_unknown_vtn: bool, icmp_rate: Option<u32>,
    queue_budget: Option<u32>
} }
implements! { Node: Data + Eq + Hash + Message + Default }
const _: fn(&Node) -> u32 = Node::option_type;
const _: fn(&Node) -> u32 = Node::icmp_rate;
const _: fn(&Node) -> u32 = Node::queue_budget;

message! { Object { kind: Option<object::Kind> } }
implements! { Object: Data + From<&'static intent::Object> + Message + Default }

message! { Outcome { changed: u64, warnings: Vec<String>, report: Option<Report> } }
implements! { Outcome: Data + Message + Default }

message! { Part { transaction: Option<Transaction>, last: bool } }
implements! { Part: Data + Message + Default }

message! { Policy { rank: u32, matches: Option<policy::Match>, vtn: u32, encap: Option<policy::Encap> } }
implements! { Policy: Data + Eq + Hash + Message + Default }

message! { Prefixes { topology: String, ipv4: Vec<u8>, ipv6: Vec<u8> } }
implements! { Prefixes: Data + Eq + Hash + Message + Default }
const _: fn(&mut Prefixes, IpNet) = Prefixes::push;

message! { Queue {
    link: String, vtns: Vec<u32>, rate: u64, ceil: Option<u64>, delay_ns: Option<u64>, burst: Option<u64>,
    member: String, members: Vec<String>
} }
implements! { Queue: Data + Eq + Hash + Message + Default }
const _: fn(&Queue) -> u64 = Queue::ceil;
const _: fn(&Queue) -> u64 = Queue::delay_ns;
const _: fn(&Queue) -> u64 = Queue::burst;

message! { QueueCounters {
    link: String, vtns: Vec<u32>, rate: u64, ceil: u64, direct: Option<Count>, queued: Option<Count>,
    dropped: Option<Count>, borrowed: Option<Count>, marked: u64, errors: u64, backlog: Option<Count>
} }
implements! { QueueCounters: Data + Eq + Hash + Message + Default }

message! { QueueKey { link: String, vtn: u32 } }
implements! { QueueKey: Data + Eq + Hash + Message + Default }

message! { Report {
    added: u64, changed: u64, removed: u64, changes: Vec<Line>, unlisted: collections::HashMap<String, u64>,
    warnings: Vec<String>
} }
implements! { Report: Data + Message + Default + From<daemon::Report> }

message! { Route { topology: String, prefix: String, target: Option<Target> } }
implements! { Route: Data + Message + Default }

message! { RouteKey { topology: String, prefix: String } }
implements! { RouteKey: Data + Eq + Hash + Message + Default }

message! { Routes { prefixes: Option<Prefixes>, target: Option<Target> } }
implements! { Routes: Data + Message + Default }

message! { Sid {
    address: String, behavior: i32, vtn: Option<u32>, psp: bool, usd: bool, next_csid: Option<sid::Csid>,
    topology: String, via: Vec<Via>
} }
implements! { Sid: Data + Message + Default }
const _: fn(&Sid) -> sid::Behavior = Sid::behavior;
const _: fn(&mut Sid, sid::Behavior) = Sid::set_behavior;
const _: fn(&Sid) -> u32 = Sid::vtn;

message! { Source { kind: Option<source::Kind> } }
implements! { Source: Data + From<&'static sources::Source> + Eq + Hash + Message + Default }

message! { State {
    version: String, devices: Vec<Device>, gateways: Vec<Gateway>, sources: Vec<Holding>, rollback_in_ms: Option<u64>
} }
implements! { State: Data + Message + Default }
const _: fn(&State) -> u64 = State::rollback_in_ms;

message! { Target { via: Vec<Via>, action: i32 } }
implements! { Target: Data + From<&'static intent::Target> + Message + Default }
const _: fn(&Target) -> target::Action = Target::action;
const _: fn(&mut Target, target::Action) = Target::set_action;

message! { Topic { name: String } }
implements! { Topic: Data + Eq + Hash + Message + Default }

message! { Transaction { client: String, changes: Vec<Change>, strict: bool, describe: bool, gateway_wait_ms: u32 } }
implements! { Transaction: Data + Message + Default }
fn transaction_new(client: &str, changes: impl IntoIterator<Item = intent::Change>) -> Transaction {
    Transaction::new(client, changes)
}

message! { Via {
    link: String, gateway: String, mac: String, weight: Option<u32>, vlan: Option<u32>, labels: Vec<u32>,
    segments: Vec<String>, backup: bool
} }
implements! { Via: Data + Eq + Hash + Message + Default }
const _: fn(&Via) -> u32 = Via::weight;
const _: fn(&Via) -> u32 = Via::vlan;

message! { Vtn { id: u32, name: String, topology: String, selector: Option<u32> } }
implements! { Vtn: Data + Eq + Hash + Message + Default }
const _: fn(&Vtn) -> u32 = Vtn::selector;

message! { VtnCounters { id: u32, name: String, forwarded: Option<Count>, dropped: Option<Count> } }
implements! { VtnCounters: Data + Eq + Hash + Message + Default }

variants! { change::Kind { Set(Object), Add(Object), Delete(Key), SetRoutes(Routes), DeleteRoutes(Prefixes) } }
implements! { change::Kind: Data }
const _: fn(&change::Kind) -> usize = change::Kind::encoded_len;

variants! { event::Kind {
    Subscribed(Empty), Missed(u64), Device(Device), Gateway(Gateway), Changed(Holding), Warning(String),
    RolledBack(Empty), Overrun(Empty)
} }
implements! { event::Kind: Data + Eq + Hash }
const _: fn(&event::Kind) -> usize = event::Kind::encoded_len;

variants! { key::Kind {
    Node(Empty), Link(String), Vtn(u32), Queue(QueueKey), Route(RouteKey), Locator(String), Label(u32), Sid(String),
    Policy(u32)
} }
implements! { key::Kind: Data + Eq + Hash }
const _: fn(&key::Kind) -> usize = key::Kind::encoded_len;

variants! { object::Kind {
    Node(Node), Link(Link), Vtn(Vtn), Queue(Queue), Route(Route), Locator(Locator), Label(Label), Sid(Sid),
    Policy(Policy)
} }
implements! { object::Kind: Data }
const _: fn(&object::Kind) -> usize = object::Kind::encoded_len;

variants! { policy::Encap { Ipv6(policy::Ipv6), Mpls(policy::Mpls) } }
implements! { policy::Encap: Data + Eq + Hash }
const _: fn(&policy::Encap) -> usize = policy::Encap::encoded_len;

message! { policy::Ipv6 { segments: Vec<String>, option: bool, reduced: bool, srh: bool } }
implements! { policy::Ipv6: Data + Eq + Hash + Message + Default }

message! { policy::Match {
    link: String, vlan: Option<u32>, src: String, dst: String, dscp: Option<u32>, protocol: Option<u32>,
    src_port: Option<policy::Ports>, dst_port: Option<policy::Ports>
} }
implements! { policy::Match: Data + Eq + Hash + Message + Default }
const _: fn(&policy::Match) -> u32 = policy::Match::vlan;
const _: fn(&policy::Match) -> u32 = policy::Match::dscp;
const _: fn(&policy::Match) -> u32 = policy::Match::protocol;

message! { policy::Mpls { labels: Vec<u32>, mna: bool } }
implements! { policy::Mpls: Data + Eq + Hash + Message + Default }

message! { policy::Ports { first: u32, last: u32 } }
implements! { policy::Ports: Data + Copy + Eq + Hash + Message + Default }

implements! { router_client::RouterClient<Channel>: Send + Sync + Unpin + Debug + Clone }
const _: fn(Channel) -> router_client::RouterClient<Channel> = router_client::RouterClient::new;
const _: fn(Channel, Uri) -> router_client::RouterClient<Channel> = router_client::RouterClient::with_origin;
const _: fn(router_client::RouterClient<Channel>, CompressionEncoding) -> router_client::RouterClient<Channel> =
    router_client::RouterClient::send_compressed;
const _: fn(router_client::RouterClient<Channel>, CompressionEncoding) -> router_client::RouterClient<Channel> =
    router_client::RouterClient::accept_compressed;
const _: fn(router_client::RouterClient<Channel>, usize) -> router_client::RouterClient<Channel> =
    router_client::RouterClient::max_decoding_message_size;
const _: fn(router_client::RouterClient<Channel>, usize) -> router_client::RouterClient<Channel> =
    router_client::RouterClient::max_encoding_message_size;
async fn router_client_transact(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Transaction>,
) -> Result<Response<Outcome>, Status> {
    router_client::RouterClient::transact(it, request).await
}
async fn router_client_transact_in_parts(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoStreamingRequest<Message = Part>,
) -> Result<Response<Outcome>, Status> {
    router_client::RouterClient::transact_in_parts(it, request).await
}
async fn router_client_mark(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Client>,
) -> Result<Response<Empty>, Status> {
    router_client::RouterClient::mark(it, request).await
}
async fn router_client_sweep(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Client>,
) -> Result<Response<Outcome>, Status> {
    router_client::RouterClient::sweep(it, request).await
}
async fn router_client_get(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Key>,
) -> Result<Response<Entry>, Status> {
    router_client::RouterClient::get(it, request).await
}
async fn router_client_list(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Filter>,
) -> Result<Response<Streaming<Entries>>, Status> {
    router_client::RouterClient::list(it, request).await
}
async fn router_client_get_state(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Empty>,
) -> Result<Response<State>, Status> {
    router_client::RouterClient::get_state(it, request).await
}
async fn router_client_inspect(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Topic>,
) -> Result<Response<Inspection>, Status> {
    router_client::RouterClient::inspect(it, request).await
}
async fn router_client_get_counters(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Empty>,
) -> Result<Response<Counters>, Status> {
    router_client::RouterClient::get_counters(it, request).await
}
async fn router_client_watch_counters(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Interval>,
) -> Result<Response<Streaming<Counters>>, Status> {
    router_client::RouterClient::watch_counters(it, request).await
}
async fn router_client_watch_events(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Empty>,
) -> Result<Response<Streaming<Event>>, Status> {
    router_client::RouterClient::watch_events(it, request).await
}
async fn router_client_apply(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoStreamingRequest<Message = FilePart>,
) -> Result<Response<Report>, Status> {
    router_client::RouterClient::apply(it, request).await
}
async fn router_client_confirm(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Empty>,
) -> Result<Response<Empty>, Status> {
    router_client::RouterClient::confirm(it, request).await
}
async fn router_client_set_link(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<LinkSwitch>,
) -> Result<Response<Report>, Status> {
    router_client::RouterClient::set_link(it, request).await
}
async fn router_client_down(
    it: &mut router_client::RouterClient<Channel>,
    request: impl IntoRequest<Empty>,
) -> Result<Response<Empty>, Status> {
    router_client::RouterClient::down(it, request).await
}

const _: &str = router_server::SERVICE_NAME;

variants! { sid::Behavior {
    Unspecified = 0, End = 1, EndX = 2, EndDt4 = 3, EndDt6 = 4, EndDt46 = 5, EndDx4 = 6, EndDx6 = 7
} }
implements! { sid::Behavior: Data + Copy + Hash + Ord + Default + TryFrom<i32, Error = UnknownEnumValue> }
const fn behavior_is_valid(value: i32) -> bool {
    sid::Behavior::is_valid(value)
}
const _: fn(&sid::Behavior) -> &'static str = sid::Behavior::as_str_name;
const _: fn(&str) -> Option<sid::Behavior> = sid::Behavior::from_str_name;
implements! { i32: From<sid::Behavior> }

message! { sid::Csid { block_bits: Option<u32>, csid_bits: Option<u32> } }
implements! { sid::Csid: Data + Copy + Eq + Hash + Message + Default }
const _: fn(&sid::Csid) -> u32 = sid::Csid::block_bits;
const _: fn(&sid::Csid) -> u32 = sid::Csid::csid_bits;

variants! { source::Kind { Client(String), File(Empty), Isis(Empty), Kernel(Empty) } }
implements! { source::Kind: Data + Eq + Hash }
const _: fn(&source::Kind) -> usize = source::Kind::encoded_len;

variants! { target::Action { Forward = 0, Drop = 1, Kernel = 2 } }
implements! { target::Action: Data + Copy + Hash + Ord + Default + TryFrom<i32, Error = UnknownEnumValue> }
const fn action_is_valid(value: i32) -> bool {
    target::Action::is_valid(value)
}
const _: fn(&target::Action) -> &'static str = target::Action::as_str_name;
const _: fn(&str) -> Option<target::Action> = target::Action::from_str_name;
implements! { i32: From<target::Action> }
