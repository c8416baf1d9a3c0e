//! From a next hop to the wire: MTU, queue, rewrite, and one of the ways out.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS, XDP_REDIRECT};
use vtn_common::{
    Verdict,
    admission::Pace,
    at, at_mut,
    directory::{HAS_MEMBERS, Station},
    tag::{self, SEQUENCE_BITS, Tag},
};

use crate::{
    admit, ecn,
    frame::Frame,
    losses,
    maps::{self, Counters},
    mpls,
    next_hop::{Hop, Mac},
    packet::{Packet, Step, layer, state, subprogram},
    rewrite,
};

/// Sends a packet, and returns its verdict and what XDP is to return.
#[inline(always)]
pub fn send(frame: Frame, counters: Counters, packet: &mut Packet, hop: Hop) -> Step<(Verdict, u32)> {
    let Hop { action, link, .. } = hop;
    if packet.ttl <= 1 {
        return Err(Verdict::TtlExpired);
    }
    if packet.layer > layer::MPLS && action.labels == 0 {
        mpls::uncover(frame, packet, (link.station.flags & Station::EDGE).into())?;
    }
    let remaining = packet.length - u32::from(packet.offset);
    let payload = remaining + 4 * u32::from(action.labels);
    if payload > link.mtu {
        packet.detail = payload - link.mtu;
        return Err(Verdict::TooBig);
    }
    let header = rewrite::header_length(hop);
    let length = header + remaining;

    let mut queue = *at(directory!(queue_of), link.queue_row + u32::from(packet.vtn));
    let (mut source, mut member) = (Mac::of(&link.station), 0);
    packet.device = action.link.into();
    if queue == 0 {
        if packet.vtn != 0 && (packet.has(state::STRICT) || directory!(node).strict != 0) {
            return Err(Verdict::NoQueue);
        }
        queue = action.link.into();
    } else if queue & HAS_MEMBERS != 0 {
        queue &= !HAS_MEMBERS;
        member = admit::choose_device(frame, packet, queue.into())?;
        source = Mac::of(&at(directory!(devices), packet.device).station);
    }
    if let Some(trace) = maps::trace() {
        (trace.queue, trace.neighbour) = (queue, action.neighbour);
    }

    let lane = &raw mut *at_mut(&mut counters.cpu().lanes, queue);
    // SAFETY: it is this CPU's, and the reference does not live across a subprogram.
    let way = if unsafe { &mut *lane }.lease.spend(at(shared!(gates), queue), length + link.overhead) {
        admit::DIRECT
    } else {
        let way = admit::admit(frame, packet, queue.into(), length)?;
        if way & admit::CONGESTED != 0 && ecn::mark(frame, packet) == Ok(1) {
            at_mut(&mut counters.cpu().queues, queue).marked += 1;
        }
        way
    };
    rewrite::rewrite(frame, packet, hop, header, source)?;

    // SAFETY: as above.
    let lane = unsafe { &mut *lane };
    if lane.lease.lent != 0 {
        at_mut(&mut counters.cpu().queues, queue).borrowed.add(length);
    }
    if way != admit::DIRECT {
        at_mut(&mut counters.cpu().queues, queue).queued.add(length);
        return Ok((Verdict::Queued, hand_over(frame, packet, queue.into(), member, way)?));
    }
    lane.direct.add(length);
    let action = if source.has(Station::SLOW) {
        hand_over(frame, packet, queue.into(), member, way)?
    } else if maps::trace().is_some() {
        XDP_REDIRECT
    } else {
        redirect(packet.device.into())
    };
    Ok((Verdict::Direct, action))
}

/// Sends the frame out of a device, and returns what XDP is to return.
#[inline(always)]
pub fn redirect(device: u32) -> u32 {
    if maps::redirect_to_device(device) {
        return XDP_REDIRECT;
    }
    // The device has gone.
    core::hint::cold_path();
    losses::count_for_device(device, 1);
    XDP_DROP
}

subprogram! {
    /// Tags a frame, and passes it to the tc program.
    fn hand_over(frame, packet, queue, member, way) {
        let ethernet = frame.front::<14>()?;
        let mut tag = Tag::new(queue as u16, member as u8, ethernet.u16(12));
        if way != admit::DIRECT {
            tag = tag.waiting(Pace::from_number((way >> SEQUENCE_BITS & 15).into()), way);
        }
        ethernet.set_raw(6, tag.0 | u64::from(tag::ETHERTYPE.to_be()) << 48);

        let devices = directory!(devices);
        let (device, ingress) = (at(devices, packet.device), at(devices, packet.ingress));
        if device.station.flags & Station::SLOW != 0 || ingress.station.flags & Station::GENERIC != 0 {
            // All of a slow device's frames go this way, and generic XDP holds none back, so none overtakes another.
            Ok(XDP_PASS)
        } else if maps::trace().is_some() {
            Ok(XDP_REDIRECT)
        } else {
            // The cpumap is flushed after the devmap, so this frame cannot overtake direct ones that are held there.
            maps::CPUMAP.redirect(device.cpu, 0).map_err(|_| Verdict::Failed)
        }
    }
}
