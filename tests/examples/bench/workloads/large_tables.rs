//! Tables of the Internet's size, and the destinations that they are asked for.

use std::iter;
use std::net::IpAddr;

use vtn_tests::Ip;

use super::{SOURCE, SOURCE4, Workload, routed, script};
use crate::tables::Table;

/// How the destinations are spread over a table's prefixes.
#[derive(Clone, Copy)]
pub enum Spread {
    /// Evenly over 65,536 of them.
    Uniform,
    /// By Zipf's law with s = 1: in a random ranking of all, the nth comes 1/n as often as the first.
    Zipf,
}

impl Spread {
    fn destinations(self, table: &Table) -> Vec<(IpAddr, u8)> {
        match self {
            Self::Uniform => table.destinations(65_536),
            Self::Zipf => table.ranked_destinations(zipf_ranks),
        }
    }
}

fn zipf_ranks(prefixes: usize) -> Vec<usize> {
    /// These hold about as many different prefixes as the uniform destinations do.
    const DRAWS: usize = 262_144;
    let mut total = 0.0;
    let add = |rank| {
        total += 1.0 / rank as f64;
        total
    };
    let (sums, mut random) = (Vec::from_iter((1..=prefixes).map(add)), fastrand::Rng::with_seed(8));
    let points = iter::repeat_with(|| random.f64() * total).take(DRAWS);
    points.map(|point| sums.partition_point(|&sum| sum < point)).collect()
}

pub fn table6(spread: Spread) -> Workload {
    workload(&Table::ipv6(200_000), spread, SOURCE, 78)
}

pub fn table4(spread: Spread) -> Workload {
    workload(&Table::ipv4(1_000_000), spread, SOURCE4, 60)
}

fn workload(table: &Table, spread: Spread, source: &str, len: usize) -> Workload {
    let exchanges = spread.destinations(table).into_iter().map(|(to, hop)| routed(Ip::new(source, to), len, hop));
    Workload { routes: table.routes(), script: script(exchanges), ..Workload::default() }
}
