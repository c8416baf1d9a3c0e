//! Random values from pools so small that tables and packets often meet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

pub const VTNS: [u32; 6] = [0, 1, 100, 8192, 0xf_ffff, 0xfedc_ba98];
pub const VLANS: [u16; 3] = [1, 10, 4094];
/// The ends of ranges of VLANs, on both sides of powers of two.
pub const VLAN_ENDS: [u16; 8] = [1, 7, 10, 255, 257, 2047, 2048, 4094];
pub const DSCPS: [u8; 5] = [0, 7, 32, 46, 63];
pub const PORTS: [u16; 6] = [0, 53, 255, 256, 50_000, 65_535];
pub const PROTOCOLS: [u8; 8] = [6, 17, 17, 132, 136, 1, 58, 50];
const LABELS: [u32; 10] = [16, 17, 18, 19, 20, 1023, 1024, 65_536, 500_000, 1_048_575];
const NETWORKS6: [&str; 4] = ["2001:db8:2::2", "2001:db8:2:8000::1", "2001:db8:100::1", "fc00:0:1::"];
const NETWORKS4: [&str; 3] = ["198.51.100.2", "198.51.100.200", "10.1.2.3"];

pub struct Random(pub fastrand::Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.0.u32(..count) == 0
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.0.usize(..options.len())].clone()
    }

    pub fn maybe<T>(&mut self, one_in: u32, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.one_in(one_in).then(|| make(self))
    }

    /// Mostly up to three, and now and then up to `most`.
    pub fn some<T>(&mut self, least: usize, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let most = if self.one_in(10) { most } else { most.min(3) };
        (0..self.0.usize(least..=most)).map(|_| make(self)).collect()
    }

    /// One of these numbers, or a neighbour of it that is at most `most`.
    pub fn near<N: Copy + Into<u16>>(&mut self, numbers: &[N], most: u16) -> u16 {
        self.pick(numbers).into().saturating_add_signed(self.pick(&[-1, 0, 0, 0, 1])).min(most)
    }

    pub fn label(&mut self) -> u32 {
        self.pick(&LABELS)
    }

    /// A routable address.
    pub fn address(&mut self, ipv6: bool) -> IpAddr {
        let (network, bits) = if ipv6 { (self.pick(&NETWORKS6), 128) } else { (self.pick(&NETWORKS4), 32) };
        let length = if self.0.bool() { bits } else { self.0.u8(16..=bits) };
        self.within(IpNet::new_assert(network.parse().unwrap(), length))
    }

    pub fn address6(&mut self) -> Ipv6Addr {
        Ipv6Addr::from(bits(self.address(true)))
    }

    pub fn prefix(&mut self, ipv6: bool) -> IpNet {
        let bits = if ipv6 { 128 } else { 32 };
        let length = if self.one_in(3) { self.0.u8(..=8) } else { self.0.u8(..=bits) };
        IpNet::new_assert(self.address(ipv6), length).trunc()
    }

    /// A prefix of any length that mostly lies within, around or beside a known one.
    pub fn prefix_among(&mut self, known: &[IpNet]) -> IpNet {
        let ipv6 = self.0.bool();
        let near = if known.is_empty() || self.one_in(8) { self.prefix(ipv6) } else { self.pick(known) };
        IpNet::new_assert(self.around(near), self.0.u8(..=near.max_prefix_len())).trunc()
    }

    pub fn within(&mut self, prefix: IpNet) -> IpAddr {
        let address = bits(prefix.network()) | self.0.u128(..) & bits(prefix.hostmask());
        if prefix.addr().is_ipv6() { Ipv6Addr::from(address).into() } else { Ipv4Addr::from(address as u32).into() }
    }

    /// An address within a prefix or just outside it.
    pub fn around(&mut self, prefix: IpNet) -> IpAddr {
        let length = prefix.prefix_len().saturating_sub(self.0.u8(..3));
        self.within(IpNet::new_assert(prefix.addr(), length))
    }
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}
