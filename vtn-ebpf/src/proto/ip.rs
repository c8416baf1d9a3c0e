//! What IPv4 and IPv6 have in common, for a header whose family is a value.

use vtn_common::{
    Verdict, config, opaque,
    wire::protocol::{TCP, UDP},
};

use super::{ethernet, ipv4, ipv6};
use crate::sys::{
    Step,
    direct::Key,
    frame::{Frame, View},
};

pub const V4: u32 = config::IPV4 as u32;
pub const V6: u32 = config::IPV6 as u32;

/// The family of the header at an offset, by its version: labels do not say what they carry.
#[inline(always)]
pub fn family_at(frame: Frame, offset: u32) -> Step<u32> {
    match frame.at::<1>(offset)?.u8(0) >> 4 {
        4 => Ok(V4),
        6 => Ok(V6),
        _ => Err(Verdict::Malformed),
    }
}

#[inline(always)]
pub fn ethernet_type(family: u32) -> u16 {
    if family == V6 { ethernet::IPV6 } else { ethernet::IPV4 }
}

/// In plain comparisons, which the compiler would merge into a table of bits that takes longer.
#[inline(always)]
pub fn is_tcp_or_udp(protocol: u32) -> bool {
    opaque(protocol as usize) == UDP as usize || protocol == TCP
}

/// The IP header at an offset.
#[derive(Clone, Copy)]
pub struct Header {
    pub frame: Frame,
    pub offset: u32,
    pub family: u32,
}

impl Header {
    /// The bytes that both families have.
    #[inline(always)]
    fn start(self) -> Step<View<20>> {
        self.frame.at(self.offset)
    }

    #[inline(always)]
    fn address(self, in_ipv6: usize, in_ipv4: usize) -> Step<Key> {
        if self.family == V6 {
            Ok(ipv6::address(self.frame.at::<40>(self.offset)?, in_ipv6))
        } else {
            Ok(ipv4::address(self.start()?, in_ipv4))
        }
    }

    #[inline(always)]
    pub fn source(self) -> Step<Key> {
        self.address(ipv6::SOURCE, ipv4::SOURCE)
    }

    #[inline(always)]
    pub fn destination(self) -> Step<Key> {
        self.address(ipv6::DESTINATION, ipv4::DESTINATION)
    }

    /// The DSCP and the ECN field.
    #[inline(always)]
    pub fn class(self) -> Step<u8> {
        let start = self.start()?;
        Ok(if self.family == V6 { (start.u16(0) >> 4) as u8 } else { start.u8(1) })
    }

    #[inline(always)]
    pub fn set_class(self, class: u8) -> Step<()> {
        let (start, class) = (self.start()?, u16::from(class));
        if self.family == V6 {
            start.set_u16(0, start.u16(0) & 0xf00f | class << 4);
        } else {
            ipv4::replace(start, 0, start.u16(0) & 0xff00 | class);
        }
        Ok(())
    }

    /// The length of the whole packet.
    #[inline(always)]
    pub fn total_length(self) -> Step<u32> {
        let start = self.start()?;
        Ok(if self.family == V6 { ipv6::total_length(start) } else { ipv4::total_length(start) })
    }

    /// Sets the TTL or the hop limit.
    #[inline(always)]
    pub fn set_ttl(self, ttl: u32) -> Step<()> {
        let start = self.start()?;
        if self.family == V6 {
            start.set_u8(ipv6::HOP_LIMIT, ttl as u8);
        } else {
            ipv4::set_ttl(start, ttl as u8);
        }
        Ok(())
    }
}
