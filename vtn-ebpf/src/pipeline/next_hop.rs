//! Next hops: whether one can be used, which of a group a flow takes, and when the backups take over.

use core::hint::{likely, unlikely};

use vtn_common::{
    Verdict,
    config::{Device, Port},
    fib_entry::{FibEntry, Member, kind},
    limits::NEXT_HOPS,
    narrow,
};

use super::flow;
use crate::{
    packet::Packet,
    path::Path,
    proto::ethernet::Mac,
    sys::{
        Step, direct,
        verifier::{forget, up_to},
    },
};

/// A next hop that can be sent to.
#[derive(Clone, Copy)]
// In a `Step` the verdict then lies over the ID. Over half of a pointer it would leave the other half undefined, and the
// verifier refuses to read a register that was never written.
#[repr(C)]
pub struct NextHop<'a> {
    pub id: u32,
    /// The bytes that it puts before a packet.
    pub header: u32,
    /// The labels among them.
    pub labels: u32,
    pub entry: &'a FibEntry,
    pub link: &'static Device,
    pub neighbour: Mac,
}

#[inline(always)]
pub fn usable(id: u32) -> Step<NextHop<'static>> {
    let entry = direct::fib_entry(id);
    let link = &config!(devices)[narrow(&entry.link)];
    let neighbour = Mac::of(&config!(neighbours)[narrow(&entry.neighbour)]);
    if unlikely(link.port.flags & Port::USABLE == 0) {
        Err(Verdict::LinkDown)
    } else if unlikely(!neighbour.has_flags()) {
        Err(Verdict::NoNeighbour)
    } else {
        Ok(NextHop { id, entry, link, neighbour, header: entry.header, labels: entry.labels.into() })
    }
}

/// From the entry of a next hop or a group to the usable next hop that the packet takes.
#[inline(always)]
pub fn choose(frame: impl Path, packet: &mut Packet, mut id: u32) -> Step<NextHop<'static>> {
    let primary = direct::fib_entry(id);
    if likely(primary.kind != kind::GROUP) {
        match usable(id) {
            Err(_) if primary.next != 0 => id = primary.next,
            result => return result,
        }
        if direct::fib_entry(id).kind != kind::GROUP {
            return usable(id);
        }
    }
    let hash = flow::hash(frame, packet)?;
    if let Ok(hop) = usable(member(id, hash)?) {
        return Ok(hop);
    }
    usable(fall_back(id, hash)?)
}

/// A number below `bound`, from the hash's high bits.
#[inline(always)]
fn below(hash: u32, bound: u32) -> u32 {
    ((u64::from(hash) * u64::from(bound)) >> 32) as u32
}

/// The entry of the member of a group that a flow takes.
#[inline(always)]
fn member(id: u32, hash: u32) -> Step<u32> {
    let group = direct::fib_entry(id);
    let point = below(hash, group.value);
    // Equal members need no search, whose branches no CPU can predict.
    let index = if likely(group.value == group.count.into()) { point } else { weighted_member(id, point)? };
    Ok(Member(direct::list_word(group.list, index)).fib_entry())
}

subprogram!(
    /// The entry for a flow whose member of a group cannot be used: that of another member, or else of a backup.
    fn fall_back(id: u32, hash: u32) -> Step<u32> {
        let backup = direct::fib_entry(id).next;
        match surviving_member(id, hash) {
            Err(_) if backup != 0 && direct::fib_entry(backup).kind == kind::GROUP => {
                let member = member(backup, hash)?;
                if usable(member).is_ok() { Ok(member) } else { surviving_member(backup, hash) }
            }
            Err(_) if backup != 0 => Ok(backup),
            result => result,
        }
    }
);

subprogram!(
    /// The index of the member whose share of the weights has this point.
    fn weighted_member(id: u32, point: u32) -> Step<u32> {
        let (list, mut rest) = (direct::fib_entry(id).list, point);
        for index in up_to(NEXT_HOPS) {
            let weight = Member(direct::list_word(list, index)).weight();
            if rest < weight {
                return Ok(index);
            }
            rest -= weight;
        }
        Ok(0)
    }
);

subprogram!(
    /// Spreads the flows of a member that failed over the others by weight, and moves no other flow.
    fn surviving_member(id: u32, hash: u32) -> Step<u32> {
        let group = direct::fib_entry(id);
        let (mut chosen, mut weights, mut unresolved) = (0, 0, 0);
        for index in up_to(NEXT_HOPS) {
            if index >= group.count.into() {
                break;
            }
            let member = Member(direct::list_word(group.list, index));
            match usable(member.fib_entry()) {
                Ok(_) => {
                    // Reservoir sampling: one pass, without knowing the total.
                    weights += member.weight();
                    if below(flow::mix(hash.into(), index.into()), weights) < member.weight() {
                        chosen = member.fib_entry();
                    }
                }
                Err(verdict) => unresolved |= u32::from(verdict == Verdict::NoNeighbour),
            }
            (chosen, weights, unresolved) = (forget(chosen), forget(weights), forget(unresolved));
        }
        match (chosen, unresolved) {
            (0, 0) => Err(Verdict::LinkDown),
            (0, _) => Err(Verdict::NoNeighbour),
            _ => Ok(chosen),
        }
    }
);
