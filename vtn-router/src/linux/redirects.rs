//! Whether a device can send the frames that XDP redirects to it. One that cannot loses them silently.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    os::{fd::AsRawFd, unix::fs::MetadataExt},
};

use netlink_packet_route::{
    link::LinkAttribute,
    nsid::{NsidAttribute, NsidHeader},
};
use nix::{
    errno::Errno,
    sched::{CloneFlags, setns},
};

use super::{
    drivers::{self, Driver},
    error::{Doing, Result, unless},
    ethtool,
    links::{Link, link_request},
    netlink::{Netlink, Request},
    stack::Stack,
    system::on_own_thread,
};

const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;
const XDP_ACT_NDO_XMIT: u64 = 1 << 2;
const XDP_ACT_NDO_XMIT_SG: u64 = 1 << 6;
const GENERIC_HEADER: usize = size_of::<libc::genlmsghdr>();

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Redirects {
    pub single_buffer: bool,
    pub multi_buffer: bool,
}

/// The netdev family, which Linux has from 6.3.
pub struct Netdev(Option<(Netlink, u16)>);

impl Netdev {
    pub fn open() -> Result<Self> {
        let mut netlink = Netlink::generic()?;
        let request =
            Request::with_raw_header(libc::GENL_ID_CTRL as u16, 0, &[libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0])
                .text(libc::CTRL_ATTR_FAMILY_NAME as u16, "netdev");
        let family = netlink.get(&request, |reply| reply.after(GENERIC_HEADER).value(libc::CTRL_ATTR_FAMILY_ID as u16));
        Ok(Self(unless(family, &[Errno::ENOENT]).doing("find the netdev netlink family")?.map(|id| (netlink, id))))
    }

    pub fn redirects(&mut self, route: &mut Netlink, stack: &Stack, link: &Link) -> Result<Redirects> {
        let Some(features) = self.features(link)? else {
            // These kernels redirect a frame of several buffers to no device at all.
            return Ok(Redirects { single_buffer: infer(route, stack, link), multi_buffer: false });
        };
        let has = |wanted| features & wanted == wanted;
        let cuts = |link: &Link| link.driver().is_some_and(|driver| driver.cuts_frames);
        Ok(Redirects {
            single_buffer: has(XDP_ACT_NDO_XMIT),
            multi_buffer: has(XDP_ACT_NDO_XMIT | XDP_ACT_NDO_XMIT_SG) && !stack.with_slaves(link.index).any(cuts),
        })
    }

    /// What the driver's XDP can do, if the kernel tells.
    pub fn features(&mut self, link: &Link) -> Result<Option<u64>> {
        let Some((netlink, family)) = &mut self.0 else { return Ok(None) };
        let request = Request::with_raw_header(*family, 0, &[NETDEV_CMD_DEV_GET, 1, 0, 0])
            .value(NETDEV_A_DEV_IFINDEX, link.index);
        let features =
            netlink.get(&request, |reply| reply.after(GENERIC_HEADER).value::<u64>(NETDEV_A_DEV_XDP_FEATURES));
        let features = unless(features, &[Errno::ENODEV]).doing(format_args!("read what {:?} can do", link.name))?;
        Ok(Some(features.unwrap_or(0)))
    }
}

/// The answer without the netdev family: no, unless there is evidence.
pub fn infer(route: &mut Netlink, stack: &Stack, link: &Link) -> bool {
    let mut sends = |device: &Link| match ethtool::driver(&device.name).and_then(|it| Driver::redirects(&it)) {
        Some(drivers::Redirects::ByPeer) => peer_polls(route, device).unwrap_or(false),
        Some(drivers::Redirects::WithProgram) => link.native_xdp.is_some(),
        Some(drivers::Redirects::Always) => true,
        None => false,
    };
    match &*link.kind {
        "bond" => link.native_xdp.is_some() && stack.slaves(link.index).into_iter().all(sends),
        _ => sends(link),
    }
}

/// A veth hands redirected frames to its peer's NAPI, which runs only with a native XDP program or GRO.
fn peer_polls(route: &mut Netlink, link: &Link) -> Option<bool> {
    let peer = peer(route, link)?;
    if peer.native_xdp.is_some() { Some(true) } else { beside_peer(route, link, || ethtool::has_gro(&peer.name)) }
}

/// A veth's other end, or the device that another was made on.
pub fn peer(route: &mut Netlink, link: &Link) -> Option<Link> {
    let mut request = link_request(libc::RTM_GETLINK, link.lower?);
    if let Some(id) = link.lower_namespace {
        request = request.attribute(LinkAttribute::IfNetnsId(id));
    }
    route.get(&request, Link::parse).ok()
}

/// Looks at something in the network namespace of that device, if that can be entered.
pub fn beside_peer<T: Send>(route: &mut Netlink, link: &Link, look: impl FnOnce() -> T + Send) -> Option<T> {
    let Some(id) = link.lower_namespace else { return Some(look()) };
    let namespace = open_namespace(route, id)?;
    on_own_thread(|| setns(&namespace, CloneFlags::CLONE_NEWNET).ok().map(|()| look()))
}

/// An id cannot be opened, so this looks for it among the named namespaces, and then among those of processes.
fn open_namespace(route: &mut Netlink, id: i32) -> Option<File> {
    let entries = |dir| fs::read_dir(dir).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut seen = BTreeSet::new();
    entries("/run/netns")
        .chain(entries("/proc").map(|process| process.join("ns/net")))
        .filter_map(|path| File::open(path).ok())
        .filter(|file| file.metadata().is_ok_and(|file| seen.insert(file.ino())))
        .find(|file| {
            let request = Request::new(libc::RTM_GETNSID, 0, &NsidHeader::default())
                .attribute(NsidAttribute::Fd(file.as_raw_fd() as u32));
            route
                .get(&request, |reply| {
                    reply.parts(NsidHeader::parse)?.1.typed::<NsidAttribute>().find(|it| *it == NsidAttribute::Id(id))
                })
                .is_ok()
        })
}
