//! From a next hop to the wire: TTL and MTU, the queue, the rewrite, and one of the ways out.

use core::hint::{likely, unlikely};

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS, XDP_REDIRECT};
use vtn_common::{
    Punt, Verdict, at, at_mut,
    config::Port,
    shared::Trace,
    tag::{self, Tag},
};

use super::{
    admit::{self, Ticket},
    labels,
    next_hop::NextHop,
    queue::{self, Egress},
    rewrite,
};
use crate::{
    losses,
    packet::{Packet, layer},
    path::Path,
    proto::{
        ecn,
        ethernet::{self, Mac},
        ip, mpls,
    },
    sys::{
        Step,
        frame::Frame,
        log::Decision,
        maps::{self, Counters},
    },
};

/// Offers a packet to its queue, and returns what XDP is to return. Unless it fails before that, `account` is told the
/// verdict and the device that the frame left by, which is [`Trace::NONE`] if it was dropped.
#[inline(always)]
pub fn transmit<P: Path>(
    frame: P,
    counters: Counters,
    packet: &mut Packet,
    hop: NextHop,
    account: impl Fn(&Packet, Verdict, u32),
) -> Step<u32> {
    let NextHop { entry, link, .. } = hop;
    Decision::NextHop.log(entry.link.into(), entry.neighbour.into());
    packet.refuse_expired()?;
    if packet.layer > layer::MPLS && hop.labels == 0 {
        labels::check_below_pop(frame, packet, (link.port.flags & Port::EDGE).into())?;
    }
    let payload = packet.remaining() + 4 * hop.labels;
    if unlikely(payload > link.mtu) {
        packet.detail = payload - link.mtu;
        return Err(Verdict::TooBig);
    }
    let egress = queue::select(frame, packet, hop)?;
    Decision::Queue.log(egress.queue, egress.device);
    if let Some(trace) = maps::trace() {
        (trace.queue, trace.neighbour) = (egress.queue as u16, entry.neighbour);
    }
    let by_tc = unlikely(egress.port.flags & Port::SLOW != 0) && frame.punt(Punt::Device).map(|_| true)?;
    // The frame is resized first, so that no packet is charged and then found to have no room.
    let growth = rewrite::resize(frame, packet, hop.header)?;

    let outcome = admit::admit(frame, counters, egress.queue, packet.length, link.overhead);
    let Ok(Ok(ticket)) = outcome else {
        core::hint::cold_path();
        // The slow path needs the frame as it was, and a capture shows it so.
        if growth != 0 {
            _ = frame.move_start(growth);
        }
        account(packet, outcome?.err().unwrap_or(Verdict::Failed), Trace::NONE.into());
        return Ok(XDP_DROP);
    };
    Decision::Admitted.log(packet.length, ticket.0);

    if likely(rewrite::rewrite(*frame, packet, hop, Mac::of(egress.port)).is_ok()) {
        if ticket == Ticket::DIRECT && !by_tc {
            account(packet, Verdict::Direct, egress.device);
            return Ok(redirect(egress.device));
        } else if !P::FAST
            && let Ok(action) = leave_by_tc(*frame, packet, egress, ticket)
        {
            account(packet, if ticket == Ticket::DIRECT { Verdict::Direct } else { Verdict::Queued }, egress.device);
            return Ok(action);
        }
    }
    account(packet, Verdict::Failed, Trace::NONE.into());
    Ok(XDP_DROP)
}

#[inline(always)]
fn leave_by_tc(frame: Frame, packet: &Packet, egress: Egress, ticket: Ticket) -> Step<u32> {
    pass_to_tc(frame, egress.queue << 8 | egress.member, egress.device, packet.ingress, ticket.0)
}

/// Sends the frame out of a device, and returns what XDP is to return.
#[inline(always)]
fn redirect(device: u32) -> u32 {
    // A program that runs off the wire has no devices.
    if likely(maps::redirect_to_device(device)) || maps::trace().is_some() {
        return XDP_REDIRECT;
    }
    // The device has gone.
    losses::count_for_device(device, 1);
    XDP_DROP
}

subprogram!(
    /// Tags a frame for the tc program, and returns what XDP is to return. `lane` is the queue's slot, then its member.
    fn pass_to_tc(frame: Frame, lane: u32, device: u32, ingress: u32, ticket: u32) -> Step<u32> {
        let (queue, ticket) = (lane >> 8, Ticket(ticket));
        if ticket.is_congested() && mark_congested(frame) == Ok(true) {
            at_mut(&mut Counters::get()?.cpu().queues, queue).marked += 1;
        }
        let header: ethernet::Header = frame.front()?;
        let mut tag = Tag::new(queue as u16, lane as u8, header.u16(ethernet::TYPE));
        if let Some((pace, sequence)) = ticket.wait() {
            tag = tag.waiting(pace, sequence);
        }
        header.set_raw(ethernet::SOURCE, tag.0 | u64::from(tag::ETHERTYPE.to_be()) << 48);

        let devices = config!(devices);
        let (device, ingress) = (at(devices, device), at(devices, ingress));
        if device.port.flags & Port::SLOW != 0 || ingress.port.flags & Port::GENERIC != 0 {
            // All of such a device's frames go this way, and generic XDP holds none back, so none overtakes another.
            Ok(XDP_PASS)
        } else if maps::trace().is_some() {
            Ok(XDP_REDIRECT)
        } else {
            // The cpumap is flushed after the devmap, so this frame cannot overtake direct ones that are held there.
            maps::CPUMAP.redirect(device.cpu, 0).map_err(|_| Verdict::Failed)
        }
    }
);

/// Marks the outermost IP header of a frame that is ready to leave, below any labels, and says whether it could.
#[inline(always)]
fn mark_congested(frame: Frame) -> Step<bool> {
    let header: ethernet::TaggedHeader = frame.front()?;
    let (kind, mut offset) = match header.raw(ethernet::TYPE) {
        ethernet::VLAN => (ethernet::tagged_type(header), ethernet::TAGGED_LENGTH),
        kind => (kind, ethernet::LENGTH),
    };
    if kind == ethernet::MPLS {
        offset = mpls::stack_end(frame, offset)?;
    }
    ecn::mark(ip::Header { frame, offset, family: ip::family_at(frame, offset)? })
}
