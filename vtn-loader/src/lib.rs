//! The `vtn` daemon and its API.
//!
//! The [`daemon`] keeps a [`vtn_router::Router`] in step with its host, and serves the [`api`]. A [`client`] changes
//! an instance through its daemon if one runs, and otherwise directly.
//!
//! All other items, such as [`intent`], [`config`] and [`Router`], are the library of release 0.1. They stay as they
//! are, and gain no keys: new programs use [`vtn_model`] and [`vtn_router`].

pub mod api;
pub mod client;
mod compat;
pub mod daemon;
mod error;
mod runtime;

pub use compat::{
    Applied, BPF_OBJECT, Drift, Error, Fate, Options, Part, Result, Router, Simulator, Verdict, View, Warning, capture,
    config, doctor, host, intent, plan, simulator, sources, stats,
};
