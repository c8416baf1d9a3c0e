//! What NIC drivers demand of XDP and do to it, and what follows for one device.

mod table;
#[cfg(test)]
mod tests;

use serde::Deserialize;
pub use table::{Driver, Redirects, Reset};

use self::table::{Buffers, Queues};
use super::ethtool::Channels;

/// The table's sizes are for pages of this many bytes.
const PAGE: u32 = 4_096;
const ETHERNET: u32 = 14;

/// What is read of a device to judge it by.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Facts {
    /// As `ethtool -i` gives it.
    pub driver: String,
    pub mtu: u32,
    /// The kernel says that its XDP takes frames of several buffers, as it can from Linux 6.3 on.
    pub multi_buffer: bool,
    /// Those that are on.
    pub private_flags: Vec<String>,
    pub channels: Channels,
    /// One more than the highest number of a CPU that is online.
    pub cpus: u32,
    pub page: u32,
}

/// What comes of a demand that is not met.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    /// Native XDP would be refused for a setting that is the operator's to choose, or would lose every frame.
    Refusal,
    /// The driver will not run the program, so it runs in generic mode.
    Generic,
    /// Some frames may be lost.
    Loss,
}

/// A demand of a driver that a device does not meet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unmet {
    pub effect: Effect,
    /// Its name in `vtn doctor`.
    pub check: &'static str,
    pub cause: String,
    pub fix: String,
}

impl std::fmt::Display for Unmet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}; {}", self.cause, self.fix)
    }
}

impl Facts {
    /// What the table has on its driver.
    pub fn known(&self) -> Option<&'static Driver> {
        Driver::named(&self.driver)
    }

    fn has_flag(&self, name: &str) -> bool {
        self.private_flags.iter().any(|flag| flag == name)
    }

    /// What stands in the way of XDP on this device. `link` is its name, or that of its bond, whose MTU it takes.
    pub fn unmet_for_xdp(&self, device: &str, link: &str) -> Vec<Unmet> {
        let Some(driver) = self.known() else { return Vec::new() };
        let (name, mtu, Channels { most_combined, combined, rx }) = (driver.name, self.mtu, self.channels);
        let mut unmet = Vec::new();
        let mut add = |effect, check, cause, fix| unmet.push(Unmet { effect, check, cause, fix });
        let exceeded = |most: u32| self.page == PAGE && mtu > most;

        let largest = if self.multi_buffer { driver.largest_split_mtu } else { driver.largest_mtu };
        if let Some(most) = largest.filter(|&most| exceeded(most)) {
            let cause = format!("{name} runs XDP up to an MTU of {most}, and {device} has {mtu}");
            add(Effect::Refusal, "mtu", cause, format!("run `ip link set {link} mtu {most}`"));
        }
        if let Some((flag, most)) = driver.splits.filter(|&(flag, most)| exceeded(most) && self.has_flag(flag)) {
            let cause = format!("above an MTU of {most}, {name} keeps the headers of {device}'s frames from XDP");
            let fix = format!("run `ethtool --set-priv-flags {device} {flag} off`, or `ip link set {link} mtu {most}`");
            add(Effect::Refusal, "mtu", cause, fix);
        }
        if let Some(flag) = driver.no_headroom.filter(|flag| self.has_flag(flag)) {
            let cause = format!("with {flag} on, {name} leaves no headroom, so no frame of {device} can be redirected");
            add(Effect::Refusal, "headroom", cause, format!("run `ethtool --set-priv-flags {device} {flag} off`"));
        }
        match driver.queues {
            Queues::Half if 2 * combined > most_combined => {
                let cause = format!(
                    "{name} runs XDP only with half of its channels or fewer, and {device} uses {combined} of \
                     {most_combined}"
                );
                let fix = match most_combined / 2 {
                    0 => "use a machine whose NIC has two channels or more".into(),
                    half => format!("run `ethtool -L {device} combined {half}`"),
                };
                add(Effect::Generic, "channels", cause, fix);
            }
            Queues::Combined if rx != 0 => {
                let cause = format!("{name} runs XDP only with combined channels, and {device} has separate ones");
                add(Effect::Generic, "channels", cause, format!("run `ethtool -L {device} rx 0 tx 0 combined {rx}`"));
            }
            _ => {}
        }
        if let Some(most) = driver.most_cpus.filter(|&most| self.cpus > most) {
            let cause = format!("{name} runs XDP with up to {most} CPUs, and this machine has {}", self.cpus);
            add(Effect::Generic, "cpus", cause, format!("boot with nr_cpus={most}"));
        }
        unmet
    }

    /// What stands in the way of redirecting to it.
    pub fn unmet_for_redirects(&self, device: &str) -> Option<Unmet> {
        let Channels { most_combined, combined, .. } = self.channels;
        let driver =
            self.known().filter(|it| it.queues == Queues::OneForEachCpu && (1..self.cpus).contains(&combined))?;
        let cause = format!(
            "{} drops what CPU {combined} or a higher one redirects to {device}, which has {combined} channels",
            driver.name
        );
        let steer = format!("keep the interrupts of all links on CPUs below {combined}");
        let fix = match self.cpus {
            cpus if cpus <= most_combined => format!("run `ethtool -L {device} combined {cpus}`, or {steer}"),
            _ => steer,
        };
        Some(Unmet { effect: Effect::Loss, check: "channels", cause, fix })
    }

    /// Whether the driver's buffers lack room for so many bytes of added headers, on the way to a link of this MTU.
    pub fn unmet_for_headers(&self, link: &str, headers: u32, egress_mtu: u32) -> Option<Unmet> {
        let driver = self.known().filter(|driver| self.page == PAGE && headers > driver.headroom)?;
        let (cause, fix) = match driver.buffers {
            Buffers::Fitted => (
                format!(
                    "{}'s buffers have room for {} bytes of added headers, so many packets that get {headers} are lost",
                    driver.name, driver.headroom
                ),
                "use fewer segments, `reduced`, or NEXT-CSID".into(),
            ),
            Buffers::Small { up_to, bytes } if self.mtu <= up_to => {
                let largest = driver.headroom + bytes - ETHERNET - headers;
                (largest < self.mtu.min(egress_mtu.saturating_sub(headers))).then_some(())?;
                let cause = format!(
                    "up to an MTU of {up_to}, {}'s buffers have no room to add {headers} bytes to a packet of more \
                     than {largest}, whose sender is told Packet Too Big",
                    driver.name
                );
                (
                    cause,
                    format!("for larger buffers, run `ip link set {link} mtu 1600` while no XDP program is attached"),
                )
            }
            _ => return None,
        };
        Some(Unmet { effect: Effect::Loss, check: "headroom", cause, fix })
    }
}
