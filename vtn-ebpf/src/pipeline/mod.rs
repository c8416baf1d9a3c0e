//! The forwarding pipeline. Each stage is written once, for any [`Path`](crate::path::Path), and none imports a later one.
//!
//! ```text
//! parse ─► classify, policy ─► fib ─► srv6, labels, encapsulate ─► next_hop ─► queue ─► admit ─► rewrite ─► account
//!          labels, mna          ▲────────────┘                                 └───────── output ─────────┘
//! ```
//!
//! [`forward`] joins the stages, and [`fast`] arranges their copies on the fast path.

pub mod account;
mod admit;
pub mod chain;
mod classify;
mod encapsulate;
pub mod fast;
mod fib;
pub mod flow;
pub mod forward;
pub mod labels;
mod mna;
pub mod next_hop;
pub mod output;
pub mod parse;
mod policy;
mod queue;
mod rewrite;
pub mod senders;
mod srv6;
