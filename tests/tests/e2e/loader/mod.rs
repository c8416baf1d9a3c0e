//! The `vtn` command on real devices, with the kernel's forwarding off.

mod changes;
mod command_line;
mod damaged;
mod devices;
mod drift;
mod field;
mod headroom;
mod interrupted;
mod losses;
mod names;
mod refusals;
mod released;
mod replay;
mod stacked;
mod state_files;
mod terminal;
mod tools;
mod traffic;
mod values;

use std::path::{Path, PathBuf};
use std::process::Output;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use vtn_tests::frames::hex;
use vtn_tests::tcp::Tcp;
use vtn_tests::{Ip, Namespace, Packet, PacketSocket, Port, Router, VtnOption, veth};

const PATIENCE: Duration = Duration::from_secs(10);

/// The hosts' own addresses.
const A6: &str = "2001:db8:1::1";
const B6: &str = "2001:db8:2::1";
const A4: &str = "10.1.0.1";
const B4: &str = "10.2.0.1";

/// A header from `a` to an address behind `b`, which no kernel answers for.
fn ipv6() -> Ip {
    Ip::new(A6, "2001:db8:2::99")
}

fn ipv4() -> Ip {
    Ip::new(A4, "10.2.0.99")
}

fn datagram(ip: Ip) -> Packet {
    ip.udp(1_000, 2_000, b"a payload of some length")
}

fn route(prefix: &str, link: &str, to: &Port) -> String {
    format!("[[route]]\nprefix = '{prefix}'\nvia = [{{ link = '{link}', mac = '{}' }}]\n", to.mac)
}

/// The tables that every test's router has, besides its routes.
const RESOURCES: &str = "
[node]
address = '2001:db8:ff::1'
option_type = 0x1e

[[link]]
name = 'in0'

[[link]]
name = 'out0'

[[vtn]]
id = 100
name = 'control'

[[queue]]
link = 'out0'
vtns = [100]
rate = '100mbit'
";

/// Two hosts with a router between them: `a` - `in0`, `out0` - `b`.
struct Line {
    router: Router,
    a: Port,
    in0: Port,
    out0: Port,
    b: Port,
}

impl Line {
    /// With nothing applied.
    fn new() -> Result<Self> {
        let inside = Namespace::new("router")?;
        let (a, in0) = veth((&Namespace::new("a")?, "a0"), (&inside, "in0"))?;
        let (out0, b) = veth((&inside, "out0"), (&Namespace::new("b")?, "b0"))?;
        a.make_host(&format!("{A6}/64"), &in0)?;
        a.add_address(&format!("{A4}/24"))?;
        b.make_host(&format!("{B6}/64"), &out0)?;
        b.add_address(&format!("{B4}/24"))?;
        Ok(Self { router: Router::new(&inside)?, a, in0, out0, b })
    }

    /// With [`Line::config`] applied.
    fn start() -> Result<Self> {
        let line = Self::new()?;
        line.router.apply(&line.config())?;
        Ok(line)
    }

    fn inside(&self) -> &Namespace {
        &self.in0.namespace
    }

    fn config(&self) -> String {
        let to_a = ["2001:db8:1::/48", "10.1.0.0/16"].map(|prefix| route(prefix, "in0", &self.a));
        let to_b = ["2001:db8:2::/48", "10.2.0.0/16"].map(|prefix| route(prefix, "out0", &self.b));
        [RESOURCES, &to_a.concat(), &to_b.concat()].concat()
    }

    /// Applies a configuration, and returns the warnings.
    fn warnings(&self, config: &str) -> Result<String> {
        let output = self.router.attempt(&["apply", self.router.write_config(config)?])?;
        ensure!(output.status.success(), "{}", stderr(&output));
        Ok(stderr(&output))
    }

    fn send(&self, packet: &Packet) -> Result<()> {
        Ok(PacketSocket::sender(&self.a)?.send(&packet.frame(self.a.mac, self.in0.mac))?)
    }

    /// Sends a packet from `a`, and returns the first frame that then comes to a port.
    fn exchange(&self, packet: &Packet, at: &Port) -> Result<Vec<u8>> {
        let socket = PacketSocket::open(at)?;
        self.send(packet)?;
        // ARP and neighbour discovery have their own reasons to come.
        let is_chatter = |frame: &[u8]| frame[0] & 1 != 0 || frame[12..14] == [8, 6] || frame[20..22] == [58, 255];
        let frame = socket.receive_if(PATIENCE, |frame| !is_chatter(frame))?;
        frame.with_context(|| format!("no frame came to {}", at.name))
    }

    /// Checks the whole frame that `b` gets for a packet from `a`.
    fn expect(&self, sent: &Packet, expected: &Packet) -> Result<()> {
        let (got, expected) = (self.exchange(sent, &self.b)?, expected.frame(self.out0.mac, self.b.mac));
        ensure!(got == expected, "got {}\nnot {}", hex(&got), hex(&expected));
        Ok(())
    }

    /// Checks that one packet of VTN 100 is forwarded.
    fn forwards(&self) -> Result<()> {
        self.expect(&datagram(ipv6().vtn(100)), &datagram(ipv6().vtn(100).ttl(63)))
    }

    /// Checks that a TCP connection from `a` to `b` carries data, and the right data.
    fn carries_tcp(&self, to: &str, vtn: Option<u32>) -> Result<()> {
        carries_tcp(&self.a, &self.b, to, vtn)
    }

    fn state_dir(&self) -> PathBuf {
        Path::new("/run/vtn").join(self.router.instance())
    }

    fn pin_dir(&self) -> PathBuf {
        Path::new("/run/vtn/bpf").join(self.router.instance())
    }

    /// The ID of the XDP program on `in0`.
    fn program(&self) -> Result<Option<u64>> {
        let link: Value = serde_json::from_str(&self.inside().output("ip -json link show in0")?)?;
        Ok(link[0]["xdp"]["prog"]["id"].as_u64())
    }

    /// All that a router may change in the kernel, as other tools see it.
    fn snapshot(&self) -> Result<String> {
        let mut text = format!("state: {}, pins: {}\n", self.state_dir().exists(), self.pin_dir().exists());
        for device in ["in0", "out0"] {
            for command in ["ip link show", "tc qdisc show dev", "tc class show dev", "ethtool -k"] {
                text += &self.inside().output(&format!("{command} {device}"))?;
            }
            text += &self.inside().output(&format!("tc filter show dev {device} ingress"))?;
        }
        // The one counter among tc's settings.
        Ok(text
            .lines()
            .map(|line| line.split(" direct_packets_stat").next().unwrap_or(line))
            .collect::<Vec<_>>()
            .join("\n"))
    }

    /// What `vtn doctor` prints, which must find a problem or not.
    fn doctor(&self, problem: bool) -> Result<String> {
        let output = self.router.attempt(&["doctor"])?;
        let text = String::from_utf8(output.stdout)?;
        ensure!(output.status.success() != problem, "{text}");
        Ok(text)
    }

    /// Runs the pinned XDP program on a frame as if this interface had received it with so many bytes in its first
    /// buffer, and returns what the program did.
    fn run_program(&self, frame: &[u8], index: u32, first_buffer: usize) -> Result<String> {
        let context = [0, first_buffer as u32, 0, index, 0, 0].map(u32::to_ne_bytes).concat();
        let folder = self.router.folder();
        std::fs::write(folder.join("frame"), frame)?;
        std::fs::write(folder.join("context"), context)?;
        let (pin, folder) = (self.pin_dir().join("current/vtn_forward"), folder.display());
        let command =
            format!("bpftool -j prog run pinned {} data_in {folder}/frame ctx_in {folder}/context", pin.display());
        let result: Value = serde_json::from_str(&self.inside().output(&command)?)?;
        Ok(["aborted", "drop", "pass", "tx", "redirect"][result["retval"].as_u64().context("no result")? as usize]
            .into())
    }

    /// A number in `vtn stats`, by its JSON pointer. Links are in the order of their names.
    fn counter(&self, pointer: &str) -> Result<u64> {
        self.router.stats()?.pointer(pointer).and_then(Value::as_u64).with_context(|| format!("no counter {pointer}"))
    }

    /// Waits for a counter to reach a value, and checks that it has not passed it.
    fn counts(&self, pointer: &str, expected: u64) -> Result<()> {
        let reached = || Ok(Some(self.counter(pointer)?).filter(|&count| count >= expected));
        let count = vtn_tests::process::wait_for(&format!("{pointer} to be {expected}"), PATIENCE, reached)?;
        ensure!(count == expected, "{pointer} is {count}, not {expected}");
        Ok(())
    }
}

fn carries_tcp(from: &Port, server: &Port, to: &str, vtn: Option<u32>) -> Result<()> {
    // A busy machine may give a short transfer no time at all.
    for millis in [200, 1_000, 5_000] {
        let (duration, vtn) = (Duration::from_millis(millis), vtn.map(VtnOption::Short));
        let tcp = Tcp { warm_up: Duration::ZERO, duration, vtn, ..Tcp::default() };
        if tcp.measure(&from.namespace, &server.namespace, to.parse()?)?.mbit() * duration.as_secs_f64() > 1.0 {
            return Ok(());
        }
    }
    anyhow::bail!("TCP to {to} connects, and carries less than a megabit")
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

/// Checks that a command failed with this status, and said these things.
#[track_caller]
fn assert_refused(output: &Output, status: i32, words: &[&str]) {
    let text = stderr(output);
    assert_eq!(output.status.code(), Some(status), "{text}");
    assert_says(&text, words);
}

#[track_caller]
fn assert_says(text: &str, words: &[&str]) {
    words.iter().for_each(|word| assert!(text.contains(word), "no {word:?} in:\n{text}"));
}

fn example(name: &str) -> String {
    format!("{}/../examples/{name}", env!("CARGO_MANIFEST_DIR"))
}
