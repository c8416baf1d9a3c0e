//! `vtn_loader`, a file for each of its modules.

mod api;
mod capture;
mod config;
mod daemon;
mod doctor;
mod host;
mod intent;
mod plan;
mod proto;
mod reexports;
mod root;
mod service;
mod simulator;
mod sources;
mod stats;
