//! The HTB qdisc at the root of a device.

use netlink_packet_route::tc::{TcHandle, TcHeader};
use serde::{Deserialize, Serialize};

use super::{CREATE_OR_REPLACE, Qdisc, handle, header, qdiscs};
use crate::linux::{
    DeviceId,
    error::{Doing, HostError, Result},
    netlink::{Attributes, Netlink, Request},
};

const TCA_HTB_INIT: u16 = 2;
const TCA_HTB_DIRECT_QLEN: u16 = 5;
const HTB_VERSION: u32 = 3;
/// Unused, since every class has a quantum of its own.
const RATE_TO_QUANTUM: u32 = 10;
/// Packets that may wait in the direct queue.
const DIRECT_QUEUE: u32 = 4_096;

/// Puts the router's HTB qdisc at the root of a device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RootQdisc {
    device: DeviceId,
    /// The kind and handle of the qdisc that may be replaced.
    displaced: Option<(String, u32)>,
}

impl RootQdisc {
    /// The major number of its handle. A packet with the priority `MAJOR:0` takes the direct queue, unpaced.
    pub const MAJOR: u16 = 0x76;
    /// The class of packets whose priority names none. Until it exists, they take the direct queue.
    pub const DEFAULT_CLASS: u16 = 1;
    pub(super) const HANDLE: TcHandle = handle(Self::MAJOR, 0);

    /// Looks at the device and changes nothing. Refuses if somebody has set up another qdisc, unless `force`.
    pub fn plan(device: &DeviceId, force: bool) -> Result<Self> {
        let qdiscs = qdiscs(&mut Netlink::route()?, device)?;
        match foreign(&qdiscs) {
            Some(other) if !force => Err(refuse(device, other)),
            other => {
                Ok(Self { device: device.clone(), displaced: other.map(|it| (it.kind.clone(), it.handle.into())) })
            }
        }
    }

    /// Whether the qdisc is there.
    pub fn is_applied(&self) -> Result<bool> {
        Ok(qdiscs(&mut Netlink::route()?, &self.device)?.iter().any(is_ours))
    }

    /// Adds the qdisc. If it is there already, it keeps its classes and packets.
    pub fn apply(&self) -> Result<()> {
        let mut netlink = Netlink::route()?;
        let qdiscs = qdiscs(&mut netlink, &self.device)?;
        if qdiscs.iter().any(is_ours) {
            return Ok(());
        }
        if let Some(other) = foreign(&qdiscs) {
            if self.displaced != Some((other.kind.clone(), other.handle.into())) {
                return Err(refuse(&self.device, other));
            }
            // Replacing is one step, and keeps the old qdisc if it fails; but it needs the handle to be free.
            if qdiscs.iter().any(|qdisc| qdisc.handle == Self::HANDLE) {
                self.delete(&mut netlink)?;
            }
        }
        let request = htb(CREATE_OR_REPLACE, &header(&self.device, TcHandle::ROOT, Self::HANDLE), Self::DEFAULT_CLASS);
        let added = netlink.execute(&request).doing(format_args!("add an HTB qdisc to {}", self.device));
        added.map_err(|error| error.or_lacking("sch_htb (CONFIG_NET_SCH_HTB)"))
    }

    /// Removes the qdisc with all its classes. The kernel's default comes back, not a qdisc that was replaced.
    pub fn undo(&self) -> Result<()> {
        if self.is_applied()? { self.delete(&mut Netlink::route()?) } else { Ok(()) }
    }

    fn delete(&self, netlink: &mut Netlink) -> Result<()> {
        let request = Request::new(libc::RTM_DELQDISC, 0, &header(&self.device, TcHandle::ROOT, TcHandle::UNSPEC));
        netlink.execute(&request).doing(format_args!("remove the root qdisc of {}", self.device))
    }
}

/// The request for a new HTB qdisc.
pub(super) fn htb(flags: i32, header: &TcHeader, default_class: u16) -> Request {
    Request::new(libc::RTM_NEWQDISC, flags, header).text(libc::TCA_KIND, "htb").nested(libc::TCA_OPTIONS, |options| {
        options
            .value(TCA_HTB_INIT, [HTB_VERSION, RATE_TO_QUANTUM, default_class.into(), 0, 0])
            .value(TCA_HTB_DIRECT_QLEN, DIRECT_QUEUE)
    })
}

/// Whether these options of an HTB qdisc are those that [`RootQdisc::apply`] gives it.
pub(super) fn has_settings(options: Attributes<'_>) -> bool {
    options
        .value::<[u32; 3]>(TCA_HTB_INIT)
        .is_some_and(|[_, _, default]| default == u32::from(RootQdisc::DEFAULT_CLASS))
        && options.value(TCA_HTB_DIRECT_QLEN) == Some(DIRECT_QUEUE)
}

pub(super) fn is_ours(qdisc: &Qdisc) -> bool {
    qdisc.parent == TcHandle::ROOT && qdisc.handle == RootQdisc::HANDLE && qdisc.kind == "htb"
}

/// The kernel's own qdiscs have no handle. One with a handle may also sit below the default mq.
fn foreign(qdiscs: &[Qdisc]) -> Option<&Qdisc> {
    if qdiscs.iter().any(is_ours) {
        return None;
    }
    qdiscs
        .iter()
        .filter(|qdisc| qdisc.handle != TcHandle::UNSPEC && qdisc.parent != TcHandle::INGRESS)
        .max_by_key(|qdisc| u32::from(qdisc.parent))
}

fn refuse(device: &DeviceId, other: &Qdisc) -> HostError {
    HostError::ForeignQdisc { device: device.name.clone(), kind: other.kind.clone(), major: other.handle.major }
}
