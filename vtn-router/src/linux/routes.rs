//! The destinations of route messages, and dumps of one table.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use netlink_packet_route::{
    AddressFamily,
    route::{RouteHeader, RouteType},
};
use nix::errno::Errno;

use super::{
    error::{Doing, Result, unless},
    netlink::{Attributes, Message, Netlink, Request, family_and_octets},
};

/// The destination, if this is an IP route.
pub fn prefix(header: &RouteHeader, attributes: Attributes<'_>) -> Option<IpNet> {
    let any: IpAddr = match header.address_family {
        AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
        AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    IpNet::new(attributes.address(libc::RTA_DST).unwrap_or(any), header.destination_prefix_length).ok()
}

/// The destination, if the host receives what is sent there.
pub fn local_prefix(message: Message<'_>) -> Option<IpNet> {
    let (header, attributes) = message.parts(RouteHeader::parse)?;
    let is_local = matches!(header.kind, RouteType::Local | RouteType::Anycast | RouteType::Broadcast);
    is_local.then(|| prefix(&header, attributes)).flatten()
}

/// Visits the IPv4 and IPv6 routes of a table.
pub fn visit_table(netlink: &mut Netlink, table: u32, mut visit: impl FnMut(Message<'_>)) -> Result<()> {
    for family in [AddressFamily::Inet, AddressFamily::Inet6] {
        let header = RouteHeader { address_family: family, ..RouteHeader::default() };
        let request = Request::new(libc::RTM_GETROUTE, 0, &header).value(libc::RTA_TABLE, table);
        // A kernel without IPv6 answers with the routes of every family.
        let dump = netlink.visit(&request, |message| {
            if message.payload.first() == Some(&family.into()) {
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
    let header = RouteHeader {
        address_family: family,
        destination_prefix_length: 8 * octets.len() as u8,
        ..RouteHeader::default()
    };
    let request = Request::new(libc::RTM_GETROUTE, 0, &header).bytes(libc::RTA_DST, &octets);
    Netlink::route().ok()?.get(&request, |reply| reply.parts(RouteHeader::parse)?.1.value(libc::RTA_OIF)).ok()
}
