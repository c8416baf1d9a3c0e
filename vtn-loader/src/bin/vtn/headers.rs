//! Describes a frame's headers for people, as far as they can be read.

use std::net::{IpAddr, Ipv6Addr};

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice};
use vtn_common::wire::ethertype;
use vtn_model::Mac;

use crate::output::joined;

/// More headers than the router would look at.
const DEPTH: usize = 24;

#[derive(Default)]
pub struct Headers {
    /// One for each header, the outermost first.
    pub lines: Vec<String>,
    /// The destinations of its IP headers, the outermost first.
    pub destinations: Vec<IpAddr>,
    pub labels: Vec<u32>,
}

#[derive(Clone, Copy)]
enum Next {
    Type(u16),
    Protocol(u8),
}

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

impl Headers {
    pub fn of(frame: &[u8]) -> Self {
        let mut headers = Self::default();
        let mut rest = headers.ethernet(frame);
        while let Some((next, bytes)) = rest.filter(|_| headers.lines.len() < DEPTH) {
            rest = headers.read(next, bytes).and_then(|(next, length)| Some((next, bytes.get(length..)?)));
        }
        headers
    }

    fn ethernet<'a>(&mut self, frame: &'a [u8]) -> Option<(Next, &'a [u8])> {
        let (kind, to, from) = (word(frame, 12)?, Mac(*frame.first_chunk()?), Mac(*frame[6..].first_chunk()?));
        self.lines.push(format!("Ethernet {from} > {to}"));
        Some((Next::Type(kind), &frame[14..]))
    }

    /// Describes one header, and returns what follows it and its length.
    fn read(&mut self, kind: Next, bytes: &[u8]) -> Option<(Next, usize)> {
        let (line, next) = match kind {
            Next::Type(ethertype::VLAN) => {
                (format!("VLAN {}", word(bytes, 0)? & 0xfff), Some((Next::Type(word(bytes, 2)?), 4)))
            }
            Next::Type(ethertype::MPLS) => self.label_stack(bytes)?,
            Next::Type(ethertype::IPV4) | Next::Protocol(4) => {
                let ip = Ipv4HeaderSlice::from_slice(bytes).ok()?;
                let line = self.ip(ip.source_addr().into(), ip.destination_addr().into(), ip.ttl(), ip.dcp().value());
                let is_first = ip.fragments_offset().value() == 0;
                (format!("IPv4 {line}"), is_first.then_some((Next::Protocol(ip.protocol().0), ip.slice().len())))
            }
            Next::Type(ethertype::IPV6) | Next::Protocol(41) => {
                let ip = Ipv6HeaderSlice::from_slice(bytes).ok()?;
                let (from, to) = (ip.source_addr().into(), ip.destination_addr().into());
                let line = self.ip(from, to, ip.hop_limit(), ip.traffic_class() >> 2);
                (format!("IPv6 {line}"), Some((Next::Protocol(ip.next_header().0), 40)))
            }
            Next::Protocol(protocol @ (0 | 43 | 60)) => {
                let header = bytes.get(..8 + 8 * usize::from(*bytes.get(1)?))?;
                (extension(protocol, header), Some((Next::Protocol(header[0]), header.len())))
            }
            Next::Protocol(6) => (format!("TCP {} > {}", word(bytes, 0)?, word(bytes, 2)?), None),
            Next::Protocol(17) => (format!("UDP {} > {}", word(bytes, 0)?, word(bytes, 2)?), None),
            Next::Protocol(1 | 58) => (format!("ICMP type {} code {}", bytes.first()?, bytes.get(1)?), None),
            Next::Protocol(other) => (format!("protocol {other}"), None),
            Next::Type(other) => (format!("type {other:#06x}"), None),
        };
        self.lines.push(line);
        next
    }

    fn ip(&mut self, from: IpAddr, to: IpAddr, ttl: u8, dscp: u8) -> String {
        self.destinations.push(to);
        format!("{from} > {to} ttl {ttl}{}", if dscp == 0 { String::new() } else { format!(" dscp {dscp}") })
    }

    fn label_stack(&mut self, bytes: &[u8]) -> Option<(String, Option<(Next, usize)>)> {
        let words = bytes.as_chunks().0;
        let count = 1 + words.iter().position(|word: &[u8; 4]| word[2] & 1 != 0)?;
        let labels: Vec<_> = words[..count].iter().map(|&word| u32::from_be_bytes(word) >> 12).collect();
        let line = format!("MPLS {} ttl {}", joined(&labels, "/"), words[0][3]);
        self.labels.extend(labels);
        let below = match bytes.get(4 * count).map(|first| first >> 4) {
            Some(4) => Some(ethertype::IPV4),
            Some(6) => Some(ethertype::IPV6),
            _ => None,
        };
        Some((line, below.map(|kind| (Next::Type(kind), 4 * count))))
    }
}

fn extension(protocol: u8, header: &[u8]) -> String {
    match (protocol, header[2]) {
        (43, 4) => {
            let segments = header[8..].as_chunks::<16>().0.iter().take(usize::from(header[4]) + 1).rev();
            format!("SRH {} left {}", joined(segments.map(|&octets| Ipv6Addr::from(octets)), ","), header[3])
        }
        (43, kind) => format!("Routing type {kind}"),
        (0, _) => format!("Hop-by-Hop {}", hex(&header[2..header.len().min(18)])),
        _ => "Destination Options".into(),
    }
}

pub fn hex(bytes: &[u8]) -> String {
    joined(bytes.iter().map(|byte| format!("{byte:02x}")), "")
}
