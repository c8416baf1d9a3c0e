//! Requests, batches and dumps over a blocking netlink socket.

mod message;

use std::io;

use linux_raw_sys::netlink::nlmsgerr_attrs::NLMSGERR_ATTR_MSG;
pub use message::{Attributes, Message, Request, address, c_text, family_and_octets, read};
use netlink_packet_core::NLM_F_CAPPED;
use netlink_sys::{Socket, protocols};
use nix::errno::Errno;

use super::error::{Doing, Refusal, Result};

/// Requests in one datagram: few enough that all their answers fit the default receive buffer.
const BATCH: usize = 64;
/// How often a dump that a change cut across is started again.
const DUMP_ATTEMPTS: usize = 8;

/// A socket in the network namespace of the thread that opened it.
#[derive(Debug)]
pub struct Netlink {
    pub socket: Socket,
    sequence: u32,
    buffer: Vec<u8>,
}

impl Netlink {
    pub fn route() -> Result<Self> {
        Self::open(protocols::NETLINK_ROUTE).doing("open a netlink socket")
    }

    pub fn generic() -> Result<Self> {
        Self::open(protocols::NETLINK_GENERIC).doing("open a generic netlink socket")
    }

    fn open(protocol: isize) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        socket.set_ext_ack(true)?;
        socket.set_cap_ack(true)?;
        // Without this the kernel ignores the filters of a dump.
        socket.set_netlink_get_strict_chk(true)?;
        Ok(Self { socket, sequence: 0, buffer: Vec::with_capacity(1 << 16) })
    }

    /// The messages of the next datagram.
    pub fn receive(&mut self) -> Result<impl Iterator<Item = Message<'_>>, Refusal> {
        loop {
            self.buffer.clear();
            match self.socket.recv_from(&mut self.buffer, 0) {
                Ok((_, sender)) if sender.port_number() == 0 => return Ok(Message::split(&self.buffer)),
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error.into()),
                _ => {}
            }
        }
    }

    /// Sends a request and visits its answers. Tells whether they are consistent with each other.
    fn exchange(&mut self, request: &Request, flags: i32, mut visit: impl FnMut(Message<'_>)) -> Result<bool, Refusal> {
        self.sequence += 1;
        let sequence = self.sequence;
        let mut bytes = Vec::new();
        request.write(sequence, flags, &mut bytes);
        self.socket.send(&bytes, 0)?;
        let mut consistent = true;
        loop {
            for message in self.receive()?.filter(|message| message.sequence == sequence) {
                consistent &= message.flags & libc::NLM_F_DUMP_INTR == 0;
                match outcome(message) {
                    Some(outcome) => return outcome.map(|()| consistent),
                    None => visit(message),
                }
            }
        }
    }

    /// Makes one change.
    pub fn execute(&mut self, request: &Request) -> Result<(), Refusal> {
        self.exchange(request, libc::NLM_F_ACK, |_| {}).map(drop)
    }

    /// Asks for one object.
    pub fn get<T>(&mut self, request: &Request, parse: impl Fn(Message<'_>) -> Option<T>) -> Result<T, Refusal> {
        let mut answer = None;
        self.exchange(request, libc::NLM_F_ACK, |message| answer = parse(message))?;
        answer.ok_or_else(|| Errno::ENOMSG.into())
    }

    /// Visits all objects of a kind once. What changes meanwhile may be missed.
    pub fn visit(&mut self, request: &Request, visit: impl FnMut(Message<'_>)) -> Result<(), Refusal> {
        self.exchange(request, libc::NLM_F_DUMP, visit).map(drop)
    }

    /// Lists all objects of a kind. On a host that never holds still, the last attempt stands.
    pub fn dump<T>(&mut self, request: &Request, parse: impl Fn(Message<'_>) -> Option<T>) -> Result<Vec<T>, Refusal> {
        let mut objects = Vec::new();
        for _ in 0..DUMP_ATTEMPTS {
            objects.clear();
            if self.exchange(request, libc::NLM_F_DUMP, |message| objects.extend(parse(message)))? {
                break;
            }
        }
        Ok(objects)
    }

    /// Makes many changes. After a refusal that is not `harmless`, the rest of its datagram still takes effect.
    pub fn execute_all(&mut self, requests: impl Iterator<Item = Request>, harmless: &[Errno]) -> Result<(), Refusal> {
        let mut requests = requests.peekable();
        let mut bytes = Vec::new();
        while requests.peek().is_some() {
            bytes.clear();
            for request in requests.by_ref().take(BATCH) {
                self.sequence += 1;
                request.write(self.sequence, libc::NLM_F_ACK, &mut bytes);
            }
            self.socket.send(&bytes, 0)?;
            let (last, mut answered, mut failure) = (self.sequence, false, None);
            while !answered {
                for message in self.receive()? {
                    let Some(outcome) = outcome(message) else { continue };
                    answered |= message.sequence == last;
                    failure = failure.or(outcome.err().filter(|refusal| !harmless.contains(&refusal.errno)));
                }
            }
            failure.map_or(Ok(()), Err)?;
        }
        Ok(())
    }
}

/// How a request ended, if this message ends one.
fn outcome(message: Message<'_>) -> Option<Result<(), Refusal>> {
    let details = match i32::from(message.kind) {
        libc::NLMSG_DONE => size_of::<i32>(),
        libc::NLMSG_ERROR if message.flags & i32::from(NLM_F_CAPPED) != 0 => size_of::<libc::nlmsgerr>(),
        libc::NLMSG_ERROR => message.payload.len(),
        _ => return None,
    };
    Some(match read::<i32>(message.payload, 0).unwrap_or(0) {
        0.. => Ok(()),
        code => Err(Refusal {
            errno: Errno::from_raw(-code),
            message: message.after(details).text(NLMSGERR_ATTR_MSG as u16),
        }),
    })
}
