//! A router's counters. See [`vtn_router::stats`].

pub use vtn_router::stats::{Count, LinkStats, QueueStats, Stats, VtnStats};
