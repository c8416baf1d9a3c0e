//! `vtn run`, its API, and the commands that use it.

mod api;
mod backup;
mod commands;
mod controllers;
mod hitless;
mod host;
pub mod metrics;
mod mirror;
mod repairs;
mod settings;
mod whole;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use anyhow::Result;
use ipnet::IpNet;
use vtn_model::{Change, Key, Target};
use vtn_tests::control::{GATEWAYS, Network, set_route, via};

/// An address in [`PREFIX`].
pub const TO: &str = "2001:db8:2::1";
pub const PREFIX: &str = "2001:db8:2::/48";

/// A route for the file.
pub fn route_toml(prefix: &str, exit: usize) -> String {
    format!("[[route]]\nprefix = \"{prefix}\"\nvia = [{{ link = \"out{exit}\", gateway = \"{}\" }}]\n", GATEWAYS[exit])
}

pub fn route(prefix: &str, exit: usize) -> Change {
    set_route(prefix.parse().expect("a prefix"), Target::via(vec![via(exit)]))
}

fn route_key(prefix: &str) -> Key {
    route(prefix, 0).key()
}

/// The /24 with this number, from 11.0.0.0 on.
pub fn numbered(number: u32) -> IpNet {
    IpNet::new_assert(Ipv4Addr::from((11 << 24) + (number << 8)).into(), 24)
}

pub fn many_routes(count: u32, exit: usize) -> Vec<Change> {
    let target = Arc::new(Target::via(vec![via(exit)]));
    (0..count).map(|number| set_route(numbered(number), target.clone())).collect()
}

/// Does something under traffic to these addresses, none of which may be lost.
pub fn without_loss<T>(network: &Network, to: &[&str], work: impl FnOnce() -> Result<T>) -> Result<(T, u64)> {
    let to: Vec<IpAddr> = to.iter().map(|to| to.parse()).collect::<Result<_, _>>()?;
    let (result, flow) = network.under_traffic(&to, work)?;
    assert_eq!(flow.lost, 0, "{flow:?}, {}", network.router.stats()?["links"][0]["verdicts"]);
    Ok((result, flow.sent))
}

/// Runs a command that has to end with this status and say these words.
#[track_caller]
pub fn assert_refused(network: &Network, args: &[&str], status: i32, words: &str) {
    let output = network.router.attempt(args).expect("vtn runs");
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(status) && said.contains(words), "vtn {args:?}: {}: {said}", output.status);
}
