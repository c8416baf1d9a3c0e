//! Where a frame came in, whose it is, and whether its Ethernet and IP headers are sound.

use core::hint::{likely, unlikely};

use vtn_common::{
    Punt, Verdict, at,
    config::{DEVICES, Port},
    narrow, opaque,
    wire::protocol,
};

use crate::{
    packet::{Packet, layer, state},
    path::Path,
    proto::{
        ethernet::{self, Mac},
        hop_by_hop, ipv4, ipv6,
    },
    slow::{self, hop_by_hop::VtnOption, ipv4_options},
    sys::{Step, direct::Key, frame::Frame},
};

/// Drivers that are not set up for jumbo frames split only what is far longer than this.
const NEVER_SPLIT: u32 = 2048;

/// Gives a new packet its length and its link, and returns that link's port.
#[inline(always)]
pub fn arrive(frame: Frame, packet: &mut Packet) -> &'static Port {
    let link = opaque(narrow(at(config!(device_of), frame.interface()))) % DEVICES;
    let port = &config!(devices)[link].port;
    let mut length = frame.linear_length();
    if unlikely(length >= NEVER_SPLIT || port.flags & Port::JUMBO != 0) {
        length = frame.length();
    }
    (packet.length, packet.received, packet.ingress) = (length, length, link as u32);
    port
}

/// Steps over the Ethernet header of a frame for this port, and returns its type.
#[inline(always)]
pub fn ethernet(frame: Frame, packet: &mut Packet, port: &Port) -> Step<u32> {
    let header: ethernet::Header = frame.front()?;
    let destination = ethernet::destination(header);
    if unlikely(!Mac::of(port).is(destination)) {
        return Err(if destination.is_group() { Verdict::Multicast } else { Verdict::OtherMac });
    }
    (packet.offset, packet.origin) = (ethernet::LENGTH, ethernet::LENGTH);
    Ok(header.raw::<u16>(ethernet::TYPE).into())
}

/// If the type is that of a tag, steps over it and returns the type behind it. Its VLAN must be one that is routed.
#[inline(always)]
pub fn vlan(frame: Frame, packet: &mut Packet, kind: u32) -> Step<u32> {
    if kind != ethernet::VLAN.into() {
        return Ok(kind);
    }
    let header = frame.front()?;
    let vlan = u32::from(ethernet::vlan(header));
    // VLAN 0 only carries a priority (802.1Q 9.6).
    if unlikely(at(at(config!(vlans), packet.ingress), vlan / 64) >> (vlan % 64) & 1 == 0 && vlan != 0) {
        return Err(Verdict::OtherVlan);
    }
    (packet.vlan, packet.offset, packet.origin) = (vlan, ethernet::TAGGED_LENGTH, ethernet::TAGGED_LENGTH);
    Ok(ethernet::tagged_type(header).into())
}

/// The header, and its packet's length.
#[inline(always)]
fn sound_ipv6(frame: Frame, offset: u32, end: u32) -> Step<(ipv6::Header, u32)> {
    let header: ipv6::Header = frame.at(offset)?;
    let length = ipv6::total_length(header);
    if unlikely(header.u8(0) >> 4 != 6) {
        Err(Verdict::Malformed)
    } else if unlikely(offset + length > end) {
        Err(Verdict::Truncated)
    } else {
        Ok((header, length))
    }
}

/// RFC 1812 5.2.2.
#[inline(always)]
fn sound_ipv4(frame: impl Path, offset: u32, end: u32) -> Step<ipv4::Header> {
    let header: ipv4::Header = frame.at(offset)?;
    let (first, total) = (header.u8(0), ipv4::total_length(header));
    let (mut slow, mut length) = (None, ipv4::LENGTH);
    if unlikely(first != ipv4::PLAIN) {
        if !matches!(first, 0x46..=0x4f) {
            return Err(Verdict::Malformed);
        }
        (slow, length) = (Some(frame.punt(Punt::Options)?), ipv4::header_length(header));
    }
    if unlikely(total < length) {
        return Err(Verdict::Malformed);
    }
    if unlikely(offset + total > end) {
        return Err(Verdict::Truncated);
    }
    let sum = match slow {
        Some(slow) => ipv4_options::sum_with_options(slow, offset, length)?,
        None => ipv4::fold(ipv4::sum(header)).into(),
    };
    if unlikely(sum != 0xffff) { Err(Verdict::Malformed) } else { Ok(header) }
}

/// Makes sure that a sound IP header is at the packet's offset, whose packet is over by `end`. Returns its TTL.
#[inline(always)]
pub fn check_ip(frame: impl Path, packet: &Packet, end: u32) -> Step<u32> {
    Ok(if packet.layer == layer::IPV6 {
        sound_ipv6(*frame, packet.offset, end)?.0.u8(ipv6::HOP_LIMIT).into()
    } else {
        sound_ipv4(frame, packet.offset, end)?.u8(ipv4::TTL).into()
    })
}

/// Reads the IP header at the packet's offset and its VTN option, and returns its destination. The TTL of the
/// `OUTERMOST` header is the packet's.
#[inline(always)]
pub fn ip<const OUTERMOST: bool>(frame: impl Path, packet: &mut Packet) -> Step<Key> {
    if packet.layer == layer::IPV6 { ipv6::<OUTERMOST>(frame, packet) } else { ipv4::<OUTERMOST>(frame, packet) }
}

#[inline(always)]
fn ipv4<const OUTERMOST: bool>(frame: impl Path, packet: &mut Packet) -> Step<Key> {
    let header = sound_ipv4(frame, packet.offset, packet.length)?;
    if OUTERMOST {
        packet.ttl = header.u8(ipv4::TTL).into();
    }
    let (source, destination) = (header.u32(ipv4::SOURCE), header.u32(ipv4::DESTINATION));
    if unlikely(!ipv4::is_routable(source) || !ipv4::is_routable(destination)) {
        frame.punt(Punt::Other)?;
        let is_link_local = ipv4::is_link_local(destination) || ipv4::is_link_local(source);
        if ipv4::is_multicast_or_broadcast(destination) || is_link_local {
            return Err(Verdict::Multicast);
        }
        packet.flags |= state::MARTIAN;
    }
    // The fast path has punted such a header already.
    if !frame.is_fast() && header.u8(0) != ipv4::PLAIN {
        ipv4_options::find_router_alert(frame.punt(Punt::Options)?, packet.offset, ipv4::header_length(header))?;
    }
    Ok(Key { high: u64::from(destination) << 32, low: 0 })
}

#[inline(always)]
fn ipv6<const OUTERMOST: bool>(frame: impl Path, packet: &mut Packet) -> Step<Key> {
    let (header, length) = sound_ipv6(*frame, packet.offset, packet.length)?;
    if OUTERMOST {
        packet.ttl = header.u8(ipv6::HOP_LIMIT).into();
    }
    if unlikely(ipv6::is_unusual(header.u8(ipv6::SOURCE)) || ipv6::is_unusual(header.u8(ipv6::DESTINATION))) {
        let [source, destination] = [ipv6::address(header, ipv6::SOURCE), ipv6::address(header, ipv6::DESTINATION)];
        if ipv6::is_multicast(destination) || ipv6::is_link_local(destination) || ipv6::is_link_local(source) {
            return Err(Verdict::Multicast);
        }
        if !ipv6::is_routable(destination) || !ipv6::is_routable(source) {
            frame.punt(Punt::Other)?;
            packet.flags |= state::MARTIAN;
        }
    }
    if u32::from(header.u8(ipv6::NEXT_HEADER)) == protocol::HOP_BY_HOP {
        vtn_option(frame, packet, length - ipv6::LENGTH)?;
    }
    Ok(ipv6::address(header, ipv6::DESTINATION))
}

/// Gives the packet the VTN that its option names, unless it has one or is not trusted.
#[inline(always)]
fn vtn_option(frame: impl Path, packet: &mut Packet, payload_length: u32) -> Step<()> {
    let header = frame.at(packet.offset + ipv6::LENGTH).map_err(|_| Verdict::Malformed)?;
    let is_lone = hop_by_hop::starts_with(header, config!(node).lone_option);
    let option = if likely(is_lone && payload_length >= hop_by_hop::LENGTH) {
        VtnOption { id: hop_by_hop::vtn_id(header), strict: false }
    } else {
        let Some(option) = slow::hop_by_hop::find(frame.punt(Punt::Options)?, packet.offset)? else { return Ok(()) };
        option
    };
    packet.flags |= state::HAS_OPTION;
    if likely(!packet.has(state::EDGE | state::DECIDED | state::IN_VRF) && packet.vtn == 0) {
        packet.flags |= state::BY_OPTION | if option.strict { state::STRICT } else { 0 };
        packet.name_vtn(config!(vtn_ids), option.id);
    }
    Ok(())
}
