//! What identifies a flow, and its hash.

use vtn_common::{
    Verdict,
    limits::STACK_WORDS,
    wire::{mna, mpls::*, protocol::*},
};

use crate::{
    frame::{Frame, View},
    ipv4, ipv6, mpls,
    packet::{Packet, Step, layer, state, subprogram, up_to},
    route::Address,
};

/// Extension headers that are walked past.
const EXTENSION_HEADERS: u32 = 8;

#[inline(always)]
pub fn mix(hash: u64, word: u64) -> u64 {
    let product = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 29
}

#[inline(always)]
pub fn finish(hash: u64) -> u32 {
    (hash.wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) as u32
}

/// What policies look at. The express way reads a field from the frame only if one does.
pub trait Fields {
    fn family(&self) -> u8;
    fn source(&self) -> Address;
    fn destination(&self) -> Address;
    /// The DSCP and the ECN field.
    fn class(&self) -> u8;
    fn protocol(&self) -> u8;
    /// [`Flow::HAS_PORTS`], the source port and the destination port; or 0.
    fn ports(&self) -> u64;
}

macro_rules! fields {
    ($($field:ident: $type:ty),*) => {
        impl Fields for Flow {$(
            #[inline(always)]
            fn $field(&self) -> $type {
                self.$field
            }
        )*}
    };
}
fields!(family: u8, source: Address, destination: Address, class: u8, protocol: u8, ports: u64);

/// A packet's [`Fields`], and its flow label.
#[derive(Clone, Copy)]
pub struct Flow {
    pub source: Address,
    pub destination: Address,
    pub ports: u64,
    pub label: u32,
    pub family: u8,
    pub class: u8,
    pub protocol: u8,
}

impl Flow {
    pub const HAS_PORTS: u64 = 1 << 32;

    /// As far as the header tells it.
    #[inline(always)]
    pub fn of_ipv6(header: ipv6::Header) -> Self {
        let first = header.u32(0);
        Self {
            source: ipv6::address(header, ipv6::SOURCE),
            destination: ipv6::address(header, ipv6::DESTINATION),
            ports: 0,
            label: first & 0xf_ffff,
            family: layer::IPV6,
            class: (first >> 20) as u8,
            protocol: header.u8(ipv6::NEXT_HEADER),
        }
    }

    #[inline(always)]
    pub fn of_ipv4(header: ipv4::Header) -> Self {
        Self {
            source: ipv4::address(header, ipv4::SOURCE),
            destination: ipv4::address(header, ipv4::DESTINATION),
            ports: 0,
            label: 0,
            family: layer::IPV4,
            class: header.u8(1),
            protocol: header.u8(ipv4::PROTOCOL),
        }
    }

    #[inline(always)]
    pub fn at(frame: Frame, start: u32, family: u8) -> Step<Self> {
        Ok(if family == layer::IPV6 { Self::of_ipv6(frame.at(start)?) } else { Self::of_ipv4(frame.at(start)?) })
    }

    #[inline(always)]
    pub fn hash(&self, seed: u32) -> u32 {
        let rest = self.ports << 32 | u64::from(self.label << 8 | u32::from(self.protocol));
        // No product waits for another. The factors are odd, so flows that differ in one word have different sums.
        let sum = rest
            .wrapping_add(self.source.high.wrapping_mul(0x8648_dbdb_6a09_e667))
            .wrapping_add(self.source.low.wrapping_mul(0xd1b5_4a32_d192_ed03))
            .wrapping_add(self.destination.high.wrapping_mul(0xaef1_7502_108e_f2d9))
            .wrapping_add(self.destination.low.wrapping_mul(0xdb4f_0b91_75ae_2165));
        finish(mix(u64::from(seed) ^ sum >> 32, sum))
    }
}

/// The hash of the packet's flow. Headers that are cut short give what they have: a transit router is not their judge.
#[inline(always)]
pub fn hash(frame: Frame, packet: &mut Packet) -> u32 {
    if !packet.has(state::HASHED) {
        _ = hash_packet(frame, packet);
        packet.flags |= state::HASHED;
    }
    packet.hash
}

subprogram! {
    fn hash_packet(frame, packet) {
        packet.hash = directory!(node).hash_seed;
        let (mut at, mut family) = (u32::from(packet.offset), packet.layer);
        if family > layer::IPV6 {
            if family != layer::PAYLOAD {
                at = hash_labels(frame, packet)?;
            }
            if at == 0 {
                return Ok(0);
            }
            family = mpls::payload_layer(frame, at)?;
        }
        let label = identify(frame, packet, at, family.into())?;
        // A tunnel whose ingress set no flow label would be one flow.
        if label == 0 && packet.upper != 0 && matches!(packet.protocol, IPV4 | IPV6) {
            identify(frame, packet, packet.upper.into(), u32::from(packet.protocol == IPV6))?;
        }
        Ok(0)
    }
}

subprogram! {
    /// Adds the labels to the hash, and returns where they end: or 0 after an entropy label, which stands for all
    /// that is below it (RFC 6790 4.3). Special-purpose labels and network actions are left out.
    fn hash_labels(frame, packet) {
        let mut at = u32::from(packet.offset);
        for _ in 0..STACK_WORDS {
            let mut word = frame.at::<4>(at)?.u32(0);
            let mut label = word >> LABEL_SHIFT;
            let entropy = label == ENTROPY_INDICATOR;
            if entropy {
                label = frame.at::<8>(at)?.u32(4) >> LABEL_SHIFT;
            } else if label == NETWORK_ACTIONS {
                at += 4 + 4 * (frame.at::<8>(at)?.u32(4) >> mna::LENGTH_SHIFT & 15);
                word = frame.at::<4>(at)?.u32(0);
            }
            if label >= FIRST_UNRESERVED {
                packet.hash = finish(mix(packet.hash.into(), label.into()));
            }
            at = packet.forget(at + 4);
            if entropy {
                break;
            } else if word & BOTTOM != 0 {
                return Ok(at);
            }
        }
        Ok(0)
    }
}

subprogram! {
    /// Finds the protocol and ports of the IP packet at an offset, adds them and its addresses to the hash, and
    /// returns its flow label. No fragment has ports or an `upper` header, so that all of a datagram go one way.
    pub fn identify(frame, packet, start, family) {
        let mut flow = Flow::at(frame, start, family as u8)?;
        packet.protocol = flow.protocol;
        if flow.family == layer::IPV6 {
            packet.upper = start as u16 + ipv6::LENGTH;
            packet.end = end_of(start, ipv6::total_length(frame.at(start)?));
            if is_extension(packet.protocol) && chain(frame, packet, start).is_err() {
                packet.upper = 0;
            }
            if packet.protocol == FRAGMENT {
                packet.protocol = upper::<8>(frame, packet).map_or(FRAGMENT, |fragment| fragment.u8(0));
                packet.upper = 0;
            }
        } else {
            let header: ipv4::Header = frame.at(start)?;
            packet.end = end_of(start, header.u16(ipv4::TOTAL_LENGTH).into());
            packet.upper = if ipv4::is_fragment(header) { 0 } else { start as u16 + ipv4::header_length(header) };
        }
        packet.ports = 0;
        if packet.upper != 0
            && matches!(packet.protocol, TCP | UDP | SCTP | UDP_LITE)
            && let Ok(ports) = upper::<4>(frame, packet)
        {
            packet.ports = Flow::HAS_PORTS | u64::from(ports.u32(0));
        }
        (flow.protocol, flow.ports) = (packet.protocol, packet.ports);
        packet.hash = flow.hash(packet.hash);
        Ok(flow.label)
    }
}

#[inline(always)]
pub fn end_of(start: u32, length: u32) -> u16 {
    (start + length).min(u16::MAX.into()) as u16
}

/// The bytes at `upper`, if they belong to the packet.
#[inline(always)]
pub fn upper<const N: usize>(frame: Frame, packet: &Packet) -> Step<View<N>> {
    if usize::from(packet.upper) + N > packet.end.into() { Err(Verdict::Malformed) } else { frame.at(packet.upper) }
}

#[inline(always)]
pub fn is_extension(protocol: u8) -> bool {
    matches!(protocol, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS)
}

subprogram! {
    /// Walks the extension headers of the IPv6 packet at an offset, up to a Fragment header at most.
    pub fn chain(frame, packet, start) {
        walk_chain(frame, packet, start).map(|()| 0)
    }
}

#[inline(always)]
pub fn walk_chain(frame: Frame, packet: &mut Packet, start: u32) -> Step<()> {
    let mut announced_at = start as u16 + ipv6::NEXT_HEADER as u16;
    let fixed: ipv6::Header = frame.at(start)?;
    packet.protocol = fixed.u8(ipv6::NEXT_HEADER);
    packet.end = end_of(start, ipv6::total_length(fixed));
    packet.upper = start as u16 + ipv6::LENGTH;
    packet.routing = 0;
    for _ in up_to(EXTENSION_HEADERS) {
        if !is_extension(packet.protocol) {
            break;
        }
        let header = upper::<8>(frame, packet)?;
        let next = packet.forget(u32::from(packet.upper) + 8 + 8 * u32::from(header.u8(1)));
        if next > packet.end.into() {
            return Err(Verdict::Malformed);
        }
        if packet.protocol == ROUTING && packet.routing == 0 && header.u8(3) != 0 {
            (packet.routing, packet.before_routing) = (packet.forget(packet.upper.into()) as u16, announced_at);
        }
        announced_at = packet.upper;
        packet.protocol = header.u8(0);
        packet.upper = next as u16;
    }
    Ok(())
}
