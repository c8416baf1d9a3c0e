//! Follows a kernel routing table, so that a routing daemon can drive a topology.

mod candidates;
mod notices;
mod table;
mod targets;

use std::{collections::BTreeSet, sync::Arc};

use foldhash::HashMap;
use ipnet::IpNet;
use notices::{Hop, NextHop, Path, Route};
pub use notices::{NextHopChange, RouteChange};
pub(super) use notices::{RTM_DELNEXTHOP, RTM_NEWNEXTHOP};
pub use table::KernelTable;

use super::{
    Event, LinkChange,
    links::{Link, ports},
};
use vtn_model::{Change, Key, Name, Object, Target};

/// Turns what happens to a kernel routing table into changes to a topology. It does no I/O.
///
/// Open a [`Monitor`](super::Monitor) for the table and [`apply`](Self::apply) all its events. Whenever the mirror
/// [`is_stale`](Self::is_stale), as it is at first, [`load`](Self::load) a [`KernelTable::dump`]; events that arrive
/// during the dump are applied after it.
///
/// Next hops without a gateway, on other devices, or with an encapsulation other than MPLS are left out, and a route
/// that has only such next hops becomes [`Target::KERNEL`].
#[derive(Debug)]
pub struct Mirror {
    number: u32,
    topology: Name,
    links: BTreeSet<Name>,
    table: KernelTable,
    stale: bool,
}

impl Mirror {
    /// An empty mirror of the table with this number, for a router with these links.
    pub fn new(table: u32, topology: Name, links: BTreeSet<Name>) -> Self {
        Self { number: table, topology, links, table: KernelTable::default(), stale: true }
    }

    /// Whether routes may have changed without notice, as IPv4 routes do with their device or address.
    pub fn is_stale(&self) -> bool {
        self.stale
    }

    /// Takes a fresh dump, and returns how it differs.
    pub fn load(&mut self, mut table: KernelTable) -> Vec<Change> {
        table.surroundings.ports = ports(&table.links, |name| self.links.contains(name));
        for (routes, target) in &mut table.targets {
            *target = table.surroundings.target(routes).map(Arc::new);
        }
        let old = std::mem::replace(&mut self.table, table);
        self.stale = false;
        let gone = old.prefixes.keys().filter(|prefix| !self.table.prefixes.contains_key(prefix));
        gone.chain(self.table.prefixes.keys())
            .filter_map(|prefix| self.difference(*prefix, old.target(prefix)))
            .collect()
    }

    /// Follows a change of the router's links.
    pub fn set_links(&mut self, links: BTreeSet<Name>) -> Vec<Change> {
        self.links = links;
        let mut changes = Vec::new();
        self.update_ports(&mut changes);
        changes
    }

    /// Follows an event, and adds to `changes` what it means for the topology.
    pub fn apply(&mut self, event: Event, changes: &mut Vec<Change>) {
        match event {
            Event::Route(RouteChange { table, prefix, operation, route }) if table == self.number => {
                let is_ipv6 = prefix.addr().is_ipv6();
                self.edit(prefix, changes, |routes| candidates::edit(routes, operation, route, is_ipv6));
            }
            Event::NextHop(change) => self.next_hop(change, changes),
            Event::Link(LinkChange(link)) => self.link(link.index, Some(*link), changes),
            Event::LinkGone(link) => self.link(link.index(), None, changes),
            // Routes on any device may have had it as their source.
            Event::Address { address, gone: true, .. } => self.stale |= address.is_ipv4(),
            Event::Address { index, .. } => self.stale |= self.any_hop(|hop| hop.dead && hop.exit.index == index),
            Event::Overrun => self.stale = true,
            Event::Route(_) | Event::LocalRoute(_) | Event::Neighbour { .. } | Event::NeighbourFailed { .. } => {}
        }
    }

    fn any_hop(&self, holds: impl Fn(&Hop) -> bool) -> bool {
        let mut routes = self.table.targets.keys().flat_map(|routes| routes.iter());
        routes.any(|route| matches!(&route.path, Path::Hops(hops) if hops.iter().any(&holds)))
    }

    fn link(&mut self, index: u32, new: Option<Link>, changes: &mut Vec<Change>) {
        let state = |link: Option<&Link>| link.map(|link| (link.enabled, link.up));
        let links = &mut self.table.links;
        let old = links.iter().position(|link| link.index == index).map(|at| links.swap_remove(at));
        let changed = state(old.as_ref()) != state(new.as_ref());
        links.extend(new);
        // Next-hop objects go without notice too, and already with the carrier.
        let is_on_link = |object: &NextHop| matches!(object, NextHop::Single(exit) if exit.index == index);
        self.stale |= changed
            && (self.any_hop(|hop| hop.exit.index == index)
                || self.table.surroundings.objects.values().any(is_on_link));
        self.update_ports(changes);
    }

    fn update_ports(&mut self, changes: &mut Vec<Change>) {
        let ports = ports(&self.table.links, |name| self.links.contains(name));
        if ports != self.table.surroundings.ports {
            self.table.surroundings.ports = ports;
            self.retarget(changes, |_| true);
        }
    }

    fn next_hop(&mut self, NextHopChange { id, object }: NextHopChange, changes: &mut Vec<Change>) {
        if let Some(object) = object {
            self.table.surroundings.objects.insert(id, object);
        } else {
            // Its routes go with it, and do not come back with another object of this id.
            let uses = |route: &Route| route.path == Path::Object(id);
            let users = self.table.targets.keys().filter(|routes| routes.iter().any(uses));
            let users = users.map(|routes| (Arc::as_ptr(routes), ())).collect();
            for prefix in self.table.prefixes_with(&users).map(|(prefix, ())| prefix).collect::<Vec<_>>() {
                self.edit(prefix, changes, |routes| routes.retain(|route| !uses(route)));
            }
            self.table.surroundings.objects.remove(&id);
        }
        let is_member = |object: &NextHop| matches!(object, NextHop::Group(group) if group.iter().any(|it| it.0 == id));
        let groups = self.table.surroundings.objects.iter().filter(|(_, object)| is_member(object));
        let affected: BTreeSet<_> = groups.map(|(group, _)| *group).chain([id]).collect();
        self.retarget(changes, |route| matches!(route.path, Path::Object(id) if affected.contains(&id)));
    }

    /// Works the targets out again. Goes through the prefixes only if one has changed.
    fn retarget(&mut self, changes: &mut Vec<Change>, affected: impl Fn(&Route) -> bool) {
        let mut changed = HashMap::default();
        for (routes, target) in self.table.targets.iter_mut().filter(|(routes, _)| routes.iter().any(&affected)) {
            let new = self.table.surroundings.target(routes).map(Arc::new);
            if new != *target {
                changed.insert(Arc::as_ptr(routes), new.clone());
                *target = new;
            }
        }
        changes.extend(self.table.prefixes_with(&changed).map(|(prefix, target)| self.change(prefix, target.as_ref())));
    }

    fn edit(&mut self, prefix: IpNet, changes: &mut Vec<Change>, edit: impl FnOnce(&mut Vec<Route>)) {
        let old = self.table.target(&prefix).cloned();
        self.table.edit(prefix, edit);
        changes.extend(self.difference(prefix, old.as_ref()));
    }

    fn difference(&self, prefix: IpNet, old: Option<&Arc<Target>>) -> Option<Change> {
        let new = self.table.target(&prefix);
        (new != old).then(|| self.change(prefix, new))
    }

    fn change(&self, prefix: IpNet, target: Option<&Arc<Target>>) -> Change {
        match target {
            Some(target) => Change::Set(Object::Route(self.topology.clone(), prefix, target.clone())),
            None => Change::Delete(Key::Route(self.topology.clone(), prefix)),
        }
    }
}
