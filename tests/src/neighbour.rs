//! A second router, which speaks IS-IS with a [`Network`]'s over the link `core`, and has a host of its own.

use anyhow::Result;
use serde_json::Value;

use crate::control::{Network, PATIENCE};
use crate::net::veth_like_nic;
use crate::process::{Daemon, wait_for};
use crate::xdp::Sink;
use crate::{Namespace, Port, Router};

/// The prefix that the neighbour always advertises. Probes to it count as arrived.
pub const LEARNT: &str = "2001:db8:9::/48";
/// An address in [`LEARNT`].
pub const BEYOND: &str = "2001:db8:9::1";
/// The secret that both routers sign with.
pub const SECRET: &str = "k3y-of-the-domain";

/// The tables by which router 1, the network's, or router 2, the neighbour, speaks on `core`. The holding time is long,
/// so that neither a busy machine nor a restart ends the adjacency.
pub fn isis(router: u8) -> String {
    format!(
        r#"[[link]]
name = "core"
[isis]
system_id = "0000.0000.000{router}"
hostname = "router{router}"
timers = {{ hold = "120s", restart_grace = "120s" }}
[[isis.link]]
name = "core"
metric = 17
[[isis.key]]
algorithm = "hmac-sha256"
id = 1
secret = "{SECRET}"
"#
    )
}

/// The neighbour, running.
pub struct Neighbour {
    _daemon: Daemon,
    router: Router,
    config: String,
    _host: Port,
}

impl Neighbour {
    /// Cables it to the network's router, and starts it with more tables in its file.
    pub fn join(network: &mut Network, more: &str) -> Result<Self> {
        let namespace = Namespace::new("n")?;
        veth_like_nic((&network.namespace, "core"), (&namespace, "core"))?;
        let (_, host) = veth_like_nic((&namespace, "access"), (&Namespace::new("h")?, "far"))?;
        network.beyond = Some(Sink::attach(&host, 1)?);
        let config = format!(
            "[[link]]\nname = 'access'\n[[route]]\nprefix = '{LEARNT}'\nvia = [{{ link = 'access', mac = '{}' }}]\n\
             {}[[isis.prefix]]\nprefix = '{LEARNT}'\n",
            host.mac,
            isis(2)
        );
        let router = Router::new(&namespace)?;
        Ok(Self { _daemon: router.run(&format!("{config}{more}"), &["--log=error"])?, router, config, _host: host })
    }

    /// Replaces the further tables of its file.
    pub fn apply(&self, more: &str) -> Result<()> {
        self.router.apply(&format!("{}{more}", self.config)).map(drop)
    }
}

/// Waits until a router's adjacency on `core` is up, which takes the right key.
pub fn await_adjacency(router: &Router) -> Result<()> {
    let is_up = |neighbours: Value| neighbours[0]["state"] == "up";
    wait_for("the adjacency", PATIENCE, || {
        Ok(router.json(&["show", "isis", "neighbors"]).is_ok_and(is_up).then_some(()))
    })
}
