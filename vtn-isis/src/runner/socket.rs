//! IS-IS over a Linux packet socket.

use std::{
    io,
    os::fd::{AsRawFd, OwnedFd},
};

use nix::sys::socket::{self, AddressFamily, LinkAddr, MsgFlags, SockFlag, SockType, SockaddrLike, sockopt};
use tokio::io::{Interest, unix::AsyncFd};

use crate::{Mac, offline::LLC};

/// All intermediate systems, the destination on a point-to-point link (RFC 5309 section 4.1).
const ALL_SYSTEMS: [u8; 6] = [0x09, 0x00, 0x2b, 0x00, 0x00, 0x05];
/// Some routers send to these: all level 1 and all level 2 systems.
const LEVEL_GROUPS: [[u8; 6]; 2] = [[0x01, 0x80, 0xc2, 0x00, 0x00, 0x14], [0x01, 0x80, 0xc2, 0x00, 0x00, 0x15]];
const RECEIVE_BUFFER: usize = 1 << 20;

pub(super) struct Socket {
    pub fd: AsyncFd<OwnedFd>,
    pub index: u32,
    destination: LinkAddr,
}

fn eight([a, b, c, d, e, f]: [u8; 6]) -> [u8; 8] {
    [a, b, c, d, e, f, 0, 0]
}

impl Socket {
    pub fn open(index: u32) -> io::Result<Self> {
        // With no protocol it hears nothing until it is bound to its device.
        let fd = socket::socket(
            AddressFamily::Packet,
            SockType::Datagram,
            SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC,
            None,
        )?;
        // For this protocol the kernel writes an 802.3 length where the EtherType would be.
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_802_2 as u16).to_be(),
            sll_ifindex: index as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 6,
            sll_addr: eight(ALL_SYSTEMS),
        };
        // SAFETY: the pointer is to a whole, initialised sockaddr_ll, and the length is its size.
        let destination =
            unsafe { LinkAddr::from_raw((&raw const address).cast(), Some(size_of_val(&address) as u32)) };
        let destination = destination.ok_or(io::ErrorKind::InvalidInput)?;
        socket::bind(fd.as_raw_fd(), &destination)?;
        socket::setsockopt(&fd, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| socket::setsockopt(&fd, sockopt::RcvBuf, &RECEIVE_BUFFER))?;
        for group in LEVEL_GROUPS.into_iter().chain([ALL_SYSTEMS]) {
            let mr_type = libc::PACKET_MR_MULTICAST as u16;
            let request = libc::packet_mreq { mr_ifindex: index as i32, mr_type, mr_alen: 6, mr_address: eight(group) };
            let (pointer, size) = ((&raw const request).cast(), size_of_val(&request) as u32);
            // SAFETY: the socket is open, and the option's value is a whole packet_mreq that outlives the call.
            let result = unsafe {
                libc::setsockopt(fd.as_raw_fd(), libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, pointer, size)
            };
            nix::errno::Errno::result(result)?;
        }
        // SAFETY: an OwnedFd keeps one descriptor open for as long as the AsyncFd owns it.
        let fd = unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) }?;
        Ok(Self { fd, index, destination })
    }

    pub fn send(&self, pdu: &[u8]) -> nix::Result<()> {
        socket::sendto(self.fd.as_raw_fd(), &[&LLC, pdu].concat(), &self.destination, MsgFlags::empty()).map(drop)
    }

    /// The next frame's sender and PDU, or none if it holds something else.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> nix::Result<Option<(Mac, &'a [u8])>> {
        let (length, from) = socket::recvfrom::<LinkAddr>(self.fd.as_raw_fd(), buffer)?;
        // A frame of a VLAN that has no device here counts as another host's.
        let from = from.filter(|from| from.pkttype() < libc::PACKET_OTHERHOST && from.ifindex() == self.index as usize);
        let pdu = buffer[..length].strip_prefix(&LLC).filter(|pdu| pdu.first() == Some(&0x83));
        Ok(from.and_then(|from| from.addr()).map(Mac).zip(pdu))
    }
}
