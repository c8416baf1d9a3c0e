//! The gRPC API of `vtn run`: its messages, a way to connect, and conversions from and to [`vtn_model`]'s objects.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use vtn_loader::api;
//! use vtn_model::{Change, Object, Target};
//! use vtn_router::Instance;
//!
//! let mut router = api::connect(api::socket_path(&Instance::new("default")?)).await?;
//! let route = Object::Route("default".into(), "192.0.2.0/24".parse()?, Target::DROP.into());
//! router.transact(api::proto::Transaction::of("example", [Change::Set(route)])).await?;
//! # Ok(())
//! # }
//! ```

mod batch;
mod channel;
mod counters;
mod objects;
mod state;
mod status;
#[cfg(test)]
mod tests;
mod values;

use std::path::PathBuf;

pub(crate) use batch::Incoming;
pub use channel::{Channel, Client, connect};
pub use tonic::{Code, Status};

use vtn_router::Instance;

/// The code that is generated from `proto/vtn.proto`.
#[allow(missing_docs, clippy::allow_attributes_without_reason, clippy::large_enum_variant, reason = "it is generated")]
pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/vtn.v1.rs"));
}

/// The socket of an instance's daemon.
pub fn socket_path(instance: &Instance) -> PathBuf {
    instance.socket()
}
