//! A network-slicing router on XDP.
//!
//! Data flows one way. [`sources`] (a [`config`] file, API clients, IS-IS, the kernel) each own objects, which merge
//! into one validated [`intent`]. A [`Router`] makes a [`plan`] of it for this [`host`], compiles it into the BPF
//! maps, and changes only what differs. A [`View`] reads a running router, and a [`Simulator`] runs frames through
//! the same programs off the wire. The [`daemon`] keeps a router in step with its host, and serves the [`api`].

pub mod api;
pub mod capture;
pub mod config;
pub mod daemon;
mod dataplane;
pub mod doctor;
mod error;
pub mod host;
pub mod intent;
pub mod plan;
mod router;
pub mod simulator;
pub mod sources;
pub mod stats;
mod tables;

pub use dataplane::OBJECT as BPF_OBJECT;
pub use error::{Error, Result};
pub use router::{Applied, Drift, Options, Part, Router, View, Warning};
pub use simulator::Simulator;
pub use vtn_common::{Fate, Verdict};
