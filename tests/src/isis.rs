//! The five routers of `examples/five-nodes/isis`, each under `vtn run`, and their customers' traffic.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{iter, panic, thread};

use anyhow::{Context, Result, ensure};
use vtn_router::stats::Stats;

use crate::Router;
use crate::five_nodes::{CUSTOMERS, FiveNodes, NODES};
use crate::process::{Daemon, wait_for};

/// How long anything may take on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// The path of each of [`CUSTOMERS`] while all links are up.
pub const PATHS: [&str; 3] = ["abde", "acde", "abd"];
/// The same without the link from b to d.
pub const PATHS_WITHOUT_BD: [&str; 3] = ["acde", "acde", "acd"];
/// The pause between the datagrams of a flow.
const INTERVAL: Duration = Duration::from_millis(1);
/// How long datagrams that are under way get to arrive.
const STRAGGLERS: Duration = Duration::from_secs(1);

/// Packets by router, link and VTN. A best-effort queue has no VTN.
type Admitted = BTreeMap<(char, String, Option<u32>), u64>;

/// A router's file. The holding time is long, so that a busy machine loses no adjacency and only a lost carrier can
/// end one.
pub fn config(node: char) -> Result<String> {
    let file = fs::read_to_string(format!("{}/../examples/five-nodes/isis/{node}.toml", env!("CARGO_MANIFEST_DIR")))?;
    Ok(format!("{file}\n[isis.timers]\nhold = \"120s\"\nrestart_grace = \"120s\"\n"))
}

/// What became of one customer's datagrams in one direction.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// How many were sent.
    pub sent: u64,
    /// How many of them arrived.
    pub arrived: u64,
    /// The longest time in which none arrived.
    pub longest_gap: Duration,
}

struct Flow {
    sender: UdpSocket,
    receiver: UdpSocket,
    outcome: Outcome,
    last: Instant,
}

impl Flow {
    fn send(&mut self) -> Result<()> {
        self.sender.send_to(&[0; 100], self.receiver.local_addr()?)?;
        self.outcome.sent += 1;
        self.receive();
        self.outcome.longest_gap = self.outcome.longest_gap.max(self.last.elapsed());
        Ok(())
    }

    /// Says whether all have arrived.
    fn receive(&mut self) -> bool {
        let count = iter::from_fn(|| self.receiver.recv(&mut [0; 100]).ok()).count() as u64;
        if count > 0 {
            self.outcome.arrived += count;
            self.outcome.longest_gap = self.outcome.longest_gap.max(self.last.elapsed());
            self.last = Instant::now();
        }
        self.outcome.arrived == self.outcome.sent
    }
}

/// Waits a moment for what is under way.
fn finish(flows: &mut [Flow]) {
    let (end, before) = (Instant::now() + STRAGGLERS, flows.iter().map(|flow| flow.outcome.longest_gap));
    let gaps: Vec<_> = before.collect();
    while flows.iter_mut().map(Flow::receive).filter(|done| !done).count() > 0 && Instant::now() < end {
        thread::sleep(INTERVAL);
    }
    flows.iter_mut().zip(gaps).for_each(|(flow, gap)| flow.outcome.longest_gap = gap);
}

/// The network, running.
#[derive(Debug)]
pub struct Network {
    /// Each router's `vtn run`.
    pub daemons: BTreeMap<char, Daemon>,
    /// The routers.
    pub routers: BTreeMap<char, Router>,
    /// The namespaces and links.
    pub bed: FiveNodes,
}

impl Network {
    /// Starts the five daemons, and does not wait for them.
    pub fn start() -> Result<Self> {
        let mut network = Self { daemons: BTreeMap::new(), routers: BTreeMap::new(), bed: FiveNodes::new()? };
        for node in NODES {
            network.routers.insert(node, Router::new(network.bed.namespace(node))?);
            network.run(node, &config(node)?)?;
        }
        Ok(network)
    }

    /// Starts the daemon of a router that has none.
    pub fn run(&mut self, node: char, config: &str) -> Result<()> {
        let router = &self.routers[&node];
        let log = File::options().create(true).append(true).open(router.folder().join("log"))?;
        self.daemons.insert(node, Daemon::spawn(router.command(&["run", router.write_config(config)?]).stderr(log))?);
        Ok(())
    }

    /// What a router's daemons have logged.
    pub fn log(&self, node: char) -> String {
        fs::read_to_string(self.routers[&node].folder().join("log")).unwrap_or_default()
    }

    /// Each customer's flow eastwards in IPv6, and its flow westwards in IPv4.
    fn flows(&self) -> Result<Vec<Flow>> {
        let open = |customer, from: usize| {
            let sites = self.bed.sites(customer);
            let bind =
                |side: usize| sites[side].namespace().run(|| Ok(UdpSocket::bind((sites[side].addresses[from], 0))?));
            let (sender, receiver) = (bind(from)?, bind(1 - from)?);
            receiver.set_nonblocking(true)?;
            Ok(Flow { sender, receiver, outcome: Outcome::default(), last: Instant::now() })
        };
        CUSTOMERS.iter().flat_map(|(customer, _)| [open(customer, 0), open(customer, 1)]).collect()
    }

    fn admitted(&self) -> Result<Admitted> {
        let mut admitted = Admitted::new();
        for (&node, router) in &self.routers {
            let queues = serde_json::from_value::<Stats>(router.stats()?)?.queues;
            for queue in queues.iter().filter(|queue| queue.link.starts_with("to-")) {
                let key = (node, queue.link.to_string(), queue.vtns.first().map(|vtn| vtn.0));
                admitted.insert(key, (queue.direct + queue.queued).packets);
            }
        }
        Ok(admitted)
    }

    /// Checks that every customer's datagrams arrive both ways, and that between routers exactly its own VTN's queues
    /// along its path have carried them.
    pub fn check_paths(&self, paths: [&str; 3]) -> Result<()> {
        let (before, mut flows, mut expected) = (self.admitted()?, self.flows()?, Admitted::new());
        for ((vtn, path), both) in (1..).zip(paths).zip(flows.chunks_mut(2)) {
            // A number of its own, so that no VTN can pass for another.
            let count = 4 + u64::from(vtn);
            (0..count).try_for_each(|_| both.iter_mut().try_for_each(Flow::send))?;
            for (x, y) in path.chars().zip(path.chars().skip(1)) {
                expected.extend([(x, y), (y, x)].map(|(from, to)| ((from, format!("to-{to}"), Some(vtn)), count)));
            }
        }
        finish(&mut flows);
        let outcomes: Vec<_> = flows.iter().map(|flow| flow.outcome).collect();
        ensure!(outcomes.iter().all(|outcome| outcome.arrived == outcome.sent), "not all arrived: {outcomes:?}");
        let mut admitted = self.admitted()?;
        admitted.iter_mut().for_each(|(key, packets)| *packets -= before.get(key).unwrap_or(&0));
        admitted.retain(|_, packets| *packets != 0);
        ensure!(admitted == expected, "the queues carried {admitted:?}, and not {expected:?}");
        Ok(())
    }

    /// Waits until [`Network::check_paths`] holds.
    pub fn await_paths(&self, paths: [&str; 3]) -> Result<()> {
        let mut last = None;
        let result = wait_for("IS-IS to converge", PATIENCE, || {
            last = self.check_paths(paths).err();
            Ok(last.is_none().then_some(()))
        });
        result.with_context(|| {
            format!("{last:?}\n{}", Vec::from_iter(self.routers.keys().map(|node| self.log(*node))).join("\n"))
        })
    }

    /// Does something while every customer sends both ways, about every millisecond and for [`PATIENCE`] at most.
    /// Returns two outcomes for each of [`CUSTOMERS`].
    pub fn under_traffic(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<Outcome>> {
        let (mut flows, done, end) = (self.flows()?, AtomicBool::new(false), Instant::now() + PATIENCE);
        thread::scope(|scope| {
            let traffic = scope.spawn(|| {
                flows.iter_mut().for_each(|flow| flow.last = Instant::now());
                while !done.load(Ordering::Relaxed) {
                    ensure!(Instant::now() < end, "the traffic ended before the work");
                    flows.iter_mut().try_for_each(Flow::send)?;
                    thread::sleep(INTERVAL);
                }
                finish(&mut flows);
                Ok(flows.iter().map(|flow| flow.outcome).collect())
            });
            let worked = work(self);
            done.store(true, Ordering::Relaxed);
            worked.and(traffic.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
        })
    }

    /// Cuts the link from b to d under traffic, which goes on for `watch`. Neither end has a loop-free alternate for
    /// all that it sent there, so it takes IS-IS to heal it.
    pub fn cut(&mut self, watch: Duration) -> Result<Vec<Outcome>> {
        self.under_traffic(|network| {
            thread::sleep(Duration::from_millis(100));
            network.bed.port('b', 'd').set("down")?;
            thread::sleep(watch);
            Ok(())
        })
    }
}
