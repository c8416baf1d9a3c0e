//! SRv6 endpoints (RFC 8754, RFC 8986, RFC 9800).

use core::hint::unlikely;

use vtn_common::{
    Punt, Verdict,
    fib_entry::{FibEntry, flag},
    wire::protocol,
};

use super::{chain, parse};
use crate::{
    packet::{Packet, layer, next, state},
    path::Path,
    proto::{ecn, icmp, ipv6, srh},
    slow::tunnel_ecn,
    sys::{
        Step,
        direct::{self, Key},
        frame::Frame,
        verifier::up_to,
    },
};

/// The 8-byte words between the IPv6 header and an SRH that PSP moves.
const PSP_WORDS: u32 = 59;
/// Those on the fast path: enough for the VTN option.
const FAST_PSP_WORDS: u32 = 1;

stage!(
    /// Acts on a SID, and returns what the packet goes on with.
    pub fn endpoint(frame: impl Path, packet: &mut Packet, id: u32) -> Step<u32> {
        packet.refuse_edge()?;
        let sid = direct::fib_entry(id);
        packet.suggest_vtn(sid.vtn.into());
        packet.refuse_host_only()?;

        if sid.csid_bits != 0
            && let header = frame.at::<40>(packet.offset)?
            && let to = ipv6::address(header, ipv6::DESTINATION)
            && let Some(to) = srh::next_csid(to, direct::cell(sid.list + 1).halves(), sid.csid_bits.into())
        {
            packet.refuse_expired()?;
            refuse_martian(to)?;
            return frame.checkpoint(
                packet,
                #[inline(always)]
                |packet| Ok(advance(header, packet, sid, to)),
            );
        }
        chain::walk_chain(frame, packet, packet.offset)?;
        if packet.routing == 0 { last_segment(frame, packet, id) } else { next_segment(frame, packet, id) }
    }
);

#[inline(always)]
fn refuse_martian(to: Key) -> Step<()> {
    if unlikely(!ipv6::is_routable(to)) { Err(Verdict::Martian) } else { Ok(()) }
}

#[inline(always)]
fn advance(header: ipv6::Header, packet: &mut Packet, sid: &FibEntry, to: Key) -> u32 {
    ipv6::set_destination(header, to);
    (packet.layer, packet.flags) = (layer::IPV6, packet.flags | state::TOUCHED);
    if sid.next == 0 { next::DESTINATION } else { sid.next }
}

stage!(
    /// RFC 8986 4.1, and for the SIDs that must be last, 4.4 to 4.8.
    fn next_segment(frame: impl Path, packet: &mut Packet, id: u32) -> Step<u32> {
        let (sid, header): (_, srh::Header) = (direct::fib_entry(id), frame.at(packet.routing)?);
        if header.u8(srh::ROUTING_TYPE) != srh::TYPE {
            return Err(packet.problem(icmp::ERRONEOUS_FIELD, packet.routing + srh::ROUTING_TYPE as u32));
        }
        let advances = sid.flags & flag::ADVANCE != 0;
        if advances {
            packet.refuse_expired()?;
        }
        if !advances || !srh::is_sound(header) {
            return Err(packet.problem(icmp::ERRONEOUS_FIELD, packet.routing + srh::SEGMENTS_LEFT as u32));
        }
        let left = u32::from(header.u8(srh::SEGMENTS_LEFT)) - 1;
        let to = ipv6::address(frame.at::<16>(packet.routing + srh::segment_offset(left))?, 0);
        refuse_martian(to)?;
        let (pops, most_words) = (left == 0 && sid.flags & flag::PSP != 0, frame.limit(FAST_PSP_WORDS, PSP_WORDS));
        if unlikely(pops && words_before_srh(packet) > most_words) {
            frame.punt(Punt::HeaderChain)?;
            return Err(Verdict::Unsupported);
        }
        if pops {
            // The headers move to the SRH's end, which need not be in the first buffer.
            frame.at::<1>(packet.routing + ipv6::extension_length(header) - 1)?;
        }
        frame.checkpoint(
            packet,
            #[inline(always)]
            |packet| {
                header.set_u8(srh::SEGMENTS_LEFT, left as u8);
                if pops {
                    remove_srh(*frame, packet, header, most_words)?;
                }
                Ok(advance(frame.at(packet.offset)?, packet, sid, to))
            },
        )
    }
);

#[inline(always)]
fn words_before_srh(packet: &Packet) -> u32 {
    (packet.routing - packet.offset - ipv6::LENGTH) / 8
}

/// PSP (RFC 8986 4.16.1): moves what stands before the SRH up over it, but for the destination, which is replaced.
#[inline(always)]
fn remove_srh(frame: Frame, packet: &mut Packet, srh: srh::Header, most_words: u32) -> Step<()> {
    let length = ipv6::extension_length(srh);
    frame.at::<1>(packet.before_routing)?.set_u8(0, srh.u8(0));
    for index in up_to(most_words) {
        if index >= words_before_srh(packet) {
            break;
        }
        let from = packet.routing - 8 - 8 * index;
        let word: u64 = frame.at::<8>(from)?.raw(0);
        frame.at::<8>(from + length)?.set_raw(0, word);
    }
    let (old, new) = (frame.at::<24>(packet.offset)?, frame.at::<24>(packet.offset + length)?);
    new.set_address(ipv6::SOURCE, old.address(ipv6::SOURCE));
    new.set_u64(0, old.u64(0) - (u64::from(length) << 16));

    if packet.origin == packet.offset {
        packet.origin += length;
    } else if packet.origin < packet.offset {
        // The packet as it came has a hole in it now.
        packet.origin_layer = layer::UNQUOTABLE;
    }
    packet.offset += length;
    Ok(())
}

stage!(
    /// No segment is left: decapsulates, if the SID takes this payload (RFC 8986 4.1.1).
    fn last_segment(frame: impl Path, packet: &mut Packet, id: u32) -> Step<u32> {
        let sid = direct::fib_entry(id);
        let outer_ecn = packet.ip(*frame).class()? & ecn::FIELD;
        packet.layer = match packet.protocol {
            protocol::IPV4 if sid.flags & flag::INNER_IPV4 != 0 => layer::IPV4,
            protocol::IPV6 if sid.flags & flag::INNER_IPV6 != 0 => layer::IPV6,
            protocol::ICMPV6 => return Err(Verdict::Local),
            other if other == protocol::FRAGMENT || ipv6::is_extension(other) => return Err(Verdict::Unsupported),
            _ => return Err(packet.problem(icmp::BAD_UPPER_LAYER, packet.upper)),
        };
        packet.offset = packet.upper;
        // The inner packet must end within the outer one, and not in the frame's padding.
        let ttl = parse::check_ip(frame, packet, packet.end)?;
        // An ingress that uses the pipe model starts the outer header afresh, and a TTL must never grow. A packet
        // that was encapsulated here has paid for this hop already.
        if packet.offset != packet.origin {
            packet.ttl = packet.ttl.min(ttl);
        }
        if unlikely(matches!(outer_ecn, ecn::ECT_1 | ecn::CONGESTED)) {
            tunnel_ecn::inherit_ecn(frame.punt(Punt::Ecn)?, packet, outer_ecn.into())?;
        }

        packet.flags = packet.flags & !state::HASHED | state::TOUCHED | state::DECIDED;
        if sid.flags & flag::VRF != 0 {
            packet.enter_vrf(sid.topology);
        }
        Ok(if sid.next == 0 { next::INNER_PACKET } else { sid.next })
    }
);
