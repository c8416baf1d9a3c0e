//! What the kernel knows of a device. It is found by any of its names, and its addresses by its index, whatever
//! their labels.

use std::io;

use ipnet::IpNet;
use netlink_packet_core::{
    DecodeError, DefaultNla, NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkDeserializable, NetlinkHeader,
    NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::{
    RouteNetlinkMessage,
    address::{AddressAttribute, AddressMessage},
    link::{LinkAttribute, LinkFlags, LinkHeader, LinkMessage},
};
use netlink_sys::{Socket, protocols::NETLINK_ROUTE};

use crate::LocalLink;

/// Of a link only the header is read, so that no attribute of a newer kernel can be in the way.
enum Answer {
    Link(LinkHeader),
    Address(AddressMessage),
}

impl NetlinkDeserializable for Answer {
    type Error = DecodeError;

    fn deserialize(header: &NetlinkHeader, payload: &[u8]) -> Result<Self, DecodeError> {
        match header.message_type {
            libc::RTM_NEWLINK => LinkHeader::parse(payload).map(Self::Link),
            _ => match RouteNetlinkMessage::deserialize(header, payload)? {
                RouteNetlinkMessage::NewAddress(address) => Ok(Self::Address(address)),
                _ => Err("the answer is to another question".into()),
            },
        }
    }
}

/// The kernel's answers; none if the device does not exist.
fn ask(question: RouteNetlinkMessage, flags: u16) -> io::Result<Vec<Answer>> {
    let socket = Socket::new(NETLINK_ROUTE)?;
    // Without this the kernel lists the addresses of all devices.
    socket.set_netlink_get_strict_chk(true)?;
    let mut request = NetlinkMessage::from(question);
    request.header.flags = NLM_F_REQUEST | flags;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);
    socket.send(&bytes, 0)?;

    let mut answers = Vec::new();
    loop {
        let (datagram, _) = socket.recv_from_full()?;
        let mut rest = &datagram[..];
        while !rest.is_empty() {
            let message = NetlinkMessage::<Answer>::deserialize(rest).map_err(io::Error::other)?;
            rest = rest.get((message.header.length as usize).next_multiple_of(4)..).unwrap_or_default();
            match message.payload {
                NetlinkPayload::InnerMessage(answer) => answers.push(answer),
                NetlinkPayload::Error(error) if ![0, -libc::ENODEV].contains(&error.raw_code()) => {
                    return Err(error.to_io());
                }
                _ => return Ok(answers),
            }
        }
    }
}

fn find(name: &str) -> io::Result<Option<LinkHeader>> {
    let mut link = LinkMessage::default();
    let name = [name.as_bytes(), &[0]].concat();
    link.attributes.push(LinkAttribute::Other(DefaultNla::new(libc::IFLA_ALT_IFNAME, name)));
    let answer = ask(RouteNetlinkMessage::GetLink(link), NLM_F_ACK)?.pop();
    Ok(answer.and_then(|answer| if let Answer::Link(header) = answer { Some(header) } else { None }))
}

/// The index of the device with this name, if there is one.
pub(super) fn index_of(name: &str) -> Option<u32> {
    // That call is much cheaper, and knows the alternative names that are short enough for it.
    if name.len() < libc::IFNAMSIZ { nix::net::if_::if_nametoindex(name).ok() } else { Some(find(name).ok()??.index) }
}

fn own_address(answer: Answer) -> Option<IpNet> {
    let Answer::Address(AddressMessage { header, attributes, .. }) = answer else { return None };
    // Where both are given, `Address` is the peer's.
    let local = attributes.iter().find_map(|it| if let AddressAttribute::Local(it) = it { Some(it) } else { None });
    let any = || attributes.iter().find_map(|it| if let AddressAttribute::Address(it) = it { Some(it) } else { None });
    IpNet::new(*local.or_else(any)?, header.prefix_len).ok()
}

impl LocalLink {
    /// A device's carrier and addresses, as the kernel has them now. One that does not exist is down.
    ///
    /// # Errors
    /// The kernel does not list its devices.
    pub fn from_device(name: &str) -> io::Result<Self> {
        let Some(link) = find(name)? else { return Ok(Self::default()) };
        let mut of_link = AddressMessage::default();
        of_link.header.index = link.index;
        let addresses = ask(RouteNetlinkMessage::GetAddress(of_link), NLM_F_DUMP)?;
        Ok(Self {
            up: link.flags.contains(LinkFlags::Up | LinkFlags::Running),
            addresses: addresses.into_iter().filter_map(own_address).collect(),
            ..Self::default()
        })
    }
}
