//! Checks rows of a table: a frame in, and the verdict, the whole frame out, every counter and the path that it took.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::panic::Location;
use std::time::Duration;

use vtn_model::{Intent, VtnId, file};
use vtn_router::simulator::Outcome;
use vtn_router::{Fate, Host, Punt, Simulator, Verdict};
use vtn_tests::frames::hex;
use vtn_tests::{Mac, Packet};

use crate::bench::{Bench, Entry, PAUSE, Tally, miscounted};
use crate::packets::{HASHED, HOST4, HOST6};

pub const LINKS: [&str; 6] = ["core0", "core1", "core2", "core3", "edge0", "edge1"];
/// Where every frame comes from.
pub const SENDER: Mac = Mac([2, 0xee, 0, 0, 0, 1]);

/// What must become of a frame.
#[derive(Clone)]
#[must_use]
pub struct Expect {
    verdict: Verdict,
    vtn: u32,
    /// What leaves or goes to the kernel, unless that is the frame as it came.
    packet: Option<Packet>,
    link: Option<&'static str>,
    device: Option<&'static str>,
    neighbour: Option<Mac>,
    marked: bool,
    limited: bool,
}

/// It is dropped without a word or goes to the kernel unchanged, as the verdict implies.
pub fn ends(verdict: Verdict) -> Expect {
    Expect { verdict, vtn: 0, packet: None, link: None, device: None, neighbour: None, marked: false, limited: false }
}

/// It leaves at once for the link's gateway.
pub fn sent(link: &'static str, packet: Packet) -> Expect {
    ends(Verdict::Direct).sending(link, packet)
}

impl Expect {
    pub fn vtn(self, vtn: u32) -> Self {
        Self { vtn, ..self }
    }

    /// This is offered to a link's queue: the packet itself, or an error about it.
    pub fn sending(self, link: &'static str, packet: Packet) -> Self {
        Self { link: Some(link), packet: Some(packet), ..self }
    }

    /// This goes back to where the frame came from.
    pub fn answering(self, link: &'static str, packet: Packet) -> Self {
        self.sending(link, packet).to(SENDER)
    }

    /// The kernel gets this in place of what came.
    pub fn leaving(self, packet: Packet) -> Self {
        Self { packet: Some(packet), ..self }
    }

    pub fn to(self, neighbour: Mac) -> Self {
        Self { neighbour: Some(neighbour), ..self }
    }

    pub fn by(self, member: &'static str) -> Self {
        Self { device: Some(member), ..self }
    }

    /// Its queue marks it as congested.
    pub fn marked(self) -> Self {
        Self { marked: true, ..self }
    }

    /// The rate limit holds back the error about it.
    pub fn limited(self) -> Self {
        Self { limited: true, ..self }
    }
}

/// The program that must handle a frame.
#[derive(Clone, Copy, Debug)]
enum Path {
    Fast,
    Slow(Punt),
    FastOrSlow(Punt),
    SlowForAnyReason,
}

impl Path {
    /// That of a frame about which nothing is rare, unless its verdict is.
    fn usual(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Direct => Self::Fast,
            Verdict::Queued | Verdict::QueueFull | Verdict::OverBudget => Self::Slow(Punt::Queue),
            _ if verdict.fate() == Fate::Host => Self::Slow(Punt::Host),
            _ => Self::Slow(Punt::Dropped),
        }
    }

    fn allows(self, punt: Option<Punt>) -> bool {
        match self {
            Self::Fast => punt.is_none(),
            Self::Slow(reason) => punt == Some(reason),
            Self::FastOrSlow(reason) => punt.is_none_or(|punt| punt == reason),
            Self::SlowForAnyReason => punt.is_some(),
        }
    }
}

/// The router of `network.toml`, and the rows that have failed on it.
pub struct Rig {
    pub bench: Bench,
    /// The time that passes before each frame.
    pub pause: Duration,
    /// Each frame that made one leave, and that one.
    pub exchanges: Vec<[Vec<u8>; 2]>,
    /// The path of the next frame, unless it is the usual one for its verdict.
    path: Option<Path>,
    failures: Vec<(&'static Location<'static>, String)>,
}

impl Rig {
    /// Runs a table, and fails with all its rows that failed.
    pub fn run(table: fn(&mut Self), entry: Entry) -> Vec<[Vec<u8>; 2]> {
        let mut rig = Self { bench: Bench::take(), pause: PAUSE, exchanges: vec![], path: None, failures: vec![] };
        rig.bench.enter_by(entry);
        rig.configure("");
        table(&mut rig);
        let (count, mut rows) = (rig.failures.len(), HashSet::new());
        let first_of_each_row = rig.failures.iter().filter(|(row, _)| rows.insert(*row));
        let shown: String = first_of_each_row.take(8).map(|(row, fault)| format!("\n{row}: {fault}")).collect();
        assert!(count == 0, "{count} frames failed that entered by {entry:?}:{shown}");
        rig.exchanges
    }

    /// The objects of `network.toml`, and these.
    #[track_caller]
    pub fn intent(objects: &str) -> Intent {
        let mut text = format!("{}\n{objects}", include_str!("network.toml"));
        for (number, link) in (1..).zip(LINKS) {
            text = text.replace(&format!("@{link}"), &format!("link = \"{link}\", gateway = \"fe80::{number}\""));
        }
        file::parse("network.toml", text).expect("a valid configuration").intent
    }

    /// Makes the router that of `network.toml` with these objects added.
    #[track_caller]
    pub fn configure(&mut self, objects: &str) {
        let intent = Self::intent(objects);
        let mut host = Simulator::imagine_host(&intent, Host::default());
        host.local = [HOST6, HOST4].map(|address| address.parse::<std::net::IpAddr>().unwrap().into()).into();
        self.bench.install(intent, host);
    }

    pub fn change(&mut self, change: impl FnOnce(&mut Intent, &mut Host)) {
        let (mut intent, mut host) = (self.bench.simulator().intent().clone(), self.bench.simulator().host().clone());
        change(&mut intent, &mut host);
        self.bench.install(intent, host);
    }

    pub fn set_up(&mut self, link: &str, up: bool) {
        self.change(|_, host| host.devices.get_mut(link).unwrap().up = up);
    }

    pub fn set_mtu(&mut self, mtu: u32) {
        self.change(|_, host| host.devices.values_mut().for_each(|device| device.mtu = mtu));
    }

    pub fn mac(&self, device: &str) -> Mac {
        Mac(self.bench.simulator().host().devices[device].mac.0)
    }

    /// The next frame must be punted for this reason. With `None` it takes the usual path for its verdict.
    pub fn slow(&mut self, reason: impl Into<Option<Punt>>) -> &mut Self {
        self.path = reason.into().map(Path::Slow);
        self
    }

    /// The next frame may be punted, but only for this reason.
    pub fn fast_or_slow(&mut self, reason: Punt) -> &mut Self {
        self.path = Some(Path::FastOrSlow(reason));
        self
    }

    /// The next frame is so damaged that more than one reason fits it.
    pub fn slow_for_any_reason(&mut self) -> &mut Self {
        self.path = Some(Path::SlowForAnyReason);
        self
    }

    /// The next frame must stay on the fast path, whatever its verdict.
    pub fn fast(&mut self) -> &mut Self {
        self.path = Some(Path::Fast);
        self
    }

    fn take_path(&mut self, verdict: Verdict) -> Path {
        let path = self.path.take().unwrap_or(Path::usual(verdict));
        if self.bench.entry() == Entry::SlowPath { Path::SlowForAnyReason } else { path }
    }

    /// Runs a packet, and checks only that its path suits whatever verdict it gets.
    #[track_caller]
    pub fn send(&mut self, link: &str, packet: &Packet) -> Outcome {
        self.bench.wait(self.pause);
        let frame = packet.frame(SENDER, self.mac(link));
        let outcome = self.bench.run(link, &frame);
        self.check_path(&frame, &outcome);
        outcome
    }

    /// Checks that a packet from `core0`, made for a TTL, leaves with nothing else changed.
    #[track_caller]
    pub fn transit(&mut self, link: &'static str, vtn: u32, packet: impl Fn(u8) -> Packet) {
        self.check("core0", packet(64), sent(link, packet(63)).vtn(vtn));
    }

    #[track_caller]
    pub fn check(&mut self, link: &str, packet: impl Borrow<Packet>, expect: Expect) {
        self.check_frame(link, &packet.borrow().frame(SENDER, self.mac(link)), expect);
    }

    #[track_caller]
    pub fn check_frame(&mut self, link: &str, frame: &[u8], expect: Expect) {
        self.bench.wait(self.pause);
        let mut stats = self.bench.simulator().stats();
        let outcome = self.bench.run(link, frame);
        let (verdict, vtn) = (expect.verdict, VtnId(expect.vtn));
        let mut wanted = self.expected_frame(link, frame, &expect);
        if let (Some(wanted), Some(actual)) = (&mut wanted, &outcome.frame) {
            adopt_flow_labels(wanted, actual);
        }
        let queue = expect.link.zip(wanted.as_ref()).map(|(link, frame)| (self.bench.queue(link, vtn), frame.len()));
        Tally { link, length: frame.len(), verdict, vtn, punt: outcome.punt, queue }.add_to(&mut stats);
        stats.queues[queue.map_or(0, |(queue, _)| queue)].marked += u64::from(expect.marked);
        stats.links.iter_mut().find(|stats| &*stats.name == link).unwrap().icmp_limited += u64::from(expect.limited);

        let leaves = !matches!(verdict, Verdict::QueueFull | Verdict::OverBudget);
        let (wanted, device) = (wanted.filter(|_| leaves), expect.device.or(expect.link).filter(|_| leaves));
        let actual = (outcome.verdict, outcome.device.as_deref(), &outcome.frame);
        let fault = if actual != (verdict, device, &wanted) || verdict.fate() != Fate::Host && outcome.vtn != vtn {
            let expected = describe(verdict, vtn, device, wanted.as_deref());
            let actual = describe(outcome.verdict, outcome.vtn, actual.1, actual.2.as_deref());
            Some(format!("{}\n  expected {expected}\n  got      {actual}", hex(&frame[..frame.len().min(200)])))
        } else {
            miscounted(&stats, &self.bench.simulator().stats())
        };
        let row = Location::caller();
        self.failures.extend(fault.map(|fault| (row, fault)));
        self.check_path(frame, &outcome);
        self.exchanges.extend(outcome.device.and(outcome.frame).map(|out| [frame.to_vec(), out]));
    }

    #[track_caller]
    fn check_path(&mut self, frame: &[u8], outcome: &Outcome) {
        let path = self.take_path(outcome.verdict);
        if !path.allows(outcome.punt) {
            let (frame, actual) = (hex(&frame[..frame.len().min(200)]), outcome.punt.map_or(Path::Fast, Path::Slow));
            self.failures.push((Location::caller(), format!("{frame}\n  expected {path:?}\n  got      {actual:?}")));
        }
    }

    fn expected_frame(&self, ingress: &str, frame: &[u8], expect: &Expect) -> Option<Vec<u8>> {
        let Some(packet) = &expect.packet else {
            return (expect.verdict.fate() == Fate::Host).then(|| frame.to_vec());
        };
        let Some(link) = expect.link else { return Some(packet.frame(SENDER, self.mac(ingress))) };
        let number = 1 + LINKS.iter().position(|&name| name == link).unwrap() as u8;
        Some(
            packet.frame(
                self.mac(expect.device.unwrap_or(link)),
                expect.neighbour.unwrap_or(Mac([2, 1, 0, 0, 0, number])),
            ),
        )
    }
}

/// Puts the flow label that the program chose wherever [`HASHED`] stands.
fn adopt_flow_labels(expected: &mut [u8], actual: &[u8]) {
    let first_word = |frame: &[u8], at: usize| u32::from_be_bytes(frame[at..at + 4].try_into().unwrap());
    for at in 0..expected.len().min(actual.len()).saturating_sub(4) {
        let (word, label) = (first_word(expected, at), first_word(actual, at) & 0xf_ffff);
        if word & 0xf00f_ffff == 6 << 28 | HASHED && label != 0 {
            expected[at..at + 4].copy_from_slice(&(word & !0xf_ffff | label).to_be_bytes());
        }
    }
}

/// An outcome, for a message.
pub fn describe(verdict: Verdict, vtn: VtnId, device: Option<&str>, frame: Option<&[u8]>) -> String {
    let frame = frame.map(|frame| format!(", {} bytes: {}", frame.len(), hex(&frame[..frame.len().min(260)])));
    format!("{} in VTN {vtn} by {}{}", verdict.name(), device.unwrap_or("no device"), frame.unwrap_or_default())
}
