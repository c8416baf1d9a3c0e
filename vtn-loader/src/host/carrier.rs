//! Reads carriers, which change up to a second before the kernel says so.

use nix::errno::Errno;

use super::{
    error::{Doing, Result, unless},
    ethtool::Ethtool,
    links::{Link, without_counters},
    netlink::Netlink,
};

pub struct CarrierProbe {
    netlink: Netlink,
    ethtool: Ethtool,
}

impl CarrierProbe {
    pub fn open() -> Result<Self> {
        Ok(Self { netlink: Netlink::route()?, ethtool: Ethtool::open().doing("open a socket")? })
    }

    /// The same as [`CarrierProbe::is_up`], given its primary name too. While it is up this costs a tenth as much.
    pub fn is_up_by_name(&mut self, index: u32, name: &str) -> Result<bool> {
        if self.ethtool.has_link(name) { Ok(true) } else { self.is_up(index) }
    }

    /// Whether the device exists, is up and has a carrier.
    pub fn is_up(&mut self, index: u32) -> Result<bool> {
        let link = self.netlink.get(&without_counters(index), Link::parse);
        Ok(unless(link, &[Errno::ENODEV]).doing("read a device's carrier")?.is_some_and(|link| link.up))
    }
}
