//! A copy of one kernel routing table.

use std::sync::Arc;

use foldhash::HashMap;
use ipnet::IpNet;
use vtn_model::Target;

use super::{
    NextHopChange, RouteChange, candidates,
    notices::{NEXT_HOP_HEADER, RTM_GETNEXTHOP, Route},
    targets::Surroundings,
};
use crate::linux::{
    error::{Doing, Result},
    links::Link,
    netlink::{Netlink, Request},
    routes::visit_table,
};

/// The routes to a prefix. Most prefixes of a large table have the same as many others, and share them.
pub type Candidates = Arc<Vec<Route>>;

/// The routes of one table, with the devices and next-hop objects that they may refer to.
#[derive(Debug, Default)]
pub struct KernelTable {
    pub(super) links: Vec<Link>,
    pub(super) surroundings: Surroundings,
    pub(super) prefixes: HashMap<IpNet, Candidates>,
    /// Every value in `prefixes` once, with its target.
    pub(super) targets: HashMap<Candidates, Option<Arc<Target>>>,
}

impl KernelTable {
    /// Reads a table from the kernel. One that does not exist is empty.
    pub fn dump(table: u32) -> Result<Self> {
        let mut netlink = Netlink::route()?;
        // The kernel announces a lost device or address before it removes the routes, all under the RTNL lock.
        // Listing the devices waits for that lock, which listing the routes may not.
        let mut copy = Self { links: Link::all(&mut netlink)?, ..Self::default() };
        let request = Request::with_raw_header(RTM_GETNEXTHOP, 0, &NEXT_HOP_HEADER);
        let objects = netlink.dump(&request, NextHopChange::parse).doing("list the next-hop objects")?;
        copy.surroundings.objects = objects.into_iter().filter_map(|it| Some((it.id, it.object?))).collect();
        visit_table(&mut netlink, table, |message| {
            if let Some(RouteChange { prefix, operation, route, .. }) = RouteChange::parse(message, table) {
                copy.edit(prefix, |routes| candidates::edit(routes, operation, route, prefix.addr().is_ipv6()));
            }
        })?;
        Ok(copy)
    }

    pub(super) fn target(&self, prefix: &IpNet) -> Option<&Arc<Target>> {
        self.targets.get(self.prefixes.get(prefix)?)?.as_ref()
    }

    /// Changes the routes to a prefix.
    pub(super) fn edit(&mut self, prefix: IpNet, change: impl FnOnce(&mut Vec<Route>)) {
        let mut routes = Vec::new();
        if let Some(old) = self.prefixes.remove(&prefix) {
            // Held here and as a key of `targets`: no other prefix has them.
            if Arc::strong_count(&old) == 2 {
                self.targets.remove(&old);
            }
            routes = Arc::unwrap_or_clone(old);
        }
        change(&mut routes);
        if routes.is_empty() {
            return;
        }
        let shared = self.targets.get_key_value(&routes).map(|(shared, _)| shared.clone()).unwrap_or_else(|| {
            routes.shrink_to_fit();
            let new = Arc::new(routes);
            self.targets.insert(new.clone(), self.surroundings.target(&new).map(Arc::new));
            new
        });
        self.prefixes.insert(prefix, shared);
    }

    /// The prefixes with any of these candidates, which are told by their address.
    pub(super) fn prefixes_with<'a, T>(
        &'a self,
        wanted: &'a HashMap<*const Vec<Route>, T>,
    ) -> impl Iterator<Item = (IpNet, &'a T)> {
        (self.prefixes.iter().take_while(|_| !wanted.is_empty()))
            .filter_map(|(prefix, routes)| Some((*prefix, wanted.get(&Arc::as_ptr(routes))?)))
    }
}
