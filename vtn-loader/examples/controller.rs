//! A controller for `vtn run`: it makes some routes and a queue all that it has on a router, and reads a counter.
//!
//! ```text
//! controller /run/vtn/default/api.sock out0 2001:db8:a::2 100mbit 2001:db8:2::/48 192.0.2.0/24
//! ```

use std::{net::IpAddr, path::PathBuf, sync::Arc};

use anyhow::{Context, Result};
use clap::Parser;
use ipnet::IpNet;
use vtn_loader::api::{self, proto};
use vtn_model::{Change, Object, Queue, Share, Target, Via, VtnId, default_topology};

/// The name that owns the objects. A later run finds them under it.
const CLIENT: &str = "example";

/// Routes prefixes by one gateway, and guarantees the default VTN a rate on its link
#[derive(Parser)]
struct Arguments {
    socket: PathBuf,
    link: String,
    gateway: IpAddr,
    rate: Share,
    prefixes: Vec<IpNet>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let Arguments { socket, link, gateway, rate, prefixes } = Arguments::parse();
    let mut router = api::connect(&socket).await.with_context(|| format!("cannot open {}", socket.display()))?;

    // Routes that share a target travel as 5 or 17 bytes each.
    let target = Arc::new(Target::via(vec![Via::to(link.as_str(), gateway)]));
    let routes = prefixes.into_iter().map(|prefix| Object::Route(default_topology(), prefix, target.clone()));
    let queue = Object::queue(link, Queue::new([VtnId::DEFAULT], rate));
    let transaction = proto::Transaction::of(CLIENT, routes.chain([queue]).map(Change::Set));

    // What an earlier run left goes on forwarding until the sweep, which takes only what was not set again.
    let client = proto::Client { name: CLIENT.into() };
    router.mark(client.clone()).await?;
    let set = router.transact(transaction).await?.into_inner();
    let swept = router.sweep(client).await?.into_inner();
    println!("{} set, {} swept", set.changed, swept.changed);

    let mut samples = router.watch_counters(proto::Interval { milliseconds: 1_000 }).await?.into_inner();
    let counters = samples.message().await?.context("the daemon has stopped")?;
    let forwarded = counters.vtns.iter().filter_map(|vtn| vtn.forwarded).map(|count| count.packets);
    println!("forwarded {}", forwarded.sum::<u64>());
    Ok(())
}
