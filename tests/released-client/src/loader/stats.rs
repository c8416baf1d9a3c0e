//! `vtn_loader::stats`.

use std::collections::BTreeMap;
use std::iter::Sum;
use std::ops::Add;

use vtn_common::Verdict;
use vtn_loader::intent::{Name, VtnId};
use vtn_loader::stats::{Count, LinkStats, QueueStats, Stats, VtnStats};

use crate::{Data, Serde};

literal! { Count { packets: u64, bytes: u64 } }
implements! { Count: Serde + Data + Copy + Default + Eq + Add<Output = Count> + Sum }

fields! { LinkStats {
    name: Name, received: Count, forwarded: Count, to_host: Count, dropped: Count, verdicts: BTreeMap<String, Count>,
    sent: Count, errors: u64, device_errors: u64, icmp_sent: u64, icmp_limited: u64
} }
implements! { LinkStats: Serde + Data + Default + Eq }

fields! { QueueStats {
    link: Name, vtns: Vec<VtnId>, rate: u64, ceil: u64, direct: Count, queued: Count, dropped: Count, borrowed: Count,
    marked: u64, errors: u64, backlog: Count
} }
implements! { QueueStats: Serde + Data + Default + Eq }

fields! { Stats {
    verdicts: BTreeMap<String, Count>, links: Vec<LinkStats>, vtns: Vec<VtnStats>, queues: Vec<QueueStats>
} }
implements! { Stats: Serde + Data + Default + Eq }
const _: fn(&Stats, Verdict) -> Count = Stats::verdict;

fields! { VtnStats { id: VtnId, name: Option<Name>, forwarded: Count, dropped: Count } }
implements! { VtnStats: Serde + Data + Default + Eq }
