//! The kernel's notices of change.

use std::{
    mem::offset_of,
    net::IpAddr,
    os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd},
};

use ipnet::IpNet;
use linux_raw_sys::netlink::{nlmsghdr, rtmsg};
use netlink_packet_route::route::RouteHeader;
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, poll},
    sys::socket::{setsockopt, sockopt},
};
use vtn_model::{Mac, Name};

use super::{
    NextHopChange, RouteChange,
    error::{Doing, Result, unless},
    links::Link,
    mirror::{RTM_DELNEXTHOP, RTM_NEWNEXTHOP},
    neighbours::Entry,
    netlink::{Message, Netlink},
    routes::local_prefix,
    survey::Address,
};

/// Datagrams that one call reads, so that a flood cannot hold the caller.
const READ_AT_ONCE: usize = 4_096;
/// How soon a thread that waits for notices sees that it is no longer needed, in milliseconds.
const PATIENCE: u16 = 500;

/// Waits a while for a socket. Reading it tells whether there is anything, and what is wrong.
pub(crate) fn await_input(socket: &impl AsFd) {
    _ = poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], PATIENCE);
}
const HOST_BUFFER: usize = 4 << 20;
/// The kernel doubles it, and uses it only while notices wait.
const ROUTE_BUFFER: usize = 64 << 20;

/// Something that changed on the host.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A device came, or changed in any way.
    Link(LinkChange),
    /// A device was deleted, or left the namespace.
    LinkGone(LinkChange),
    /// One of the host's addresses came, changed or went.
    Address {
        /// Its device.
        index: u32,
        /// The address.
        address: IpAddr,
        /// It went.
        gone: bool,
    },
    /// A local, anycast or broadcast route came or went.
    LocalRoute(IpNet),
    /// A neighbour changed, if only in how fresh it is.
    Neighbour {
        /// Its device, which may be a VLAN device.
        index: u32,
        /// Its address.
        address: IpAddr,
        /// Its MAC, unless that is no longer known.
        mac: Option<Mac>,
    },
    /// A neighbour did not answer the kernel's probes.
    NeighbourFailed {
        /// Its device, which may be a VLAN device.
        index: u32,
        /// Its address.
        address: IpAddr,
    },
    /// A route of the watched table changed: for a [`Mirror`](super::Mirror).
    Route(RouteChange),
    /// A next-hop object changed: for a [`Mirror`](super::Mirror).
    NextHop(NextHopChange),
    /// Notices were lost, so everything has to be read again. No event from before the loss follows.
    Overrun,
}

/// A device after a change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkChange(pub(super) Box<Link>);

impl LinkChange {
    /// Its name.
    pub fn name(&self) -> &Name {
        &self.0.name
    }

    /// That and its alternative names.
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.0.names()
    }

    /// The bond or bridge that it is a port of.
    pub(crate) fn master(&self) -> Option<u32> {
        self.0.master
    }

    /// Its interface index.
    pub fn index(&self) -> u32 {
        self.0.index
    }

    /// It is up and has a carrier.
    pub fn up(&self) -> bool {
        self.0.up
    }
}

/// A non-blocking socket for [`Event`]s. Open it before reading the state that it is to keep current.
#[derive(Debug)]
pub struct Monitor {
    netlink: Netlink,
    table: Option<u32>,
}

impl Monitor {
    /// Watches devices, addresses and neighbours; with a `table`, its routes and the next-hop objects too.
    ///
    /// A lost carrier waits behind the routes that came before it, so watch for that with a monitor without a table.
    pub fn open(table: Option<u32>) -> Result<Self> {
        let netlink = Netlink::route()?;
        let socket = &netlink.socket;
        let size = if table.is_some() { ROUTE_BUFFER } else { HOST_BUFFER };
        setsockopt(socket, sockopt::RcvBufForce, &size)
            .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &size))
            .and_then(|()| ignore_other_tables(socket.as_fd(), table))
            .doing("set up a netlink monitor")?;
        let groups = [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_NEIGH,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV6_ROUTE,
        ];
        (groups.into_iter().chain(table.map(|_| libc::RTNLGRP_NEXTHOP)))
            .try_for_each(|group| socket.add_membership(group))
            .and_then(|()| socket.set_non_blocking(true))
            .doing("subscribe to the kernel's notices")?;
        Ok(Self { netlink, table })
    }

    /// Some of the events that wait, oldest first. Returns none only when the socket is empty.
    pub fn read(&mut self) -> Result<Vec<Event>> {
        let (mut events, mut datagrams, mut overrun) = (Vec::new(), 0, false);
        // After a loss the kernel queues nothing more until the socket is empty, so emptying it does end.
        while events.is_empty() || datagrams < READ_AT_ONCE {
            datagrams += 1;
            let table = self.table;
            let received = self.netlink.receive();
            if received.as_ref().is_err_and(|refusal| refusal.errno == Errno::ENOBUFS) {
                events.clear();
                overrun = true;
                continue;
            }
            match unless(received, &[Errno::EAGAIN]).doing("read the kernel's notices")? {
                // What came before the loss would undo what a fresh reading finds.
                Some(_) if overrun => {}
                Some(messages) => events.extend(messages.filter_map(|message| parse(message, table))),
                None => break,
            }
        }
        Ok(if overrun { vec![Event::Overrun] } else { events })
    }

    /// The same after waiting a while for any to come.
    pub fn wait(&mut self) -> Result<Vec<Event>> {
        await_input(self);
        self.read()
    }
}

impl AsFd for Monitor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.netlink.socket.as_fd()
    }
}

impl AsRawFd for Monitor {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

fn parse(message: Message<'_>, table: Option<u32>) -> Option<Event> {
    Some(match message.kind {
        libc::RTM_NEWLINK => Event::Link(LinkChange(Link::parse(message)?.into())),
        libc::RTM_DELLINK => {
            Event::LinkGone(LinkChange(Link { up: false, enabled: false, ..Link::parse(message)? }.into()))
        }
        libc::RTM_NEWADDR | libc::RTM_DELADDR => {
            let Address { index, address, failed, .. } = Address::parse(message)?;
            Event::Address { index, address, gone: failed || message.kind == libc::RTM_DELADDR }
        }
        libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => {
            let Entry { index, address, mac, failed, .. } = Entry::parse(message)?;
            // An entry that somebody deletes passes through the same state.
            if failed && message.kind == libc::RTM_NEWNEIGH && message.port == 0 {
                return Some(Event::NeighbourFailed { index, address });
            }
            Event::Neighbour { index, address, mac: mac.filter(|_| message.kind == libc::RTM_NEWNEIGH) }
        }
        libc::RTM_NEWROUTE | libc::RTM_DELROUTE => match RouteHeader::parse(message.payload).ok()?.table {
            libc::RT_TABLE_LOCAL => Event::LocalRoute(local_prefix(message)?),
            _ => Event::Route(RouteChange::parse(message, table?)?),
        },
        RTM_NEWNEXTHOP | RTM_DELNEXTHOP => Event::NextHop(NextHopChange::parse(message)?),
        _ => return None,
    })
}

/// Drops, in the kernel, the routes of all tables but the local one and `table`: their churn could overrun the socket.
fn ignore_other_tables(socket: BorrowedFd<'_>, table: Option<u32>) -> nix::Result<()> {
    const MESSAGE_TYPE: u32 = offset_of!(nlmsghdr, nlmsg_type) as u32;
    const ROUTE_TABLE: u32 = (size_of::<nlmsghdr>() + offset_of!(rtmsg, rtm_table)) as u32;
    let step = |code: u32, k: u32, jt, jf| libc::sock_filter { code: code as u16, jt, jf, k };
    let if_equal = |k: u32, then, otherwise| step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, k, then, otherwise);
    // The header has one byte for the table, with one value for all that do not fit.
    let table = table.map_or(libc::RT_TABLE_LOCAL, |table| table.try_into().unwrap_or(libc::RT_TABLE_COMPAT));
    let mut steps = [
        // Classic BPF loads in network byte order.
        step(libc::BPF_LD | libc::BPF_H | libc::BPF_ABS, MESSAGE_TYPE, 0, 0),
        if_equal(libc::RTM_NEWROUTE.to_be().into(), 1, 0),
        if_equal(libc::RTM_DELROUTE.to_be().into(), 0, 3),
        step(libc::BPF_LD | libc::BPF_B | libc::BPF_ABS, ROUTE_TABLE, 0, 0),
        if_equal(libc::RT_TABLE_LOCAL.into(), 1, 0),
        if_equal(table.into(), 0, 1),
        step(libc::BPF_RET | libc::BPF_K, u32::MAX, 0, 0),
        step(libc::BPF_RET | libc::BPF_K, 0, 0, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (value, length) = ((&raw const program).cast(), size_of_val(&program) as libc::socklen_t);
    // SAFETY: the kernel copies the program, which outlives the call.
    Errno::result(unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, value, length)
    })
    .map(drop)
}
