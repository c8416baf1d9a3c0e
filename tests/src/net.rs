//! Network namespaces, and the veth pairs between them.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;
use std::{panic, thread};

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns};
use serde_json::Value;

use crate::Mac;
use crate::cleanup::{Cleanup, unique_name};
use crate::process::{feed, run, wait_for};

/// A network namespace, deleted when its last clone is dropped. Its kernel forwards nothing.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    name: String,
    file: File,
    _cleanup: Cleanup,
}

impl Namespace {
    /// Makes a namespace whose unique name ends in `label`.
    pub fn new(label: &str) -> Result<Self> {
        Self::name_by("add", label, None)
    }

    /// The namespace that this guest booted in, set up like a new one. Only its name is deleted.
    pub fn of_guest() -> Result<Self> {
        crate::nics::Driver::here().context("this is not a guest with NICs")?;
        Self::name_by("attach", "guest", Some("1"))
    }

    fn name_by(verb: &str, label: &str, process: Option<&str>) -> Result<Self> {
        let (name, _cleanup) = Cleanup::after(|| {
            let name = unique_name(label);
            run(Command::new("ip").args(["netns", verb, &name]).args(process))?;
            Ok((name.clone(), move || run(Command::new("ip").args(["netns", "delete", &name])).map(drop)))
        })?;
        let file = File::open(format!("/run/netns/{name}"))?;
        let namespace = Self(Arc::new(Inner { name, file, _cleanup }));
        // A new namespace may inherit these from the host.
        namespace.set_forwarding(false)?;
        // Addresses work at once, and the kernel sends little of its own.
        namespace.sysctl("net/ipv6/conf/default/accept_dad", "0")?;
        namespace.sysctl("net/ipv6/conf/default/router_solicitations", "0")?;
        namespace.ip("link set lo up")?;
        Ok(namespace)
    }

    /// The name that `ip netns` knows it by.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Runs a closure inside. Sockets that it opens and threads that it starts stay inside.
    pub fn run<T: Send>(&self, task: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        thread::scope(|scope| {
            let inside = scope.spawn(|| {
                setns(&self.0.file, CloneFlags::CLONE_NEWNET).context("cannot enter the namespace")?;
                task()
            });
            inside.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
        })
    }

    /// A command that runs inside, with the host's mounts, as under `nsenter --net`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        // Not a clone of `self`: a clean-up step that holds this command must not keep the namespace's own waiting.
        let file = self.0.file.try_clone().expect("a file descriptor is free");
        // SAFETY: the closure makes one system call and allocates nothing.
        unsafe { command.pre_exec(move || Ok(setns(&file, CloneFlags::CLONE_NEWNET)?)) };
        command
    }

    /// A command that runs under `ip netns exec`, which gives it a fresh `/sys`.
    pub fn exec(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", self.name()]).arg(program);
        command
    }

    /// Runs a command line inside, split at white space, and returns what it printed. It must succeed.
    pub fn output(&self, line: &str) -> Result<String> {
        let mut words = line.split_whitespace();
        run(self.command(words.next().context("an empty command")?).args(words))
    }

    /// Runs `ip` commands inside, one a line.
    pub fn ip(&self, lines: &str) -> Result<String> {
        feed(self.command("ip").args(["-batch", "-"]), lines.as_bytes())
            .with_context(|| format!("in the commands that begin `{}`", lines.lines().next().unwrap_or_default()))
    }

    /// Sets a key below `/proc/sys`, such as `net/ipv4/tcp_ecn`.
    pub fn sysctl(&self, key: &str, value: &str) -> Result<()> {
        self.run(|| fs::write(format!("/proc/sys/{key}"), value).with_context(|| format!("cannot set {key}")))
    }

    /// Turns the kernel's IPv4 and IPv6 forwarding on or off.
    pub fn set_forwarding(&self, on: bool) -> Result<()> {
        let keys = ["net/ipv4/ip_forward", "net/ipv6/conf/all/forwarding"];
        keys.into_iter().try_for_each(|key| self.sysctl(key, if on { "1" } else { "0" }))
    }
}

/// A device, such as one end of a veth pair. It keeps its namespace alive.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Port {
    /// Where it is.
    pub namespace: Namespace,
    /// Its name there.
    pub name: String,
    /// Its index there.
    pub index: u32,
    /// Its address.
    pub mac: Mac,
}

/// Joins two namespaces by a veth pair that is up, with offloads off so that frames are as on a wire.
///
/// An end receives frames that XDP redirects only once it has an XDP program or [`Port::enable_gro`].
pub fn veth(a: (&Namespace, &str), b: (&Namespace, &str)) -> Result<(Port, Port)> {
    veth_with(a, b, "")
}

/// The same with one interface index for both ends. The kernel then holds back the notice of a lost carrier for up to
/// a second, as it does a NIC's.
pub fn veth_like_nic(a: (&Namespace, &str), b: (&Namespace, &str)) -> Result<(Port, Port)> {
    // The kernel numbers other devices from 2 upwards.
    static NEXT: AtomicU32 = AtomicU32::new(1_000);
    veth_with(a, b, &format!("index {}", NEXT.fetch_add(1, Ordering::Relaxed)))
}

fn veth_with(a: (&Namespace, &str), b: (&Namespace, &str), both: &str) -> Result<(Port, Port)> {
    a.0.ip(&format!("link add name {} {both} type veth peer name {} {both} netns {}", a.1, b.1, b.0.name()))?;
    let ends = (Port::bring_up(a.0, a.1)?, Port::bring_up(b.0, b.1)?);
    for end in [&ends.0, &ends.1] {
        end.await_state(true, Duration::from_secs(5))?;
    }
    Ok(ends)
}

impl Port {
    fn bring_up(namespace: &Namespace, name: &str) -> Result<Self> {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        let [a, b, c, d] = NEXT.fetch_add(1, Ordering::Relaxed).to_be_bytes();
        let index = namespace.run(|| Ok(nix::net::if_::if_nametoindex(name)?))?;
        let port = Self { namespace: namespace.clone(), name: name.into(), index, mac: Mac([2, 0xee, a, b, c, d]) };
        port.offloads("tx off tso off gso off rxvlan off txvlan off")?;
        port.set(&format!("address {} up", port.mac))?;
        Ok(port)
    }

    /// A device that is there already, as it is.
    pub fn find(namespace: &Namespace, name: &str) -> Result<Self> {
        let shown: Value = serde_json::from_str(&namespace.output(&format!("ip -json link show dev {name}"))?)?;
        let octets = shown[0]["address"].as_str().unwrap_or_default().split(':');
        let mac = octets.map(|octet| u8::from_str_radix(octet, 16)).collect::<Result<Vec<_>, _>>()?;
        let (index, mac) = (serde_json::from_value(shown[0]["ifindex"].clone())?, Mac(mac[..].try_into()?));
        Ok(Self { namespace: namespace.clone(), name: name.into(), index, mac })
    }

    /// Waits until the kernel has noticed that it is up, or that it is not. Until it is up, what is sent is dropped.
    pub fn await_state(&self, up: bool, limit: Duration) -> Result<()> {
        let is_up = || self.namespace.ip(&format!("link show dev {}", self.name)).map(|it| it.contains("state UP"));
        let what = format!("{} to be {}", self.name, if up { "up" } else { "down" });
        wait_for(&what, limit, || Ok((is_up()? == up).then_some(())))
    }

    /// Runs `ip link set` on it, with settings such as `mtu 9000` or `down`.
    pub fn set(&self, settings: &str) -> Result<()> {
        self.namespace.ip(&format!("link set dev {} {settings}", self.name)).map(drop)
    }

    /// Changes its MAC.
    pub fn set_mac(&mut self, mac: Mac) -> Result<()> {
        self.set(&format!("address {mac}"))?;
        self.mac = mac;
        Ok(())
    }

    /// Runs `ethtool -K` on it, with settings such as `tx on`.
    pub fn offloads(&self, settings: &str) -> Result<()> {
        self.namespace.output(&format!("ethtool -K {} {settings}", self.name)).map(drop)
    }

    /// Lets it receive redirected frames without an XDP program.
    pub fn enable_gro(&self) -> Result<()> {
        self.offloads("gro on")
    }

    /// Gives it an address, such as `2001:db8::1/64`.
    pub fn add_address(&self, address: &str) -> Result<()> {
        // Without the flag an IPv6 address is tentative for a moment, even with detection off.
        let flags = if address.contains(':') { "nodad" } else { "" };
        self.namespace.ip(&format!("address add {address} dev {} {flags}", self.name)).map(drop)
    }

    /// Gives it a permanent neighbour entry.
    pub fn add_neighbour(&self, address: &str, mac: Mac) -> Result<()> {
        self.namespace.ip(&format!("neighbour replace {address} lladdr {mac} dev {}", self.name)).map(drop)
    }

    /// Makes it a host's port: it gets `address`, and sends all IPv4 and IPv6 to `router`, which needs no address.
    pub fn make_host(&self, address: &str, router: &Port) -> Result<()> {
        self.enable_gro()?;
        self.add_address(address)?;
        self.add_neighbour("fe80::1", router.mac)?;
        let routes =
            ["::/0", "0.0.0.0/0"].map(|all| format!("route replace {all} via inet6 fe80::1 dev {}", self.name));
        self.namespace.ip(&routes.join("\n")).map(drop)
    }
}
