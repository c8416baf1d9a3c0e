//! Tells which devices' qdiscs, classes or filters have changed.

use std::{
    collections::BTreeSet,
    os::fd::{AsFd, BorrowedFd},
};

use netlink_packet_route::tc::TcHeader;
use nix::errno::Errno;

use crate::linux::{
    error::{Doing, Result},
    netlink::Netlink,
};

/// Datagrams that one call reads, so that a flood cannot hold the caller.
const READ_AT_ONCE: usize = 1_024;

/// A socket of its own, since the router's thousands of classes would overrun the one that carriers are told on.
pub struct TcNotices(Netlink);

impl TcNotices {
    pub fn open() -> Result<Self> {
        let netlink = Netlink::route()?;
        (netlink.socket.add_membership(libc::RTNLGRP_TC))
            .and_then(|()| netlink.socket.set_non_blocking(true))
            .doing("subscribe to the kernel's notices")?;
        Ok(Self(netlink))
    }

    /// The interface indexes in the notices that wait; `None` if some were lost.
    pub fn read(&mut self) -> Result<Option<BTreeSet<u32>>> {
        let (mut devices, mut whole) = (BTreeSet::new(), true);
        for _ in 0..READ_AT_ONCE {
            match self.0.receive() {
                Ok(messages) => devices
                    .extend(messages.filter_map(|message| Some(TcHeader::parse(message.payload).ok()?.index as u32))),
                Err(refusal) if refusal.errno == Errno::ENOBUFS => whole = false,
                Err(refusal) if refusal.errno == Errno::EAGAIN => break,
                Err(refusal) => return Err(refusal).doing("read the kernel's notices"),
            }
        }
        Ok(whole.then_some(devices))
    }
}

impl AsFd for TcNotices {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.socket.as_fd()
    }
}
