//! The kernel's neighbour table. Frames that XDP forwards neither fill nor refresh it, so the router has to ask.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    thread,
    time::{Duration, Instant},
};

use linux_raw_sys::netlink::NDA_FLAGS_EXT;
use netlink_packet_route::{
    AddressFamily,
    neighbour::{NeighbourFlags, NeighbourHeader},
};
use nix::errno::Errno;
use vtn_model::Mac;

use super::{
    NeighbourKey,
    error::{Doing, Result},
    links::{Link, Ports, ports},
    netlink::{Message, Netlink, Request, family_and_octets},
};

const STATIC: u16 = libc::NUD_PERMANENT | libc::NUD_NOARP;
const VALID: u16 = STATIC | libc::NUD_REACHABLE | libc::NUD_STALE | libc::NUD_DELAY | libc::NUD_PROBE;
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct Entry {
    pub index: u32,
    pub address: IpAddr,
    /// Its unicast MAC, if that is known.
    pub mac: Option<Mac>,
    /// The kernel has given up on it.
    pub failed: bool,
    /// Somebody else maintains it. Asking the kernel to use such an entry would make it an ordinary one.
    maintained: bool,
}

impl Entry {
    pub fn parse(message: Message<'_>) -> Option<Self> {
        let (header, attributes) = message.parts(NeighbourHeader::parse)?;
        let state = u16::from(header.state);
        if !matches!(header.family, AddressFamily::Inet | AddressFamily::Inet6)
            || header.flags.contains(NeighbourFlags::Proxy)
        {
            return None;
        }
        let mac = attributes.bytes(libc::NDA_LLADDR).and_then(|mac| <[u8; 6]>::try_from(mac).ok());
        Some(Self {
            index: header.ifindex,
            address: attributes.address(libc::NDA_DST)?,
            mac: mac.filter(|mac| state & VALID != 0 && mac[0] & 1 == 0).map(Mac),
            failed: state & libc::NUD_FAILED != 0,
            maintained: state & STATIC != 0
                || header.flags.contains(NeighbourFlags::ExtLearned)
                || attributes.value(NDA_FLAGS_EXT as u16).unwrap_or(0u32) != 0,
        })
    }
}

/// The entries on these ports.
pub(super) fn table(netlink: &mut Netlink, ports: &Ports) -> Result<BTreeMap<NeighbourKey, Entry>> {
    let entries = netlink.dump(&Request::new(libc::RTM_GETNEIGH, 0, &NeighbourHeader::default()), |message| {
        let entry = Entry::parse(message)?;
        let (link, vlan) = ports.get(&entry.index)?.clone();
        Some((NeighbourKey { link, vlan, address: entry.address }, entry))
    });
    Ok(entries.doing("list the neighbours")?.into_iter().collect())
}

/// Some neighbours, and the devices to find them on.
struct Search<'a> {
    netlink: Netlink,
    ports: Ports,
    /// Those whose device exists and is up, with its index.
    reachable: Vec<(&'a NeighbourKey, u32)>,
}

impl<'a> Search<'a> {
    fn new(keys: &'a [NeighbourKey]) -> Result<Self> {
        let mut netlink = Netlink::route()?;
        let links = Link::all(&mut netlink)?;
        let names: BTreeSet<_> = keys.iter().map(|key| &key.link).collect();
        let ports = ports(&links, |name| names.contains(name));
        let up: BTreeMap<_, _> = links
            .iter()
            .filter(|link| link.up)
            .filter_map(|link| Some((ports.get(&link.index)?, link.index)))
            .collect();
        let reachable = keys.iter().filter_map(|key| Some((key, *up.get(&(key.link.clone(), key.vlan))?))).collect();
        Ok(Self { netlink, ports, reachable })
    }

    /// Reads the table, and has the kernel treat as in use the neighbours for whose MAC `wanted` holds.
    fn ask(&mut self, wanted: impl Fn(Option<Mac>) -> bool) -> Result<BTreeMap<NeighbourKey, Entry>> {
        let table = table(&mut self.netlink, &self.ports)?;
        let requests = (self.reachable.iter())
            .filter(|(key, _)| table.get(key).is_none_or(|entry| !entry.maintained && wanted(entry.mac)))
            .map(|&(key, index)| use_request(index, key.address));
        // The device may have just gone, or have no IPv6. Such a neighbour stays unknown.
        let harmless = [Errno::ENODEV, Errno::EINVAL, Errno::EAFNOSUPPORT];
        self.netlink.execute_all(requests, &harmless).doing("ask the kernel to resolve neighbours")?;
        Ok(table)
    }
}

fn use_request(index: u32, address: IpAddr) -> Request {
    let (family, octets) = family_and_octets(address);
    let header = NeighbourHeader { family, ifindex: index, flags: NeighbourFlags::Use, ..NeighbourHeader::default() };
    Request::new(libc::RTM_NEWNEIGH, libc::NLM_F_CREATE, &header).bytes(libc::NDA_DST, &octets)
}

/// Has the kernel resolve neighbours, and returns those that are known when all are, or after `timeout`.
/// It does not wait for any whose device is missing or down.
pub fn resolve(keys: &[NeighbourKey], timeout: Duration) -> Result<BTreeMap<NeighbourKey, Mac>> {
    let start = Instant::now();
    let mut search = Search::new(keys)?;
    let mut pause = Duration::from_millis(1);
    loop {
        // The kernel paces its own probes; asking again only restarts a search that has failed.
        let table = search.ask(|mac| mac.is_none())?;
        let mac = |key| table.get(key).and_then(|entry| entry.mac);
        let left = timeout.saturating_sub(start.elapsed());
        if left.is_zero() || search.reachable.iter().all(|(key, _)| mac(*key).is_some()) {
            return Ok(keys.iter().filter_map(|key| Some((key.clone(), mac(key)?))).collect());
        }
        thread::sleep(pause.min(left));
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// Has the kernel resolve the neighbours that it does not know and confirm those that are stale. Does not wait.
pub fn refresh(keys: &[NeighbourKey]) -> Result<()> {
    Search::new(keys)?.ask(|_| true).map(drop)
}
