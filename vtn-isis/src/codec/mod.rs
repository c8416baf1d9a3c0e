//! PDUs to bytes and back.
//!
//! A TLV of unknown type, or one whose value does not fit its type, is kept byte for byte, and does not spoil its
//! neighbours. Each table of TLVs lists the fields in the order of the wire, and yields both directions.

#[macro_use]
mod wire;

mod auth;
mod capability;
mod link;
mod pdu;
mod points;
mod prefix;
mod split;
mod tlv;
mod values;

pub use auth::{AuthError, Key, KeyAlgorithm, KeyScope, Secret};
#[cfg(feature = "runner")]
pub(crate) use auth::{purge_is_bare, verify};
pub use capability::*;
pub use link::*;
pub use pdu::*;
pub use points::{CodePoints, Codec, Dialect};
pub use prefix::*;
pub use tlv::*;
pub use values::*;
