//! Takes the snapshot of the host.

use std::{collections::BTreeSet, net::IpAddr};

use ipnet::IpNet;
use netlink_packet_route::address::{AddressHeader, AddressHeaderFlags};
use vtn_model::Name;

use super::{
    Device, Host,
    error::{Doing, HostError, Result},
    ethtool,
    links::ports,
    neighbours,
    netlink::{Message, Netlink, Request},
    redirects::Netdev,
    routes::{local_prefix, visit_table},
    stack::Stack,
    system::online_cpus,
};

pub(super) struct Address {
    pub index: u32,
    pub address: IpAddr,
    /// Another node turned out to have it.
    pub failed: bool,
    /// Lower is wider.
    scope: u8,
}

impl Address {
    pub fn parse(message: Message<'_>) -> Option<Self> {
        let (header, attributes) = message.parts(AddressHeader::parse)?;
        // Where both are given, IFA_ADDRESS is the peer's.
        let address = attributes.address(libc::IFA_LOCAL).or_else(|| attributes.address(libc::IFA_ADDRESS))?;
        let failed = header.flags.contains(AddressHeaderFlags::Dadfailed);
        (!address.is_multicast()).then_some(Self { index: header.index, address, failed, scope: header.scope.into() })
    }
}

/// Looks at the host and at those of the named devices that exist. A name may be an alternative one. Needs no
/// privilege from Linux 6.3 on.
///
/// Many drivers take redirected frames only while they run an XDP program themselves, and a veth only while its peer
/// does. So `takes_redirects` may turn true once the router's program is attached.
pub fn survey<'a>(names: impl IntoIterator<Item = &'a Name>) -> Result<Host> {
    let (host, misfits) = survey_of(&Stack::read()?, &names.into_iter().collect())?;
    misfits.into_iter().next().map_or(Ok(host), |(_, error)| Err(error))
}

/// The same for devices that were just listed. Those that cannot serve are left out, and returned with the reason.
pub fn survey_of(stack: &Stack, names: &BTreeSet<&Name>) -> Result<(Host, Vec<(Name, HostError)>)> {
    let (mut netlink, mut netdev, mut misfits) = (Netlink::route()?, Netdev::open()?, Vec::new());
    let request = Request::new(libc::RTM_GETADDR, 0, &AddressHeader::default());
    let mut addresses = netlink.dump(&request, Address::parse).doing("list the host's addresses")?;
    addresses.retain(|address| !address.failed);
    addresses.sort_by_key(|address| address.scope);

    let mut host = Host { cpus: online_cpus()?, ..Host::default() };
    for link in &stack.0 {
        let mut given = link.names().filter(|name| names.contains(name));
        let Some(name) = given.next() else { continue };
        let twice =
            |other: &Name| (other.clone(), HostError::SameDevice { device: other.clone(), other: name.clone() });
        misfits.extend(given.map(twice));
        let Some(mac) = link.mac.filter(|_| link.hardware == libc::ARPHRD_ETHER) else {
            misfits.push((name.clone(), HostError::NotEthernet { device: name.clone(), hardware: link.hardware }));
            continue;
        };
        let redirects = netdev.redirects(&mut netlink, stack, link)?;
        let device = Device {
            index: link.index,
            mac,
            mtu: link.mtu,
            up: link.up,
            speed: ethtool::speed(&link.name),
            takes_redirects: redirects.single_buffer,
            takes_multi_buffer: redirects.multi_buffer,
            generic_xdp: link.generic_xdp.is_some(),
            addresses: addresses.iter().filter(|own| own.index == link.index).map(|own| own.address).collect(),
        };
        host.devices.insert(name.clone(), device);
    }

    // The local table lacks addresses that are still tentative, and those in a VRF.
    host.local.extend(addresses.iter().map(|own| IpNet::from(own.address)));
    visit_table(&mut netlink, libc::RT_TABLE_LOCAL.into(), |message| host.local.extend(local_prefix(message)))?;

    let table = neighbours::table(&mut netlink, &ports(&stack.0, |name| names.contains(name)))?;
    host.neighbours = table.into_iter().filter_map(|(key, entry)| Some((key, entry.mac?))).collect();
    Ok((host, misfits))
}
