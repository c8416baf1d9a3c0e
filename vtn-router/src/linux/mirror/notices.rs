//! Routes and next-hop objects as the kernel describes them.

use std::{hash::BuildHasher, net::IpAddr};

use bytemuck::{Pod, Zeroable};
use foldhash::fast::FixedState;
use ipnet::IpNet;
use linux_raw_sys::netlink::{self as kernel, rtattr_type_t::RTA_NH_ID};
use netlink_packet_route::route::{RouteFlags, RouteHeader, RouteLwEnCapType, RouteNextHopFlags, RouteType};
use vtn_model::Label;

use crate::linux::{
    netlink::{Attributes, Message, address, read},
    routes,
};

pub const RTM_NEWNEXTHOP: u16 = kernel::RTM_NEWNEXTHOP as u16;
pub const RTM_DELNEXTHOP: u16 = kernel::RTM_DELNEXTHOP as u16;
pub const RTM_GETNEXTHOP: u16 = kernel::RTM_GETNEXTHOP as u16;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP_TYPE: u16 = 7;
const NHA_ENCAP: u16 = 8;
const MPLS_IPTUNNEL_DST: u16 = 1;

/// `struct nhmsg`, of which nothing is needed.
pub const NEXT_HOP_HEADER: [u8; 8] = [0; 8];

/// `struct rtnexthop`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct HopHeader {
    length: u16,
    flags: u8,
    extra_weight: u8,
    index: u32,
}

/// Where a next hop leads, and with what encapsulation.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Exit {
    pub index: u32,
    pub gateway: Option<IpAddr>,
    pub encap: Encap,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Encap {
    /// Outermost first; usually none.
    Labels(Vec<Label>),
    /// One that only the kernel can do.
    Other(u16, Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    pub exit: Exit,
    pub weight: u32,
    pub dead: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Path {
    Hops(Vec<Hop>),
    /// A next-hop object.
    Object(u32),
    Drop,
    /// A route of the type local, throw, multicast or the like.
    Kernel,
}

/// One of the routes to a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub metric: u32,
    pub path: Path,
    /// A digest of what else tells two IPv4 routes apart.
    pub variant: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Add before the routes of equal metric.
    Prepend,
    /// Add after them.
    Append,
    Replace,
    Delete,
}

/// A kernel route that came, changed or went.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteChange {
    pub(super) table: u32,
    pub(super) prefix: IpNet,
    pub(super) operation: Operation,
    pub(super) route: Route,
}

impl RouteChange {
    /// Reads a route of `table`. Those that also match on the source or the TOS cannot be mirrored, and are left out.
    pub(in crate::linux) fn parse(message: Message<'_>, table: u32) -> Option<Self> {
        let (header, attributes) = message.parts(RouteHeader::parse)?;
        let in_table = attributes.value(libc::RTA_TABLE).unwrap_or(u32::from(header.table)) == table;
        if !in_table || header.source_prefix_length != 0 || header.tos != 0 || header.flags.contains(RouteFlags::Cloned)
        {
            return None;
        }
        let prefix = routes::prefix(&header, attributes)?.trunc();
        let is_ipv4 = prefix.addr().is_ipv4();
        let path = match (header.kind, attributes.value(RTA_NH_ID as u16)) {
            // A route is reported as a blackhole while its object is one.
            (RouteType::Unicast | RouteType::BlackHole, Some(id)) => Path::Object(id),
            (RouteType::Unicast, None) => Path::Hops(hops(&header, attributes)),
            (RouteType::BlackHole | RouteType::Unreachable | RouteType::Prohibit, _) => Path::Drop,
            _ => Path::Kernel,
        };
        let operation = match message.flags {
            _ if message.kind == libc::RTM_DELROUTE => Operation::Delete,
            flags if flags & libc::NLM_F_REPLACE != 0 => Operation::Replace,
            flags if is_ipv4 && flags & (libc::NLM_F_APPEND | libc::NLM_F_MULTI) == 0 => Operation::Prepend,
            _ => Operation::Append,
        };
        let details = [libc::RTA_PREFSRC, libc::RTA_METRICS, libc::RTA_FLOW].map(|kind| attributes.bytes(kind));
        let drop_kind = (path == Path::Drop).then_some(u8::from(header.kind));
        let rest = is_ipv4.then_some((u8::from(header.protocol), u8::from(header.scope), drop_kind, details));
        let metric = attributes.value(libc::RTA_PRIORITY).unwrap_or(0);
        let route = Route { metric, path, variant: FixedState::default().hash_one(rest) };
        Some(Self { table, prefix, operation, route })
    }
}

fn hops(header: &RouteHeader, attributes: Attributes<'_>) -> Vec<Hop> {
    let hop = |index, flags: u8, weight, attributes: Attributes<'_>| {
        // RTA_VIA holds a gateway of the other family, after two bytes that name it.
        let gateway =
            attributes.address(libc::RTA_GATEWAY).or_else(|| address(attributes.bytes(libc::RTA_VIA)?.get(2..)?));
        let exit = Exit { index, gateway, encap: encap(attributes, libc::RTA_ENCAP_TYPE, libc::RTA_ENCAP) };
        Hop { exit, weight, dead: flags & RouteNextHopFlags::Dead.bits() != 0 }
    };
    let Some(mut rest) = attributes.bytes(libc::RTA_MULTIPATH) else {
        return vec![hop(attributes.value(libc::RTA_OIF).unwrap_or(0), header.flags.bits() as u8, 1, attributes)];
    };
    let hops = std::iter::from_fn(|| {
        let header: HopHeader = read(rest, 0)?;
        let attributes = Attributes(rest.get(size_of::<HopHeader>()..header.length.into())?);
        rest = rest.get(usize::from(header.length).next_multiple_of(4)..).unwrap_or_default();
        Some(hop(header.index, header.flags, u32::from(header.extra_weight) + 1, attributes))
    });
    hops.collect()
}

fn encap(attributes: Attributes<'_>, kind: u16, value: u16) -> Encap {
    match attributes.value::<u16>(kind).map(RouteLwEnCapType::from) {
        None | Some(RouteLwEnCapType::Mpls) => {
            let (stack, _) = attributes.nested(value).bytes(MPLS_IPTUNNEL_DST).unwrap_or_default().as_chunks();
            let labels = stack.iter().filter_map(|&word| Label::new(u32::from_be_bytes(word) >> 12));
            Encap::Labels(labels.filter(|&label| label != Label::IMPLICIT_NULL).collect())
        }
        Some(other) => Encap::Other(other.into(), attributes.nested(value).0.to_vec()),
    }
}

/// A next-hop object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NextHop {
    Single(Exit),
    /// The ids and weights of its members.
    Group(Vec<(u32, u32)>),
    Blackhole,
}

/// A next-hop object that came, changed or went.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NextHopChange {
    pub(super) id: u32,
    pub(super) object: Option<NextHop>,
}

impl NextHopChange {
    pub(in crate::linux) fn parse(message: Message<'_>) -> Option<Self> {
        let attributes = message.after(NEXT_HOP_HEADER.len());
        let object = if let Some(group) = attributes.bytes(NHA_GROUP) {
            // `struct nexthop_grp`. The weight's high byte is zero before Linux 6.12.
            let member = |&[a, b, c, d, low, high, _, _]: &[u8; 8]| {
                (u32::from_ne_bytes([a, b, c, d]), u32::from(u16::from_le_bytes([low, high])) + 1)
            };
            NextHop::Group(group.as_chunks().0.iter().map(member).collect())
        } else if attributes.bytes(NHA_BLACKHOLE).is_some() {
            NextHop::Blackhole
        } else {
            NextHop::Single(Exit {
                index: attributes.value(NHA_OIF).unwrap_or(0),
                gateway: attributes.address(NHA_GATEWAY),
                encap: encap(attributes, NHA_ENCAP_TYPE, NHA_ENCAP),
            })
        };
        Some(Self { id: attributes.value(NHA_ID)?, object: (message.kind == RTM_NEWNEXTHOP).then_some(object) })
    }
}
