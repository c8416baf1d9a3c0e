//! The packet that `vtn explain` is asked about, or that `vtn traffic` sends.

use std::net::IpAddr;

use anyhow::{Context, Result};
use clap::value_parser;
use etherparse::{
    IcmpEchoHeader, Icmpv4Header, Icmpv4Type, Icmpv6Header, Icmpv6Type, IpNumber, Ipv4Header, Ipv6Header, TcpHeader,
    UdpHeader,
};
use vtn_common::wire::ethertype;
use vtn_model::{Dscp, Intent, Label, Mac, Protocol, VlanId, VtnId};
use vtn_router::simulator::{MAX_FRAME, MIN_FRAME};

use crate::{output::usage, vtn_ref::VtnRef};

/// A locally administered address, for the station that sends.
const SENDER: [u8; 6] = [2, 0, 0, 0, 0xff, 0xff];

/// Its fields.
#[derive(Clone, Default, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "The packet")]
pub struct Description {
    /// The destination address, IPv4 or IPv6
    #[arg(long, value_name = "ADDRESS", required_unless_present = "hex")]
    pub dst: Option<IpAddr>,
    /// The source address [default: 192.0.2.254 or 2001:db8::fffe]
    #[arg(long, value_name = "ADDRESS")]
    pub src: Option<IpAddr>,
    /// The protocol, by name or number
    #[arg(long, default_value = "udp")]
    pub protocol: Protocol,
    /// The source port
    #[arg(long, value_name = "PORT", default_value_t = 49_152)]
    pub src_port: u16,
    /// The destination port
    #[arg(long, value_name = "PORT", default_value_t = 9)]
    pub dst_port: u16,
    /// The DSCP, by name or number
    #[arg(long, default_value = "0")]
    pub dscp: Dscp,
    /// The TTL or hop limit, of the labels too
    #[arg(long, default_value_t = 64)]
    pub ttl: u8,
    /// The IP packet's length, headers included [default: no payload]
    #[arg(long, value_name = "BYTES", value_parser = value_parser!(u16).range(..=65_000))]
    pub size: Option<u16>,
    /// Give it the VTN option, with this VTN's ID
    #[arg(long = "vtn", id = "vtn", value_name = "ID|NAME")]
    pub given_vtn: Option<VtnRef>,
    /// The ID in its VTN option.
    #[arg(skip)]
    pub vtn: Option<VtnId>,
    /// Set the option's strict flag
    #[arg(long, requires = "vtn")]
    pub strict: bool,
    /// Put it under these MPLS labels, the outermost first
    #[arg(long, value_name = "LABEL,...", value_delimiter = ',')]
    pub labels: Vec<Label>,
    /// Tag it with this VLAN
    #[arg(long, value_name = "ID")]
    pub vlan: Option<VlanId>,
    /// The whole Ethernet frame, instead of all the above; a unicast destination MAC becomes the link's
    #[arg(long, value_name = "BYTES", value_parser = parse_hex, conflicts_with_all = FIELDS)]
    pub hex: Option<Box<[u8]>>,
}

const FIELDS: [&str; 11] =
    ["dst", "src", "protocol", "src_port", "dst_port", "dscp", "ttl", "size", "vtn", "labels", "vlan"];

fn parse_hex(text: &str) -> Result<Box<[u8]>, String> {
    let groups = text.split(|c: char| c.is_whitespace() || ":,-".contains(c));
    let digits = groups.flat_map(|group| group.trim_start_matches("0x").chars());
    let digits = digits.map(|c| c.to_digit(16).map(|digit| digit as u8).ok_or(format!("{c:?} is not a hex digit")));
    match digits.collect::<Result<Vec<_>, _>>()?.as_chunks() {
        (pairs, []) if (MIN_FRAME..=MAX_FRAME).contains(&pairs.len()) => {
            Ok(pairs.iter().map(|[high, low]| high << 4 | low).collect())
        }
        _ => Err(format!("give {MIN_FRAME} to {MAX_FRAME} bytes of two digits each, from the Ethernet header on")),
    }
}

impl Description {
    /// Works out the ID that `--vtn` stands for.
    pub fn look_up_vtn(&mut self, intent: &Intent) -> Result<()> {
        self.vtn = self.given_vtn.as_ref().map(|vtn| vtn.id(&intent.vtn_names())).transpose()?;
        Ok(())
    }

    /// The frame, addressed to a link.
    pub fn frame(&self, link: Mac, option_type: Option<u8>) -> Result<Vec<u8>> {
        let Some(dst) = self.dst else {
            let mut frame = self.hex.as_deref().context("no packet is described")?.to_vec();
            if frame[0] & 1 == 0 {
                frame[..6].copy_from_slice(&link.0);
            }
            return Ok(frame);
        };
        let (mut kind, packet) = self.ip(dst, option_type)?;
        let mut shim = Vec::new();
        for (label, position) in self.labels.iter().zip(1..) {
            let bottom = u32::from(position == self.labels.len()) << 8;
            shim.extend((label.get() << 12 | bottom | u32::from(self.ttl)).to_be_bytes());
            kind = ethertype::MPLS;
        }
        let tag = self.vlan.map(|vlan| [ethertype::VLAN, vlan.get()].map(u16::to_be_bytes).concat());
        Ok([&link.0[..], &SENDER, &tag.unwrap_or_default(), &kind.to_be_bytes(), &shim, &packet].concat())
    }

    fn ip(&self, dst: IpAddr, option_type: Option<u8>) -> Result<(u16, Vec<u8>)> {
        let default = if dst.is_ipv4() { "192.0.2.254" } else { "2001:db8::fffe" };
        let src = self.src.unwrap_or(default.parse()?);
        match (src, dst) {
            (IpAddr::V4(_), IpAddr::V4(_)) if self.vtn.is_some() => Err(usage("only IPv6 can carry the --vtn option")),
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let (body, protocol) = (self.transport(src, dst, Ipv4Header::MIN_LEN)?, IpNumber(self.protocol.0));
                let mut header = Ipv4Header::new(body.len() as u16, self.ttl, protocol, from.octets(), to.octets())?;
                header.dscp = self.dscp.0.try_into()?;
                header.header_checksum = header.calc_header_checksum();
                Ok((ethertype::IPV4, [&header.to_bytes()[..], &body].concat()))
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let options = self.hop_by_hop(option_type)?;
                let body = self.transport(src, dst, Ipv6Header::LEN + options.len())?;
                let header = Ipv6Header {
                    traffic_class: self.dscp.0 << 2,
                    payload_length: (options.len() + body.len()) as u16,
                    next_header: IpNumber(if options.is_empty() { self.protocol.0 } else { 0 }),
                    hop_limit: self.ttl,
                    source: from.octets(),
                    destination: to.octets(),
                    ..Ipv6Header::default()
                };
                Ok((ethertype::IPV6, [&header.to_bytes()[..], &options, &body].concat()))
            }
            _ => Err(usage("--src and --dst must both be IPv4, or both IPv6")),
        }
    }

    fn hop_by_hop(&self, option_type: Option<u8>) -> Result<Vec<u8>> {
        let Some(id) = self.vtn.map(|id| id.0.to_be_bytes()) else { return Ok(Vec::new()) };
        let kind = option_type.context("the router reads no VTN option; set node.option_type, or leave --vtn out")?;
        // Only the long layout has flags.
        Ok(if self.strict {
            [&[self.protocol.0, 1, kind, 8, 0x80, 0, 0, 0][..], &id, &[1, 2, 0, 0]].concat()
        } else {
            [[self.protocol.0, 0, kind, 4], id].concat()
        })
    }

    /// What follows `before` bytes of IP headers.
    fn transport(&self, src: IpAddr, dst: IpAddr, before: usize) -> Result<Vec<u8>> {
        let least = before + if self.protocol.0 == IpNumber::TCP.0 { TcpHeader::MIN_LEN } else { UdpHeader::LEN };
        let length = self.size.map_or(least, usize::from).checked_sub(least);
        let payload = vec![0; length.ok_or_else(|| usage(format_args!("--size must be at least {least}")))?];
        // The checksum's pseudo-header sums to the same for IPv4 addresses behind zeros.
        let [from, to] = [src, dst].map(|address| match address {
            IpAddr::V4(address) => u128::from(address.to_bits()).to_be_bytes(),
            IpAddr::V6(address) => address.octets(),
        });
        let echo = IcmpEchoHeader { id: self.src_port, seq: 1 };
        let header = match IpNumber(self.protocol.0) {
            IpNumber::TCP => {
                let mut tcp = TcpHeader::new(self.src_port, self.dst_port, 0, u16::MAX);
                tcp.syn = true;
                tcp.checksum = tcp.calc_checksum_ipv6_raw(from, to, &payload)?;
                tcp.to_bytes().to_vec()
            }
            IpNumber::ICMP => Icmpv4Header::with_checksum(Icmpv4Type::EchoRequest(echo), &payload).to_bytes().to_vec(),
            IpNumber::IPV6_ICMP => {
                Icmpv6Header::with_checksum(Icmpv6Type::EchoRequest(echo), from, to, &payload)?.to_bytes().to_vec()
            }
            // The other protocols that have ports have them where UDP does.
            _ => {
                let mut udp = UdpHeader::without_ipv4_checksum(self.src_port, self.dst_port, payload.len())?;
                udp.checksum = udp.calc_checksum_ipv6_raw(from, to, &payload)?;
                udp.to_bytes().to_vec()
            }
        };
        Ok([header, payload].concat())
    }
}
