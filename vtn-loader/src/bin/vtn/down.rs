//! `vtn down`.

use anyhow::Result;
use serde_json::json;
use vtn_loader::client;
use vtn_router::Router;

use crate::{
    Global, output, progress,
    signals::{self, Hold},
};

/// Stop forwarding, and end the daemon if one runs: remove all that was installed, and restore all that was changed
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let damage = Router::damage(&global.instance);
        signals::hold(Hold::OnceLocked);
        let was_running = progress::during("taking the router down", || client::down(&global.instance))?;
        signals::hold(Hold::Always);
        damage.into_iter().for_each(output::warn);
        let name = global.instance.name();
        if global.json {
            return output::json(&json!({ "instance": name, "was_running": was_running }));
        }
        output::line(format_args!("the instance {name} {}", if was_running { "is down" } else { "was not running" }))
    }
}
