//! The queue that a packet takes on its next hop's link, and the device that it leaves by.

use core::hint::{likely, unlikely};

use vtn_common::{
    Verdict, at,
    config::{HAS_MEMBERS, Port, VTNS},
    fib_entry::FibEntry,
    limits::MEMBERS,
    narrow, opaque,
};

use super::{flow, next_hop::NextHop};
use crate::{
    packet::Packet,
    path::Path,
    sys::{
        Step,
        verifier::{forget, up_to},
    },
};

#[derive(Clone, Copy)]
pub struct Egress {
    /// The queue's slot.
    pub queue: u32,
    /// The slot of the link, or of the queue's member.
    pub device: u32,
    /// That device's MAC and state.
    pub port: &'static Port,
    /// Which of the queue's members that is.
    pub member: u32,
}

#[inline(always)]
pub fn select(frame: impl Path, packet: &mut Packet, hop: NextHop) -> Step<Egress> {
    let port = &hop.link.port;
    let (queue, link) = (queue_of(hop.entry, packet.vtn), narrow(&hop.entry.link) as u32);
    if likely(opaque(queue as usize).wrapping_sub(1) < usize::from(HAS_MEMBERS) - 1) {
        Ok(Egress { queue, device: link, port, member: 0 })
    } else if queue == 0 {
        if unlikely(packet.vtn != 0 && packet.is_strict()) {
            return Err(Verdict::NoQueue);
        }
        // A link's best-effort queue has the link's own slot.
        Ok(Egress { queue: link, device: link, port, member: 0 })
    } else {
        frame.unless_shortcut()?;
        let queue = queue - u32::from(HAS_MEMBERS);
        let member = bundle_member(frame, packet, queue)?;
        let device = u32::from(*at(at(config!(members), queue), member));
        Ok(Egress { queue, device, port: &at(config!(devices), device).port, member })
    }
}

/// The entry of [`queue_of`](vtn_common::config::ConfigMap::queue_of) for a next hop and a VTN.
///
/// A packet's time goes into a chain of loads that each wait for the last, and the next hop is the latest to be known.
/// So all that does not depend on it is added up first.
#[inline(always)]
fn queue_of(hop: &FibEntry, vtn: u32) -> u32 {
    let column = opaque(config!(queue_of).as_ptr().expose_provenance() + 2 * (opaque(vtn as usize) % VTNS));
    // SAFETY: the loader gives next hops rows that have every VTN's slot.
    narrow(unsafe { &*(column as *const u16).add(narrow(&hop.queue_row) * FibEntry::ROW_UNIT) }) as u32
}

stage!(
    /// Which of a queue's members the packet leaves by.
    fn bundle_member(frame: impl Path, packet: &mut Packet, queue: u32) -> Step<u32> {
        let hash = if at(config!(members), queue)[1] == 0 { 0 } else { flow::hash(frame, packet)? };
        // The highest random weight: a member that fails moves only its own flows.
        let (members, mut best) = (at(config!(members), queue), 0);
        for index in up_to(MEMBERS) {
            let slot = *at(members, index);
            if slot == 0 {
                break;
            }
            if at(config!(devices), slot).port.flags & Port::USABLE != 0 {
                let weight = flow::mix(hash.into(), u64::from(slot) << 32);
                best = forget(larger(best, (weight | 1 << 31) & !(MEMBERS - 1) | index));
            }
        }
        if unlikely(best == 0) { Err(Verdict::LinkDown) } else { Ok(best % MEMBERS) }
    }
);

/// `max` without a branch, which no CPU could predict here. BPF has no conditional move.
#[inline(always)]
fn larger(a: u32, b: u32) -> u32 {
    let excess = opaque((i64::from(a) - i64::from(b)) as usize) as i64;
    a.wrapping_sub((excess & opaque((excess >> 63) as usize) as i64) as u32)
}
