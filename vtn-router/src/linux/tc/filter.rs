//! The tc program at a device's ingress.

use std::os::fd::{AsRawFd, BorrowedFd};

use linux_raw_sys::netlink::TCA_CHAIN;
use netlink_packet_route::tc::{TcBpfFlags, TcFilterBpfOption as Bpf, TcHandle, TcHeader, TcU32OptionFlags};
use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::{CREATE_OR_REPLACE, filter_header, handle, header, qdiscs};
use crate::linux::{
    DeviceId,
    error::{Doing, Result, unless},
    netlink::{Attributes, Message, Netlink, Request},
};

/// The ingress side of clsact. An `ingress` qdisc answers to it as well.
const INGRESS_SIDE: TcHandle = TcHandle { minor: TcHandle::MIN_INGRESS, ..TcHandle::CLSACT };
const EGRESS_SIDE: TcHandle = TcHandle { minor: TcHandle::MIN_EGRESS, ..TcHandle::CLSACT };
const FILTER_HANDLE: TcHandle = handle(0, 0x76);
const FILTER_NAME: &str = "vtn";

/// Runs a direct-action tc program on the frames of one ethertype that a device receives.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IngressFilter {
    device: DeviceId,
    priority: u16,
    /// The device had no qdisc to hang the filter on.
    adds_clsact: bool,
}

struct Filter {
    chain: u32,
    priority: u16,
    ethertype: u16,
    /// The program's id, if the filter is the router's.
    ours: Option<u32>,
}

impl IngressFilter {
    /// The only frames that the program sees: IEEE 802's first local experimental ethertype.
    pub const ETHERTYPE: u16 = 0x88b5;

    /// Looks at the device and changes nothing. Chooses the first free priority.
    pub fn plan(device: &DeviceId) -> Result<Self> {
        let mut netlink = Netlink::route()?;
        let adds_clsact = ingress_qdisc(&mut netlink, device)?.is_none();
        let mut filters = filters(&mut netlink, device, INGRESS_SIDE)?;
        filters.retain(|filter| filter.chain == 0);
        let ours = filters.iter().find(|filter| filter.ours.is_some()).map(|filter| filter.priority);
        let free = || (1..=u16::MAX).find(|&priority| filters.iter().all(|filter| filter.priority != priority));
        let priority = ours.or_else(free).ok_or(Errno::ENOSPC).doing(format_args!("add a tc filter to {device}"))?;
        Ok(Self { device: device.clone(), priority, adds_clsact })
    }

    /// Plans again, for a device that has lost the filter: its qdisc may be gone, and its priority taken.
    pub(crate) fn replan(&mut self) -> Result<()> {
        let fresh = Self::plan(&self.device)?;
        *self = Self { adds_clsact: self.adds_clsact || fresh.adds_clsact, ..fresh };
        Ok(())
    }

    /// The id of the program that the filter runs, if the filter is there.
    pub fn running(&self) -> Result<Option<u32>> {
        let filters = filters(&mut Netlink::route()?, &self.device, INGRESS_SIDE)?;
        Ok(filters.iter().filter(|filter| filter.priority == self.priority).find_map(|filter| filter.ours))
    }

    /// Whether another filter sees the frames first, and so could keep them from the program.
    pub fn is_preceded(&self) -> Result<bool> {
        Ok(filters(&mut Netlink::route()?, &self.device, INGRESS_SIDE)?.iter().any(|filter| {
            let matches = [libc::ETH_P_ALL as u16, Self::ETHERTYPE].contains(&filter.ethertype);
            filter.chain == 0 && filter.priority < self.priority && matches
        }))
    }

    /// Adds the filter, or switches it to this program between two packets.
    ///
    /// The kernel empties a device's egress queues whenever clsact comes or goes, so do this before there are any.
    pub fn apply(&self, program: BorrowedFd<'_>) -> Result<()> {
        let mut netlink = Netlink::route()?;
        let device = &self.device;
        if ingress_qdisc(&mut netlink, device)?.is_none() {
            let request = self.clsact(libc::RTM_NEWQDISC, libc::NLM_F_CREATE | libc::NLM_F_EXCL);
            unless(netlink.execute(&request), &[Errno::EEXIST])
                .doing(format_args!("add a clsact qdisc to {device}"))
                .map_err(|error| error.or_lacking("sch_ingress (CONFIG_NET_SCH_INGRESS)"))?;
        }
        let request = self.filter(libc::RTM_NEWTFILTER, CREATE_OR_REPLACE).nested(libc::TCA_OPTIONS, |options| {
            options
                .attribute(Bpf::ProgFd(program.as_raw_fd() as u32))
                .attribute(Bpf::ProgName(FILTER_NAME.into()))
                .attribute(Bpf::Flags(TcBpfFlags::DirectAction))
                .attribute(Bpf::FlagsGeneric(TcU32OptionFlags::SkipHw))
        });
        let added = netlink.execute(&request).doing(format_args!("add a tc filter to {device}"));
        added.map_err(|error| error.or_lacking("cls_bpf (CONFIG_NET_CLS_BPF)"))
    }

    /// Removes the filter, and clsact too if it was added for the filter and nobody else uses it.
    pub fn undo(&self) -> Result<()> {
        let mut netlink = Netlink::route()?;
        let device = &self.device;
        if self.running()?.is_some() {
            let request = self.filter(libc::RTM_DELTFILTER, 0);
            netlink.execute(&request).doing(format_args!("remove the tc filter from {device}"))?;
        }
        if self.adds_clsact
            && ingress_qdisc(&mut netlink, device)?.as_deref() == Some("clsact")
            && filters(&mut netlink, device, INGRESS_SIDE)?.is_empty()
            && filters(&mut netlink, device, EGRESS_SIDE)?.is_empty()
        {
            let request = self.clsact(libc::RTM_DELQDISC, 0);
            netlink.execute(&request).doing(format_args!("remove the clsact qdisc from {device}"))?;
        }
        Ok(())
    }

    fn clsact(&self, kind: u16, flags: i32) -> Request {
        Request::new(kind, flags, &header(&self.device, TcHandle::CLSACT, TcHandle { minor: 0, ..TcHandle::CLSACT }))
            .text(libc::TCA_KIND, "clsact")
    }

    fn filter(&self, kind: u16, flags: i32) -> Request {
        let header = filter_header(&self.device, INGRESS_SIDE, FILTER_HANDLE, self.priority, Self::ETHERTYPE);
        Request::new(kind, flags, &header).text(libc::TCA_KIND, "bpf")
    }
}

/// Whether these options of a BPF filter give it this name.
pub(super) fn has_name(options: Attributes<'_>, name: &str) -> bool {
    options.typed().any(|option| matches!(option, Bpf::ProgName(found) if found == name))
}

fn ingress_qdisc(netlink: &mut Netlink, device: &DeviceId) -> Result<Option<String>> {
    Ok(qdiscs(netlink, device)?.into_iter().find(|qdisc| qdisc.parent == TcHandle::INGRESS).map(|qdisc| qdisc.kind))
}

fn filters(netlink: &mut Netlink, device: &DeviceId, side: TcHandle) -> Result<Vec<Filter>> {
    let parse = |message: Message<'_>| {
        let (header, attributes) = message.parts(TcHeader::parse)?;
        let options = attributes.nested(libc::TCA_OPTIONS);
        let is_ours = header.handle == FILTER_HANDLE
            && attributes.text(libc::TCA_KIND).as_deref() == Some("bpf")
            && has_name(options, FILTER_NAME);
        Some(Filter {
            chain: attributes.value(TCA_CHAIN as u16).unwrap_or(0),
            priority: (header.info >> 16) as u16,
            ethertype: u16::from_be(header.info as u16),
            ours: is_ours
                .then(|| options.typed().find_map(|it| if let Bpf::ProgId(id) = it { Some(id) } else { None }))
                .flatten(),
        })
    };
    let request = Request::new(libc::RTM_GETTFILTER, 0, &header(device, side, TcHandle::UNSPEC));
    netlink.dump(&request, parse).doing(format_args!("list the tc filters of {device}"))
}
