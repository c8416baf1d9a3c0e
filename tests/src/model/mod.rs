//! A reference model of `docs/forwarding.md`: slow, plain, and with nothing in common with the programs.
//!
//! It reads the intent itself and searches it linearly. It keeps no state, so it enforces no rate and relays no
//! error: its queues are always empty. Where a hash decides, it gives every result that is allowed.

mod actions;
mod edge;
mod egress;
mod headers;
mod icmp;
mod ip;
mod mpls;
mod rates;
mod srv6;

use std::collections::BTreeSet;

use etherparse::{EtherType, Ethernet2Header, SingleVlanHeader};
use vtn_model::{Intent, Name, Node, UnknownVtn, VtnId};
use vtn_router::{Fate, Host, Verdict};

use self::edge::allows;
pub use self::rates::rates;
use crate::frames::MPLS;
use crate::{Mac, Packet};

/// The first byte of the source MAC of frames between the router's own programs.
const INTERNAL: u8 = 0xfb;

/// One thing that may become of a frame.
#[derive(Clone, Debug)]
pub struct Prediction {
    /// Its verdict.
    pub verdict: Verdict,
    /// Its VTN.
    pub vtn: VtnId,
    /// The link and the device that `frame` leaves by.
    pub egress: Option<(Name, Name)>,

    /// The frame that leaves or goes to the kernel, with 0 in the flow labels that a hash decides.
    pub frame: Option<Vec<u8>>,
    /// Where the IPv6 headers with such flow labels start, counted back from the frame's end.
    pub hashed: Vec<usize>,
    /// The names of the behaviours that it met.
    pub steps: BTreeSet<&'static str>,
}

impl Prediction {
    /// Whether this is the frame, whatever flow labels other than 0 the hash gave it.
    pub fn allows(&self, frame: Option<&[u8]>) -> bool {
        let Some(mut frame) = frame.map(<[u8]>::to_vec) else { return self.frame.is_none() };
        for &back in &self.hashed {
            let Some(start) = frame.len().checked_sub(back) else { return false };
            let label = &mut frame[start + 1..start + 4];
            let unlabelled = [label[0] & 0xf0, 0, 0];
            if *label == unlabelled {
                return false;
            }
            label.copy_from_slice(&unlabelled);
        }
        self.frame == Some(frame)
    }
}

/// Everything that may become of a frame of at least 14 bytes that arrives on a link.
pub fn predict(intent: &Intent, host: &Host, link: &str, frame: &[u8]) -> Vec<Prediction> {
    let (ethernet, rest) = Ethernet2Header::from_slice(frame).expect("an Ethernet header");
    let packet = Packet { ether_type: ethernet.ether_type, bytes: rest.to_vec() };
    let (mut predictions, mut choices) = (vec![], vec![]);
    loop {
        let router = Router { intent, host, link, ethernet: &ethernet };
        let mut walk = Walk::new(router, packet.clone(), Dice { choices, thrown: 0 });
        let verdict = walk.receive().map_or_else(|verdict| verdict, |()| Verdict::Direct);
        predictions.push(walk.conclude(verdict, frame));
        choices = walk.dice.choices;
        while choices.pop_if(|(choice, options)| *choice + 1 == *options).is_some() {}
        match choices.last_mut() {
            Some((choice, _)) => *choice += 1,
            None => return predictions,
        }
    }
}

/// `Ok` when the packet has been sent, or when a step lets it go on.
type Step<T = ()> = Result<T, Verdict>;

/// Stands in for the hash: replays choices, each with its number of options, and then takes the first of each.
#[derive(Default)]
struct Dice {
    choices: Vec<(usize, usize)>,
    thrown: usize,
}

impl Dice {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        if self.thrown == self.choices.len() {
            self.choices.push((0, options.len()));
        }
        self.thrown += 1;
        options[self.choices[self.thrown - 1].0]
    }
}

/// What stays the same during a walk.
#[derive(Clone, Copy)]
struct Router<'a> {
    intent: &'a Intent,
    host: &'a Host,
    link: &'a str,
    ethernet: &'a Ethernet2Header,
}

/// A packet on its way through the router.
struct Walk<'a> {
    router: Router<'a>,
    dice: Dice,
    vlan: u16,
    packet: Packet,
    /// What an ICMP error would be about.
    subject: Packet,
    /// The TTL that it came with: it leaves with one less.
    ttl: Option<u8>,
    vtn: VtnId,
    /// Nothing that is found from here on changes the VTN.
    settled: bool,
    /// The VTN is not just that of a label, SID or locator, which a selector overrides.
    selected: bool,
    /// An option decided the VTN.
    by_option: bool,
    /// It may not travel as best effort.
    strict: bool,
    /// Its option or selector names no VTN of this router.
    unknown: bool,
    /// It has no VTN option.
    plain: bool,
    /// This router put headers on it.
    encapsulated: bool,
    /// It is looked up in a VRF.
    customer: bool,
    /// No error may be sent about it.
    unquotable: bool,
    /// It is no longer as it came.
    changed: bool,
    /// What the error says: the MTU, or a Parameter Problem's code and pointer.
    detail: (u8, u32),
    hashed: Vec<usize>,
    sent: Option<(Name, Name, Vec<u8>)>,

    steps: BTreeSet<&'static str>,
}

impl<'a> Walk<'a> {
    fn new(router: Router<'a>, packet: Packet, dice: Dice) -> Self {
        Self {
            router,
            dice,
            vlan: 0,
            subject: packet.clone(),
            packet,
            ttl: None,
            vtn: VtnId::DEFAULT,
            settled: false,
            selected: false,
            by_option: false,
            strict: is_strict(&router.intent.node),
            unknown: false,
            plain: true,
            encapsulated: false,
            customer: false,
            unquotable: false,
            changed: false,
            detail: (0, 0),
            hashed: vec![],
            sent: None,

            steps: BTreeSet::new(),
        }
    }

    fn did(&mut self, step: &'static str) {
        self.steps.insert(step);
    }

    fn on_edge(&self) -> bool {
        self.router.intent.links[self.router.link].edge
    }

    fn receive(&mut self) -> Step {
        let Router { host, link, ethernet, .. } = self.router;
        refuse_if(ethernet.destination[0] & 1 == 1, Verdict::Multicast)?;
        refuse_if(ethernet.destination != host.devices[link].mac.0, Verdict::OtherMac)?;
        if self.packet.ether_type == EtherType::VLAN_TAGGED_FRAME {
            let (tag, rest) = SingleVlanHeader::from_slice(&self.packet.bytes).or(Err(Verdict::Truncated))?;
            self.vlan = tag.vlan_id.value();
            refuse_if(self.vlan != 0 && !self.routes_vlan(), Verdict::OtherVlan)?;
            self.packet = Packet { ether_type: tag.ether_type, bytes: rest.to_vec() };
            self.subject = self.packet.clone();
            self.did("VLAN in");
        }
        match self.packet.ether_type {
            EtherType::IPV4 | EtherType::IPV6 => self.ip(),
            MPLS if self.on_edge() => Err(Verdict::Untrusted),
            MPLS => self.mpls(),
            _ => Err(Verdict::NotIp),
        }
    }

    fn routes_vlan(&self) -> bool {
        let Router { intent, link, .. } = self.router;
        let routes =
            intent.routes.values().flat_map(|routes| routes.values()).flat_map(|target| target.via.iter().flatten());
        let labels = intent.labels.values().flat_map(|rule| &rule.via);
        let hops = routes.chain(labels).chain(intent.sids.values().flat_map(|sid| &sid.via));
        let policies = intent.policies.values().map(|policy| &policy.matches);
        let mut policies = policies.filter(|matches| self.on_edge() && allows(&matches.link, |on| &**on == link));
        let named = hops.filter(|hop| &*hop.link == link).filter_map(|hop| hop.vlan);
        named.chain(intent.links[link].vlans.iter().copied()).any(|vlan| vlan.get() == self.vlan)
            || policies.any(|matches| matches.vlan.iter().any(|span| self.vlan_is_in(span)))
    }

    /// An option or a selector names a VTN, or one that is not known.
    fn select(&mut self, vtn: Option<VtnId>) {
        (self.vtn, self.unknown) = (vtn.unwrap_or_default(), vtn.is_none());
        (self.selected, self.settled) = (true, true);
    }

    /// A label, SID or locator stands for a VTN.
    fn suggest(&mut self, vtn: VtnId) {
        if !self.settled && vtn != VtnId::DEFAULT {
            (self.vtn, self.settled) = (vtn, true);
        }
    }

    fn conclude(&mut self, mut verdict: Verdict, original: &[u8]) -> Prediction {
        if verdict.fate() == Fate::Host && (self.router.ethernet.source[0] == INTERNAL || self.customer) {
            verdict = Verdict::Martian;
        } else if verdict.fate() == Fate::Host && self.encapsulated {
            verdict = Verdict::NoRoute;
        }
        if verdict.fate() == Fate::Dropped {
            self.hashed.clear();
            self.report(verdict);
        }
        let (egress, frame) = match self.sent.take() {
            Some((link, device, frame)) => (Some((link, device)), Some(frame)),
            None => (None, (verdict.fate() == Fate::Host).then(|| self.for_the_kernel(original))),
        };

        Prediction { verdict, vtn: self.vtn, egress, frame, hashed: self.hashed.clone(), steps: self.steps.clone() }
    }

    fn for_the_kernel(&self, original: &[u8]) -> Vec<u8> {
        if !self.changed {
            return original.to_vec();
        }
        let ethernet = self.router.ethernet;
        let tag = (ethernet.ether_type == EtherType::VLAN_TAGGED_FRAME)
            .then(|| u16::from_be_bytes([original[14], original[15]]));
        tag.into_iter().fold(self.packet.clone(), Packet::vlan).frame(Mac(ethernet.source), Mac(ethernet.destination))
    }
}

fn is_strict(node: &Node) -> bool {
    match node.unknown_vtn {
        UnknownVtn::BestEffort => false,
        UnknownVtn::Drop => true,
        other => unmodelled(other),
    }
}

/// The objects' enums may grow, and a guess about a new variant would hide that nothing checks it.
fn unmodelled(value: impl std::fmt::Debug) -> ! {
    panic!("the reference model does not know {value:?}; teach it in tests/src/model")
}

fn refuse_if(condition: bool, verdict: Verdict) -> Step {
    if condition { Err(verdict) } else { Ok(()) }
}
