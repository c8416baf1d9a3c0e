//! `vtn show`.

mod config;
mod forwarding;
mod resources;

use std::io::{self, Write};

use anyhow::Result;
use clap::Subcommand;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use vtn_model::{Fields, Key, Object, rib::Rib};
use vtn_router::{Instance, View, linux};

use crate::{
    Global,
    output::{self, maybe},
    progress,
};

/// Print what a running router has: links, VTNs, queues, routes and more
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(Subcommand)]
enum What {
    /// The links: state, XDP mode, bandwidth and what is reserved of it
    Links,
    /// The VTNs, their topologies and the links on which they have queues
    Vtns,
    /// The queues, with every default worked out, and their HTB classes
    Queues,
    /// The routes, with the MACs of their next hops
    Routes {
        /// Only those of this topology
        #[arg(long, value_name = "NAME")]
        topology: Option<String>,
    },
    /// The incoming MPLS labels
    Labels,
    /// The local SRv6 SIDs
    Sids,
    /// The locators and their VTNs
    Locators,
    /// The edge policies, in the order in which they are tried
    Policies,
    /// The kernel routing tables that the daemon mirrors, and whether it keeps up
    Mirrors,
    #[command(subcommand)]
    Isis(crate::isis::Show),
    /// All objects in effect, as a configuration file that restores the router
    Config {
        /// Show IS-IS keys on a terminal and in JSON too; TOML in a file or a pipe always has them
        #[arg(long)]
        secrets: bool,
    },
    /// The names of the routers on this host
    Instances,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let read = |how: fn(&Instance) -> vtn_router::Result<(View, Rib)>| {
            let read = progress::during("loading the stored objects", || how(&global.instance));
            read.map(|(view, rib)| Running { view, rib, json: global.json })
        };
        let (open, summary) = (|| read(View::open), || read(View::summary));
        match self.what {
            What::Links => summary()?.links(),
            What::Vtns => summary()?.vtns(),
            What::Queues => summary()?.queues(),
            What::Routes { topology } => open()?.routes(topology.as_deref()),
            What::Labels => open()?.labels(),
            What::Sids => summary()?.sids(),
            What::Locators => summary()?.locators(),
            What::Policies => summary()?.policies(),
            What::Mirrors => mirrors(global),
            What::Isis(what) => what.run(global),
            What::Config { secrets } => open()?.config(secrets),
            What::Instances => instances(global),
        }
    }
}

fn instances(global: &Global) -> Result<()> {
    let instances = Instance::list(&linux::run_dir())?;
    if global.json {
        return output::json(&instances.iter().map(|instance| json!({ "name": instance.name() })).collect::<Value>());
    }
    output::print(|out| Ok(instances.iter().try_for_each(|instance| writeln!(out, "{}", instance.name()))?))
}

fn mirrors(global: &Global) -> Result<()> {
    let mirrors = vtn_loader::client::inspect(&global.instance, "mirror")?;
    if global.json {
        return output::json(&mirrors);
    }
    let columns = ["topology", "table", "synchronised", "dumps", "error"];
    let cell = |value: &Value| value.as_str().map_or_else(|| maybe(Some(value).filter(|it| !it.is_null())), Into::into);
    let rows = mirrors.as_array().into_iter().flatten().map(|mirror| columns.map(|column| cell(&mirror[column])));
    output::print(|out| output::table(out, columns, rows))
}

struct Running {
    view: View,
    rib: Rib,
    json: bool,
}

/// An object in JSON: its keys as in the file, its owner, and what the router has made of it.
#[derive(Serialize)]
struct Entry {
    #[serde(flatten)]
    fields: Fields,
    owner: Option<String>,
    #[serde(flatten)]
    state: Value,
}

impl Running {
    fn owner(&self, key: &Key) -> String {
        maybe(self.rib.origin_of(key))
    }

    fn entry(&self, object: Object, state: Value) -> Entry {
        Entry { fields: object.fields(), owner: self.rib.origin_of(&object.key()).map(ToString::to_string), state }
    }

    /// Prints items as a table or as a JSON array, one by one.
    fn list<T, E: Serialize, const N: usize>(
        &self,
        items: impl IntoIterator<Item = T>,
        header: [&str; N],
        row: impl Fn(T) -> [String; N],
        entry: impl Fn(T) -> E,
    ) -> Result<()> {
        output::print_long("writing the list", |out| {
            if !self.json {
                return output::table(out, header, items.into_iter().map(row));
            }
            let entries = items.into_iter().map(entry);
            serde_json::Serializer::pretty(&mut *out).collect_seq(entries).map_err(io::Error::from)?;
            Ok(writeln!(out)?)
        })
    }
}
