//! IS-IS with the VTN extensions: each router is told its own links, VTNs and SIDs, and works out the rest.
//!
//! | To | Use |
//! |---|---|
//! | speak on Linux devices | [`Runner`], with [`Settings`] and a [`Local`] description; it publishes [`Routing`] |
//! | speak over anything else, or simulate | [`Speaker`], which has no I/O and no clock |
//! | read captures | [`offline`] |
//! | compute from LSPs | [`Network`] |
//! | read and write PDUs | [`codec`] |
//!
//! The first three need the feature `runner`, which is on by default.

#![cfg_attr(not(feature = "runner"), allow(dead_code, reason = "the speaker is the only user of many internals"))]

pub mod codec;
mod compute;
mod db;
mod ids;
mod local;
#[cfg(feature = "runner")]
pub mod offline;
mod originate;
#[cfg(feature = "runner")]
mod runner;
pub mod settings;
#[cfg(feature = "runner")]
mod speaker;
mod text;
pub mod views;

pub use compute::result::*;
pub use db::Network;
pub use ids::{Area, LspId, Mac, NodeId, ParseError, SystemId};
pub use local::{Local, LocalLink, LocalQueue};
#[cfg(feature = "runner")]
pub use runner::{Error, Runner};
pub use settings::{Settings, SettingsError};
#[cfg(feature = "runner")]
pub use speaker::{Computation, Speaker, Stop, Transmit};
