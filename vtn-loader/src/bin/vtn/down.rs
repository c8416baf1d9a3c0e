//! `vtn down`.

use anyhow::Result;
use serde_json::json;
use vtn_loader::{Router, daemon};

use crate::{Global, output};

/// Stop forwarding, and end the daemon if one runs: remove all that was installed, and restore all that was changed
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let damage = Router::damage(&global.instance);
        let was_running = daemon::down(&global.instance)?;
        damage.into_iter().for_each(output::warn);
        let name = global.instance.name();
        if global.json {
            return output::json(&json!({ "instance": name, "was_running": was_running }));
        }
        output::line(format_args!("the instance {name} {}", if was_running { "is down" } else { "was not running" }))
    }
}
