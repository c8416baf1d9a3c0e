//! The items of release 0.1, at their paths. They hold no logic: each converts, and calls [`vtn_model`],
//! [`vtn_router`] or the [`client`](crate::client).

mod api;
pub mod capture;
pub mod config;
pub mod daemon;
pub mod doctor;
mod error;
pub mod host;
pub mod intent;
pub mod plan;
mod router;
pub mod simulator;
pub mod sources;
pub mod stats;
mod view;

pub use error::{Error, Result};
pub use router::{Applied, Options, Router};
pub use simulator::Simulator;
pub use view::View;
pub use vtn_router::{Drift, Fate, Part, Verdict, Warning};

/// The BPF programs, as an ELF object.
pub static BPF_OBJECT: &[u8] = vtn_router::BPF_OBJECT;
