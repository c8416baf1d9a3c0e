//! Building an ICMP error in place of the packet that it is about.

use vtn_common::{
    Verdict, at, at_mut,
    wire::protocol::{HOP_BY_HOP, ICMP, ICMPV6},
};

use crate::{
    packet::{Packet, layer, state},
    path::Slow,
    proto::{
        ethernet, hop_by_hop,
        icmp::{NO_ROUTE, PACKET_TOO_BIG, TIME_EXCEEDED},
        ip, ipv4, ipv6,
    },
    sys::{Step, maps},
};

const TTL: u8 = 64;
const HEADER: u32 = 8;
/// The most to quote, for the whole to stay within 1,280 bytes (RFC 4443 2.4) or 576 (RFC 1812 4.3.2.3).
const QUOTE_IPV6: u32 = 1280 - 40 - 8 - HEADER;
const QUOTE_IPV4: u32 = 576 - 20 - HEADER;
/// What is quoted of a labelled packet: an extension follows at this fixed place (RFC 4884 5.1).
const QUOTE_LABELLED: u32 = 128;
const WORDS: usize = (HEADER + QUOTE_IPV6) as usize / 8;
/// The source of an IPv4 error from a router that has no IPv4 address (RFC 7600 4.8).
const DUMMY_ADDRESS: u32 = 0xc000_0008;

subprogram!(
    /// Makes the frame the error in `error` and `detail`, about the IP packet of `layer` at `start`. Labels before
    /// that are kept. A `relayed` error keeps the source of the one that it was made from.
    pub fn replace_with_error(frame: Slow, packet: &mut Packet, start: u32, relayed: u32) -> Step<u32> {
        let stack = start - packet.origin;
        let body = write_body(frame, packet, start, stack)?;
        let sources = at(config!(sources), packet.sender_link);
        let is_ipv6 = packet.layer == layer::IPV6;
        let (source, destination) = if !is_ipv6 {
            let own = relayed == 0 && sources.ipv4 != 0;
            let destination: u32 = frame.at::<20>(start)?.raw(ipv4::SOURCE);
            ([u64::from(if own { sources.ipv4 } else { DUMMY_ADDRESS.to_be() }), 0], [destination.into(), 0])
        } else if relayed != 0 {
            (frame.at::<24>(packet.offset)?.address(ipv6::SOURCE), frame.at::<24>(start)?.address(ipv6::SOURCE))
        } else {
            (sources.ipv6, frame.at::<24>(start)?.address(ipv6::SOURCE))
        };
        if source[0] | source[1] == 0 {
            return Err(Verdict::Failed);
        }

        // The error goes back within the VTN that the packet named.
        let with_option = is_ipv6 && stack == 0 && packet.has(state::BY_OPTION) && packet.vtn != 0;
        let ip_length =
            if is_ipv6 { ipv6::LENGTH + if with_option { hop_by_hop::LENGTH } else { 0 } } else { ipv4::LENGTH };
        let ip_at = ethernet::LENGTH + stack;
        let body_at = ip_at + ip_length;
        resize(frame, packet, body_at + body)?;
        packet.ttl = u32::from(TTL) + 1;

        if is_ipv6 {
            let header: ipv6::Header = frame.at(ip_at)?;
            header.set_address(ipv6::SOURCE, source);
            header.set_address(ipv6::DESTINATION, destination);
        } else {
            let header: ipv4::Header = frame.at(ip_at)?;
            header.set_raw(ipv4::SOURCE, source[0] as u32);
            header.set_raw(ipv4::DESTINATION, destination[0] as u32);
        }
        complete(frame, packet, ip_at, body_at)
    }
);

subprogram!(
    /// Gives the frame another length, and keeps only its source MAC and type. A veth and generic XDP may leave no
    /// room behind a frame, but there is some before it.
    fn resize(frame: Slow, packet: &mut Packet, length: u32) -> Step<u32> {
        let growth = length as i32 - packet.length as i32;
        if frame.move_end(growth).is_err() {
            let source: u64 = frame.front::<14>()?.raw(6);
            frame.move_start(-growth)?;
            frame.front::<14>()?.set_raw(6, source);
        }
        packet.length = length;
        Ok(0)
    }
);

subprogram!(
    /// Writes all of the message but its addresses.
    fn complete(frame: Slow, packet: &mut Packet, ip_at: u32, body_at: u32) -> Step<u32> {
        let body = packet.length - body_at;
        let mut sum = u64::from(sum_of_body(0)?);
        if packet.layer == layer::IPV6 {
            let header: ipv6::Header = frame.at(ip_at)?;
            let after = ip_at + ipv6::LENGTH;
            header.set_u32(0, 6 << 28);
            header.set_u16(ipv6::PAYLOAD_LENGTH, (packet.length - after) as u16);
            header.set_u8(ipv6::NEXT_HEADER, if after == body_at { ICMPV6 } else { HOP_BY_HOP } as u8);
            header.set_u8(ipv6::HOP_LIMIT, TTL);
            // The pseudo-header.
            for at in [8, 16, 24, 32] {
                sum += u64::from(ipv4::fold(header.raw(at)));
            }
            sum += u64::from(body.to_be()) + u64::from(ICMPV6.to_be());
            if after != body_at {
                let id = at(config!(vtns), packet.vtn).id;
                hop_by_hop::write(frame.at(after)?, ICMPV6, config!(node).option_type, id);
            }
        } else {
            let header: ipv4::Header = frame.at(ip_at)?;
            // Internetwork control precedence (RFC 1812 4.3.2.5). It is never fragmented, so needs no ID (RFC 6864).
            header.set_u32(0, 0x45c0_0000 | (packet.length - ip_at));
            header.set_u32(4, ipv4::DONT_FRAGMENT.into());
            header.set_u32(ipv4::TTL, u32::from(TTL) << 24 | ICMP << 16);
            header.set_raw(ipv4::CHECKSUM, !ipv4::fold(ipv4::sum(header)));
        }
        let scratch = maps::scratch()?;
        scratch.bytes[0] |= u64::from(!ipv4::fold(sum)) << 16;
        if ip_at != ethernet::LENGTH {
            frame.store(ethernet::LENGTH, &scratch.stack, ip_at - ethernet::LENGTH)?;
        }
        frame.store(body_at, &scratch.bytes, body).map(|()| 0)
    }
);

subprogram!(
    /// The one's complement sum of the scratch buffer from this word on.
    fn sum_of_body(first: u32) -> Step<u32> {
        let bytes = &maps::scratch()?.bytes;
        let mut sum = 0;
        for index in 0..WORDS as u32 {
            let word = *at(bytes, first + index);
            sum += (word >> 32) + (word & 0xffff_ffff);
        }
        Ok(ipv4::fold(sum).into())
    }
);

subprogram!(
    /// Builds the ICMP message, less its checksum, in the scratch buffer, and returns its length.
    fn write_body(frame: Slow, packet: &mut Packet, start: u32, stack: u32) -> Step<u32> {
        let scratch = maps::scratch()?;
        for index in 0..scratch.bytes.len() as u32 {
            *at_mut(&mut scratch.bytes, index) = 0;
        }
        let is_ipv6 = packet.layer == layer::IPV6;
        let claimed = ip::Header { frame: *frame, offset: start, family: packet.layer }.total_length()?;
        let most = if stack != 0 {
            QUOTE_LABELLED
        } else if is_ipv6 {
            QUOTE_IPV6
        } else {
            QUOTE_IPV4
        };
        let mut length = claimed.min(packet.length - start).min(most);
        let (head, rest) = scratch.bytes.split_first_mut().ok_or(Verdict::Failed)?;
        frame.load(start, rest.first_chunk_mut::<WORDS>().ok_or(Verdict::Failed)?, length)?;

        let error = packet.error;
        let (kind, mut parameter) = match error & 0xff00 {
            PACKET_TOO_BIG if is_ipv6 => (error, packet.detail.max(1280)),
            _ if is_ipv6 => (error, packet.detail),
            PACKET_TOO_BIG => (0x0304, packet.detail.clamp(68, 0xffff)),
            TIME_EXCEEDED => (0x0b00, 0),
            _ => (if error == NO_ROUTE { 0x0300 } else { 0x0301 }, 0),
        };
        let extended = stack != 0 && error == TIME_EXCEEDED;
        if extended {
            // The quote's length, in 64-bit or 32-bit words (RFC 4884 4).
            parameter = if is_ipv6 { (QUOTE_LABELLED / 8) << 24 } else { (QUOTE_LABELLED / 4) << 16 };
            length = QUOTE_LABELLED + 8 + stack;
        }
        *head = (u64::from(kind) << 48 | u64::from(parameter)).to_be();

        if stack != 0 {
            frame.load(packet.origin, &mut scratch.stack, stack)?;
        }
        if extended {
            // Version 2, and one object of class 1 and type 1: the label stack as it came (RFC 4950).
            const AT: usize = (HEADER + QUOTE_LABELLED) as usize / 8;
            scratch.bytes[AT] = (0x2000 << 48 | u64::from(4 + stack) << 16 | 0x0101).to_be();
            let labels = scratch.bytes[AT + 1..].first_chunk_mut::<16>().ok_or(Verdict::Failed)?;
            frame.load(packet.origin, labels, stack)?;
            let checksum = !(sum_of_body(AT as u32)? as u16);
            maps::scratch()?.bytes[AT] |= u64::from(checksum) << 16;
        }
        Ok(HEADER + length)
    }
);
