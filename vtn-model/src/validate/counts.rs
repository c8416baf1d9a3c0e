//! Checks that the tables of fixed size have room.

use foldhash::HashSet;
use vtn_common::{config::QUEUE_CHOICES, limits};

use super::fault::{Check, Checked, Findings, Seen, Walk, at_most, fault};
use crate::{Intent, InvalidKind, Key, Match, Numbered, Span, Via};

/// Each has a thread and a netlink socket.
const MIRRORS: u32 = 256;
/// Each is a prefix in one of the classifier's tries. Only long lists of VLANs on very many links come to this many.
const MATCH_VALUES: u32 = 1 << 21;

impl Intent {
    /// The most VTNs, the default one included, beside this many links: each link has a row with a queue for each VTN.
    pub fn most_vtns(links: usize) -> usize {
        (QUEUE_CHOICES / links.next_power_of_two()).min(limits::VTNS as usize)
    }

    /// Blames the last object of a kind that has too many.
    pub(super) fn walk_counts(&self, findings: &mut Findings) -> Walk {
        let mirrors = &self.settings.mirrors;
        let members: HashSet<_> = self.queues.values().flat_map(|queue| queue.member_devices()).collect();
        let with_members = self.queues.iter().rfind(|(_, queue)| !queue.member_devices().is_empty());
        let counts = [
            (at_most(self.links.len(), limits::LINKS, "links"), self.links.keys().next_back().cloned().map(Key::Link)),
            (self.check_vtn_count(), self.vtns.keys().next_back().copied().map(Key::Vtn)),
            (
                at_most(self.queues.len(), limits::QUEUES, "queues"),
                self.queues.keys().next_back().cloned().map(Key::Queue),
            ),
            (
                at_most(members.len(), limits::MEMBER_DEVICES, "member devices"),
                with_members.map(|(key, _)| Key::Queue(key.clone())),
            ),
            (
                at_most(self.policies.len(), limits::POLICIES, "policies"),
                self.policies.keys().next_back().copied().map(Key::Policy),
            ),
            (self.check_match_values(), self.policies.keys().next_back().copied().map(Key::Policy)),
            (at_most(mirrors.len(), MIRRORS, "mirrors"), mirrors.keys().next_back().cloned().map(Key::Mirror)),
        ];
        counts.into_iter().try_for_each(|(check, last)| findings.note(check, || last.unwrap_or(Key::Node)))
    }

    fn check_vtn_count(&self) -> Check {
        let (count, links, most) = (self.vtn_count(), self.links.len(), Self::most_vtns(self.links.len()));
        at_most(count, limits::VTNS, "VTNs with the default one")?;
        if count <= most {
            return Ok(());
        }
        let cause =
            format!("there would be {count} VTNs with the default one, and the limit is {most} with {links} links");
        let fewer_links = QUEUE_CHOICES / count.next_power_of_two();
        let fix = format!("remove at least {}, or have at most {fewer_links} links", count - most);
        fault("", cause, fix).of_kind(InvalidKind::Limit)
    }

    fn check_match_values(&self) -> Check {
        fn blocks<T: Numbered>(spans: &[Span<T>]) -> usize {
            spans.iter().flat_map(|span| span.blocks()).count()
        }
        let edges = self.links.values().filter(|link| link.edge).count();
        let values = |Match { link, vlan, src, dst, dscp, protocol, src_port, dst_port }: &Match| {
            let ports = if link.is_any() { edges * blocks(vlan) } else { link.len() * blocks(vlan).max(1) };
            ports + src.len() + dst.len() + blocks(dscp) + blocks(protocol) + blocks(src_port) + blocks(dst_port)
        };
        let count = self.policies.values().map(|policy| values(&policy.matches)).sum();
        at_most(count, MATCH_VALUES, "values in policies, with each VLAN once for each link")
    }

    pub(super) fn check_route_count(&self) -> Check {
        at_most(self.route_count(), limits::ROUTES, "routes")
    }

    pub(super) fn check_topology_count(&self) -> Check {
        let upper_bound = 1 + self.routes.len() + self.vtns.len() + self.sids.len() + self.labels.len();
        if upper_bound <= limits::TOPOLOGIES as usize {
            return Ok(());
        }
        at_most(self.topologies().len(), limits::TOPOLOGIES, "topologies with the default one")
    }

    /// This walks all routes and labels.
    pub(super) fn walk_neighbour_count(&self, findings: &mut Findings) -> Walk {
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
                count(target.next_hops(), &|| Key::Route(topology.clone(), *prefix));
            }
        }
        for (label, rule) in self.labels.iter().filter(|(_, rule)| seen.is_new(rule)) {
            count(&rule.via, &|| Key::Label(*label));
        }
        self.sids.iter().for_each(|(address, sid)| count(&sid.via, &|| Key::Sid(*address)));
        let check = at_most(neighbours.len(), limits::NEIGHBOURS, "neighbours (distinct gateways and static MACs)");
        first_over.map_or(Ok(()), |key| findings.note(check, || key))
    }
}
