//! `vtn_isis::views`.

use std::fmt::{Debug, Display};
use std::net::IpAddr;

use vtn_isis::codec::AdjacencyState;
use vtn_isis::views::{Counters, Database, Lsp, Neighbor, Neighbors, Reservation, Snapshot, VtnView, Vtns};
use vtn_isis::{Conflict, LspId, Mac, Network, NodeId, SystemId, TopologyId};

use crate::{Data, Plain, Serde};

fields! { Counters { sent: u64, received: u64, refused: u64, retransmitted: u64, flaps: u64 } }
implements! { Counters: Serde + Data + Copy + Default + Eq }

const _: fn(Vec<Lsp>) -> Database = Database;
implements! { Database: Serde + Data + Eq + Display }

fields! { Lsp {
    id: LspId, hostname: Option<String>, own: bool, sequence: u32, checksum: u16, lifetime: u16, length: usize,
    overload: bool, tlvs: Vec<serde_json::Value>
} }
implements! { Lsp: Serde + Data + Eq }

fields! { Neighbor {
    link: String, carrier: bool, state: AdjacencyState, system_id: Option<SystemId>, hostname: Option<String>,
    mac: Option<Mac>, addresses: Vec<IpAddr>, topologies: Vec<u16>, uptime: Option<u64>, hold: Option<f64>,
    counters: Counters, problem: Option<String>
} }
implements! { Neighbor: Serde + Data }

const _: fn(Vec<Neighbor>) -> Neighbors = Neighbors;
implements! { Neighbors: Serde + Data + Display }

fields! { Reservation { router: SystemId, neighbor: NodeId, bandwidth: Option<u64>, shared_by: usize } }
implements! { Reservation: Serde + Data + Eq }

implements! { Snapshot: Plain + Clone + Debug }
const _: fn(&Snapshot) -> bool = Snapshot::is_synchronising;
const _: fn(&Snapshot) -> &Network = Snapshot::network;
const _: fn(&Snapshot) -> Neighbors = Snapshot::neighbors;
const _: fn(&Snapshot, bool) -> Database = Snapshot::database;
const _: fn(&Snapshot) -> Vtns = Snapshot::vtns;

fields! { VtnView {
    id: u32, topology: TopologyId, mt_id: u16, algorithm: u8, routers: Vec<SystemId>, reservations: Vec<Reservation>
} }
implements! { VtnView: Serde + Data + Eq }

fields! { Vtns { vtns: Vec<VtnView>, conflicts: Vec<Conflict> } }
implements! { Vtns: Serde + Data + Default + Eq + Display }
