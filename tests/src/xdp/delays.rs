//! Reads the programs' histograms of delays.

use std::time::Duration;

use super::layout::BUCKET_BITS;

/// The buckets that are not empty, rising: each one's upper bound, and its count.
pub(super) fn buckets(counts: impl IntoIterator<Item = u64>) -> Vec<(Duration, u64)> {
    (0..).zip(counts).filter(|&(_, count)| count > 0).map(|(bucket, count)| (longest_in(bucket), count)).collect()
}

fn longest_in(bucket: u64) -> Duration {
    let shift = (bucket >> BUCKET_BITS).saturating_sub(1);
    Duration::from_nanos(((bucket - (shift << BUCKET_BITS) + 1) << shift) - 1)
}

/// The delay that this fraction of a histogram's frames did not exceed, if it has any.
pub fn percentile(delays: &[(Duration, u64)], fraction: f64) -> Option<Duration> {
    let rank = fraction * delays.iter().map(|bucket| bucket.1).sum::<u64>() as f64;
    let mut seen = 0;
    delays.iter().find_map(|&(delay, count)| {
        seen += count;
        (seen as f64 >= rank).then_some(delay)
    })
}
