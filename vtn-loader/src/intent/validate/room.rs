//! Checks that the tables of fixed size have room.

use foldhash::HashSet;
use vtn_common::{directory::QUEUE_CHOICES, limits};

use super::{Locate, Seen, at_most, fault};
use crate::intent::{Intent, Invalid, Key, Target, Via, VtnId};

/// The most VTNs, the default one included, beside this many links: each link has a row with a queue for each VTN.
pub(crate) fn most_vtns(links: usize) -> usize {
    (QUEUE_CHOICES / links.next_power_of_two()).min(limits::VTNS as usize)
}

impl Intent {
    /// The number of VTNs, the default one included.
    pub(crate) fn vtn_count(&self) -> usize {
        self.vtns.len() + usize::from(!self.vtns.contains_key(&VtnId::DEFAULT))
    }

    pub(super) fn validate_vtn_count(&self) -> Result<(), Invalid> {
        let Some(&last) = self.vtns.keys().next_back() else { return Ok(()) };
        let (count, links) = (self.vtn_count(), self.links.len());
        at_most(count, limits::VTNS, "VTNs with the default one").of(|| Key::Vtn(last))?;
        let most = most_vtns(links);
        if count <= most {
            return Ok(());
        }
        let cause =
            format!("there would be {count} VTNs with the default one, and the limit is {most} with {links} links");
        let fix = format!(
            "remove at least {}, or have at most {} links",
            count - most,
            QUEUE_CHOICES / count.next_power_of_two()
        );
        fault("", cause, fix).of(|| Key::Vtn(last))
    }

    /// This walks all routes and labels.
    pub(super) fn validate_neighbour_count(&self) -> Result<(), Invalid> {
        let (mut seen, mut neighbours, mut first_over) = (Seen::default(), HashSet::default(), None);
        let mut count = |hops: &[Via], key: &dyn Fn() -> Key| {
            // A static MAC is one neighbour, on whichever links.
            neighbours.extend(hops.iter().map(|hop| hop.mac.ok_or_else(|| (hop.link.clone(), hop.vlan, hop.gateway))));
            if neighbours.len() > limits::NEIGHBOURS as usize {
                first_over.get_or_insert_with(key);
            }
        };
        for (topology, routes) in &self.routes {
            for (prefix, target) in routes.iter().filter(|(_, target)| seen.is_new(target)) {
                if let Target::Via(hops) = &**target {
                    count(hops, &|| Key::Route(topology.clone(), *prefix));
                }
            }
        }
        for (label, rule) in self.labels.iter().filter(|(_, rule)| seen.is_new(rule)) {
            count(&rule.via, &|| Key::Label(*label));
        }
        self.sids.iter().for_each(|(address, sid)| count(&sid.via, &|| Key::Sid(*address)));
        let Some(key) = first_over else { return Ok(()) };
        at_most(neighbours.len(), limits::NEIGHBOURS, "neighbours (distinct gateways and static MACs)").of(|| key)
    }
}
