//! ICMP errors (RFC 792, RFC 1812 4.3, RFC 4443), and how they leave.
//!
//! The error takes the place of the packet that it is about. It goes back to the neighbour that sent that packet,
//! or for a labelled one onwards under the same labels, since only the end of the path knows the way back
//! (RFC 3032 2.3.2).

mod choice;
mod message;
mod relay;

use aya_ebpf::bindings::xdp_action::XDP_DROP;
pub use relay::relay;
use vtn_common::{
    Fate, Verdict,
    admission::ticks,
    at, at_mut,
    fib_entry::{FibEntry, header_length},
};

use crate::{
    packet::{Packet, layer, next, state},
    path::Slow,
    pipeline::{forward, next_hop::NextHop, output},
    proto::ethernet,
    sys::{
        Step,
        maps::{self, Counters},
    },
};

/// Errors that may be sent at once.
const BURST: u64 = 50;

/// Sends the error for a verdict if one is due, and returns what XDP is to return. It is inlined into the program's main
/// function, since the way out needs most of the stack.
#[inline(always)]
pub fn answer(frame: Slow, packet: &mut Packet, verdict: Verdict) -> Step<u32> {
    if prepare_error(frame, packet, verdict as u32)? == 0 {
        return Ok(XDP_DROP);
    }
    // A copy, since the verifier wants one kind of pointer to be used at each place.
    let (entry, neighbour) = if packet.origin_layer == layer::MPLS {
        (packet.layer, packet.ttl) = (layer::MORE_LABELS, u8::MAX.into());
        let hop = forward::to_next_hop(frame, packet, next::LABEL)?;
        (*hop.entry, hop.neighbour)
    } else {
        let sender = ethernet::source(frame.front()?);
        if sender.is_group() {
            return Err(Verdict::Martian);
        }
        let (link, vlan) = (packet.sender_link, packet.vlan as u16);
        let queue_row = (at(config!(devices), link).queue_row as usize / FibEntry::ROW_UNIT) as u8;
        (FibEntry { link, vlan, queue_row, header: header_length(vlan, 0), ..FibEntry::default() }, sender)
    };
    let hop = NextHop {
        id: 0,
        entry: &entry,
        link: at(config!(devices), entry.link),
        neighbour,
        header: entry.header,
        labels: entry.labels.into(),
    };
    let counters = Counters::get()?;
    output::transmit(
        frame,
        counters,
        packet,
        hop,
        #[inline(always)]
        |packet, verdict, device| {
            at_mut(&mut counters.cpu().links, packet.ingress).icmp_sent += u64::from(verdict.fate() == Fate::Forwarded);
            if let Some(trace) = maps::trace() {
                trace.record.device = device as u16;
            }
        },
    )
}

subprogram!(
    /// Puts the error for a verdict in the packet's place if one may be sent, and says whether it did.
    fn prepare_error(frame: Slow, packet: &mut Packet, verdict: u32) -> Step<u32> {
        let quoted = choice::choose_error(frame, packet, verdict)?;
        if quoted == 0 {
            return Ok(0);
        }
        let (interval, now) = (config!(node).icmp_interval, ticks(maps::now_ns()));
        if interval == 0 || shared!(icmp).lead(now) >= BURST * interval {
            at_mut(&mut Counters::get()?.cpu().links, packet.ingress).icmp_limited += u64::from(interval != 0);
            return Ok(0);
        }
        shared!(icmp).charge(now, interval);

        let relayed = verdict == Verdict::IcmpRelayed as u32;
        if !relayed {
            packet.sender_link = packet.ingress as u8;
        }
        message::replace_with_error(frame, packet, quoted, relayed.into())?;
        (packet.offset, packet.origin, packet.flags) = (ethernet::LENGTH, ethernet::LENGTH, state::DECIDED);
        Ok(1)
    }
);
