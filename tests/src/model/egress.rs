//! Section 5: the next hop.

use vtn_model::{Name, Via, VtnId};
use vtn_router::Verdict::*;

use super::edge::Tunnel;
use super::headers::set_ttl;
use super::{Step, Walk, refuse_if};
use crate::frames::MPLS;
use crate::{Mac, Packet};

impl Walk<'_> {
    pub(super) fn send(&mut self, hops: &[Via]) -> Step {
        let hop = self.choose(hops)?;
        self.leave(hop)
    }

    fn is_up(&self, device: &Name) -> bool {
        self.router.host.devices[device].up && self.router.intent.links.get(device).is_none_or(|link| !link.down)
    }

    fn neighbour(&self, hop: &Via) -> Option<Mac> {
        let mut known = self.router.host.neighbours.iter();
        let found =
            known.find(|(key, _)| (&key.link, key.vlan, Some(key.address)) == (&hop.link, hop.vlan, hop.gateway));
        hop.mac.or(found.map(|(_, &mac)| mac)).map(|mac| Mac(mac.0))
    }

    pub(super) fn choose<'h>(&mut self, hops: &'h [Via]) -> Step<&'h Via> {
        for backup in [false, true] {
            let usable = |hop: &&Via| hop.backup == backup && self.is_up(&hop.link) && self.neighbour(hop).is_some();
            let usable: Vec<_> = hops.iter().filter(usable).collect();
            if !usable.is_empty() {
                self.did(if backup {
                    "backup"
                } else if usable.len() > 1 {
                    "ECMP"
                } else {
                    "one next hop"
                });
                return Ok(self.dice.pick(&usable));
            }
        }
        let protected = hops.iter().any(|hop| hop.backup);
        Err(if hops.iter().any(|hop| hop.backup == protected && self.is_up(&hop.link)) {
            NoNeighbour
        } else {
            LinkDown
        })
    }

    pub(super) fn outgoing_ttl(&self) -> Step<u8> {
        self.ttl.filter(|&ttl| ttl > 1).map(|ttl| ttl - 1).ok_or(TtlExpired)
    }

    /// Gives the outermost header the new TTL, and adds what the next hop asks for.
    pub(super) fn leave(&mut self, hop: &Via) -> Step {
        refuse_if(!hop.segments.is_empty() && self.packet.ether_type == MPLS, Unsupported)?;
        let ttl = self.outgoing_ttl()?;
        set_ttl(&mut self.packet, ttl);
        if !hop.segments.is_empty() {
            self.did("next hop with segments");
            let option = self.vtn != VtnId::DEFAULT;
            self.encapsulate(Tunnel { segments: &hop.segments, option, reduced: false, srh: false })?;
        }
        let labels: Vec<_> = hop.labels.iter().map(|label| label.get()).collect();
        self.steps.extend(labels.first().map(|_| "next hop with labels"));
        self.packet = self.packet.clone().labels(&labels, ttl);
        self.transmit(hop)
    }

    pub(super) fn transmit(&mut self, hop: &Via) -> Step {
        let (mtu, length) = (self.router.host.devices[&hop.link].mtu as usize, self.packet.bytes.len());
        if length > mtu {
            self.detail = (0, (mtu + self.subject.bytes.len()).saturating_sub(length) as u32);
            return Err(TooBig);
        }
        let neighbour = self.neighbour(hop).expect("the next hop is usable");
        let packet = hop.vlan.iter().fold(self.packet.clone(), |packet, vlan| packet.vlan(vlan.get()));
        self.steps.extend(hop.vlan.map(|_| "VLAN out"));
        self.enqueue(&hop.link, neighbour, &packet)
    }

    pub(super) fn enqueue(&mut self, link: &Name, neighbour: Mac, packet: &Packet) -> Step {
        let mut queues = self.router.intent.queues.iter();
        let queue = queues.find(|(key, queue)| key.link == *link && queue.vtns.contains(&self.vtn));
        refuse_if(queue.is_none() && self.strict && self.vtn != VtnId::DEFAULT, NoQueue)?;
        let devices = match queue.map(|(_, queue)| (&queue.member, &queue.members)) {
            Some((Some(member), _)) => std::slice::from_ref(member),
            Some((_, Some(members))) => members,
            _ => std::slice::from_ref(link),
        };
        let up: Vec<_> = devices.iter().filter(|&device| device == link || self.is_up(device)).collect();
        refuse_if(up.is_empty(), LinkDown)?;
        let device = self.dice.pick(&up);
        self.did(if device != link {
            "member"
        } else if queue.is_some() {
            "queue"
        } else {
            "best effort"
        });
        let source = Mac(self.router.host.devices[device].mac.0);
        self.sent = Some((link.clone(), device.clone(), packet.frame(source, neighbour)));
        Ok(())
    }
}
