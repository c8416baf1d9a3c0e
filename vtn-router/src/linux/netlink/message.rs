//! The framing of netlink messages and attributes.
//!
//! Headers, and the attributes that it has types for, are netlink-packet-route's. Its whole messages are not used: one
//! attribute that it cannot parse fails the message, and it allocates for each one, wanted or not. Here attributes are
//! borrowed and read one by one, so a large dump allocates nothing. It knows neither HTB nor next-hop objects.

use std::net::IpAddr;

use bytemuck::Pod;
use netlink_packet_core::{
    DecodeError, Emitable, NLA_ALIGNTO, NLA_F_NESTED, NLA_HEADER_SIZE, NLA_TYPE_MASK, NetlinkBuffer, NetlinkHeader,
    Nla, NlaBuffer, NlasIterator, Parseable,
};
use netlink_packet_route::AddressFamily;

/// A request being built.
#[derive(Clone, Debug)]
pub struct Request(Vec<u8>);

impl Request {
    /// A request that starts with its family's fixed header.
    pub fn new(kind: u16, flags: i32, header: &impl Emitable) -> Self {
        Self::with_raw_header(kind, flags, &[]).emit(header)
    }

    /// The same for a family whose header the library lacks.
    pub fn with_raw_header(kind: u16, flags: i32, header: &[u8]) -> Self {
        let mut start = NetlinkHeader::default();
        (start.message_type, start.flags) = (kind, (flags | libc::NLM_F_REQUEST) as u16);
        Self(Vec::with_capacity(128)).emit(&start).append(header)
    }

    fn emit(mut self, part: &impl Emitable) -> Self {
        let start = self.0.len();
        self.0.resize(start + part.buffer_len(), 0);
        part.emit(&mut self.0[start..]);
        self
    }

    pub fn attribute(self, attribute: impl Nla) -> Self {
        self.emit(&attribute)
    }

    fn append(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self.0.resize(self.0.len().next_multiple_of(NLA_ALIGNTO), 0);
        self
    }

    pub fn bytes(self, kind: u16, value: &[u8]) -> Self {
        self.append(bytemuck::bytes_of(&[(NLA_HEADER_SIZE + value.len()) as u16, kind])).append(value)
    }

    pub fn value(self, kind: u16, value: impl Pod) -> Self {
        self.bytes(kind, bytemuck::bytes_of(&value))
    }

    pub fn text(self, kind: u16, text: &str) -> Self {
        self.bytes(kind, &[text.as_bytes(), &[0]].concat())
    }

    pub fn nested(self, kind: u16, fill: impl FnOnce(Self) -> Self) -> Self {
        let start = self.0.len();
        let mut filled = fill(self.bytes(kind | NLA_F_NESTED, &[]));
        let length = (filled.0.len() - start) as u16;
        NlaBuffer::new(&mut filled.0[start..]).set_length(length);
        filled
    }

    pub fn write(&self, sequence: u32, more_flags: i32, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend(&self.0);
        let mut message = NetlinkBuffer::new(&mut out[start..]);
        message.set_length(self.0.len() as u32);
        message.set_flags(message.flags() | more_flags as u16);
        message.set_sequence_number(sequence);
    }
}

/// A message from the kernel.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub kind: u16,
    pub flags: i32,
    pub sequence: u32,
    /// The socket whose request caused it; 0 if the kernel acted by itself.
    pub port: u32,
    pub payload: &'a [u8],
}

impl<'a> Message<'a> {
    /// The messages of one datagram.
    pub fn split(mut bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let buffer = NetlinkBuffer::new_checked(Some(bytes).filter(|bytes| !bytes.is_empty())?).ok()?;
            let message = Self {
                kind: buffer.message_type(),
                flags: buffer.flags().into(),
                sequence: buffer.sequence_number(),
                port: buffer.port_number(),
                payload: buffer.payload(),
            };
            bytes = bytes.get((buffer.length() as usize).next_multiple_of(NLA_ALIGNTO)..).unwrap_or_default();
            Some(message)
        })
    }

    /// The family's fixed header, and the attributes after it.
    pub fn parts<H: Emitable>(&self, parse: impl Fn(&[u8]) -> Result<H, DecodeError>) -> Option<(H, Attributes<'a>)> {
        let header = parse(self.payload).ok()?;
        let attributes = self.after(header.buffer_len());
        Some((header, attributes))
    }

    /// The attributes after so many bytes.
    pub fn after(&self, header: usize) -> Attributes<'a> {
        Attributes(self.payload.get(header..).unwrap_or_default())
    }
}

/// A run of attributes, each a type and a value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Iterator for Attributes<'a> {
    type Item = (u16, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let [length, kind] = read::<[u16; 2]>(self.0, 0)?;
        let value = self.0.get(NLA_HEADER_SIZE..length.into())?;
        self.0 = self.0.get(usize::from(length).next_multiple_of(NLA_ALIGNTO)..).unwrap_or_default();
        Some((kind & NLA_TYPE_MASK, value))
    }
}

impl<'a> Attributes<'a> {
    /// Those that the library can read as a `T`.
    pub fn typed<T: Parseable<NlaBuffer<&'a [u8]>>>(self) -> impl Iterator<Item = T> {
        NlasIterator::new(self.0).map_while(Result::ok).filter_map(|attribute| T::parse(&attribute).ok())
    }

    pub fn bytes(mut self, kind: u16) -> Option<&'a [u8]> {
        self.find_map(|(found, value)| (found == kind).then_some(value))
    }

    pub fn value<T: Pod>(self, kind: u16) -> Option<T> {
        read(self.bytes(kind)?, 0)
    }

    pub fn text(self, kind: u16) -> Option<String> {
        self.bytes(kind).map(c_text)
    }

    pub fn address(self, kind: u16) -> Option<IpAddr> {
        address(self.bytes(kind)?)
    }

    /// The attributes inside one; none if it is absent.
    pub fn nested(self, kind: u16) -> Self {
        Self(self.bytes(kind).unwrap_or_default())
    }
}

/// The value at an offset, if the bytes reach that far.
pub fn read<T: Pod>(bytes: &[u8], offset: usize) -> Option<T> {
    bytes.get(offset..offset + size_of::<T>()).map(bytemuck::pod_read_unaligned)
}

/// An address of either family, told by its length.
pub fn address(bytes: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(bytes).map(IpAddr::from).or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

/// The text before the first NUL.
pub fn c_text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// An address as requests give it.
pub fn family_and_octets(address: IpAddr) -> (AddressFamily, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (AddressFamily::Inet, address.octets().to_vec()),
        IpAddr::V6(address) => (AddressFamily::Inet6, address.octets().to_vec()),
    }
}

#[cfg(test)]
mod tests {
    use netlink_packet_route::link::{LinkHeader, LinkXdp};

    use super::*;

    #[test]
    fn an_attribute_that_cannot_be_parsed_hides_no_other() {
        let (mut bytes, wanted) = (Vec::new(), LinkXdp::DrvProgId(7));
        let request = Request::new(libc::RTM_NEWLINK, 0, &LinkHeader::default());
        request.bytes(LinkXdp::Flags(0).kind(), &[1]).attribute(wanted.clone()).write(1, 0, &mut bytes);
        let (_, attributes) = Message::split(&bytes).next().unwrap().parts(LinkHeader::parse).unwrap();
        assert_eq!(attributes.typed::<LinkXdp>().collect::<Vec<_>>(), [wanted]);
    }
}
