//! The control plane under a table of the Internet's size, through the API of `vtn run`.

mod figures;
mod idle;
mod memory;
#[path = "../bench/tables.rs"]
mod tables;

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use fastrand::Rng;
use ipnet::IpNet;
use nix::sys::signal::Signal;
use vtn_loader::api::Code;
use vtn_model::{Change, Key, Target};
use vtn_tests::control::{Api, Network, PATIENCE, Running, set_route, via};

use crate::figures::{Figures, Goal};
use crate::tables::Table;

const CLIENT: &str = "bench";
const BATCH: usize = 10_000;
/// The most routes that a router has.
const FULL: usize = 4_000_000;

/// Loads 1,000,000 IPv4 and 200,000 IPv6 routes through the API and changes them, then runs a daemon with 200 links,
/// and prints each figure by its target.
#[derive(Parser)]
#[command(name = "cargo xtask bench control")]
struct Options {
    /// How many seconds the routes churn.
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u64).range(3..=100))]
    seconds: u64,
    /// Measure only the daemon with 200 links.
    #[arg(long)]
    links_only: bool,
    /// Print the figures as JSON.
    #[arg(long)]
    json: bool,
    /// Exit with status 1 if a target is missed.
    #[arg(long)]
    check: bool,
}

struct Bench {
    daemon: Running,
    network: Network,
    /// Sixteen next hops. The even ones leave by `out0`, and have `out1` as their backup; the odd ones the reverse.
    targets: Vec<Arc<Target>>,
    routes: Vec<(IpNet, u8)>,
    /// Addresses all over the table, with their next hops.
    samples: Vec<(IpAddr, u8)>,
    figures: Figures,
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

impl Bench {
    fn new() -> Result<Self> {
        let tables = [Table::ipv4(1_000_000), Table::ipv6(200_000)];
        let mut routes: Vec<_> = tables.iter().flat_map(Table::routes).collect();
        Rng::with_seed(1).shuffle(&mut routes);
        let samples = tables.iter().flat_map(|table| table.destinations(500)).collect();
        let target = |hop: usize| {
            let (mut first, mut backup) = (via(hop % 2), via(1 - hop % 2));
            (first.weight, backup.backup) = (1 + hop as u32, true);
            Arc::new(Target::via(vec![first, backup]))
        };
        let network = Network::new()?;
        let (daemon, targets) = (network.start("")?, (0..16).map(target).collect());
        Ok(Self { daemon, network, targets, routes, samples, figures: Figures::default() })
    }

    fn run(mut self, options: &Options) -> Result<Figures> {
        self.load()?;
        self.latency()?;
        self.churn(Duration::from_secs(options.seconds))?;
        self.failover()?;
        self.restart()?;
        self.overfill()?;
        Ok(self.figures)
    }

    fn set(&self, (prefix, hop): (IpNet, u8)) -> Change {
        set_route(prefix, self.targets[usize::from(hop)].clone())
    }

    fn verify(&self) -> Result<()> {
        self.samples.iter().try_for_each(|(to, hop)| self.network.assert_path(&to.to_string(), usize::from(hop % 2)))
    }

    fn load(&mut self) -> Result<()> {
        let changes: Vec<_> = self.routes.iter().map(|&route| self.set(route)).collect();
        let start = Instant::now();
        ensure!(self.daemon.api.transact_in_parts(CLIENT, changes)? == 1_200_000, "not all routes were loaded");
        self.figures.add("load 1,200,000 routes", start.elapsed().as_secs_f64(), "s", Goal::Under(10.0));
        self.network.await_path(&self.samples[0].0.to_string(), usize::from(self.samples[0].1 % 2))?;
        self.verify()?;
        let process = self.daemon.process.id();
        self.figures.add("maps", memory::maps(process)?, "MiB", Goal::AtMost(256.0));
        self.figures.add("daemon, at its peak", memory::status(process, "VmHWM")?, "MiB", Goal::AtMost(512.0));
        self.figures.add("daemon, afterwards", memory::status(process, "VmRSS")?, "MiB", Goal::AtMost(512.0));
        Ok(())
    }

    /// From the call until a packet that was sent after it has come out of the other link.
    fn latency(&mut self) -> Result<()> {
        let prefix: IpNet = "2001:db8:2::/48".parse()?;
        let mut times = vec![];
        for round in 0..2_000 {
            let (exit, start) = (round % 2, Instant::now());
            self.daemon.api.transact(CLIENT, [self.set((prefix, exit as u8))])?;
            ensure!(self.network.delivers(prefix.addr(), exit, PATIENCE)?, "a change was not visible after its call");
            times.push(start.elapsed());
            thread::sleep(Duration::from_micros(500));
        }
        times.sort_unstable();
        self.figures.add("one change visible, median", milliseconds(times[1_000]), "ms", Goal::Under(1.0));
        self.figures.add("one change visible, 99th percentile", milliseconds(times[1_980]), "ms", Goal::Under(1.0));
        Ok(())
    }

    /// Each batch gives random routes another next hop or withdraws them, and the next one puts them back.
    fn churn(&mut self, length: Duration) -> Result<()> {
        let process = self.daemon.process.id();
        let watched: Vec<_> = self.samples.iter().map(|sample| sample.0).collect();
        let mut sorted = watched.clone();
        sorted.sort_unstable();
        let is_watched = |prefix: &IpNet| {
            sorted.get(sorted.partition_point(|address| *address < prefix.addr())).is_some_and(|to| prefix.contains(to))
        };
        let free: Vec<_> = self.routes.iter().copied().filter(|route| !is_watched(&route.0)).collect();
        let disturb = |(number, &(prefix, hop)): (usize, &(IpNet, u8))| match number % 2 {
            0 => self.set((prefix, (hop + 1) % 16)),
            _ => Change::Delete(Key::Route("default".into(), prefix)),
        };
        let instance = self.network.instance()?;
        let write = |routes: &[(IpNet, u8)], start: Instant| {
            let (api, mut updates) = (Api::connect(&instance)?, 0);
            for batch in routes.chunks(BATCH).cycle().take_while(|_| start.elapsed() < length) {
                updates += api.transact(CLIENT, batch.iter().enumerate().map(disturb))?;
                updates += api.transact(CLIENT, batch.iter().map(|&route| self.set(route)))?;
            }
            anyhow::Ok(updates)
        };
        let ((updates, time, sizes), flow) = self.network.under_traffic(&watched, || {
            let (mut sizes, start) = (vec![], Instant::now());
            thread::scope(|scope| {
                // One connection prepares its batch while the other's is written.
                let writers: Vec<_> =
                    free.chunks(free.len().div_ceil(2)).map(|half| scope.spawn(move || write(half, start))).collect();
                while start.elapsed() < length {
                    sizes.push(memory::status(process, "VmRSS")?);
                    thread::sleep(Duration::from_millis(50));
                }
                let updates = writers.into_iter().map(|writer| writer.join().ok().context("a client panicked")?);
                Ok((updates.sum::<Result<u64>>()?, start.elapsed(), sizes))
            })
        })?;
        self.verify()?;
        let largest = |third: usize| {
            sizes[third * sizes.len() / 3..(third + 1) * sizes.len() / 3].iter().copied().fold(0.0, f64::max)
        };
        self.figures.add("updates in batches of 10,000", updates as f64 / time.as_secs_f64(), "/s", Goal::AtLeast(5e5));
        self.figures.add("churn: daemon in the last third", largest(2), "MiB", Goal::AtMost(512.0));
        self.figures.add(
            "churn: growth over the third before",
            100.0 * (largest(2) / largest(1) - 1.0),
            "%",
            Goal::Under(2.0),
        );
        self.figures.add("churn: maps", memory::maps(process)?, "MiB", Goal::AtMost(256.0));
        self.figures.lost("churn", flow);
        Ok(())
    }

    fn failover(&mut self) -> Result<()> {
        let on_out0 = self.samples.iter().filter(|sample| sample.1 % 2 == 0).map(|sample| sample.0);
        let (to, far) = (on_out0.collect::<Vec<_>>(), &self.network.exits[0].far);
        let mut worst = Duration::ZERO;
        for round in 0..6 {
            // Every other time, a transaction of all the routes is under way.
            let again: Vec<_> =
                self.routes.iter().take_while(|_| round % 2 == 1).map(|&route| self.set(route)).collect();
            let ((), flow) = self.network.under_traffic(&to, || {
                thread::scope(|scope| {
                    let busy =
                        scope.spawn(|| (!again.is_empty()).then(|| self.daemon.api.transact_in_parts(CLIENT, again)));
                    thread::sleep(Duration::from_millis(400));
                    far.set("down")?;
                    self.network.await_path(&to[0].to_string(), 1)?;
                    busy.join().ok().context("the client panicked")?.transpose()?;
                    Ok(())
                })
            })?;
            worst = worst.max(flow.outage());
            far.set("up")?;
            self.network.await_path(&to[0].to_string(), 0)?;
        }
        self.figures.add("lost link to backup, worst of 6", milliseconds(worst), "ms", Goal::Under(50.0));
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        let to: Vec<_> = self.samples.iter().map(|sample| sample.0).collect();
        let ((daemon, time), flow) = self.network.under_traffic(&to, || {
            self.daemon.process.stop(Signal::SIGKILL)?;
            let start = Instant::now();
            Ok((self.network.start("")?, start.elapsed()))
        })?;
        self.daemon = daemon;
        self.figures.add("kill -9: ready again", time.as_secs_f64(), "s", Goal::None);
        self.figures.lost("kill -9", flow);
        self.verify()
    }

    fn overfill(&mut self) -> Result<()> {
        let host = |number| IpNet::from(IpAddr::from(Ipv6Addr::from(0x2001_0db8_0009_u128 << 80 | number as u128)));
        // The route whose latency was measured makes it one too many.
        let changes = (self.routes.len()..FULL).map(|number| self.set((host(number), 0))).collect();
        let start = Instant::now();
        let refusal = self.daemon.api.transact_in_parts(CLIENT, changes).err().context("a full table took more")?;
        self.figures.add("a full table refuses after", start.elapsed().as_secs_f64(), "s", Goal::None);
        ensure!(refusal.code() == Code::ResourceExhausted, "a full table was refused as {refusal}");
        eprintln!("A full table says: {}", refusal.message());
        self.verify()
    }
}

fn main() -> Result<()> {
    let options = Options::parse();
    ensure!(vtn_tests::guard::is_root(), "the benchmark needs root: run `cargo xtask bench control`");
    let mut figures = if options.links_only { Figures::default() } else { Bench::new()?.run(&options)? };
    idle::measure(&mut figures)?;
    if options.json {
        println!("{}", serde_json::to_string_pretty(&figures)?);
    }
    ensure!(!options.check || figures.all_met(), "a target was missed");
    Ok(())
}
