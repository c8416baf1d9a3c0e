//! A network-slicing router on XDP, as a control plane sees it.
//!
//! A [`Router`] is the one writer of an [`Instance`]. Every change is an edit of its RIB, which [`Router::commit`]
//! checks, stores, makes a [`plan`] of for this host, and compiles into the FIB in the BPF maps. A [`View`] reads a
//! running router, and a [`Simulator`] runs frames through the same programs off the wire. A [`NetlinkMonitor`] keeps a
//! router in step with its host. The objects and the file format are those of [`vtn_model`].

pub mod capture;
mod dataplane;
pub mod doctor;
mod error;
mod fib;
// Public only for the `vtn` command and the library of release 0.1. It may change in any release.
#[doc(hidden)]
pub mod linux;
mod monitor;
pub mod plan;
mod report;
mod router;
pub mod simulator;
pub mod stats;
#[doc(hidden)]
pub mod store;

#[doc(hidden)]
pub use dataplane::{OBJECT as BPF_OBJECT, monotonic_ns};
pub use error::{Error, ErrorKind, Result};
pub use linux::{Device, Host, HostError, Instance, NeighbourKey};
pub use monitor::{NetlinkMonitor, Notice};
pub use report::{Line, Report};
pub use router::{Committed, Drift, Options, Part, Rollback, RolledBack, Router, View, Warning};
pub use simulator::Simulator;
pub use store::StoreError;
pub use vtn_common::{Fate, Punt, Verdict};
