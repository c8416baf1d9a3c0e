//! From an IP packet to its VTN, and from that and its destination to a FIB entry.

use core::hint::unlikely;

use vtn_common::{config::MAY_BE_SID, fib_entry::kind};

use super::{fib, parse, policy};
use crate::{
    packet::{Packet, layer, state},
    path::Path,
    sys::{
        Step,
        direct::{self, Key},
    },
};

/// An offset in the frame's second cache line, which a SID will need.
const SECOND_LINE: u32 = 81;

/// Classifies the IP packet that a frame starts with.
#[inline(always)]
pub fn outermost(frame: impl Path, packet: &mut Packet) -> Step<u32> {
    let to = parse::ip::<true>(frame, packet)?;
    if let Some(own) = own(frame, packet, to)? {
        return Ok(own);
    }
    if packet.has(state::EDGE) {
        let encapsulation = policy::apply_policy(frame, packet)?;
        if encapsulation != 0 {
            return Ok(encapsulation);
        }
        return fib::route(frame, packet.topology(), packet.layer, packet.ip(*frame).destination()?);
    }
    fib::route(frame, packet.topology(), packet.layer, to)
}

stage!(
    /// Classifies an IP packet whose outer headers were taken off.
    pub fn inner_packet(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        frame.by_family(
            packet,
            #[inline(always)]
            |packet| {
                let to = parse::ip::<false>(frame, packet)?;
                route(frame, packet, to)
            },
        )
    }
);

stage!(
    /// Looks up the destination of an IP header that has been read or written already.
    pub fn destination(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        route(frame, packet, packet.ip(*frame).destination()?)
    }
);

#[inline(always)]
fn route(frame: impl Path, packet: &mut Packet, to: Key) -> Step<u32> {
    match own(frame, packet, to)? {
        Some(own) => Ok(own),
        None => fib::route(frame, packet.topology(), packet.layer, to),
    }
}

/// The entry of the host's address or the SID that a packet is for. If there is none, it may be routed, and a locator
/// has given it its VTN.
#[inline(always)]
fn own(frame: impl Path, packet: &mut Packet, to: Key) -> Step<Option<u32>> {
    let filtered = if packet.has(state::IN_VRF) { 0 } else { fib::own_filter(packet.layer, to) };
    if unlikely(filtered != 0) {
        if packet.layer == layer::IPV6 && filtered & MAY_BE_SID != 0 {
            frame.prefetch(SECOND_LINE);
        }
        let id = fib::own(frame, packet.layer, to, filtered)?;
        if id != 0 {
            let entry = direct::fib_entry(id);
            if entry.kind != kind::LOCATOR {
                return Ok(Some(id));
            }
            packet.refuse_edge()?;
            packet.suggest_vtn(entry.vtn.into());
        }
    }
    packet.refuse_host_only().map(|()| None)
}
