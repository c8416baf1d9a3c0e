//! What a router is meant to do, whoever asks for it. Nothing here needs a kernel.
//!
//! Each key of the configuration is declared once, as a field of an object such as [`Link`] or [`Queue`]. Reading the
//! [`file`](mod@file), printing it, the limits, the stored form and the JSON [`schema`] all derive from that field.
//! The objects of one router make an [`Intent`], and the [`rib`] merges those of every origin into the one in effect.

#![forbid(unsafe_code)]

mod change;
mod describe;
mod fields;
pub mod file;
mod intent;
mod interner;
mod invalid;
mod objects;
pub mod rib;
pub mod schema;
mod validate;

pub use change::{Change, Key, Object};
pub use fields::{Fields, Value};
pub use intent::{Intent, Routes};
pub use invalid::{Invalid, InvalidKind};
pub use objects::*;
pub use vtn_values::{
    AnyOf, BadValue, Destination, Dscp, Escaped, Label, Mac, Name, Numbered, Prefix, Protocol, Rate, Share, Size, Span,
    Time, VlanId, VtnId, did_you_mean,
};
