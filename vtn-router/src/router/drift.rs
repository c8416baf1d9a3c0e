//! What the router installed and the kernel no longer has.

use std::fmt;

use vtn_model::{Escaped, Name};

use crate::linux::Instance;

/// Something that the router installs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Part {
    /// The XDP program.
    Program,
    /// The tc filter that takes frames to their queues.
    Filter,
    /// The root qdisc.
    Qdisc,
    /// The HTB classes, with their rates and FIFOs.
    Classes,
    /// The offloads that are turned off.
    Offloads,
    /// Promiscuous mode, which opens a VLAN filter that cannot be turned off.
    VlanFilter,
    /// The pins of the maps and programs. They belong to no device.
    Pins,
}

impl Part {
    /// Every part.
    pub const ALL: &[Self] =
        &[Self::Program, Self::Filter, Self::Qdisc, Self::Classes, Self::Offloads, Self::VlanFilter, Self::Pins];

    /// Its name in metrics and in `vtn doctor`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Program => "xdp",
            Self::Filter => "filter",
            Self::Qdisc => "qdisc",
            Self::Classes => "classes",
            Self::Offloads => "offloads",
            Self::VlanFilter => "vlan",
            Self::Pins => "pins",
        }
    }

    /// What is wrong while it is missing.
    pub(crate) fn fault(self) -> &'static str {
        match self {
            Self::Program => "the router's XDP program is no longer attached",
            Self::Filter => "the router's tc filter is gone, so frames that have to wait are lost",
            Self::Qdisc => "the router's HTB qdisc is gone, so frames that have to wait are not paced",
            Self::Classes => "some of the router's HTB classes are gone or changed",
            Self::Offloads => "an offload that hides VLAN tags or merges frames is on again",
            Self::VlanFilter => "promiscuous mode is off, so its VLAN filter drops the routed VLANs",
            Self::Pins => "some of the instance's pinned maps and programs are gone",
        }
    }
}

/// A part that somebody else has removed or changed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Drift {
    /// The device, or for [`Part::Pins`] the instance.
    pub device: Name,
    /// What it lacks.
    pub part: Part,
}

impl Drift {
    pub(super) fn of_pins(instance: &Instance) -> Self {
        Self { device: instance.name().into(), part: Part::Pins }
    }
}

impl fmt::Display for Drift {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", Escaped(&self.device), self.part.fault())
    }
}
