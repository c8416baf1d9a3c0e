//! Random frames: most of them sound and aimed at the router's tables, and some damaged.

use std::net::IpAddr;

use etherparse::EtherType;
use vtn_model::Intent;
use vtn_router::Host;
use vtn_tests::{Ip, Mac, Packet};

use super::pool::{DSCPS, PORTS, PROTOCOLS, Random, VLAN_ENDS, VLANS, VTNS};
use crate::packets::*;
use crate::rig::{LINKS, SENDER};

const ODD6: [&str; 7] = ["::", "::1", "ff02::1", "fe80::1", HOST6, NODE6, UNROUTED6];
const ODD4: [&str; 8] =
    ["0.0.0.0", "127.0.0.1", "224.0.0.1", "169.254.1.1", "255.255.255.255", HOST4, NODE4, UNROUTED4];

/// A plain frame for `core0`.
pub fn probe(destination: IpAddr, host: &Host) -> Vec<u8> {
    to(&destination.to_string(), 64).data().frame(SENDER, Mac(host.devices["core0"].mac.0))
}

impl Random {
    /// A frame, and the link that it arrives on.
    pub fn frame(&mut self, intent: &Intent, host: &Host) -> (&'static str, Vec<u8>) {
        let link = self.pick(&LINKS);
        let inside = !intent.links[link].edge || self.one_in(20);
        let mut packet = if inside && self.one_in(3) { self.for_a_sid(intent, 1) } else { self.ip_packet() };
        if self.one_in(10) {
            packet = packet.padded();
        }
        if inside && self.one_in(3) {
            packet = packet.words(&self.some(1, 20, Self::stack_entry).concat());
        }
        if self.one_in(100) {
            packet.ether_type = EtherType(self.pick(&[0x0800, 0x86dd, 0x8847, 0x8100, 0x88a8, 0x0806]));
        }
        if self.one_in(8) {
            packet = packet.vlan(self.pick(&[0, VLANS[0], VLANS[1], VLANS[2]]) | self.0.u16(..16) << 12);
        } else if !inside && self.one_in(4) {
            packet = packet.vlan(self.near(&VLAN_ENDS, 4095));
        }
        let sender = if self.one_in(50) { Mac([self.pick(&[0xfb, 1]), 0, 0, 0, 0, 1]) } else { SENDER };
        let mut frame = packet.frame(sender, Mac(host.devices[link].mac.0));
        while self.one_in(5) {
            self.damage(&mut frame);
        }
        (link, frame)
    }

    /// A sound frame from the core to a SID, with no rare header. Few of [`Self::frame`]'s are that ordinary.
    pub fn ordinary_frame(&mut self, intent: &Intent, host: &Host) -> (&'static str, Vec<u8>) {
        let (link, ipv6) = (self.pick(&LINKS[..4]), self.0.bool());
        let mut ip = Ip::new(self.address6(), self.segment(intent));
        if self.0.bool() {
            ip = ip.vtn(self.pick(&VTNS));
        }
        if self.0.bool() {
            ip = ip.srh(&[&self.address6().to_string()], self.0.u8(..2));
        }
        let inner = Ip::new(self.address(ipv6), self.address(ipv6));
        (link, ip.around(&self.upper_layer(&inner)).frame(SENDER, Mac(host.devices[link].mac.0)))
    }

    fn damage(&mut self, frame: &mut Vec<u8>) {
        let reach = self.pick(&[30, 70, 160]);
        let at = self.0.usize(..frame.len().min(reach));
        match self.0.u8(..4) {
            0 => frame.truncate(at.max(14)),
            1 => frame[at] = self.pick(&[0, 1, 4, 41, 43, 44, 58, 60, 255]),
            2 => frame[at] = self.0.u8(..),
            _ => frame[at] ^= 1 << self.0.u8(..8),
        }
    }

    fn ttl(&mut self) -> u8 {
        if self.one_in(8) { self.pick(&[0, 1, 1, 2, 255]) } else { self.0.u8(2..) }
    }

    fn any_address(&mut self, ipv6: bool) -> IpAddr {
        if self.one_in(25) {
            self.pick(if ipv6 { &ODD6[..] } else { &ODD4 }).parse().unwrap()
        } else {
            self.address(ipv6)
        }
    }

    /// A header, with the extension headers that may come before a routing header.
    fn header(&mut self, destination: IpAddr) -> Ip {
        let class = (self.near(&DSCPS, 63) as u8) << 2 | self.pick(&[0, 0, 1, 2, 2, 3]);
        let mut ip = Ip::new(self.any_address(destination.is_ipv6()), destination).ttl(self.ttl()).traffic_class(class);
        if destination.is_ipv6() {
            ip = ip.flow_label(self.maybe(2, |random| random.0.u32(..1 << 20)).unwrap_or(0));
            if self.0.bool() {
                ip = ip.hop_by_hop(&self.some(1, 12, Self::option).concat());
            }
            ip = ip.destination_options(self.maybe(6, |random| random.pick(&[1, 1, 2, 6, 7, 8, 9])).unwrap_or(0));
        }
        ip
    }

    fn option(&mut self) -> Vec<u8> {
        let id = if self.one_in(6) { self.0.u32(..) } else { self.pick(&VTNS) };
        match self.0.u8(..40) {
            0 => vec![5, 2, 0, 0],
            1..12 => short(id),
            12..22 => long(id, self.0.bool()),
            22..26 => vec![0; self.pick(&[1, 2, 7, 35])],
            _ => {
                let (kind, length) = (self.pick(&[1, 0x1e, 0x3e, 0xde]), self.0.u8(..10));
                [kind, length].into_iter().chain((0..length).map(|_| self.pick(&[0, 0, 1, 0x80]))).collect()
            }
        }
    }

    fn ip_packet(&mut self) -> Packet {
        let ipv6 = self.0.bool();
        let destination = self.any_address(ipv6);
        let (mut ip, fragment) = (self.header(destination), self.maybe(12, |random| random.pick(&[0, 1, 8191])));
        if let (Some(offset), true) = (fragment, ipv6) {
            ip = ip.fragment(offset);
        }
        let mut packet = self.upper_layer(&ip);
        if !ipv6 {
            let options = self.pick(&[
                &[1, 1, 1, 0][..],
                &[1; 40],
                &[1, 7, 3, 4, 148, 4, 0, 0],
                &[30, 4, 148, 4],
                &[7, 0, 148, 4],
            ]);
            let may_fragment = self.one_in(4);
            packet = packet.options(if self.one_in(10) { options } else { &[] });
            packet = packet
                .with_ipv4(|header| (header.dont_fragment, header.identification) = (!may_fragment, self.0.u16(..)));
            packet = fragment.into_iter().fold(packet, Packet::fragment);
        }
        packet
    }

    fn upper_layer(&mut self, ip: &Ip) -> Packet {
        let length = match self.0.u8(..40) {
            0..2 => self.0.usize(..6),
            2..6 => self.0.usize(1100..1500),
            6 => self.0.usize(3300..9000),
            _ => self.0.usize(8..140),
        };
        let protocol = if self.one_in(4) { self.near(&PROTOCOLS, 255) as u8 } else { self.pick(&PROTOCOLS) };
        let mut payload = match protocol {
            1 | 58 => vec![self.pick(&[0, 1, 3, 8, 11, 128, 137]), 0],
            _ => [(); 2]
                .map(|()| self.pick(&PORTS).wrapping_add_signed(self.pick(&[-1, 0, 0, 1])).to_be_bytes())
                .concat(),
        };
        payload.resize_with(length, || self.0.u8(..));
        ip.carrying(protocol, &payload)
    }

    /// One of the router's SIDs, perhaps with compressed ones after it, or now and then another address.
    fn segment(&mut self, intent: &Intent) -> IpAddr {
        let Some((address, sid)) = self.0.choice(&intent.sids).filter(|_| !self.one_in(6)) else {
            return self.any_address(true);
        };
        let mut octets = address.octets();
        if let Some(csid) = sid.next_csid().filter(|_| self.0.bool()) {
            octets[usize::from((csid.block + csid.length) / 8)..].fill_with(|| self.pick(&[0, 0, 0, 1, 2, 9]));
        }
        octets.into()
    }

    fn for_a_sid(&mut self, intent: &Intent, nesting: u8) -> Packet {
        let destination = self.segment(intent);
        let mut ip = self.header(destination);
        if !self.one_in(3) {
            let path = self.some(1, 12, |random| {
                if random.0.bool() { random.segment(intent) } else { random.any_address(true) }.to_string()
            });
            let left = self.0.u8(..=path.len() as u8) + u8::from(self.one_in(30));
            ip = ip
                .srh(&path.iter().map(String::as_str).collect::<Vec<_>>(), left)
                .destination_options(self.one_in(8).into());
        }
        match self.0.u8(..20) {
            0 => ip.fragment(0).around(&self.ip_packet()),
            1..4 => self.upper_layer(&ip),
            4..6 if nesting > 0 => ip.around(&self.for_a_sid(intent, nesting - 1)),
            _ => ip.around(&self.ip_packet()),
        }
    }

    /// A label with all that belongs to it.
    fn stack_entry(&mut self) -> Vec<u32> {
        let (class, ttl) = (self.0.u32(..8), self.ttl());
        match self.0.u8(..40) {
            0 => vec![word(self.0.u32(..20), class, ttl)],
            1..4 => vec![word(self.pick(&[0, 2]), class, ttl)],
            4..7 => vec![word(7, class, ttl), word(self.0.u32(16..1 << 20), 0, 0)],
            7..15 => {
                let more = self.some(0, 5, |random| random.action(false)).concat();
                let mut first = self.action(true);
                first[0] |=
                    self.pick(&[0, 1, 1, 1, 1, 2, 3]) << 9 | ((first.len() - 1 + more.len()).min(15) as u32) << 4;
                [vec![word(4, class, ttl)], first, more].concat()
            }
            _ => vec![word(self.label(), class, ttl)],
        }
    }

    /// A format B or C word and its format D words.
    fn action(&mut self, first: bool) -> Vec<u32> {
        let opcode = if self.one_in(5) {
            self.pick(&[0, 1, 3, 4, 5, 99, 127])
        } else {
            self.pick(&[2, if first { 3 } else { 4 }])
        };
        let data = self.pick(&[0, 1, 77, 100, 999, 8192, 0x12345, 0xf_ffff]);
        let data = if first { (data & 0x1fff) << 12 } else { data >> 4 << 9 | (data & 15) << 4 };
        let extra = self.maybe(6, |random| random.0.u32(1..3)).unwrap_or(0);
        let word = opcode << 25 | data | u32::from(self.one_in(4)) << 3 | extra;
        [word].into_iter().chain((0..extra).map(|_| 1 << 31 | self.0.u32(..) & !0x100)).collect()
    }
}
