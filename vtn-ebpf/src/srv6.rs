//! SRv6 endpoints (RFC 8754, RFC 8986, RFC 9800).

use vtn_common::{
    Verdict,
    action::{Action, flag},
    wire::protocol,
};

use crate::{
    direct, ecn, flow,
    frame::{Frame, View},
    icmp, ipv4, ipv6,
    packet::{Packet, Step, layer, state, subprogram},
    resolve, route,
};

/// The routing type of a Segment Routing Header.
pub const SRH: u8 = 4;
const ROUTING_TYPE: u16 = 2;
const SEGMENTS_LEFT: u16 = 3;
/// The 8-byte words before an SRH that PSP moves.
const PSP_WORDS: u32 = 64;

subprogram! {
    /// Acts on a SID, and returns the next action.
    pub fn endpoint(frame, packet, id) {
        route::refuse_edge(packet)?;
        let sid = direct::action(id);
        packet.suggest_vtn(sid.vtn);
        route::refuse_host_only(packet)?;

        if sid.csid_bits == 0 || next_csid(frame, packet, sid.block_bits.into(), sid.csid_bits.into())? == 0 {
            flow::walk_chain(frame, packet, packet.offset.into())?;
            if packet.routing == 0 {
                return last_segment(frame, packet, id);
            }
            next_segment(frame, packet, sid, frame.at(packet.offset)?)?;
        }
        packet.flags |= state::TOUCHED;
        Ok(if sid.next == 0 { resolve::NEW_DESTINATION } else { sid.next })
    }
}

#[inline(always)]
fn set_destination(header: ipv6::Header, high: u64, low: u64) -> Step<()> {
    if !ipv6::is_routable(high, low) {
        return Err(Verdict::Martian);
    }
    header.set_u64(ipv6::DESTINATION, high);
    header.set_u64(ipv6::DESTINATION + 8, low);
    Ok(())
}

/// Whether an SRH has room for its Last Entry, and that for its Segments Left.
#[inline(always)]
pub fn is_sound(srh: View<8>) -> bool {
    let segments = u32::from(srh.u8(4)) + 1;
    2 * segments <= srh.u8(1).into() && u32::from(srh.u8(3)) <= segments
}

/// RFC 8986 4.1, and for the SIDs that must be last, 4.4 to 4.8.
#[inline(always)]
fn next_segment(frame: Frame, packet: &mut Packet, sid: &Action, header: ipv6::Header) -> Step<()> {
    let srh = frame.at::<8>(packet.routing)?;
    let left = srh.u8(3);
    if srh.u8(2) != SRH {
        return Err(icmp::bad_field(packet, packet.routing + ROUTING_TYPE));
    }
    let advances = sid.flags & flag::ADVANCE != 0;
    if advances && packet.ttl <= 1 {
        return Err(Verdict::TtlExpired);
    }
    if !advances || !is_sound(srh) {
        return Err(icmp::bad_field(packet, packet.routing + SEGMENTS_LEFT));
    }
    let segment = frame.at::<16>(u32::from(packet.routing) + 8 + 16 * u32::from(left - 1))?;
    set_destination(header, segment.u64(0), segment.u64(8))?;
    srh.set_u8(3, left - 1);
    if left == 1 && sid.flags & flag::PSP != 0 {
        remove_srh(frame, packet)?;
    }
    Ok(())
}

subprogram! {
    /// PSP (RFC 8986 4.16.1): moves what stands before the SRH up over it.
    fn remove_srh(frame, packet) {
        let srh = frame.at::<2>(packet.routing)?;
        let length = 8 + 8 * u16::from(srh.u8(1));
        let words = u32::from(packet.routing - packet.offset) / 8;
        if words > PSP_WORDS {
            return Err(Verdict::Unsupported);
        }
        frame.at::<1>(packet.before_routing)?.set_u8(0, srh.u8(0));
        let header: ipv6::Header = frame.at(packet.offset)?;
        header.set_u16(ipv6::PAYLOAD_LENGTH, header.u16(ipv6::PAYLOAD_LENGTH) - length);
        for index in 0..PSP_WORDS {
            if index >= words {
                break;
            }
            let from = u32::from(packet.routing) - 8 - 8 * index;
            let word: u64 = frame.at::<8>(from)?.raw(0);
            frame.at::<8>(from + u32::from(length))?.set_raw(0, word);
        }
        if packet.origin == packet.offset {
            packet.origin += length;
        } else if packet.origin < packet.offset {
            // The packet as it came has a hole in it now.
            packet.origin_layer = layer::UNQUOTABLE;
        }
        packet.offset += length;
        Ok(0)
    }
}

/// The first `bits` of a 64-bit word.
#[inline(always)]
fn leading(bits: u32) -> u64 {
    !u64::MAX.unbounded_shr(bits)
}

subprogram! {
    /// RFC 9800 4.1.1: moves the next compressed SID up, if there is one, and says whether there was.
    fn next_csid(frame, packet, block, length) {
        let header: ipv6::Header = frame.at(packet.offset)?;
        let (high, low) = (header.u64(ipv6::DESTINATION), header.u64(ipv6::DESTINATION + 8));
        let shifted = if length < 64 {
            (high << length | low.unbounded_shr(64 - length), low << length)
        } else {
            (low.unbounded_shl(length - 64), 0)
        };
        let kept = (leading(block), leading(block.saturating_sub(64)));
        let argument = (shifted.0 & !kept.0, shifted.1 & !kept.1);
        if argument.0 | argument.1 == 0 {
            return Ok(0);
        }
        if packet.ttl <= 1 {
            return Err(Verdict::TtlExpired);
        }
        set_destination(header, high & kept.0 | argument.0, low & kept.1 | argument.1).map(|()| 1)
    }
}

subprogram! {
    /// No segment is left: decapsulates, if the SID takes this payload (RFC 8986 4.1.1).
    fn last_segment(frame, packet, id) {
        let sid = direct::action(id);
        packet.layer = match packet.protocol {
            protocol::IPV4 if sid.flags & flag::INNER_IPV4 != 0 => layer::IPV4,
            protocol::IPV6 if sid.flags & flag::INNER_IPV6 != 0 => layer::IPV6,
            protocol::ICMPV6 => return icmp::relay_or_keep(frame, packet),
            other if other == protocol::FRAGMENT || flow::is_extension(other) => return Err(Verdict::Unsupported),
            _ => return Err(icmp::bad_payload(packet)),
        };
        let outer: ipv6::Header = frame.at(packet.offset)?;
        let outer_ecn = outer.u8(1) >> 4 & ecn::FIELD;
        // The inner packet must end within the outer one, and not in the frame's padding.
        let padding = packet.remaining() - ipv6::total_length(outer);
        packet.offset = packet.upper;
        packet.length -= padding;
        let ttl = if packet.layer == layer::IPV6 {
            ipv6::header(frame, packet).map(|inner| inner.u8(ipv6::HOP_LIMIT))
        } else {
            ipv4::header(frame, packet).map(|inner| inner.u8(ipv4::TTL))
        };
        packet.length += padding;
        let ttl = ttl?;
        // An ingress that uses the pipe model starts the outer header afresh, and a TTL must never grow. A packet
        // that was wrapped here has paid for this hop already.
        if packet.offset != packet.origin {
            packet.ttl = packet.ttl.min(ttl);
        }
        // RFC 6040 4.2.
        if outer_ecn == ecn::CONGESTED && ecn::mark(frame, packet)? == 0 {
            return Err(Verdict::Congested);
        } else if outer_ecn == ecn::ECT_1 {
            ecn::inherit_ect_1(frame, packet)?;
        }

        packet.flags = packet.flags & !state::HASHED | state::TOUCHED | state::DECIDED;
        if sid.flags & flag::CUSTOMER != 0 {
            packet.flags |= state::CUSTOMER;
            packet.topology = sid.topology;
        }
        Ok(if sid.next == 0 { resolve::INNER_PACKET } else { sid.next })
    }
}
