//! The Linux host: what it has, and the changes that the router makes to its devices.
//!
//! Everything here blocks, and acts on the network namespace of the calling thread.
//!
//! Each change to a device ([`VlanOffloads`], [`IngressFilter`], [`RootQdisc`], [`XdpHook`]) is a record with three
//! steps. `plan` only looks, and notes what there is to restore. `apply` and `undo` can be repeated, and `undo` is safe
//! however far `apply` got, also when the device has gone. So a caller that saves the record between `plan` and
//! `apply` can finish or undo the change after a crash.

pub(crate) mod bpf;
mod bpffs;
mod btf;
mod carrier;
pub(crate) mod drivers;
mod error;
mod ethtool;
mod facts;
pub(crate) mod files;
mod inspect;
mod instance;
mod links;
mod lock;
mod mirror;
mod monitor;
mod neighbours;
mod netlink;
pub(crate) mod offloads;
mod pins;
mod redirects;
mod routes;
mod stack;
mod survey;
mod system;
mod tc;
#[cfg(test)]
mod tests;
mod xdp;

pub(crate) use btf::Btf;
pub(crate) use carrier::{CarrierProbe, LossDigest};
pub use error::{HostError, Refusal};
pub use facts::{Device, Host, NeighbourKey};
pub(crate) use inspect::{Inspection, Inspector, Peer, ethernet_devices, in_scratch_namespace};
pub(crate) use instance::names;
pub use instance::{Instance, run_dir};
pub use links::{DeviceId, TxFailures, device_names};
pub(crate) use links::{Link, Ports, find_ports};
pub use lock::Lock;
pub use mirror::{KernelTable, Mirror, NextHopChange, RouteChange};
pub(crate) use monitor::await_input;
pub use monitor::{Event, LinkChange, Monitor};
pub use neighbours::{refresh, resolve};
pub use offloads::VlanOffloads;
pub(crate) use pins::Pin;
pub(crate) use stack::Stack;
pub use survey::survey;
pub(crate) use survey::survey_of;
pub(crate) use system::online_cpus;
pub use system::{boot_id, check_privileges, grace_period, netns_cookie};
pub use tc::{Class, ClassState, ClassStats, IngressFilter, RootQdisc, delete_classes, read_classes, set_classes};
pub(crate) use tc::{Qdiscs, TcNotices};
pub use xdp::{Attached, XdpHook, XdpMode, XdpProgram};
