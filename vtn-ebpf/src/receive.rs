//! The Ethernet header: whose frame it is, and what it carries.

use vtn_common::{Verdict, at, directory::Station, narrow, tag, wire::ethertype};

use crate::{
    frame::{ETHERNET, Frame},
    maps, mpls,
    next_hop::Mac,
    packet::{Packet, Step, layer, state},
    route,
};

/// Drivers that are not set up for jumbo frames split only what is far longer than this.
const NEVER_SPLIT: u32 = 2048;
/// A first buffer of this length has room for the headers of an ordinary packet.
const HEADERS: u32 = 256;

/// Where a frame came in.
#[derive(Clone, Copy)]
pub struct Arrival {
    /// The link's slot, if the station is active.
    pub link: u8,
    pub station: Mac,
    /// The frame's whole length.
    pub length: u32,
}

#[inline(always)]
pub fn arrival(frame: Frame) -> Arrival {
    let link = match maps::trace() {
        Some(trace) => narrow(&trace.record.ingress),
        None => narrow(at(directory!(device_of), frame.interface())),
    };
    let station = Mac::of(&at(directory!(devices), link as u32).station);
    let mut length = frame.linear_length();
    if length >= NEVER_SPLIT || station.flags() & Station::JUMBO != 0 {
        core::hint::cold_path();
        length = frame.length();
    }
    Arrival { link: link as u8, station, length }
}

/// Whether the tc program could take this frame for one of ours.
#[inline(always)]
pub fn is_forged(frame: Frame) -> bool {
    if let Ok(ethernet) = frame.front::<7>() {
        return ethernet.u8(6) == tag::MARK;
    }
    let mut first = 0_u8;
    frame.load(6, &mut first, 1).is_ok() && first == tag::MARK
}

/// Whether the driver has put too little of the frame into its first buffer, as mlx5 does at a large MTU.
#[inline(always)]
pub fn is_split(frame: Frame) -> bool {
    let linear = frame.linear_length();
    linear < HEADERS && linear < frame.length()
}

/// Gives the packet its VTN, and returns the action for it.
#[inline(always)]
pub fn classify(frame: Frame, packet: &mut Packet, station: Mac) -> Step<u32> {
    let ethernet = frame.front::<14>()?;
    let destination: u64 = ethernet.raw(0);
    if !station.is(destination) {
        return Err(if destination & 1 != 0 { Verdict::Multicast } else { Verdict::OtherMac });
    }
    let mut offset = ETHERNET as u16;
    let mut kind: u16 = ethernet.raw(12);
    if kind == ethertype::VLAN.to_be() {
        let tagged = frame.front::<18>()?;
        let vlan = tagged.u16(14) & 0xfff;
        // VLAN 0 only carries a priority (802.1Q 9.6).
        if vlan != 0 && at(at(directory!(vlans), packet.ingress), vlan / 64) >> (vlan % 64) & 1 == 0 {
            return Err(Verdict::OtherVlan);
        }
        packet.vlan = vlan;
        offset += 4;
        kind = tagged.raw(16);
    }
    packet.offset = offset;
    packet.origin = offset;
    let edge = station.has(Station::EDGE);
    if kind == ethertype::MPLS.to_be() {
        packet.origin_layer = layer::MPLS;
        return if edge { Err(Verdict::Untrusted) } else { mpls::receive(frame, packet) };
    }
    let family = match kind {
        _ if kind == ethertype::IPV6.to_be() => layer::IPV6,
        _ if kind == ethertype::IPV4.to_be() => layer::IPV4,
        _ => return Err(Verdict::NotIp),
    };
    packet.layer = family;
    packet.origin_layer = family;
    packet.flags = if edge { state::EDGE } else { 0 };
    route::classify::<true>(frame, packet)
}
