//! Section 4: SRv6 (RFC 8754, RFC 8986 and RFC 9800).

use std::net::IpAddr;

use etherparse::EtherType;
use vtn_model::{Behavior, Flavor, Sid};
use vtn_router::Verdict::{self, *};

use super::headers::*;
use super::{Step, Walk, refuse_if, unmodelled};
use crate::Packet;

const DESTINATION: usize = 24;

/// The lengths of the locator block and of one compressed SID, if the SID has that flavor.
pub fn csid_bits(sid: &Sid) -> Option<(u8, u8)> {
    sid.flavors.contains(&Flavor::NextCsid).then(|| (sid.block_bits.unwrap_or(32), sid.csid_bits.unwrap_or(16)))
}

impl Walk<'_> {
    pub(super) fn endpoint(&mut self, sid: &Sid) -> Step {
        let header = Header::read(&self.packet)?;
        if let Some((block, length)) = csid_bits(sid) {
            let (block, length) = (usize::from(block / 8), usize::from(length / 8));
            let mut address = self.packet.bytes[DESTINATION..][..16].to_vec();
            if address[block + length..].iter().any(|&byte| byte != 0) {
                address.drain(block..block + length);
                address.resize(16, 0);
                self.did("NEXT-CSID");
                return self.advance(sid, &address, |_| {});
            }
        }
        // `named_at` is the Next Header field that names the header at `at`.
        let (mut named_at, mut at) = (6, header.size);
        let mut routing = None;
        for _ in 0..MOST_HEADERS {
            let (kind, rest) = (self.packet.bytes[named_at], &self.packet.bytes[at..header.length]);
            if !EXTENSIONS.contains(&kind) {
                break;
            }
            let size = extension_size(rest).ok_or(Malformed)?;
            routing = routing.or((kind == ROUTING && rest[3] != 0).then_some((named_at, at, size)));
            (named_at, at) = (at, at + size);
        }
        if let Some((named_at, at, size)) = routing {
            return self.next_segment(sid, named_at, at, size);
        }
        let protocol = self.packet.bytes[named_at];
        let (step, takes) = match sid.behavior {
            Behavior::End | Behavior::EndX => {
                ("USD", if sid.flavors.contains(&Flavor::Usd) { &[IPV4, IPV6][..] } else { &[] })
            }
            Behavior::EndDt4 => ("End.DT4", &[IPV4][..]),
            Behavior::EndDt6 => ("End.DT6", &[IPV6][..]),
            Behavior::EndDt46 => ("End.DT46", &[IPV4, IPV6][..]),
            Behavior::EndDx4 => ("End.DX4", &[IPV4][..]),
            Behavior::EndDx6 => ("End.DX6", &[IPV6][..]),
            other => unmodelled(other),
        };
        match protocol {
            ICMPV6 => Err(Local),
            _ if protocol == FRAGMENT || EXTENSIONS.contains(&protocol) => Err(Unsupported),
            _ if !takes.contains(&protocol) => Err(self.problem(4, at)),
            _ => {
                self.did(step);
                let ether_type = if protocol == IPV4 { EtherType::IPV4 } else { EtherType::IPV6 };
                self.decapsulate(sid, &header, Packet { ether_type, bytes: self.packet.bytes[at..].to_vec() })
            }
        }
    }

    fn problem(&mut self, code: u8, offset: usize) -> Verdict {
        self.detail = (code, offset as u32);
        // A pointer can only be into the outermost header.
        self.unquotable |= self.subject != self.packet;
        BadSegment
    }

    fn next_segment(&mut self, sid: &Sid, named_at: usize, at: usize, size: usize) -> Step {
        let srh = self.packet.bytes[at..at + size].to_vec();
        let (kind, left, last) = (srh[2], usize::from(srh[3]), usize::from(srh[4]));
        if kind != 4 {
            return Err(self.problem(0, at + 2));
        }
        let advances = matches!(sid.behavior, Behavior::End | Behavior::EndX);
        refuse_if(advances && self.ttl <= Some(1), TtlExpired)?;
        if !advances || 8 + 16 * (last + 1) > size || left > last + 1 {
            return Err(self.problem(0, at + 3));
        }
        let pops = sid.flavors.contains(&Flavor::Psp) && left == 1;
        if pops {
            self.did("PSP");
        }
        self.advance(sid, &srh[8 + 16 * (left - 1)..][..16], |bytes| {
            bytes[at + 3] -= 1;
            if pops {
                let length = u16::from_be_bytes([bytes[4], bytes[5]]) - size as u16;
                bytes[4..6].copy_from_slice(&length.to_be_bytes());
                bytes[named_at] = srh[0];
                bytes.drain(at..at + size);
            }
        })
    }

    /// Gives the packet its next destination, changes the rest, and sends it on.
    fn advance(&mut self, sid: &Sid, destination: &[u8], change: impl FnOnce(&mut Vec<u8>)) -> Step {
        refuse_if(self.ttl <= Some(1), TtlExpired)?;
        refuse_if(!is_routable(IpAddr::from(<[u8; 16]>::try_from(destination).expect("an address"))), Martian)?;
        let before = self.packet.bytes.len();
        self.packet.bytes[DESTINATION..][..16].copy_from_slice(destination);
        change(&mut self.packet.bytes);
        self.changed = true;
        // The subject of an error shares these bytes, unless they were added here.
        match self.hashed.last_mut() {
            Some(start) => *start = self.packet.bytes.len(),
            None => {
                let start = self.subject.bytes.len() - before;
                self.unquotable |= start != 0 && self.packet.bytes.len() != before;
                self.subject.bytes.splice(start.., self.packet.bytes.iter().copied());
            }
        }
        self.did(if sid.via.is_empty() { "End" } else { "End.X" });
        if sid.via.is_empty() { self.deliver_or_route(false) } else { self.send(&sid.via) }
    }

    fn decapsulate(&mut self, sid: &Sid, outer: &Header, packet: Packet) -> Step {
        let padding = self.packet.bytes.len() - outer.length;
        let inner = Header::read(&Packet { bytes: packet.bytes[..packet.bytes.len() - padding].to_vec(), ..packet })?;
        (self.packet, self.changed, self.settled) = (packet, true, true);
        if self.hashed.pop().is_none() {
            self.ttl = self.ttl.min(Some(inner.ttl));
        }
        // RFC 6040 section 4.2.
        match (inner.class & 3, outer.class & 3) {
            (0, 3) => return Err(Congested),
            (1 | 2, 3) => set_ecn(&mut self.packet, 3),
            (2, 1) => set_ecn(&mut self.packet, 1),
            _ => {}
        }
        let start = self.subject.bytes.len() - self.packet.bytes.len();
        self.subject.bytes[start..].copy_from_slice(&self.packet.bytes);
        match &sid.topology {
            _ if !sid.via.is_empty() => self.send(&sid.via),
            Some(topology) => self.ip_in(topology),
            None => self.ip(),
        }
    }
}
