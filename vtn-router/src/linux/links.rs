//! Network devices as rtnetlink describes them.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use netlink_packet_core::Nla;
use netlink_packet_route::{
    AddressFamily,
    link::{
        InfoGeneve, InfoGre, InfoVlan, InfoVxlan, LinkAttribute, LinkExtentMask, LinkFlags, LinkHeader, LinkXdp,
        VlanProtocol,
    },
};
use nix::errno::Errno;
use serde::{Deserialize, Serialize};
use vtn_model::{Mac, Name, VlanId};

use super::{
    error::{Doing, HostError, Result, unless},
    netlink::{Attributes, Message, Netlink, Request, c_text},
};

/// A device that is to be changed. The index decides, so a change can be undone after a rename.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeviceId {
    /// Its name, for messages.
    pub name: Name,
    /// Its interface index.
    pub index: u32,
}

impl DeviceId {
    /// The device that has this name, or this alternative name, now.
    pub fn find(name: &str) -> Result<Self> {
        let link = Link::named(&mut Netlink::route()?, name)?;
        link.map(|link| Self { name: name.into(), index: link.index })
            .ok_or(HostError::NoDevice { device: name.into() })
    }

    /// The device, unless it has gone.
    pub(super) fn link(&self, netlink: &mut Netlink) -> Result<Option<Link>> {
        let link = netlink.get(&link_request(libc::RTM_GETLINK, self.index), Link::parse);
        unless(link, &[Errno::ENODEV]).doing(format_args!("read the device {self}"))
    }

    pub(super) fn existing(&self, netlink: &mut Netlink) -> Result<Link> {
        self.link(netlink)?.ok_or_else(|| HostError::NoDevice { device: self.name.clone() })
    }

    /// Has the device take every frame, or only its own again.
    pub(crate) fn set_promiscuous(&self, on: bool) -> Result<()> {
        let change_mask = LinkFlags::Promisc;
        let flags = if on { change_mask } else { LinkFlags::empty() };
        let header = LinkHeader { index: self.index, flags, change_mask, ..LinkHeader::default() };
        let changed = Netlink::route()?.execute(&Request::new(libc::RTM_SETLINK, 0, &header));
        changed.doing(format_args!("change the promiscuous mode of {self}"))
    }

    /// What the device has failed to send.
    pub fn tx_failures(&self) -> Result<TxFailures> {
        Ok(self.existing(&mut Netlink::route()?)?.tx_failures)
    }
}

impl fmt::Display for DeviceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.name)
    }
}

/// A device's own counts of frames that it did not send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TxFailures {
    /// Lost to a fault.
    pub errors: u64,
    /// Dropped, as for want of room.
    pub dropped: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Link {
    pub index: u32,
    /// The name that ioctls know it by.
    pub name: Name,
    pub alternative_names: Vec<Name>,
    /// What made it, such as `bond`; empty for a NIC.
    pub kind: String,
    /// The bond or bridge that it is a port of.
    pub master: Option<u32>,
    /// Somebody has asked for promiscuous mode with `ip link`, or as that does.
    pub promiscuous: bool,
    pub hardware: u16,
    /// It is up and has a carrier.
    pub up: bool,
    /// It is up, with a carrier or without.
    pub enabled: bool,
    pub mac: Option<Mac>,
    pub mtu: u32,
    /// The index of the device below it, or of a veth's peer.
    pub lower: Option<u32>,
    /// The id of the namespace that `lower` is in, if that is another.
    pub lower_namespace: Option<i32>,
    /// Its VLAN, if it is an 802.1Q device.
    pub vlan: Option<VlanId>,
    /// What its packets come by, if it is a tunnel.
    pub tunnel: Option<Tunnel>,
    pub native_xdp: Option<u32>,
    pub generic_xdp: Option<u32>,
    pub tx_failures: TxFailures,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tunnel {
    /// The device that it is bound to.
    pub device: Option<u32>,
    pub remote: Option<IpAddr>,
}

pub(super) fn link_request(kind: u16, index: u32) -> Request {
    Request::new(kind, 0, &LinkHeader { index, ..LinkHeader::default() })
}

pub(super) fn without_counters(index: u32) -> Request {
    link_request(libc::RTM_GETLINK, index).attribute(LinkAttribute::ExtMask(vec![LinkExtentMask::SkipStats]))
}

impl Link {
    /// All devices, without their counters, which some drivers have to fetch from the hardware.
    pub(super) fn all(netlink: &mut Netlink) -> Result<Vec<Self>> {
        netlink.dump(&without_counters(0), Self::parse).doing("list the network devices")
    }

    pub(super) fn named(netlink: &mut Netlink, name: &str) -> Result<Option<Self>> {
        let request = without_counters(0).text(libc::IFLA_ALT_IFNAME, name);
        let absent = [Errno::ENODEV, Errno::ERANGE];
        unless(netlink.get(&request, Self::parse), &absent).doing(format_args!("look for the device {name:?}"))
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        [&self.name].into_iter().chain(&self.alternative_names)
    }

    pub fn id(&self) -> DeviceId {
        DeviceId { name: self.name.clone(), index: self.index }
    }

    pub(super) fn parse(message: Message<'_>) -> Option<Self> {
        // A bridge reports on its ports in messages of the same type, under its own family.
        let (header, attributes) =
            message.parts(LinkHeader::parse).filter(|(it, _)| it.interface_family == AddressFamily::Unspec)?;
        let (xdp, info) = (attributes.nested(libc::IFLA_XDP), attributes.nested(libc::IFLA_LINKINFO));
        let (kind, data) = (info.text(libc::IFLA_INFO_KIND).unwrap_or_default(), info.nested(libc::IFLA_INFO_DATA));
        let other_names = attributes.nested(libc::IFLA_PROP_LIST).filter(|(kind, _)| *kind == libc::IFLA_ALT_IFNAME);
        let [.., errors, _, dropped] = attributes.value::<[u64; 8]>(libc::IFLA_STATS64).unwrap_or_default();
        Some(Self {
            index: header.index,
            name: attributes.text(libc::IFLA_IFNAME)?.into(),
            alternative_names: other_names.map(|(_, name)| c_text(name).into()).collect(),
            master: attributes.value(libc::IFLA_MASTER),
            promiscuous: header.flags.contains(LinkFlags::Promisc),
            hardware: header.link_layer_type.into(),
            up: header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp),
            enabled: header.flags.contains(LinkFlags::Up),
            mac: attributes.bytes(libc::IFLA_ADDRESS).and_then(|mac| mac.try_into().ok()).map(Mac),
            mtu: attributes.value(libc::IFLA_MTU).unwrap_or_default(),
            lower: attributes.value(libc::IFLA_LINK),
            lower_namespace: attributes.value(libc::IFLA_LINK_NETNSID),
            vlan: if kind == "vlan" { vlan(data) } else { None },
            tunnel: tunnel(&kind, data),
            kind,
            native_xdp: xdp.typed().find_map(|it| if let LinkXdp::DrvProgId(id) = it { Some(id) } else { None }),
            generic_xdp: xdp.typed().find_map(|it| if let LinkXdp::SkbProgId(id) = it { Some(id) } else { None }),
            tx_failures: TxFailures { errors, dropped },
        })
    }
}

fn tunnel(kind: &str, data: Attributes<'_>) -> Option<Tunnel> {
    // Each kind's attributes for the device, and for the remote address in either family.
    let (v4, v6) = (Ipv4Addr::UNSPECIFIED, Ipv6Addr::UNSPECIFIED);
    let (device, remotes) = match kind {
        "vxlan" => (Some(InfoVxlan::Link(0).kind()), [InfoVxlan::Group(v4).kind(), InfoVxlan::Group6(v6).kind()]),
        "geneve" => (None, [InfoGeneve::Remote(v4).kind(), InfoGeneve::Remote6(v6).kind()]),
        "gretap" | "ip6gretap" | "erspan" | "ip6erspan" => {
            (Some(InfoGre::Link(0).kind()), [InfoGre::Remote(v4).kind(); 2])
        }
        _ => return None,
    };
    Some(Tunnel {
        device: device.and_then(|kind| data.value(kind)).filter(|&index| index != 0),
        remote: remotes.into_iter().find_map(|kind| data.address(kind)).filter(|it| !it.is_unspecified()),
    })
}

fn vlan(data: Attributes<'_>) -> Option<VlanId> {
    let is_c_tag = data.typed::<InfoVlan>().any(|it| it == InfoVlan::Protocol(VlanProtocol::Ieee8021Q));
    data.typed().find_map(|it| if let InfoVlan::Id(id) = it { VlanId::new(id) } else { None }).filter(|_| is_c_tag)
}

/// The devices that are links, and the VLAN devices on those.
pub(super) fn ports(links: &[Link], is_link: impl Fn(&Name) -> bool) -> Ports {
    let port = |link: &Link| Some((link.index, (link.names().find(|name| is_link(name))?.clone(), None)));
    let mut ports: Ports = links.iter().filter_map(port).collect();
    for link in links.iter().filter(|link| link.vlan.is_some() && link.lower_namespace.is_none()) {
        if let Some((name, None)) = link.lower.and_then(|lower| ports.get(&lower)).cloned() {
            ports.entry(link.index).or_insert((name, link.vlan));
        }
    }
    ports
}

/// The link and VLAN that each interface index stands for.
pub(crate) type Ports = std::collections::BTreeMap<u32, (Name, Option<VlanId>)>;

/// The ports of the devices that are links, as they are now.
pub(crate) fn find_ports(is_link: impl Fn(&Name) -> bool) -> Result<Ports> {
    Ok(ports(&Link::all(&mut Netlink::route()?)?, is_link))
}

/// The names of all devices in this network namespace, in order.
pub fn device_names() -> Result<Vec<Name>> {
    let mut names: Vec<_> = Link::all(&mut Netlink::route()?)?.into_iter().map(|link| link.name).collect();
    names.sort();
    Ok(names)
}
