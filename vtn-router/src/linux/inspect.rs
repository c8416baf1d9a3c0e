//! What else is worth knowing of a device, for telling people what is wrong with it.

use nix::sched::{CloneFlags, unshare};
use vtn_model::Name;

use super::{
    DeviceId, XdpProgram,
    drivers::{Effect, Facts, Unmet},
    error::{Doing, Result},
    ethtool,
    links::Link,
    netlink::Netlink,
    offloads::{GRO, LRO},
    redirects::{self, Netdev},
    stack::Stack,
    system::{on_own_thread, online_cpus},
};

const XDP_ACT_REDIRECT: u64 = 1 << 1;
const XDP_ACT_RX_SG: u64 = 1 << 5;

pub struct Inspection {
    pub id: DeviceId,
    pub program: Option<XdpProgram>,
    /// The driver runs XDP programs that redirect. Unknown before Linux 6.3.
    pub native: Option<bool>,
    /// It does so on frames of several buffers too.
    pub multi_buffer: Option<bool>,
    pub facts: Facts,
    /// The offloads that are on, by ethtool's long names, and whether each can be turned off.
    pub offloads: Vec<(String, bool)>,
}

/// A veth's other end, or the device in another network namespace that a device was made on.
pub struct Peer {
    pub name: Name,
    pub mtu: u32,
    /// The offloads that are on, if its namespace can be entered.
    pub offloads: Option<Vec<String>>,
}

impl Peer {
    /// It sends TCP and UDP with unfinished checksums, and a redirected frame forgets that they are.
    pub fn offloads_checksums(&self) -> bool {
        self.offloads.iter().flatten().any(|name| name.starts_with("tx-checksum-ip"))
    }

    /// It merges the frames that it receives, if that can be told.
    pub fn merges(&self) -> Option<bool> {
        Some(self.offloads.as_ref()?.iter().any(|name| name == LRO || GRO.contains(&name.as_str())))
    }

    /// It hands VLAN tags over beside the frame, where XDP does not look.
    pub fn offloads_tags(&self) -> bool {
        self.offloads.iter().flatten().any(|name| name == "tx-vlan-hw-insert")
    }
}

fn active_offloads(device: &str) -> impl Iterator<Item = ethtool::Feature> {
    ethtool::features(device).unwrap_or_default().into_iter().filter(|feature| feature.active)
}

/// Looks at devices.
pub struct Inspector {
    route: Netlink,
    netdev: Netdev,
    cpus: u32,
}

impl Inspector {
    pub fn open() -> Result<Self> {
        let cpus = online_cpus()?.last().map_or(1, |last| last + 1);
        Ok(Self { route: Netlink::route()?, netdev: Netdev::open()?, cpus })
    }

    pub fn inspect(&mut self, link: &Link) -> Result<Inspection> {
        let features = self.netdev.features(link)?;
        Ok(Inspection {
            id: link.id(),
            program: XdpProgram::on(link),
            native: features.map(|features| features & XDP_ACT_REDIRECT != 0),
            multi_buffer: features.map(|features| features & XDP_ACT_RX_SG != 0),
            facts: self.facts(link)?,
            offloads: active_offloads(&link.name).map(|feature| (feature.name, feature.changeable)).collect(),
        })
    }

    /// Only what the drivers' table judges a device by.
    pub fn facts(&mut self, link: &Link) -> Result<Facts> {
        Ok(Facts {
            driver: ethtool::driver(&link.name).unwrap_or_default(),
            mtu: link.mtu,
            multi_buffer: self.netdev.features(link)?.is_some_and(|features| features & XDP_ACT_RX_SG != 0),
            private_flags: ethtool::private_flags(&link.name).unwrap_or_default(),
            channels: ethtool::channels(&link.name).unwrap_or_default(),
            cpus: self.cpus,
            // SAFETY: the call takes no pointer.
            page: unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u32,
        })
    }

    /// What the drivers demand in vain of the link with this name, or of its slaves, to run its XDP program.
    pub fn unmet_for_xdp(&mut self, stack: &Stack, name: &str, link: &Link) -> Result<Vec<Unmet>> {
        let mut unmet = self.facts(link)?.unmet_for_xdp(name, name);
        // In some modes a bond has no native XDP, whatever its slaves have.
        for slave in stack.slaves(link.index).into_iter().filter(|_| link.generic_xdp.is_none()) {
            unmet.extend(self.facts(slave)?.unmet_for_xdp(&slave.name, name));
        }
        for device in stack.below(link.index).into_iter().chain([link]) {
            if device.tunnel.is_some() && device.carried_by().is_none() {
                let cause = format!(
                    "the device that the tunnel {} receives by is not known, and its GRO would merge TCP's frames into \
                     ones that are too big to forward",
                    device.name
                );
                let fix = "run `ethtool -K DEVICE gro off lro off rx-gro-hw off` for that device".into();
                unmet.push(Unmet { effect: Effect::Loss, check: "gro", cause, fix });
            }
            let Some(parent) = self.distant_parent(device) else { continue };
            let (effect, merges) = match parent.merges() {
                Some(false) => continue,
                Some(true) => (Effect::Refusal, "merges"),
                None => (Effect::Loss, "may merge"),
            };
            let cause = format!(
                "{}, which is below {name} and in another network namespace, {merges} TCP's frames into ones that are \
                 too big to forward",
                parent.name
            );
            let fix = format!("run `ethtool -K {} gro off lro off rx-gro-hw off` in that namespace", parent.name);
            unmet.push(Unmet { effect, check: "gro", cause, fix });
        }
        Ok(unmet)
    }

    /// What they demand in vain of a link or a member, or of its slaves, to send what is redirected to it.
    pub fn unmet_for_redirects(&mut self, stack: &Stack, link: &Link) -> Result<Vec<Unmet>> {
        let mut unmet = Vec::new();
        for device in stack.with_slaves(link.index) {
            unmet.extend(self.facts(device)?.unmet_for_redirects(&device.name));
        }
        Ok(unmet)
    }

    /// The other end, if the device is a veth.
    pub fn peer(&mut self, link: &Link) -> Option<Peer> {
        (link.kind == "veth").then(|| self.beyond(link))?
    }

    /// The device that this one was made on, if that is in another network namespace.
    pub fn distant_parent(&mut self, link: &Link) -> Option<Peer> {
        (link.hides_tags() && link.lower_namespace.is_some()).then(|| self.beyond(link))?
    }

    fn beyond(&mut self, link: &Link) -> Option<Peer> {
        let peer = redirects::peer(&mut self.route, link)?;
        let look = || active_offloads(&peer.name).map(|feature| feature.name).collect();
        Some(Peer { offloads: redirects::beside_peer(&mut self.route, link, look), name: peer.name, mtu: peer.mtu })
    }
}

/// The Ethernet devices that are switched on.
pub fn ethernet_devices() -> Result<Vec<Name>> {
    let links = Link::all(&mut Netlink::route()?)?.into_iter();
    Ok(links.filter(|link| link.hardware == libc::ARPHRD_ETHER && link.enabled).map(|link| link.name).collect())
}

/// Runs `work` in an empty network namespace, which goes away afterwards with all that was done in it.
pub fn in_scratch_namespace<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    on_own_thread(|| unshare(CloneFlags::CLONE_NEWNET).doing("make a network namespace").map(|()| work()))
}
