//! The kernel's side: access to the frame, the maps, and what the verifier needs.

#[macro_use]
pub mod subprogram;

#[macro_use]
pub mod direct;

pub mod frame;
pub mod log;
pub mod maps;
pub mod verifier;

/// The result of a stage, or the verdict that ends the packet's way.
pub type Step<T> = Result<T, vtn_common::Verdict>;
