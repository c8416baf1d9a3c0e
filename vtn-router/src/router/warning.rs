//! What works, but not as well as it could.

use std::{fmt, net::IpAddr, path::PathBuf};

use vtn_model::{Escaped, Name};

use super::Drift;
use crate::linux::NeighbourKey;

/// Something that the operator should know of a change that was made.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are the words of the message")]
pub enum Warning {
    /// The driver would not run the program itself.
    GenericXdp { link: Name, why: String },
    /// The device cannot send what XDP redirects to it.
    SlowEgress { device: Name },
    /// A VLAN offload could not be turned off.
    Offload { link: Name, offload: String },
    /// A veth's other end leaves checksums or VLAN tags to an offload, which XDP does not see.
    PeerOffloads { link: Name, peer: Name },
    /// Another tc filter sees queued frames first.
    EarlierFilter { link: Name },
    /// A device is gone, or has not come yet.
    DeviceGone { device: Name },
    /// A gateway has not answered.
    Unresolved(NeighbourKey),
    /// Some frames that the kernel or a driver drops cannot be counted.
    NoTracepoint { why: String },
    /// The counters of the release that ran before have another layout.
    CountersLost,
    /// A device is stored as down.
    DeviceDown { device: Name },
    /// A device is not as the tables have it. Only a rehearsal says so, since a change writes them anew.
    Stale { device: Name },
    /// A device lacks some of what the router installs, since a step failed on it. The others are not held up.
    DeviceFailed { device: Name, why: String },
    /// A device does not suit its queues, or does not meet a demand of its driver.
    Unfit { device: Name, why: String },
    /// A link routes VLANs, and the device below it takes their tags off before XDP.
    TagsHidden { link: Name },
    /// An address went with the carrier while the link was reset, and has not come back.
    AddressLost { device: Name, address: IpAddr },
    /// Something that the router had installed was missing, and is back.
    Repaired(Drift),
    /// The last writer ended within a change. The next change completes it.
    CutOff,
    /// Some of the stored objects could not be read.
    ObjectsDamaged { path: PathBuf },
    /// The record of what is installed could not be read, and its copy has taken its place.
    RecordRestored { path: PathBuf },
    /// No copy of that record could be read. These devices were found by the pins.
    RecordLost { path: PathBuf, devices: Vec<Name>, members_unknown: bool },
}

impl Warning {
    pub(crate) fn repair(&self) -> Option<&Drift> {
        if let Self::Repaired(drift) = self { Some(drift) } else { None }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self {
            Self::GenericXdp { link, why } => format!("{link} runs XDP in generic mode, which is much slower: {why}"),
            Self::SlowEgress { device } => format!(
                "{device} cannot send what XDP redirects to it, so its frames go through the kernel, which is much \
                 slower; if it is a veth, give its peer an XDP program or `ethtool -K PEER gro on`, and apply again"
            ),
            Self::Offload { link, offload } => {
                format!("{link} keeps {offload} on, so XDP may not see VLAN tags; send it untagged frames only")
            }
            Self::PeerOffloads { link, peer } => format!(
                "{peer}, the other end of the veth {link}, leaves checksums or VLAN tags to offloads, so its TCP, UDP or \
                 tagged frames are forwarded wrongly; run `ethtool -K {peer} tx off txvlan off` in its namespace"
            ),
            Self::EarlierFilter { link } => {
                format!("another tc filter on {link} runs before vtn's; it must let Ethernet type 0x88b5 pass")
            }
            Self::DeviceGone { device } => {
                format!("{device} no longer exists, or has not come yet, and counts as down")
            }
            Self::DeviceDown { device } => format!(
                "{device} is down or has no carrier, so nothing is sent on it; apply again once it is up, or keep \
                 `vtn run` running"
            ),
            Self::Stale { device } => {
                format!("{device} has changed since the tables were written, and a real run would follow that")
            }
            Self::DeviceFailed { device, why } => format!("{device} could not be set up, and is left as it is: {why}"),
            Self::Unfit { why, .. } => why.clone(),
            Self::TagsHidden { link } => format!(
                "{link} routes VLANs, and the device below it takes their tags off before XDP, so tagged frames look \
                 untagged; make that device the link, or make a VLAN device a link for each VLAN"
            ),
            Self::AddressLost { device, address } => format!(
                "{device} lost the address {address} when its driver reset the link to attach XDP; add it again"
            ),
            Self::Repaired(drift) => return write!(f, "repaired {drift}"),
            Self::Unresolved(NeighbourKey { link, address, .. }) => format!(
                "the gateway {address} on {link} has not answered, so that next hop is not used; apply again once it \
                 does, keep `vtn run` running, or give the next hop a `mac`"
            ),
            Self::NoTracepoint { why } => {
                format!("some frames that the kernel or a driver drops are not counted: {why}")
            }
            Self::CutOff => {
                "a change was cut off, so packets may not meet what is shown until the next `vtn apply FILE`".into()
            }
            Self::ObjectsDamaged { path } => format!(
                "the stored objects in {} are damaged or missing, so those of clients may be missing or out of date; have each \
                 client set its objects again, or apply a backup",
                path.display()
            ),
            Self::CountersLost => "the counters start again from zero, since their layout has changed".into(),
            Self::RecordRestored { path } => {
                format!("{} was damaged or missing, so its copy was used; nothing is lost", path.display())
            }
            Self::RecordLost { path, devices, .. } if devices.is_empty() => format!(
                "{} was damaged or missing, and the pins lead to no device; if one still has the tc filter `vtn` or \
                 the qdisc `htb 76:` of this instance, remove it with `tc`",
                path.display()
            ),
            Self::RecordLost { path, devices, members_unknown } => format!(
                "{} was damaged or missing, so what is installed on {} was found by the pins; the counters are lost, \
                 and `vtn down` cannot restore offloads and promiscuous mode or remove the clsact qdisc, there or on \
                 the devices below; check them with `ethtool -k`, `ip link` and `tc qdisc`{}",
                path.display(),
                devices.join(", "),
                if *members_unknown {
                    "; members were not found, so remove their qdisc `htb 76:` with `tc`"
                } else {
                    ""
                }
            ),
        };
        Escaped(&text).fmt(f)
    }
}
