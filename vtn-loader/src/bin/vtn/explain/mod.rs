//! `vtn explain`.

pub mod packet;

use std::{io::Write, net::IpAddr, path::PathBuf, time::Duration};

use anyhow::Result;
use ipnet::IpNet;
use serde_json::json;
use vtn_model::{Escaped, Intent, Key, Label, Mac, Object, Target, Time};
use vtn_router::{Fate, Punt, Simulator, Verdict, View, plan::QueuePlan, simulator::Outcome};

use crate::{
    Global, file,
    headers::{Headers, hex},
    output::{self, Out, joined, maybe, queue_name},
    progress, stats,
};

/// The bytes of the frame that are dumped; JSON has all.
const DUMPED: usize = 256;

/// Show one packet's way: its VTN, policy, route, next hop, queue, path and verdict, and the bytes that leave
///
/// The real program runs on a copy of the tables, so no counter moves and the queues are idle.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  vtn explain --link in0 --dst 2001:db8:2::1 --protocol tcp --dst-port 443 --dscp 46"
)]
pub struct Args {
    /// Ask about this configuration instead of the running router
    file: Option<PathBuf>,
    /// The link on which the packet arrives
    #[arg(long, value_name = "LINK")]
    link: String,
    #[command(flatten)]
    packet: packet::Description,
}

struct Journey<'a> {
    link: &'a str,
    intent: &'a Intent,
    frame: Vec<u8>,
    outcome: Outcome,
    queue: Option<&'a QueuePlan>,
}

impl Args {
    pub fn run(mut self, global: &Global) -> Result<()> {
        let mut simulator: Simulator = match &self.file {
            Some(path) => file::simulate(&file::load(path)?)?.0,
            None => {
                let (view, rib) = progress::during("loading the stored objects", || View::open(&global.instance))?;
                progress::during("building the tables", || view.simulator(rib.intent().clone()))?
            }
        };
        file::require_link(&simulator, &self.link)?;
        self.packet.look_up_vtn(simulator.intent())?;
        let mac = simulator.host().devices.get(&*self.link).map_or(Mac([0; 6]), |device| device.mac);
        let frame = self.packet.frame(mac, simulator.intent().node.option_type)?;
        let outcome = simulator.run(&self.link, &frame, Duration::ZERO)?;
        let queue = outcome.queue.map(|index| &simulator.plan().queues[index]);
        let way = Journey { link: &self.link, intent: simulator.intent(), frame, outcome, queue };
        if global.json { way.json() } else { output::print(|out| way.write(out)) }
    }
}

impl Journey<'_> {
    fn policy(&self) -> Option<Object> {
        self.intent.get(&Key::Policy(self.outcome.policy?))
    }

    /// The rule for the top label, or the SID that is the destination, if the packet got that far.
    fn rule(&self) -> Option<Object> {
        use Verdict::{Malformed, Multicast, OtherVlan, RouterAlert, Truncated, Untrusted};
        if matches!(self.outcome.verdict, Malformed | Multicast | OtherVlan | RouterAlert | Truncated | Untrusted) {
            return None;
        }
        let headers = Headers::of(&self.frame);
        match (headers.labels.first(), headers.destinations.first()) {
            (Some(&label), _) => self.intent.get(&Key::Label(Label::new(label)?)),
            (None, Some(&IpAddr::V6(address))) => self.intent.get(&Key::Sid(address)),
            _ => None,
        }
    }

    /// The program tells the topology and length of the last route that it found. Its address is one of the packet's.
    fn route(&self) -> Option<Object> {
        let (topology, length) = (self.outcome.topology.as_ref()?, self.outcome.prefix_length?);
        let routes = self.intent.routes.get(topology)?;
        let longest = |address| {
            (0..=128).rev().find_map(|length| routes.get_key_value(&IpNet::new(address, length).ok()?.trunc()))
        };
        let forwarded = self.outcome.frame.as_ref().filter(|_| self.outcome.verdict.fate() == Fate::Forwarded);
        let mut addresses = forwarded.map(|frame| Headers::of(frame).destinations).unwrap_or_default();
        let outer = addresses.first().copied();
        let encap = self.outcome.policy.and_then(|rank| self.intent.policies[&rank].encap.as_ref());
        addresses.extend(encap.iter().flat_map(|encap| encap.segments.iter().flatten()).copied().map(IpAddr::V6));
        addresses.extend(Headers::of(&self.frame).destinations);

        let found = addresses.into_iter().filter_map(longest).filter(|(prefix, _)| prefix.prefix_len() == length);
        let wrapped_it = |target: &Target| {
            target.next_hops().iter().filter_map(|via| via.segments.first()).any(|&first| outer == Some(first.into()))
        };
        let (&prefix, target) = found.min_by_key(|(_, target)| !wrapped_it(target))?;
        Some(Object::Route(topology.clone(), prefix, target.clone()))
    }

    fn next_mac(&self) -> Option<Mac> {
        self.outcome.device.as_ref().and(self.outcome.frame.as_ref()?.first_chunk().copied().map(Mac))
    }

    fn json(&self) -> Result<()> {
        let outcome = &self.outcome;
        let fields = |object: Option<Object>| object.map(|object| object.fields());
        let next_hop = |device| json!({ "device": device, "gateway": outcome.gateway, "mac": self.next_mac() });
        let queue = |it: &QueuePlan| json!({ "link": it.link, "vtns": it.vtns, "rate": it.rate, "ceil": it.ceil });
        output::json(&json!({
            "link": self.link,
            "frame_in": hex(&self.frame),
            "vtn": outcome.vtn,
            "policy": fields(self.policy()),
            "rule": fields(self.rule()),
            "topology": outcome.topology,
            "route": fields(self.route()),
            "next_hop": outcome.device.as_ref().map(next_hop),
            "queue": self.queue.map(queue),
            "path": stats::path(outcome.punt),
            "punt": outcome.punt.map(Punt::name),
            "punt_meaning": outcome.punt.map(Punt::meaning),
            "verdict": outcome.verdict.name(),
            "fate": stats::fate(outcome.verdict),
            "frame_out": outcome.frame.as_deref().map(hex),
        }))
    }

    fn write(&self, out: &mut Out) -> Result<()> {
        let outcome = &self.outcome;
        let mut line = |title: &str, text: String| writeln!(out, "{title:10}{}", Escaped(&text));
        line("in", format!("{}, {} bytes", self.link, self.frame.len()))?;
        Headers::of(&self.frame).lines.into_iter().try_for_each(|text| line("", text))?;

        let name = self.intent.vtns.get(&outcome.vtn).and_then(|vtn| vtn.name.as_ref());
        line("vtn", format!("{}{}", outcome.vtn, maybe(name.map(|name| format!(" ({name})")))))?;
        for object in [self.policy(), self.rule(), self.route()].into_iter().flatten() {
            let table = object.key().table();
            line(table, object.to_string().trim_start_matches(table).trim_start().into())?;
        }
        if let (Some(topology), None) = (&outcome.topology, self.route()) {
            let found = outcome.prefix_length.map_or("none".into(), |length| format!("a /{length}"));
            line("route", format!("{found} in {topology}"))?;
        }
        if let Some((device, mac)) = outcome.device.as_ref().zip(self.next_mac()) {
            line("next hop", format!("{device}{} at {mac}", maybe(outcome.gateway.map(|to| format!(" {to}")))))?;
        }
        if let Some(QueuePlan { link, vtns, rate, ceil, delay, .. }) = self.queue {
            line("queue", format!("{} on {link}: rate {rate}, ceil {ceil}, delay {}", queue_name(vtns), Time(*delay)))?;
        }
        let reason = outcome.punt.map(|punt| format!(" ({}): {}", punt.name(), punt.meaning()));
        line("path", format!("{}{}", stats::path(outcome.punt), maybe(reason)))?;
        let (verdict, fate) = (outcome.verdict, stats::fate(outcome.verdict).replace('_', " "));
        line("verdict", format!("{} ({fate}): {}", verdict.name(), verdict.meaning()))?;

        let Some(frame) = &outcome.frame else { return Ok(()) };
        let what = if verdict.fate() == Fate::Dropped { ", an ICMP error" } else { "" };
        line("out", format!("{}, {} bytes{what}", outcome.device.as_deref().unwrap_or("the kernel"), frame.len()))?;
        Headers::of(frame).lines.into_iter().try_for_each(|text| line("", text))?;
        for (row, bytes) in frame[..frame.len().min(DUMPED)].chunks(16).enumerate() {
            line("", format!("{:04x}  {}", row * 16, joined(bytes.chunks(2).map(hex), " ")))?;
        }
        if frame.len() > DUMPED {
            line("", format!("and {} more bytes", frame.len() - DUMPED))?;
        }
        Ok(())
    }
}
