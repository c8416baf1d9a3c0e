//! A router under `vtn run` between three hosts, for tests and benchmarks of the control plane.

use std::fs::{self, File};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::runtime::Runtime;
use vtn_loader::api::{self, Client, Status, proto};
use vtn_model::rib::Origin;
use vtn_model::{Change, Intent, Object, Target, Via};
use vtn_router::Instance;

use crate::net::veth_like_nic;
use crate::process::{Daemon, wait_for};
use crate::traffic::{stamp, stream_port};
use crate::xdp::Sink;
use crate::{Ip, Namespace, PacketSocket, Port, Router, veth};

/// How long anything that has to happen is waited for.
pub const PATIENCE: Duration = Duration::from_secs(30);
/// The router's links.
pub const LINKS: &str = "[[link]]\nname = \"in0\"\n[[link]]\nname = \"out0\"\n[[link]]\nname = \"out1\"\n";
/// The gateways behind `out0` and `out1`.
pub const GATEWAYS: [&str; 2] = ["2001:db8:a::2", "2001:db8:b::2"];
/// The routes in one part of a transaction.
const PART: usize = 20_000;

/// An egress link, and the host behind it.
pub struct Exit {
    /// Counts the probes of stream 0.
    pub sink: Sink,
    /// The router's end.
    pub near: Port,
    /// The host's end.
    pub far: Port,
    listener: PacketSocket,
}

impl Exit {
    /// Makes the link `out0` or `out1`.
    pub fn new(router: &Namespace, number: usize) -> Result<Self> {
        let (near, far) = veth_like_nic((router, &format!("out{number}")), (&Namespace::new("x")?, "far"))?;
        let sink = Sink::attach(&far, 1)?;
        far.namespace.sysctl("net/ipv6/conf/far/keep_addr_on_down", "1")?;
        far.add_address(&format!("{}/64", GATEWAYS[number]))?;
        near.add_address(&format!("{}/64", GATEWAYS[number].replace("::2", "::1")))?;
        Ok(Self { sink, listener: PacketSocket::open(&far)?, near, far })
    }
}

/// A sender behind `in0`, and two exits.
pub struct Network {
    /// The instance.
    pub router: Router,
    /// Its namespace.
    pub namespace: Namespace,
    /// `out0` and `out1`.
    pub exits: [Exit; 2],
    /// The router's `in0`.
    pub ingress: Port,
    /// The sender's end of it.
    pub source: Port,
    sender: PacketSocket,
    /// Counts the probes that have gone through a [`Neighbour`](crate::neighbour::Neighbour).
    pub(crate) beyond: Option<Sink>,
}

/// What became of steady traffic.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    /// Packets sent.
    pub sent: u64,
    /// Those that reached no exit.
    pub lost: u64,
    /// How long it ran.
    pub elapsed: Duration,
}

impl Flow {
    /// The time in which the lost packets were sent.
    pub fn outage(&self) -> Duration {
        self.elapsed.mul_f64(self.lost as f64 / self.sent as f64)
    }
}

fn header(to: IpAddr) -> Ip {
    Ip::new(if to.is_ipv4() { "192.0.2.1" } else { "2001:db8:1::1" }, to).ttl(64)
}

impl Network {
    /// The network, with nothing applied.
    pub fn new() -> Result<Self> {
        let namespace = Namespace::new("r")?;
        let (ingress, source) = veth((&namespace, "in0"), (&Namespace::new("s")?, "src"))?;
        source.enable_gro()?;
        let exits = [Exit::new(&namespace, 0)?, Exit::new(&namespace, 1)?];
        let (router, sender) = (Router::new(&namespace)?, PacketSocket::sender(&source)?);
        Ok(Self { router, namespace, exits, ingress, source, sender, beyond: None })
    }

    /// Has the router's kernel know both gateways for good, so that a route to one works from its first packet.
    pub fn with_known_gateways(self) -> Result<Self> {
        self.exits
            .iter()
            .zip(GATEWAYS)
            .try_for_each(|(exit, gateway)| exit.near.add_neighbour(gateway, exit.far.mac))?;
        Ok(self)
    }

    /// The router's instance, for the library.
    pub fn instance(&self) -> Result<Instance> {
        Ok(Instance::new(self.router.instance())?)
    }

    /// Starts `vtn run` on [`LINKS`] and this, and waits until it has applied them.
    pub fn start(&self, config: &str) -> Result<Running> {
        self.start_by(&self.router, &[self.router.write_config(&format!("{LINKS}{config}"))?])
    }

    /// Starts `vtn run` with these arguments by this handle of the router, and waits until it has applied its file.
    pub fn start_by(&self, router: &Router, args: &[&str]) -> Result<Running> {
        let log = router.folder().join("daemon.log");
        let mut command = router.command(&[&["run"], args].concat());
        let process = Daemon::spawn(command.stderr(File::create(&log)?))?;
        let api = wait_for("the daemon to answer", PATIENCE, || {
            ensure!(process.status()?.is_none(), "the daemon ended: {}", fs::read_to_string(&log)?);
            Ok(Api::connect(&self.instance()?).ok())
        })?;
        Ok(Running { api, process, log })
    }

    /// The file in which the router stores every source's objects.
    pub fn store(&self) -> Result<PathBuf> {
        Ok(self.instance()?.state_dir().join("objects/sources"))
    }

    /// Sends one packet that is no probe.
    pub fn send(&self, to: IpAddr, payload: &[u8]) -> Result<()> {
        Ok(self.sender.send(&header(to).udp(7, 7, payload).frame(self.source.mac, self.ingress.mac))?)
    }

    /// Sends one packet, and says whether exactly the right frame came out of an exit in this time.
    pub fn delivers(&self, to: IpAddr, exit: usize, limit: Duration) -> Result<bool> {
        let (exit, payload) = (&self.exits[exit], crate::traffic::monotonic_ns().to_be_bytes());
        let expected = header(to).ttl(63).udp(7, 7, &payload).frame(exit.near.mac, exit.far.mac);
        self.send(to, &payload)?;
        match exit.listener.receive_if(limit, |frame| frame == expected) {
            // A socket reports once that its device has been down.
            Err(error) if error.to_string().contains("Network is down") => Ok(false),
            other => Ok(other?.is_some()),
        }
    }

    /// Fails unless the very next packet leaves by this exit.
    pub fn assert_path(&self, to: &str, exit: usize) -> Result<()> {
        ensure!(self.delivers(to.parse()?, exit, Duration::from_secs(5))?, "{to} did not leave by out{exit}");
        Ok(())
    }

    /// Waits until packets leave by this exit.
    pub fn await_path(&self, to: &str, exit: usize) -> Result<()> {
        let delivered = || Ok(self.delivers(to.parse()?, exit, Duration::from_millis(20))?.then_some(()));
        wait_for(&format!("{to} to leave by out{exit}"), PATIENCE, delivered)
    }

    /// Waits until packets with this much payload get a verdict.
    pub fn await_verdict(&self, to: &str, payload: usize, verdict: &str) -> Result<()> {
        let before = self.router.verdict(verdict)?;
        wait_for(&format!("{to} to count as {verdict}"), PATIENCE, || {
            self.send(to.parse()?, &vec![0; payload])?;
            Ok((self.router.verdict(verdict)? > before).then_some(()))
        })
    }

    /// The probes that have reached each exit.
    pub fn arrived(&self) -> Result<[u64; 2]> {
        Ok([self.exits[0].sink.stream(0)?.packets, self.exits[1].sink.stream(0)?.packets])
    }

    /// Sends some thousands of probes a second to these addresses in turn, while `work` runs and for two minutes at most.
    pub fn under_traffic<T>(&self, to: &[IpAddr], work: impl FnOnce() -> Result<T>) -> Result<(T, Flow)> {
        struct Stop<'a>(&'a AtomicBool);
        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }
        let frame = |&to| header(to).blank_udp(stream_port(0), 16).frame(self.source.mac, self.ingress.mac);
        let (mut frames, stopped) = (to.iter().map(frame).collect::<Vec<_>>(), AtomicBool::new(false));
        let beyond = || self.beyond.as_ref().map_or(Ok(0), |sink| sink.stream(0).map(|stream| stream.packets));
        let total = || anyhow::Ok(self.arrived()?.iter().sum::<u64>() + beyond()?);
        let (before, start, sender) = (total()?, Instant::now(), &self.sender);
        let (result, sent) = thread::scope(|scope| {
            let stop = Stop(&stopped);
            let sending = scope.spawn(|| {
                let mut sent = 0;
                while !stopped.load(Ordering::Relaxed) && start.elapsed() < Duration::from_secs(120) {
                    let frame = &mut frames[sent as usize % to.len()];
                    stamp(frame, sent);
                    sender.send(frame)?;
                    sent += 1;
                    thread::sleep(Duration::from_micros(100));
                }
                Ok::<u64, anyhow::Error>(sent.into())
            });
            let flowing = wait_for("traffic to flow", PATIENCE, || Ok((total()? > before).then_some(())));
            let result = flowing.and_then(|()| work());
            drop(stop);
            (result, sending.join().expect("the sender does not panic"))
        });
        let (result, sent, elapsed) = (result?, sent?, start.elapsed());
        // Whatever is still missing after this is lost.
        _ = wait_for("the last probes", Duration::from_secs(1), || Ok((total()? - before >= sent).then_some(())));
        let lost = sent.checked_sub(total()? - before).context("more probes arrived than were sent")?;
        Ok((result, Flow { sent, lost, elapsed }))
    }
}

/// A daemon, and a connection to it.
pub struct Running {
    /// The connection.
    pub api: Api,
    /// The process.
    pub process: Daemon,
    log: PathBuf,
}

impl Running {
    /// Sends it a signal, and does not wait.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        ensure!(self.process.status()?.is_none(), "the daemon has ended");
        Ok(kill(Pid::from_raw(self.process.id().cast_signed()), signal)?)
    }

    /// What it has logged.
    pub fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(&self.log)?)
    }

    /// Waits until it has logged these words so many times.
    pub fn await_log(&self, words: &str, times: usize) -> Result<()> {
        let logged = || Ok((self.log()?.matches(words).count() >= times).then_some(()));
        wait_for(&format!("the daemon to log {words:?}"), PATIENCE, logged)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("The daemon's log:\n{}", fs::read_to_string(&self.log).unwrap_or_default());
        }
    }
}

/// The API, for code that blocks.
pub struct Api {
    client: Client,
    runtime: Runtime,
}

impl Api {
    /// Connects, and waits until the daemon has applied its file.
    pub fn connect(instance: &Instance) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let api = Self { client: runtime.block_on(api::connect(api::socket_path(instance)))?, runtime };
        api.state()?;
        Ok(api)
    }

    /// Makes calls.
    pub fn call<T>(&self, calls: impl AsyncFnOnce(&mut Client) -> T) -> T {
        self.runtime.block_on(calls(&mut self.client.clone()))
    }

    /// `GetState`.
    pub fn state(&self) -> Result<proto::State> {
        Ok(self.call(async |api| api.get_state(proto::Empty {}).await)?.into_inner())
    }

    /// `List`: each object with its source, and whether it is shadowed.
    pub fn list(&self, filter: proto::Filter) -> Result<Vec<(Object, Origin, bool)>> {
        self.call(async |api| {
            let (mut pages, mut all) = (api.list(filter).await?.into_inner(), vec![]);
            while let Some(page) = pages.message().await? {
                for proto::Entry { object, source, shadowed, .. } in page.entries {
                    let (object, source) = (object.context("no object")?, source.context("no source")?);
                    all.push((object.try_into()?, source.try_into()?, shadowed));
                }
            }
            Ok(all)
        })
    }

    /// One source's objects, in effect or not.
    pub fn objects_of(&self, source: &Origin) -> Result<Intent> {
        let entries = self.list(proto::Filter { source: Some(source.into()), ..Default::default() })?;
        Ok(entries.into_iter().map(|entry| entry.0).collect())
    }

    /// `Transact`. Returns the number of objects that changed.
    pub fn transact(&self, client: &str, changes: impl IntoIterator<Item = Change>) -> Result<u64, Status> {
        Ok(self.call(async |api| api.transact(proto::Transaction::of(client, changes)).await)?.into_inner().changed)
    }

    /// `TransactInParts`, likewise.
    pub fn transact_in_parts(&self, client: &'static str, changes: Vec<Change>) -> Result<u64, Status> {
        let mut changes = changes.into_iter();
        let parts = (0..changes.len().div_ceil(PART)).map(move |_| {
            let transaction = Some(proto::Transaction::of(client, changes.by_ref().take(PART)));
            proto::Part { transaction, last: changes.len() == 0 }
        });
        Ok(self.call(async |api| api.transact_in_parts(tokio_stream::iter(parts)).await)?.into_inner().changed)
    }
}

/// The next hop behind an exit.
pub fn via(exit: usize) -> Via {
    Via::to(format!("out{exit}"), GATEWAYS[exit].parse().expect("an address"))
}

/// Sets a route of the default topology.
pub fn set_route(prefix: IpNet, target: impl Into<std::sync::Arc<Target>>) -> Change {
    Change::Set(Object::Route("default".into(), prefix, target.into()))
}
