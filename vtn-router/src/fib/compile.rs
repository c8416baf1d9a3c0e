//! From objects to FIB entries. Each function returns an entry's ID, with one use counted.

use std::net::Ipv6Addr;

use vtn_common::{
    fib_entry::{FibEntry, Member, flag, header_length, kind},
    wire::{mna, mpls},
};
use vtn_model::{Encap, Flavor, Label, LabelRule, Name, Policy, RouteAction, Sid, Target, Via};

use super::{Compiler, Outgrown, fib_entries::Neighbour};
use crate::linux::NeighbourKey;

type Compiled = Result<u32, Outgrown>;

/// The neighbour whose MAC has to be resolved for a next hop, if any.
pub fn gateway(via: &Via) -> Option<NeighbourKey> {
    let address = via.gateway.filter(|_| via.mac.is_none())?;
    Some(NeighbourKey { link: via.link.clone(), vlan: via.vlan, address })
}

fn stack_entry(label: &Label) -> u32 {
    label.get() << mpls::LABEL_SHIFT
}

/// Segments as an SRH lists them: the last one first.
fn segment_list(segments: &[Ipv6Addr]) -> Vec<u32> {
    segments.iter().rev().flat_map(|segment| bytemuck::cast::<_, [u32; 4]>(segment.octets())).collect()
}

/// The words after the indicator of a hop-by-hop sub-stack that carries an NRP selector.
fn selector_words(selector: u32) -> Vec<u32> {
    let first = |opcode: u32, data: u32| opcode << mna::OPCODE_SHIFT | data << 12 | mna::HOP_BY_HOP;
    if selector < 1 << 13 {
        vec![first(mna::SELECTOR_13, selector)]
    } else {
        let second = mna::SELECTOR_20 << mna::OPCODE_SHIFT | (selector >> 4) << 9 | (selector & 15) << 4;
        vec![first(mna::NO_OP, 0) | 1 << mna::LENGTH_SHIFT, second]
    }
}

impl Compiler<'_> {
    /// A FIB entry that has no more than a kind and a VTN.
    pub fn simple(&mut self, kind: u8, vtn: u16) -> Compiled {
        self.intern(FibEntry { kind, vtn, ..FibEntry::default() }, Vec::new())
    }

    pub fn target(&mut self, target: &Target) -> Compiled {
        match target.action {
            None => self.next_hops(target.next_hops(), &[]),
            Some(RouteAction::Kernel) => Ok(0),
            Some(_) => self.simple(kind::DROP, 0),
        }
    }

    /// Next hops that push `below` under their own labels.
    fn next_hops(&mut self, vias: &[Via], below: &[Label]) -> Compiled {
        let (backups, primaries): (Vec<_>, Vec<_>) = vias.iter().partition(|via| via.backup);
        let fallback = self.group(&backups, below, 0)?;
        self.group(&primaries, below, fallback)
    }

    fn group(&mut self, vias: &[&Via], below: &[Label], next: u32) -> Compiled {
        match vias {
            [] => Ok(next),
            [via] => self.hop(via, below, next),
            _ => {
                let members = vias.iter().map(|via| Ok(Member::new(self.hop(via, below, 0)?, via.weight).0));
                let members = members.collect::<Result<_, _>>()?;
                let (count, value) = (vias.len() as u8, vias.iter().map(|via| via.weight).sum());
                self.intern(FibEntry { kind: kind::GROUP, count, value, next, ..FibEntry::default() }, members)
            }
        }
    }

    fn hop(&mut self, via: &Via, below: &[Label], next: u32) -> Compiled {
        let neighbour = gateway(via).map_or(Neighbour::Static(via.mac.unwrap_or_default()), Neighbour::Resolved);
        let labels: Vec<_> = via.labels.iter().chain(below).rev().map(stack_entry).collect();
        let (link, vlan) = (self.plan.links[&via.link].slot, via.vlan.map_or(0, |vlan| vlan.get()));
        let hop = FibEntry {
            kind: kind::NEXT_HOP,
            link,
            queue_row: (usize::from(link) * self.row_length / FibEntry::ROW_UNIT) as u8,
            labels: labels.len() as u8,
            neighbour: self.neighbour(neighbour)?,
            vlan,
            header: header_length(vlan, labels.len() as u8),
            next,
            ..FibEntry::default()
        };
        match (&via.segments[..], &labels[..]) {
            ([], []) => self.intern(hop, Vec::new()),
            ([], &[value, ref outer @ ..]) => self.intern(FibEntry { value, ..hop }, outer.into()),
            (segments, _) => {
                let flags = if segments.len() == 1 { flag::REDUCED } else { 0 };
                self.intern(
                    FibEntry { kind: kind::TUNNEL, flags, count: segments.len() as u8, ..hop },
                    segment_list(segments),
                )
            }
        }
    }

    /// A FIB entry that pops or decapsulates, and looks the inner packet up in a VRF if one is named.
    fn popping(&mut self, kind: u8, topology: Option<&Name>) -> Result<FibEntry, Outgrown> {
        let entry = FibEntry { kind, ..FibEntry::default() };
        let Some(name) = topology else { return Ok(entry) };
        Ok(FibEntry { flags: flag::VRF, topology: self.topology(name)?, ..entry })
    }

    pub fn label_rule(&mut self, rule: &LabelRule) -> Compiled {
        if rule.via.is_empty() {
            let pop = self.popping(kind::POP, rule.topology.as_ref())?;
            self.intern(pop, Vec::new())
        } else {
            self.next_hops(&rule.via, &rule.out)
        }
    }

    pub fn sid(&mut self, address: Ipv6Addr, sid: &Sid) -> Compiled {
        let mut entry = self.popping(kind::SID, sid.topology.as_ref())?;
        let ((ipv4, ipv6), usd) = (sid.behavior.decapsulates(), sid.has(Flavor::Usd));
        let flags = [
            (sid.behavior.advances(), flag::ADVANCE),
            (sid.has(Flavor::Psp), flag::PSP),
            (ipv4 || usd, flag::INNER_IPV4),
            (ipv6 || usd, flag::INNER_IPV6),
        ];
        entry.flags |= flags.into_iter().filter(|(has, _)| *has).fold(0, |all, (_, flag)| all | flag);
        let block_bits;
        (block_bits, entry.csid_bits) = sid.next_csid().map_or((0, 0), |csid| (csid.block, csid.length));
        entry.vtn = self.plan.slots.vtn(self.intent.sid_vtn(address, sid));
        entry.next = self.next_hops(&sid.via, &[])?;
        let list = [address.to_bits(), !u128::MAX.unbounded_shr(block_bits.into())];
        self.intern(entry, bytemuck::cast_slice(&list.map(|bits| [(bits >> 64) as u64, bits as u64])).into())
    }

    pub fn policy(&mut self, policy: &Policy) -> Compiled {
        let (vtn, topology) = (self.plan.slots.vtn(policy.vtn), self.topology(self.intent.topology_of(policy.vtn))?);
        let entry = FibEntry { vtn, topology, ..FibEntry::default() };
        match &policy.encap {
            Some(Encap { segments: Some(segments), option, reduced, srh, .. }) => {
                let reduced = *reduced || segments.len() == 1 && !srh;
                let flags = if reduced { flag::REDUCED } else { 0 } | if *option { flag::OPTION } else { 0 };
                let count = segments.len() as u8;
                self.intern(FibEntry { kind: kind::ENCAPSULATE, flags, count, ..entry }, segment_list(segments))
            }
            Some(Encap { labels: Some(labels), mna, .. }) => {
                let mut words: Vec<_> = labels.iter().map(stack_entry).collect();
                let selector = self.intent.selector_of(policy.vtn).filter(|_| *mna);
                words.extend(selector.map(|_| mpls::NETWORK_ACTIONS << mpls::LABEL_SHIFT));
                let labels = words.len() as u8;
                words.extend(selector.into_iter().flat_map(selector_words));
                words.iter_mut().rev().take(1).for_each(|last| *last |= mpls::BOTTOM);
                self.intern(FibEntry { kind: kind::IMPOSE, labels, count: words.len() as u8, ..entry }, words)
            }
            _ => self.intern(FibEntry { kind: kind::CLASSIFY, ..entry }, Vec::new()),
        }
    }
}
