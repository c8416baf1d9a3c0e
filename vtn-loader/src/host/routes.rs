//! The header of route messages, and dumps of one table.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytemuck::{Pod, Zeroable};
use ipnet::IpNet;
use nix::errno::Errno;

use super::{
    error::{Doing, Result, unless},
    netlink::{Attributes, Message, Netlink, Request, family_and_octets},
};

/// `struct rtmsg`.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct RouteHeader {
    pub family: u8,
    pub dst_len: u8,
    pub src_len: u8,
    pub tos: u8,
    pub table: u8,
    pub protocol: u8,
    pub scope: u8,
    pub kind: u8,
    pub flags: u32,
}

impl RouteHeader {
    /// The destination, if this is an IP route.
    pub fn prefix(&self, attributes: Attributes<'_>) -> Option<IpNet> {
        let any: IpAddr = match self.family.into() {
            libc::AF_INET => Ipv4Addr::UNSPECIFIED.into(),
            libc::AF_INET6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        IpNet::new(attributes.address(libc::RTA_DST).unwrap_or(any), self.dst_len).ok()
    }

    /// The destination, if the host receives what is sent there.
    pub fn local_prefix(&self, attributes: Attributes<'_>) -> Option<IpNet> {
        let is_local = matches!(self.kind, libc::RTN_LOCAL | libc::RTN_ANYCAST | libc::RTN_BROADCAST);
        is_local.then(|| self.prefix(attributes)).flatten()
    }
}

/// Visits the IPv4 and IPv6 routes of a table.
pub fn visit_table(netlink: &mut Netlink, table: u32, mut visit: impl FnMut(Message<'_>)) -> Result<()> {
    for family in [libc::AF_INET as u8, libc::AF_INET6 as u8] {
        let header = RouteHeader { family, ..RouteHeader::default() };
        let request = Request::new(libc::RTM_GETROUTE, 0, &header).value(libc::RTA_TABLE, table);
        // A kernel without IPv6 answers with the routes of every family.
        let dump = netlink.visit(&request, |message| {
            if message.payload.first() == Some(&family) {
                visit(message);
            }
        });
        // A table exists only once it has had a route.
        unless(dump, &[Errno::ENOENT]).doing(format_args!("read routing table {table}"))?;
    }
    Ok(())
}

/// The index of the device that the kernel would send a packet to this address by.
pub fn device_towards(address: IpAddr) -> Option<u32> {
    let (family, octets) = family_and_octets(address);
    let header = RouteHeader { family, dst_len: 8 * octets.len() as u8, ..RouteHeader::default() };
    let request = Request::new(libc::RTM_GETROUTE, 0, &header).bytes(libc::RTA_DST, &octets);
    Netlink::route().ok()?.get(&request, |reply| reply.parts::<RouteHeader>()?.1.value(libc::RTA_OIF)).ok()
}
