//! The IPv6 header (RFC 8200).

use vtn_common::{Verdict, opaque, wire::protocol};

use crate::{
    frame::{Frame, View},
    options,
    packet::{Packet, Step, state},
    route::Address,
};

pub const LENGTH: u16 = 40;
pub const PAYLOAD_LENGTH: usize = 4;
pub const NEXT_HEADER: usize = 6;
pub const HOP_LIMIT: usize = 7;
pub const SOURCE: usize = 8;
pub const DESTINATION: usize = 24;

pub type Header = View<{ LENGTH as usize }>;

/// The header at the packet's offset, if it is sound.
#[inline(always)]
pub fn header(frame: Frame, packet: &Packet) -> Step<Header> {
    let header: Header = frame.at(packet.offset)?;
    if header.u8(0) >> 4 != 6 {
        Err(Verdict::Malformed)
    } else if u32::from(packet.offset) + total_length(header) > packet.length {
        Err(Verdict::Truncated)
    } else {
        Ok(header)
    }
}

#[inline(always)]
pub fn total_length(header: Header) -> u32 {
    u32::from(LENGTH) + u32::from(header.u16(PAYLOAD_LENGTH))
}

#[inline(always)]
pub fn address<const N: usize>(bytes: View<N>, at: usize) -> Address {
    Address { high: bytes.u64(at), low: bytes.u64(at + 8) }
}

/// Whether an address, by its first byte, may be of a special kind. It keeps the exact tests off the usual way.
#[inline(always)]
pub fn is_unusual(first: u8) -> bool {
    // In one comparison: 0, and from 0xfe up. The compiler would narrow it to a byte, which takes a mask.
    opaque(usize::from(first)).wrapping_sub(1) >= 0xfd
}

#[inline(always)]
fn is_link_local(high: u64) -> bool {
    high >> 54 == 0xfe80 >> 6
}

#[inline(always)]
fn is_multicast(high: u64) -> bool {
    high >> 56 == 0xff
}

/// Whether packets may be routed to and from an address (RFC 4291 2.5.2, 2.5.3, 2.5.6, 2.7).
#[inline(always)]
pub fn is_routable(high: u64, low: u64) -> bool {
    !(is_multicast(high) || is_link_local(high) || high == 0 && low <= 1)
}

/// Reads the header and its VTN option.
#[inline(always)]
pub fn read<const FIRST: bool>(frame: Frame, packet: &mut Packet) -> Step<Address> {
    let header = header(frame, packet)?;
    if FIRST {
        packet.ttl = header.u8(HOP_LIMIT);
    }
    let (source, high, low) = (header.u64(SOURCE), header.u64(DESTINATION), header.u64(DESTINATION + 8));
    if is_unusual(header.u8(SOURCE)) || is_unusual(header.u8(DESTINATION)) {
        if is_multicast(high) || is_link_local(high) || is_link_local(source) {
            return Err(Verdict::Multicast);
        }
        if !is_routable(high, low) || !is_routable(source, header.u64(SOURCE + 8)) {
            packet.flags |= state::MARTIAN;
        }
    }
    if header.u8(NEXT_HEADER) == protocol::HOP_BY_HOP {
        options::read(frame, packet, header.u16(PAYLOAD_LENGTH))?;
    }
    Ok(Address { high, low })
}
