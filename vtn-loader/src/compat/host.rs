//! The Linux host: what it has, and the changes that the router makes to its devices.
//!
//! Everything here blocks, and acts on the network namespace of the calling thread.

use std::collections::BTreeSet;

use vtn_router::linux;
pub use vtn_router::linux::{
    Attached, Class, ClassState, ClassStats, Device, DeviceId, Event, Host, HostError, IngressFilter, Instance,
    KernelTable, LinkChange, Lock, Monitor, NeighbourKey, NextHopChange, Refusal, RootQdisc, RouteChange, TxFailures,
    VlanOffloads, XdpHook, XdpMode, XdpProgram, boot_id, check_privileges, delete_classes, device_names, grace_period,
    netns_cookie, read_classes, refresh, resolve, run_dir, set_classes, survey,
};

use super::intent::{Change, Converter, Links, Name};

/// Turns what happens to a kernel routing table into changes to a topology. It does no I/O.
///
/// Open a [`Monitor`] for the table and [`apply`](Self::apply) all its events. Whenever the mirror
/// [`is_stale`](Self::is_stale), as it is at first, [`load`](Self::load) a [`KernelTable::dump`]; events that arrive
/// during the dump are applied after it.
#[derive(Debug)]
pub struct Mirror(linux::Mirror);

impl Mirror {
    /// An empty mirror of the table with this number, for a router with these links.
    pub fn new(table: u32, topology: Name, links: BTreeSet<Name>) -> Self {
        Self(linux::Mirror::new(table, topology, links))
    }

    /// Whether the table has to be dumped and loaded.
    pub fn is_stale(&self) -> bool {
        self.0.is_stale()
    }

    /// Takes a dump of the table, and returns what differs.
    pub fn load(&mut self, table: KernelTable) -> Vec<Change> {
        released(self.0.load(table)).collect()
    }

    /// Takes the router's links, and returns what differs.
    pub fn set_links(&mut self, links: BTreeSet<Name>) -> Vec<Change> {
        released(self.0.set_links(links)).collect()
    }

    /// Takes an event, and adds what follows from it to `changes`.
    pub fn apply(&mut self, event: Event, changes: &mut Vec<Change>) {
        let mut new = Vec::new();
        self.0.apply(event, &mut new);
        changes.extend(released(new));
    }
}

fn released(routes: Vec<vtn_model::Change>) -> impl Iterator<Item = Change> {
    let mut converter = Converter::default();
    routes.into_iter().filter_map(move |change| converter.change(&change, &Links::new()))
}
