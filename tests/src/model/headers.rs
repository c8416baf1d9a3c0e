//! Reads and changes IP headers.

use std::net::IpAddr;
use std::ops::Range;

use etherparse::{EtherType, Ipv4HeaderSlice, Ipv6Header};
use vtn_router::Verdict::{Malformed, RouterAlert, Truncated};

use super::{Step, refuse_if};
use crate::Packet;
use crate::frames::checksum;

const ROUTER_ALERT: u8 = 5;

const HOP_BY_HOP: u8 = 0;
pub const IPV4: u8 = 4;
pub const IPV6: u8 = 41;
pub const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const ICMPV6: u8 = 58;
const DESTINATION_OPTIONS: u8 = 60;
/// The extension headers that are skipped.
pub const EXTENSIONS: [u8; 3] = [HOP_BY_HOP, ROUTING, DESTINATION_OPTIONS];
/// How many of them.
pub const MOST_HEADERS: usize = 8;

/// A sound header of either family.
#[derive(Clone, Copy)]
pub struct Header {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    pub class: u8,
    pub protocol: u8,
    /// Its own length.
    pub size: usize,
    /// The packet's length.
    pub length: usize,
    /// For IPv4: the flags and the fragment offset.
    pub fragmentation: u16,
}

/// What follows the extension headers.
pub struct Payload<'a> {
    pub protocol: u8,
    pub bytes: &'a [u8],
    /// The offset, if the packet is a fragment.
    pub fragment: Option<u16>,
}

impl Header {
    pub fn read(packet: &Packet) -> Step<Self> {
        let bytes = &packet.bytes[..];
        if packet.ether_type == EtherType::IPV6 { Self::ipv6(bytes) } else { Self::ipv4(bytes) }
    }

    fn ipv6(bytes: &[u8]) -> Step<Self> {
        refuse_if(bytes.len() < Ipv6Header::LEN, Truncated)?;
        let (header, payload) = Ipv6Header::from_slice(bytes).or(Err(Malformed))?;
        refuse_if(payload.len() < header.payload_length.into(), Truncated)?;
        Ok(Self {
            source: header.source.into(),
            destination: header.destination.into(),
            ttl: header.hop_limit,
            class: header.traffic_class,
            protocol: header.next_header.0,
            size: Ipv6Header::LEN,
            length: Ipv6Header::LEN + usize::from(header.payload_length),
            fragmentation: 0,
        })
    }

    fn ipv4(bytes: &[u8]) -> Step<Self> {
        refuse_if(bytes.len() < 20, Truncated)?;
        let (size, length) = (4 * usize::from(bytes[0] & 15), usize::from(u16::from_be_bytes([bytes[2], bytes[3]])));
        refuse_if(bytes[0] >> 4 != 4 || size < 20 || length < size, Malformed)?;
        refuse_if(bytes.len() < length, Truncated)?;
        let header = Ipv4HeaderSlice::from_slice(bytes).expect("it is whole");
        refuse_if(checksum(header.slice()) != [0, 0], Malformed)?;
        Ok(Self {
            source: header.source().into(),
            destination: header.destination().into(),
            ttl: header.ttl(),
            class: bytes[1],
            protocol: header.protocol().0,
            size,
            length,
            fragmentation: u16::from_be_bytes([bytes[6], bytes[7]]),
        })
    }

    pub fn is_ipv6(&self) -> bool {
        self.source.is_ipv6()
    }

    /// Skips as many extension headers as the router does, and a Fragment header.
    pub fn payload<'a>(&self, packet: &'a Packet) -> Payload<'a> {
        let (mut protocol, mut bytes) = (self.protocol, &packet.bytes[self.size..self.length]);
        if !self.is_ipv6() {
            let fragment = (self.fragmentation & 0x3fff != 0).then_some(self.fragmentation & 0x1fff);
            return Payload { protocol, bytes, fragment };
        }
        for _ in 0..MOST_HEADERS {
            let Some(size) = extension_size(bytes).filter(|_| EXTENSIONS.contains(&protocol)) else {
                break;
            };
            (protocol, bytes) = (bytes[0], &bytes[size..]);
        }
        match (protocol, bytes) {
            (FRAGMENT, &[protocol, _, high, low, _, _, _, _, ref bytes @ ..]) => {
                Payload { protocol, bytes, fragment: Some(u16::from_be_bytes([high, low]) >> 3) }
            }
            _ => Payload { protocol, bytes, fragment: None },
        }
    }

    /// Where the Hop-by-Hop options that the router reads are, padding aside. Router Alert ends the search.
    pub fn options(&self, packet: &Packet) -> Step<Vec<Range<usize>>> {
        let (bytes, mut options) = (&packet.bytes, vec![]);
        if !self.is_ipv6() || self.protocol != HOP_BY_HOP {
            return Ok(options);
        }
        let end = self.size + extension_size(&bytes[self.size..self.length]).ok_or(Malformed)?;
        let mut at = self.size + 2;
        for _ in 0..72 {
            let size = match bytes[at..end] {
                _ if options.len() == 8 => break,
                [] => break,
                [0, ..] => 1,
                [_, length, ref data @ ..] if data.len() >= length.into() => 2 + usize::from(length),
                _ => return Err(Malformed),
            };
            if bytes[at] > 1 {
                options.push(at..at + size);
            }
            if bytes[at] == ROUTER_ALERT {
                return Err(RouterAlert);
            }
            at += size;
        }
        Ok(options)
    }
}

/// The size of the extension header that these bytes start with, if they hold it.
pub fn extension_size(bytes: &[u8]) -> Option<usize> {
    Some(8 * (usize::from(*bytes.get(1)?) + 1)).filter(|&size| size <= bytes.len())
}

pub fn set_ttl(packet: &mut Packet, ttl: u8) {
    match packet.ether_type {
        EtherType::IPV6 => packet.bytes[7] = ttl,
        EtherType::IPV4 => patch_ipv4(packet, 8, ttl),
        _ => packet.bytes[3] = ttl,
    }
}

pub fn set_ecn(packet: &mut Packet, ecn: u8) {
    match packet.ether_type {
        EtherType::IPV6 => packet.bytes[1] = packet.bytes[1] & !0x30 | ecn << 4,
        _ => patch_ipv4(packet, 1, packet.bytes[1] & !3 | ecn),
    }
}

fn patch_ipv4(packet: &mut Packet, offset: usize, value: u8) {
    let size = 4 * usize::from(packet.bytes[0] & 15);
    let header = &mut packet.bytes[..size];
    (header[offset], header[10], header[11]) = (value, 0, 0);
    let sum = checksum(header);
    header[10..12].copy_from_slice(&sum);
}

/// Multicast, the limited broadcast, or link-local.
pub fn stays_on_the_link(address: IpAddr) -> bool {
    address.is_multicast() || address == IpAddr::from([255; 4]) || is_link_local(address)
}

pub fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

pub fn is_routable(address: IpAddr) -> bool {
    !(stays_on_the_link(address) || address.is_unspecified() || address.is_loopback())
}
