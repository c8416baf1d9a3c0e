//! The tc program at a device's ingress.

use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::{CREATE_OR_REPLACE, Header, INGRESS, handle, qdiscs};
use crate::host::{
    DeviceId,
    error::{Doing, Result, unless},
    netlink::{Message, Netlink, Request},
};

/// The ingress side of clsact. An `ingress` qdisc answers to it as well.
const INGRESS_SIDE: u32 = 0xffff_fff2;
const EGRESS_SIDE: u32 = 0xffff_fff3;
const FILTER_HANDLE: u32 = 0x76;
const FILTER_NAME: &str = "vtn";
const TCA_CHAIN: u16 = 11;
pub const TCA_BPF_FD: u16 = 6;
pub const TCA_BPF_NAME: u16 = 7;
const TCA_BPF_FLAGS: u16 = 8;
const TCA_BPF_FLAGS_GEN: u16 = 9;
const TCA_BPF_ID: u16 = 11;
const DIRECT_ACTION: u32 = 1;
const SKIP_HARDWARE: u32 = 1;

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
                .value(TCA_BPF_FD, program.as_raw_fd())
                .text(TCA_BPF_NAME, FILTER_NAME)
                .value(TCA_BPF_FLAGS, DIRECT_ACTION)
                .value(TCA_BPF_FLAGS_GEN, SKIP_HARDWARE)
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
        Request::new(kind, flags, &Header::new(&self.device, INGRESS, handle(0xffff, 0))).text(libc::TCA_KIND, "clsact")
    }

    fn filter(&self, kind: u16, flags: i32) -> Request {
        let info = handle(self.priority, Self::ETHERTYPE.to_be());
        let header = Header { info, ..Header::new(&self.device, INGRESS_SIDE, FILTER_HANDLE) };
        Request::new(kind, flags, &header).text(libc::TCA_KIND, "bpf")
    }
}

fn ingress_qdisc(netlink: &mut Netlink, device: &DeviceId) -> Result<Option<String>> {
    Ok(qdiscs(netlink, device)?.into_iter().find(|qdisc| qdisc.parent == INGRESS).map(|qdisc| qdisc.kind))
}

fn filters(netlink: &mut Netlink, device: &DeviceId, side: u32) -> Result<Vec<Filter>> {
    let parse = |message: Message<'_>| {
        let (header, attributes) = message.parts::<Header>()?;
        let options = attributes.nested(libc::TCA_OPTIONS);
        let is_ours = header.handle == FILTER_HANDLE
            && attributes.text(libc::TCA_KIND).as_deref() == Some("bpf")
            && options.text(TCA_BPF_NAME).as_deref() == Some(FILTER_NAME);
        Some(Filter {
            chain: attributes.value(TCA_CHAIN).unwrap_or(0),
            priority: (header.info >> 16) as u16,
            ethertype: u16::from_be(header.info as u16),
            ours: options.value(TCA_BPF_ID).filter(|_| is_ours),
        })
    };
    let request = Request::new(libc::RTM_GETTFILTER, 0, &Header::new(device, side, 0));
    netlink.dump(&request, parse).doing(format_args!("list the tc filters of {device}"))
}
