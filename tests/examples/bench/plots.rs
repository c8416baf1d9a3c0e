//! The docs' plots. Each shows those of its cases that were measured.

use std::fs;
use std::path::Path;

use anyhow::Result;
use vtn_tests::plot::{Bar, bars};

use crate::report::Report;

/// A bar's label, its series, and its case.
type Row = (&'static str, &'static str, &'static str);

const VTN: &str = "vtn";
const FIB: &str = "bpf_fib_lookup";
const ROUTERS: &str = "routers without slicing";
const NO_ROUTING: &str = "no routing";

const RATES: &[Row] = &[
    ("a mix of twelve kinds, IMIX", VTN, "mix"),
    ("IPv6 with the VTN option", VTN, "option"),
    ("MPLS swap", VTN, "mpls"),
    ("SRv6 End", VTN, "srv6-end"),
    ("encapsulation", VTN, "encap"),
    ("decapsulation", VTN, "decap"),
    (FIB, ROUTERS, "fib"),
    ("Linux forwarding", ROUTERS, "linux"),
    ("bare redirect", NO_ROUTING, "floor"),
    ("redirect and MAC swap", NO_ROUTING, "swap"),
    ("xdp-bench redirect-map", NO_ROUTING, "xdp-bench"),
    ("testpmd, AF_XDP copy mode", NO_ROUTING, "testpmd"),
];
const TABLES: &[Row] = &[
    ("one IPv6 route", VTN, "ipv6"),
    ("one IPv6 route", FIB, "fib"),
    ("200,000 IPv6 routes", VTN, "table6"),
    ("200,000 IPv6 routes", FIB, "fib-table6"),
    ("the same, Zipf (IPv6)", VTN, "zipf6"),
    ("one IPv4 route", VTN, "ipv4"),
    ("one IPv4 route", FIB, "fib-ipv4"),
    ("1,000,000 IPv4 routes", VTN, "table4"),
    ("1,000,000 IPv4 routes", FIB, "fib-table4"),
    ("the same, Zipf (IPv4)", VTN, "zipf4"),
    ("one VTN", VTN, "option"),
    ("10,000 VTNs in 64 queues", VTN, "vtns"),
    ("10,000 VTNs and queues", VTN, "queues"),
];
const SIZES: &[Row] = &[
    ("78 bytes", VTN, "option"),
    ("78 bytes", FIB, "fib"),
    ("512 bytes", VTN, "option-512"),
    ("512 bytes", FIB, "fib-512"),
    ("1,500 bytes", VTN, "option-1500"),
    ("1,500 bytes", FIB, "fib-1500"),
    ("IMIX", VTN, "option-imix"),
    ("IMIX", FIB, "fib-imix"),
];

/// Writes the plots into a folder that exists.
pub fn write(report: &Report, folder: &Path) -> Result<()> {
    let rates = |rows: &[Row]| -> Vec<_> {
        let mpps = |name| Some(report.cases.iter().find(|case| case.name == name)?.mpps.median);
        rows.iter().filter_map(|&(group, series, case)| Some(Bar { group, series, value: mpps(case)? })).collect()
    };
    let delays = report.delays.iter().flat_map(|case| {
        [("p50", case.p50_ns), ("p99", case.p99_ns), ("p99.9", case.p99_9_ns)].map(|(series, ns)| Bar {
            group: case.about,
            series,
            value: ns as f64 / 1e3,
        })
    });
    let mpps = "million packets a second";
    for (name, title, unit, figures) in [
        ("rates", "Forwarding on one CPU, over veth", mpps, rates(RATES)),
        ("tables", "Large tables, on one CPU", mpps, rates(TABLES)),
        ("sizes", "Frame sizes: IPv6 with the VTN option, on one CPU", mpps, rates(SIZES)),
        ("delays", "The delay of a lone frame through the router and two veths", "microseconds", delays.collect()),
    ] {
        if !figures.is_empty() {
            fs::write(folder.join(name).with_extension("svg"), bars(title, unit, &figures, None))?;
        }
    }
    Ok(())
}
