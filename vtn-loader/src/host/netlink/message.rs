//! The framing of netlink messages and attributes. Reading borrows, so a large dump allocates nothing.

use std::net::IpAddr;

use bytemuck::Pod;

const HEADER: usize = 16;
/// Takes the "nested" and "network byte order" flags off an attribute's type.
const TYPE_MASK: u16 = 0x3fff;

/// A request being built.
#[derive(Clone, Debug)]
pub struct Request(Vec<u8>);

impl Request {
    /// A request that starts with its family's fixed header.
    pub fn new(kind: u16, flags: i32, header: &impl Pod) -> Self {
        let mut bytes = Vec::with_capacity(128);
        bytes.resize(HEADER, 0);
        bytes[4..6].copy_from_slice(&kind.to_ne_bytes());
        bytes[6..8].copy_from_slice(&((flags | libc::NLM_F_REQUEST) as u16).to_ne_bytes());
        Self(bytes).append(bytemuck::bytes_of(header))
    }

    fn append(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }

    pub fn bytes(self, kind: u16, value: &[u8]) -> Self {
        self.append(bytemuck::bytes_of(&[4 + value.len() as u16, kind])).append(value)
    }

    pub fn value(self, kind: u16, value: impl Pod) -> Self {
        self.bytes(kind, bytemuck::bytes_of(&value))
    }

    pub fn text(self, kind: u16, text: &str) -> Self {
        self.bytes(kind, &[text.as_bytes(), &[0]].concat())
    }

    pub fn nested(self, kind: u16, fill: impl FnOnce(Self) -> Self) -> Self {
        let start = self.0.len();
        let mut filled = fill(self.bytes(kind | libc::NLA_F_NESTED as u16, &[]));
        let length = (filled.0.len() - start) as u16;
        filled.0[start..start + 2].copy_from_slice(&length.to_ne_bytes());
        filled
    }

    pub fn write(&self, sequence: u32, more_flags: i32, out: &mut Vec<u8>) {
        let flags = u16::from_ne_bytes([self.0[6], self.0[7]]) | more_flags as u16;
        out.extend((self.0.len() as u32).to_ne_bytes());
        out.extend(&self.0[4..6]);
        out.extend(flags.to_ne_bytes());
        out.extend(sequence.to_ne_bytes());
        out.extend(&self.0[12..]);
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
            let length = read::<u32>(bytes, 0)? as usize;
            let message = Self {
                kind: read(bytes, 4)?,
                flags: read::<u16>(bytes, 6)?.into(),
                sequence: read(bytes, 8)?,
                port: read(bytes, 12)?,
                payload: bytes.get(HEADER..length)?,
            };
            bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
            Some(message)
        })
    }

    /// The family's fixed header, and the attributes after it.
    pub fn parts<H: Pod>(&self) -> Option<(H, Attributes<'a>)> {
        Some((read(self.payload, 0)?, Attributes(self.payload.get(size_of::<H>().next_multiple_of(4)..)?)))
    }
}

/// A run of attributes, each a type and a value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Iterator for Attributes<'a> {
    type Item = (u16, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let [length, kind] = read::<[u16; 2]>(self.0, 0)?;
        let value = self.0.get(4..length.into())?;
        self.0 = self.0.get(usize::from(length).next_multiple_of(4)..).unwrap_or_default();
        Some((kind & TYPE_MASK, value))
    }
}

impl<'a> Attributes<'a> {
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
pub fn family_and_octets(address: IpAddr) -> (u8, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (libc::AF_INET as u8, address.octets().to_vec()),
        IpAddr::V6(address) => (libc::AF_INET6 as u8, address.octets().to_vec()),
    }
}
