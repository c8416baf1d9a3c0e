//! `vtn stats`.

use std::io::Write;

use anyhow::Result;
use vtn_model::Rate;
use vtn_router::{
    Fate, Verdict, View,
    stats::{Count, Stats},
};

use crate::{
    Global,
    output::{self, Out, maybe, queue_name, row, table},
};

/// Print the counters by link, VTN, queue and verdict
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let stats = View::of(&global.instance)?.stats();
        if global.json { output::json(&stats) } else { output::print(|out| write(out, &stats)) }
    }
}

fn write(out: &mut Out, stats: &Stats) -> Result<()> {
    let links = stats.links.iter().map(|link| {
        let [received, forwarded, to_host, dropped, sent] =
            [link.received, link.forwarded, link.to_host, link.dropped, link.sent].map(|count| count.packets);
        row![link.name, received, forwarded, to_host, dropped, sent, link.errors, link.device_errors, link.icmp_sent]
    });
    let header = ["link", "received", "forwarded", "to host", "dropped", "sent", "errors", "device errors", "icmp"];
    table(out, header, links)?;
    writeln!(out)?;
    let vtns = stats.vtns.iter().map(|vtn| {
        row![vtn.id, maybe(vtn.name.as_ref()), vtn.forwarded.packets, vtn.forwarded.bytes, vtn.dropped.packets]
    });
    table(out, ["vtn", "name", "forwarded", "bytes", "dropped"], vtns)?;
    writeln!(out)?;
    let queues = stats.queues.iter().map(|queue| {
        let [direct, queued, borrowed, dropped, backlog] =
            [queue.direct, queue.queued, queue.borrowed, queue.dropped, queue.backlog].map(|count| count.packets);
        let (name, rate) = (queue_name(&queue.vtns), Rate(queue.rate));
        row![queue.link, name, rate, direct, queued, borrowed, dropped, queue.marked, queue.errors, backlog]
    });
    let header = ["link", "queue", "rate", "direct", "queued", "borrowed", "dropped", "marked", "errors", "backlog"];
    table(out, header, queues)?;
    writeln!(out)?;
    verdicts(out, |verdict| stats.verdict(verdict))
}

/// Writes the verdicts that occurred, with what they mean.
pub fn verdicts(out: &mut impl Write, count: impl Fn(Verdict) -> Count) -> Result<()> {
    let counts = Verdict::ALL.iter().map(|&verdict| (verdict, count(verdict))).filter(|(_, count)| count.packets != 0);
    let rows = counts
        .map(|(verdict, count)| row![verdict.name(), count.packets, count.bytes, fate(verdict), verdict.meaning()]);
    table(out, ["verdict", "packets", "bytes", "fate", "meaning"], rows)
}

/// Where a packet with this verdict ends up, as the counters call it.
pub fn fate(verdict: Verdict) -> &'static str {
    match verdict.fate() {
        Fate::Forwarded => "forwarded",
        Fate::Host => "to_host",
        Fate::Dropped => "dropped",
    }
}
