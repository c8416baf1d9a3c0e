//! The hash of a packet's flow, which picks its next hop, its bundle member and its outer flow label.

use core::hint::unlikely;

use vtn_common::{
    Punt,
    limits::STACK_WORDS,
    wire::{mna, protocol},
};

use super::chain;
use crate::{
    packet::{Packet, layer, state},
    path::Path,
    proto::{ip, ipv4, ipv6, mpls},
    sys::{
        Step,
        verifier::{forget, settle, up_to},
    },
};

/// The labels that the fast path hashes.
const FAST_LABELS: u32 = 12;

/// A hash with one more word in it.
#[inline(always)]
pub fn mix(hash: u64, word: u64) -> u32 {
    let product = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((product ^ product >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) as u32
}

/// The hash of the packet's flow. Headers that are cut short give what they have: a transit router is not their judge.
#[inline(always)]
pub fn hash(frame: impl Path, packet: &mut Packet) -> Step<u32> {
    if !packet.has(state::HASHED) {
        frame.succeeded(hash_packet(frame, packet))?;
        packet.flags |= state::HASHED;
    }
    Ok(packet.hash)
}

stage!(
    fn hash_packet(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        packet.hash = config!(node).hash_seed;
        let (mut at, mut family) = (packet.offset, packet.layer);
        if family > layer::IPV6 {
            if family != layer::PAYLOAD {
                at = hash_labels(frame, packet)?;
            }
            if at == 0 {
                return Ok(0);
            }
            let Ok(below) = ip::family_at(*frame, at) else { return Ok(0) };
            family = below;
        }
        let flow_label = hash_ip(frame, packet, at, family)?;
        // A tunnel whose ingress set no flow label would be one flow, so the packet inside counts too.
        if unlikely(matches!(packet.protocol, protocol::IPV4 | protocol::IPV6) && flow_label == 0 && packet.upper != 0)
        {
            hash_ip(frame, packet, packet.upper, u32::from(packet.protocol == protocol::IPV6))?;
        }
        Ok(0)
    }
);

stage!(
    /// Adds the labels to the hash, and returns where they end: or 0 after an entropy label, which stands for all
    /// that is below it (RFC 6790 4.3). Special-purpose labels and network actions are left out.
    fn hash_labels(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        let mut at = packet.offset;
        for _ in up_to(frame.limit(FAST_LABELS, STACK_WORDS)) {
            let mut word = mpls::word(*frame, at)?;
            let mut label = mpls::label(word);
            let entropy = label == mpls::ENTROPY_INDICATOR;
            if entropy {
                label = mpls::label(mpls::word(*frame, at + 4)?);
            } else if label == mpls::NETWORK_ACTIONS {
                at += 4 + 4 * (mpls::word(*frame, at + 4)? >> mna::LENGTH_SHIFT & 15);
                word = mpls::word(*frame, at)?;
            }
            if label >= mpls::FIRST_UNRESERVED {
                packet.hash = mix(packet.hash.into(), label.into());
            }
            at = forget(at + 4);
            if entropy {
                return Ok(0);
            } else if mpls::is_bottom(word) {
                return Ok(at);
            }
        }
        frame.punt(Punt::LabelStack).map(|_| 0)
    }
);

stage!(
    /// Finds the protocol and the ports of the IP packet at an offset, adds them and its addresses to the hash, and
    /// returns its flow label.
    pub fn hash_ip(frame: impl Path, packet: &mut Packet, start: u32, family: u32) -> Step<u32> {
        // No product waits for another. The factors are odd, so flows that differ in one word have different sums.
        const FACTORS: [u64; 4] =
            [0x8648_dbdb_6a09_e667, 0xd1b5_4a32_d192_ed03, 0xaef1_7502_108e_f2d9, 0xdb4f_0b91_75ae_2165];
        let (source, destination, flow_label) = if family == ip::V6 {
            let header: ipv6::Header = frame.at(start)?;
            (ipv6::address(header, ipv6::SOURCE), ipv6::address(header, ipv6::DESTINATION), ipv6::flow_label(header))
        } else {
            let header = frame.at(start)?;
            (ipv4::address(header, ipv4::SOURCE), ipv4::address(header, ipv4::DESTINATION), 0)
        };
        let addresses = (source.high.wrapping_mul(FACTORS[0]))
            .wrapping_add(source.low.wrapping_mul(FACTORS[1]))
            .wrapping_add(destination.high.wrapping_mul(FACTORS[2]))
            .wrapping_add(destination.low.wrapping_mul(FACTORS[3]));
        // Summed now, so that they take one register and not four.
        let addresses = settle(addresses);

        chain::find_ports(frame, packet, start, family)?;
        let sum = addresses.wrapping_add(packet.ports << 32 | u64::from(flow_label << 8 | packet.protocol));
        packet.hash = mix(u64::from(packet.hash) ^ sum >> 32, sum);
        Ok(flow_label)
    }
);
