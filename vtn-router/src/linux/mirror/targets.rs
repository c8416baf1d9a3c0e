//! What the router does for a prefix, given the kernel's routes to it.

use std::{cmp::Reverse, net::IpAddr};

use foldhash::HashMap;
use vtn_common::limits;
use vtn_model::{Target, Via};

use super::notices::{Encap, Exit, NextHop, Path, Route};
use crate::linux::links::Ports;

/// What routes refer to.
#[derive(Debug, Default)]
pub struct Surroundings {
    pub objects: HashMap<u32, NextHop>,
    pub ports: Ports,
}

impl Surroundings {
    /// The target of the first route that the kernel would use.
    pub fn target(&self, routes: &[Route]) -> Option<Target> {
        routes.iter().find_map(|route| match &route.path {
            Path::Hops(hops) => self.through(hops.iter().filter(|hop| !hop.dead).map(|hop| (&hop.exit, hop.weight))),
            Path::Object(id) => self.object(*id),
            Path::Drop => Some(Target::DROP),
            Path::Kernel => Some(Target::KERNEL),
        })
    }

    fn object(&self, id: u32) -> Option<Target> {
        let itself = [(id, 1)];
        let members = match self.objects.get(&id)? {
            NextHop::Group(members) => &members[..],
            _ => &itself,
        };
        if members.iter().any(|(id, _)| self.objects.get(id) == Some(&NextHop::Blackhole)) {
            return Some(Target::DROP);
        }
        self.through(members.iter().filter_map(|(id, weight)| match self.objects.get(id)? {
            NextHop::Single(exit) => Some((exit, *weight)),
            _ => None,
        }))
    }

    /// Uses the exits that the router can take, and leaves the route to the kernel if there is none.
    fn through<'a>(&self, exits: impl Iterator<Item = (&'a Exit, u32)>) -> Option<Target> {
        let mut exits: Vec<_> = exits.collect();
        if exits.is_empty() {
            return None;
        }
        // The order in notices varies, and flows should not move for that.
        exits.sort_by_key(|&(exit, weight)| (Reverse(weight), exit));
        let usable = exits.into_iter().filter_map(|(exit, weight)| self.via(exit, weight));
        let mut hops: Vec<_> = usable.take(limits::NEXT_HOPS as usize).collect();
        match &mut hops[..] {
            [] => return Some(Target::KERNEL),
            [only] => only.weight = 1,
            hops => {
                let heaviest = hops[0].weight.max(limits::WEIGHT);
                hops.iter_mut().for_each(|hop| hop.weight = (hop.weight * limits::WEIGHT / heaviest).max(1));
            }
        }
        Some(Target::via(hops))
    }

    fn via(&self, exit: &Exit, weight: u32) -> Option<Via> {
        let (link, vlan) = self.ports.get(&exit.index)?.clone();
        let gateway = exit.gateway.filter(|&gateway| is_neighbour(gateway))?;
        let labels = match &exit.encap {
            Encap::Labels(labels) if labels.len() <= limits::PUSHED_LABELS as usize => labels.clone(),
            _ => return None,
        };
        let mut via = Via::to(link, gateway);
        (via.weight, via.vlan, via.labels) = (weight, vlan, labels);
        Some(via)
    }
}

fn is_neighbour(address: IpAddr) -> bool {
    !(address.is_multicast() || address.is_unspecified() || address.is_loopback() || address == IpAddr::from([255; 4]))
}
