//! `Verdict` and `Fate`, which are all of `vtn_common` that stays.

use std::hash::Hash;

use vtn_common::{Fate, Verdict};

use crate::Data;

exhaustive! { Fate { Forwarded = 0, Host = 1, Dropped = 2 } }
implements! { Fate: Data + Copy + Eq }

variants! { Verdict {
    Direct = 0, Queued = 1, NotIp = 2, OtherMac = 3, OtherVlan = 4, Multicast = 5, RouterAlert = 6, Local = 7,
    KernelRoute = 8, Truncated = 9, Malformed = 10, Martian = 11, Untrusted = 12, UnknownVtn = 13, NoQueue = 14,
    NoRoute = 15, Blackhole = 16, UnknownLabel = 17, BadSegment = 18, Unsupported = 19, TtlExpired = 20, TooBig = 21,
    LinkDown = 22, NoNeighbour = 23, QueueFull = 24, OverBudget = 25, Congested = 26, IcmpRelayed = 27, Failed = 28
} }
implements! { Verdict: Data + Copy + Ord + Hash }
const _: &[Verdict] = Verdict::ALL;
const fn verdict_name(it: Verdict) -> &'static str {
    Verdict::name(it)
}
const fn verdict_meaning(it: Verdict) -> &'static str {
    Verdict::meaning(it)
}
const _: usize = Verdict::SLOTS;
const fn verdict_fate(it: Verdict) -> Fate {
    Verdict::fate(it)
}
const fn verdict_from_number(number: u8) -> Verdict {
    Verdict::from_number(number)
}
