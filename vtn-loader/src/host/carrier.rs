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

    /// Whether the driver of the device with this primary name vouches for its carrier. This costs a tenth of
    /// [`CarrierProbe::is_up`], which has the last word if it does not.
    pub fn seems_up(&self, name: &str) -> bool {
        self.ethtool.has_link(name)
    }

    /// Whether the device exists, is up and has a carrier.
    pub fn is_up(&mut self, index: u32) -> Result<bool> {
        let link = self.netlink.get(&without_counters(index), Link::parse);
        Ok(unless(link, &[Errno::ENODEV]).doing("read a device's carrier")?.is_some_and(|link| link.up))
    }
}
