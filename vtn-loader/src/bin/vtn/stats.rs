//! `vtn stats`.

use std::io::Write;

use anyhow::Result;
use vtn_model::Rate;
use vtn_router::{
    Fate, Punt, Verdict, View,
    stats::{Count, PathStats, Stats},
};

use crate::{
    Global,
    output::{self, Out, maybe, queue_name, row, table},
};

/// Print the counters by link, VTN, queue, verdict and path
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
    verdicts(out, |verdict| stats.verdict(verdict))?;
    paths(out, &stats.paths)
}

/// Writes the verdicts that occurred, with what they mean.
pub fn verdicts(out: &mut impl Write, count: impl Fn(Verdict) -> Count) -> Result<()> {
    let counts = Verdict::ALL.iter().map(|&verdict| (verdict, count(verdict))).filter(|(_, count)| count.packets != 0);
    let rows = counts
        .map(|(verdict, count)| row![verdict.name(), count.packets, count.bytes, fate(verdict), verdict.meaning()]);
    table(out, ["verdict", "packets", "bytes", "fate", "meaning"], rows)
}

/// Writes the fast path's share, and the reasons for punts that occurred. Without packets it writes nothing.
pub fn paths(out: &mut impl Write, paths: &PathStats) -> Result<()> {
    let Some(share) = fast_share(paths) else { return Ok(()) };
    writeln!(out, "\n{share}: {} fast, {} slow", paths.fast, paths.slow)?;
    if paths.slow == 0 {
        return Ok(());
    }
    let counts = Punt::ALL.iter().map(|&punt| (punt, paths.punted(punt))).filter(|&(_, packets)| packets != 0);
    table(out, ["punt", "packets", "meaning"], counts.map(|(punt, packets)| row![punt.name(), packets, punt.meaning()]))
}

/// "99.9% on the fast path", if there were packets. It is rounded down, so that 100% means that none was punted.
pub fn fast_share(paths: &PathStats) -> Option<String> {
    let (fast, slow) = (u128::from(paths.fast), u128::from(paths.slow));
    let permille = (1000 * fast).checked_div(fast + slow)?;
    Some(format!("{}.{}% on the fast path", permille / 10, permille % 10))
}

/// The program that handled a packet, as the counters call it.
pub fn path(punt: Option<Punt>) -> &'static str {
    if punt.is_some() { "slow" } else { "fast" }
}

/// Where a packet with this verdict ends up, as the counters call it.
pub fn fate(verdict: Verdict) -> &'static str {
    match verdict.fate() {
        Fate::Forwarded => "forwarded",
        Fate::Host => "to_host",
        Fate::Dropped => "dropped",
    }
}

#[test]
fn one_punt_keeps_the_share_below_all() {
    let share = |fast, slow| fast_share(&PathStats::new(fast, |punt| if punt == Punt::Other { slow } else { 0 }));
    assert_eq!(share(0, 0), None);
    for (fast, slow, percent) in [(0, 1, "0.0"), (2, 1, "66.6"), (u64::MAX, 1, "99.9"), (1, 0, "100.0")] {
        assert_eq!(share(fast, slow), Some(format!("{percent}% on the fast path")));
    }
}
