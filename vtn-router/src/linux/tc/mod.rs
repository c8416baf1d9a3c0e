//! Traffic control: the filter that takes queued frames from XDP, and the HTB classes that pace them.

mod classes;
mod filter;
mod notices;
mod root;
mod shards;

use std::collections::BTreeMap;

pub use classes::{Class, ClassState, ClassStats, delete_classes, read_classes, set_classes};
pub use filter::IngressFilter;
use netlink_packet_route::tc::{TcHandle, TcHeader};
pub use notices::TcNotices;
pub use root::RootQdisc;

use super::{
    DeviceId,
    error::{Doing, Result},
    netlink::{Message, Netlink, Request},
};

const CREATE_OR_REPLACE: i32 = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;

const fn handle(major: u16, minor: u16) -> TcHandle {
    TcHandle { major, minor }
}

fn header(device: &DeviceId, parent: TcHandle, handle: TcHandle) -> TcHeader {
    TcHeader { index: device.index as i32, handle, parent, ..TcHeader::default() }
}

/// The header of a filter with this priority, for frames of this ethertype.
fn filter_header(device: &DeviceId, parent: TcHandle, id: TcHandle, priority: u16, ethertype: u16) -> TcHeader {
    TcHeader { info: handle(priority, ethertype.to_be()).into(), ..header(device, parent, id) }
}

struct Qdisc {
    kind: String,
    handle: TcHandle,
    parent: TcHandle,
    /// The first word of its options, which for a FIFO is the limit.
    limit: Option<u32>,
    /// It is an HTB qdisc with the settings of the router's root.
    like_root: bool,
}

/// The qdiscs of all devices, by interface index. The kernel lists them all even if it is asked for those of one.
pub struct Qdiscs(BTreeMap<u32, Vec<Qdisc>>);

impl Qdiscs {
    pub fn read() -> Result<Self> {
        Self::matching(&mut Netlink::route()?, |_| true)
    }

    fn matching(netlink: &mut Netlink, wanted: impl Fn(u32) -> bool) -> Result<Self> {
        let parse = |message: Message<'_>| {
            let (header, attributes) =
                message.parts(TcHeader::parse).filter(|(header, _)| wanted(header.index as u32))?;
            let (kind, limit) = (attributes.text(libc::TCA_KIND)?, attributes.value(libc::TCA_OPTIONS));
            let like_root = kind == "htb" && root::has_settings(attributes.nested(libc::TCA_OPTIONS));
            Some((header.index as u32, Qdisc { kind, handle: header.handle, parent: header.parent, limit, like_root }))
        };
        let mut devices: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let request = Request::new(libc::RTM_GETQDISC, 0, &TcHeader::default());
        for (index, qdisc) in netlink.dump(&request, parse).doing("list the qdiscs")? {
            devices.entry(index).or_default().push(qdisc);
        }
        Ok(Self(devices))
    }

    fn of(&self, device: &DeviceId) -> &[Qdisc] {
        self.0.get(&device.index).map_or(&[], Vec::as_slice)
    }
}

/// The qdiscs of a device; none if it has gone.
fn qdiscs(netlink: &mut Netlink, device: &DeviceId) -> Result<Vec<Qdisc>> {
    Ok(Qdiscs::matching(netlink, |index| index == device.index)?.0.pop_first().unwrap_or_default().1)
}
