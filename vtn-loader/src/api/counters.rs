//! Counters as messages.

use std::collections::{BTreeMap, HashMap};

use vtn_router::stats::{Count, LinkStats, PathStats, QueueStats, Stats, VtnStats};

use super::proto;

fn count(Count { packets, bytes }: Count) -> Option<proto::Count> {
    Some(proto::Count { packets, bytes })
}

fn verdicts(verdicts: BTreeMap<String, Count>) -> HashMap<String, proto::Count> {
    verdicts.into_iter().filter_map(|(name, it)| Some((name, count(it)?))).collect()
}

fn link(link: LinkStats) -> proto::LinkCounters {
    proto::LinkCounters {
        name: link.name.to_string(),
        received: count(link.received),
        forwarded: count(link.forwarded),
        to_host: count(link.to_host),
        dropped: count(link.dropped),
        verdicts: verdicts(link.verdicts),
        sent: count(link.sent),
        errors: link.errors,
        device_errors: link.device_errors,
        icmp_sent: link.icmp_sent,
        icmp_limited: link.icmp_limited,
    }
}

fn vtn(vtn: VtnStats) -> proto::VtnCounters {
    let name = vtn.name.as_deref().unwrap_or_default().into();
    proto::VtnCounters { id: vtn.id.0, name, forwarded: count(vtn.forwarded), dropped: count(vtn.dropped) }
}

fn queue(queue: QueueStats) -> proto::QueueCounters {
    proto::QueueCounters {
        link: queue.link.to_string(),
        vtns: queue.vtns.iter().map(|vtn| vtn.0).collect(),
        rate: queue.rate,
        ceil: queue.ceil,
        direct: count(queue.direct),
        queued: count(queue.queued),
        dropped: count(queue.dropped),
        borrowed: count(queue.borrowed),
        marked: queue.marked,
        errors: queue.errors,
        backlog: count(queue.backlog),
    }
}

fn paths(paths: PathStats) -> proto::PathCounters {
    proto::PathCounters { fast: paths.fast, slow: paths.slow, punts: paths.punts.into_iter().collect() }
}

impl proto::Counters {
    pub(crate) fn new(stats: Stats, time_ns: u64) -> Self {
        Self {
            time_ns,
            verdicts: verdicts(stats.verdicts),
            links: stats.links.into_iter().map(link).collect(),
            vtns: stats.vtns.into_iter().map(vtn).collect(),
            queues: stats.queues.into_iter().map(queue).collect(),
            paths: Some(paths(stats.paths)),
        }
    }
}
