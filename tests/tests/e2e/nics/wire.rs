//! Whole frames, sent to a router's link and received from it.

use std::time::Duration;

use anyhow::{Context, Result};
use vtn_tests::frames::hex;
use vtn_tests::nics::{Cable, PATIENCE};
use vtn_tests::process::wait_for;
use vtn_tests::{Ip, Packet, PacketSocket, Port};

/// What the tests' frames end in, which tells them from the kernels' own. With it no frame needs padding.
const MARK: &[u8] = b"a frame that a test has sent, and expects";
/// What the frames end in that may get lost, since they only look whether a way is open yet.
const SCOUT: &[u8] = b"a frame that is sent while something settles";

/// A header from behind one host to behind another. No host has these addresses, so none answers.
pub fn ipv6(from: u8, to: u8) -> Ip {
    Ip::new(format!("2001:db8:{from}:9::9"), format!("2001:db8:{to}:9::9"))
}

/// The same in IPv4.
pub fn ipv4(from: u8, to: u8) -> Ip {
    Ip::new(format!("10.{from}.9.9"), format!("10.{to}.9.9"))
}

pub fn datagram(header: Ip) -> Packet {
    of_flow(header, 0)
}

/// A datagram whose source port is a flow's own.
pub fn of_flow(header: Ip, flow: u16) -> Packet {
    header.udp(5_000 + flow, 9, MARK)
}

/// A datagram of this many bytes, with its IP header.
pub fn of_size(header: Ip, bytes: usize) -> Packet {
    // A prime period, so that a piece in the wrong place does not match.
    let filling = (0..bytes - datagram(header.clone()).bytes.len()).map(|index| (index % 251) as u8);
    header.udp(5_000, 9, &filling.chain(MARK.iter().copied()).collect::<Vec<_>>())
}

/// A link of the router, seen from its other end.
pub struct Wire {
    /// The router's end.
    pub near: Port,
    pub far: Port,
    socket: PacketSocket,
}

impl Wire {
    pub fn new(near: &Port, far: &Port) -> Result<Self> {
        Ok(Self { near: near.clone(), far: far.clone(), socket: PacketSocket::open(far)? })
    }

    /// One whose far end takes frames of any VLAN and for any MAC, as a switch does.
    pub fn to_switch(cable: &Cable) -> Result<Self> {
        cable.far.set("promisc on")?;
        Self::new(&cable.near, &cable.far)
    }

    /// One to the host of this number, `2001:db8:N::2` and `10.N.0.2`. The router's addresses end in 1.
    pub fn to_host(cable: &Cable, number: u8) -> Result<Self> {
        for (end, last) in [(&cable.near, 1), (&cable.far, 2)] {
            end.add_address(&format!("2001:db8:{number}::{last}/64"))?;
            end.add_address(&format!("10.{number}.0.{last}/24"))?;
        }
        cable.far.namespace.ip(&format!("route add ::/0 via 2001:db8:{number}::1"))?;
        Self::new(&cable.near, &cable.far)
    }

    /// The frame in which a packet goes to the router.
    pub fn inbound(&self, packet: &Packet) -> Vec<u8> {
        packet.frame(self.far.mac, self.near.mac)
    }

    /// The frame in which a packet comes from the router.
    pub fn outbound(&self, packet: &Packet) -> Vec<u8> {
        packet.frame(self.near.mac, self.far.mac)
    }

    pub fn send(&self, packet: &Packet) -> Result<()> {
        Ok(self.socket.send(&self.inbound(packet))?)
    }

    /// The next frame of a test, if one comes in time.
    pub fn receive(&self, limit: Duration) -> Result<Option<Vec<u8>>> {
        self.socket.receive_if(limit, |frame| frame.ends_with(MARK))
    }

    /// Checks that the next frame to come has exactly this packet.
    #[track_caller]
    pub fn expect(&self, packet: &Packet) -> Result<()> {
        let (place, expected) = (std::panic::Location::caller(), hex(&self.outbound(packet)));
        let frame =
            self.receive(PATIENCE)?.with_context(|| format!("{place}: nothing came out of {}", self.near.name))?;
        assert_eq!(hex(&frame), expected);
        Ok(())
    }

    /// Sends a packet once, and checks what comes out of another link.
    #[track_caller]
    pub fn crosses(&self, sent: &Packet, to: &Self, expected: &Packet) -> Result<()> {
        self.send(sent)?;
        to.expect(expected)
    }

    /// Checks that a datagram comes out of another link with its TTL one less.
    #[track_caller]
    pub fn routes(&self, header: Ip, to: &Self) -> Result<()> {
        self.crosses(&datagram(header.clone()), to, &datagram(header.ttl(63)))
    }

    /// Waits until datagrams come out of another link. It is for what a daemon does in its own time.
    pub fn await_way(&self, header: Ip, to: &Self) -> Result<()> {
        wait_for(&format!("a way from {} to {}", self.near.name, to.near.name), PATIENCE, || {
            self.send(&header.udp(5_000, 9, SCOUT))?;
            to.socket.receive_if(Duration::from_millis(200), |frame| frame.ends_with(SCOUT))
        })?;
        // Late ones would end the next wait before its time.
        while to.socket.receive_if(Duration::from_millis(200), |frame| frame.ends_with(SCOUT))?.is_some() {}
        Ok(())
    }
}

/// The next frame that comes out of any of these links, and the link's place among them.
pub fn receive_any(wires: &[Wire]) -> Result<(usize, Vec<u8>)> {
    wait_for("a frame on any link", PATIENCE, || {
        for (index, wire) in wires.iter().enumerate() {
            if let Some(frame) = wire.receive(Duration::from_millis(1))? {
                return Ok(Some((index, frame)));
            }
        }
        Ok(None)
    })
}
