//! What is measured, and what it is compared with.

use anyhow::{Result, ensure};
use serde::Serialize;

use self::Target::{AtLeast, Either, Unset};
use crate::workloads::large_tables::Spread::{Uniform, Zipf};
use crate::workloads::large_tables::{table4, table6};
use crate::workloads::{self as load, IMIX, SMALLEST, Workload, edge, features};

/// What forwards the frames.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contestant {
    /// An XDP program that only redirects.
    Redirect,
    /// The same, back out of the port that the frame came by.
    ///
    /// Its work is no different. But a reflector that has to redirect too is slower than this router, and sets the rate.
    Hairpin,
    /// An XDP program that swaps the MACs and redirects.
    Swap,
    /// An XDP program that only drops.
    Discard,
    /// An XDP program that routes by `bpf_fib_lookup`.
    FibLookup,
    /// The kernel.
    Linux,
    /// The `vtn` command.
    Vtn,
    /// The released `vtn`.
    Released,
    /// `xdp-bench redirect-map`, of xdp-tools.
    XdpBench,
    /// DPDK's testpmd, on its AF_XDP driver.
    Testpmd,
}

/// How the frames are offered, and so what can be measured.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// The closed loop, full: the rate and the CPU time.
    Loop,
    /// The closed loop with one frame in it: the delay.
    Delay,
    /// Bursts that are all forwarded, and then freed on the router's CPU: the CPU time.
    Bursts,
    /// The same, but freed on the other CPU.
    Handover,
    /// The same bursts, nearly all dropped.
    Flood,
    /// Test runs on one CPU: the rate.
    OneCpu,
    /// Test runs on two CPUs at once.
    TwoCpus,
}

/// The least ratio to another case that is good enough.
#[derive(Clone, Copy)]
pub enum Target {
    /// The ratio is only reported.
    Unset,
    AtLeast(f64),
    /// It is enough that a case meets one of its targets of this kind.
    Either(f64),
}

/// A comparison with another case.
pub type Against = (&'static str, Target);

/// One router with one workload.
pub struct Case {
    pub group: &'static str,
    pub name: &'static str,
    pub about: &'static str,
    pub contestant: Contestant,
    pub method: Method,
    pub workload: fn() -> Workload,
    pub against: Vec<Against>,
    /// The share of its packets on the fast path must be above this.
    pub fast_path: Option<f64>,
}

/// Other people's programs, which run only when they are asked for. `cargo xtask bench` knows these cases by name.
pub const PEERS: &str = "peers";

const TWICE_FIB: &[Against] = &[("fib", AtLeast(2.0))];
const MANY_POLICIES: &[Against] = &[("fib", AtLeast(2.2))];
const FEATURE: &[Against] = &[("fib", AtLeast(2.5)), ("option", AtLeast(0.8))];

/// Every case. Its columns are group, name, contestant, description, workload and comparisons.
#[rustfmt::skip]
pub fn all() -> Vec<Case> {
    use Contestant::{Discard, FibLookup, Hairpin, Linux, Redirect, Released, Swap, Testpmd, Vtn, XdpBench};
    let case = |group, name, contestant, about, workload, against: &[Against]| Case {
        group, name, about, contestant, method: Method::Loop, workload, against: against.into(), fast_path: None,
    };
    let by = |method, case| Case { method, ..case };
    let fast = |case| Case { fast_path: Some(0.99), ..case };
    let delay = |name, router, about, load| by(Method::Delay, case("delay", name, router, about, load, &[]));
    let transit = |name, about, workload, released| case("transit", name, Vtn, about, workload, &[
        ("fib", AtLeast(2.5)), ("linux", AtLeast(6.0)), ("floor", AtLeast(0.75)), (released, AtLeast(1.0)),
        ("loop", Unset), ("swap", Unset), ("xdp-bench", Unset), ("testpmd", Unset),
    ]);
    let released = |name, about, workload| case("released", name, Released, about, workload, &[]);
    let feature = |name, about, workload| case("features", name, Vtn, about, workload, FEATURE);
    let smallest: fn() -> Workload = || load::option(SMALLEST);
    let uniform6: fn() -> Workload = || table6(Uniform);
    let uniform4: fn() -> Workload = || table4(Uniform);
    let swapped: fn() -> Workload = || load::option(SMALLEST).swapped();
    vec![
        case("baselines", "floor", Hairpin, "a bare redirect", || load::option(SMALLEST).untouched(), &[]),
        case("baselines", "loop", Redirect, "the same in the two-port loop of the other cases: the most that it carries",
            || load::option(SMALLEST).untouched().restored(), &[("floor", Unset)]),
        case("baselines", "swap", Swap, "a redirect that also swaps the MACs", swapped, &[("floor", Unset)]),
        case("baselines", "fib", FibLookup, "bpf_fib_lookup, IPv6", smallest, &[]),
        case("baselines", "linux", Linux, "Linux forwarding, IPv6", smallest, &[]),

        case(PEERS, "xdp-bench", XdpBench, "xdp-bench redirect-map, which swaps the MACs", swapped,
            &[("floor", Unset), ("loop", Unset), ("swap", Unset)]),
        case(PEERS, "testpmd", Testpmd, "DPDK's testpmd on AF_XDP in copy mode, swapping the MACs", swapped,
            &[("swap", Unset)]),

        released("released-option", "the released vtn: IPv6 with the VTN option", smallest),
        released("released-mpls", "the released vtn: an MPLS swap", load::mpls_swap),
        released("released-table6", "the released vtn: 200,000 IPv6 routes", uniform6),
        released("released-table4", "the released vtn: 1,000,000 IPv4 routes", uniform4),

        transit("option", "IPv6 with the VTN option", smallest, "released-option"),
        transit("mpls", "an MPLS swap", load::mpls_swap, "released-mpls"),

        feature("ecmp", "the option, four equal next hops, 65,536 flows", || features::ecmp().alone()),
        case("features", "ecmp-ipv4", Vtn, "plain IPv4, four equal next hops, 65,536 flows", features::ecmp_ipv4,
            &[("fib-ipv4", AtLeast(2.5)), ("option", AtLeast(0.8)), ("ipv4", Unset)]),
        feature("ecmp-mpls", "a swap, four equal next hops, 65,536 flows", || features::ecmp_mpls().alone()),
        feature("backup", "the option, by a backup: the primary's link is down", || features::backup().alone()),
        feature("vlan", "the option, from one VLAN to another", || features::vlan().alone()),
        feature("push", "the option, by a route that pushes a label", || features::push().alone()),
        feature("pop", "a penultimate hop pops the last label", || features::pop().alone()),
        feature("mna", "a swap above a network action with an NRP selector", || features::network_action().alone()),
        feature("psp", "SRv6 End removes the spent SRH", || features::psp().alone()),
        feature("next-csid", "SRv6 End shifts compressed SIDs", || features::next_csid().alone()),
        feature("member", "the option, hashed over a bundle's two members: the flows that take the first",
            || features::member().alone()),

        case("mix", "loop-mix", Redirect, "a bare redirect: the most of the mix that the loop carries",
            || features::mix().untouched(), &[("fib-imix", Unset)]),
        fast(case("mix", "mix", Vtn, "the option, a swap and all features, at random and in IMIX sizes", features::mix,
            &[("fib-imix", AtLeast(2.5)), ("option-imix", Unset), ("loop-mix", Unset)])),

        case("edge", "srv6-end", Vtn, "SRv6 End", load::srv6_end, TWICE_FIB),
        case("edge", "encap", Vtn, "a policy adds an outer header and the option", edge::encap, TWICE_FIB),
        case("edge", "decap", Vtn, "End.DT6 removes them", edge::decap, TWICE_FIB),
        case("edge", "encap-1000", Vtn, "1,000 policies in use, each with its own segment", edge::encap_many,
            MANY_POLICIES),
        case("edge", "decap-1000", Vtn, "1,000 End.DT6 SIDs in use, beside 1,000 policies", edge::decap_many,
            MANY_POLICIES),

        case("tables", "ipv6", Vtn, "plain IPv6, one route", load::plain_ipv6, &[("fib", Unset)]),
        case("tables", "fib-table6", FibLookup, "bpf_fib_lookup, 200,000 IPv6 routes", uniform6, &[]),
        case("tables", "table6", Vtn, "200,000 IPv6 routes, 65,536 destinations", uniform6,
            &[("fib-table6", AtLeast(3.0)), ("ipv6", AtLeast(0.6)), ("released-table6", AtLeast(1.0))]),
        case("tables", "zipf6", Vtn, "the same routes, Zipf-distributed destinations", || table6(Zipf),
            &[("ipv6", AtLeast(0.7))]),
        case("tables", "fib-ipv4", FibLookup, "bpf_fib_lookup, IPv4", load::plain_ipv4, &[]),
        case("tables", "ipv4", Vtn, "plain IPv4, one route", load::plain_ipv4,
            &[("fib-ipv4", Either(2.0)), ("swap", Either(0.85))]),
        case("tables", "fib-table4", FibLookup, "bpf_fib_lookup, 1,000,000 IPv4 routes", uniform4, &[]),
        case("tables", "table4", Vtn, "1,000,000 IPv4 routes, 65,536 destinations", uniform4,
            &[("fib-table4", AtLeast(3.0)), ("ipv4", AtLeast(0.6)), ("released-table4", AtLeast(1.0))]),
        case("tables", "zipf4", Vtn, "the same routes, Zipf-distributed destinations", || table4(Zipf),
            &[("ipv4", AtLeast(0.7))]),

        case("scale", "vtns", Vtn, "10,000 VTNs on 64 topologies, in 64 queues", || load::many_vtns(64),
            &[("option", AtLeast(0.75))]),
        case("scale", "queues", Vtn, "the same, each VTN in its own queue", || load::many_vtns(10_000),
            &[("option", AtLeast(0.7))]),
        fast(case("scale", "slow-queues", Vtn, "1,000 queues of 10 to 100 Mbit/s, 1,500 bytes, as for 32 CPUs",
            load::slow_queues, &[("option-1500", AtLeast(0.7))])),

        case("sizes", "fib-512", FibLookup, "bpf_fib_lookup, 512 bytes", || load::option(&[512]), &[]),
        case("sizes", "option-512", Vtn, "the VTN option, 512 bytes", || load::option(&[512]), &[("fib-512", Unset)]),
        case("sizes", "fib-1500", FibLookup, "bpf_fib_lookup, 1,500 bytes", || load::option(&[1_500]), &[]),
        case("sizes", "option-1500", Vtn, "the VTN option, 1,500 bytes", || load::option(&[1_500]),
            &[("fib-1500", Unset)]),
        case("sizes", "fib-imix", FibLookup, "bpf_fib_lookup, IMIX", || load::option(IMIX), &[]),
        case("sizes", "option-imix", Vtn, "the VTN option, IMIX", || load::option(IMIX), &[("fib-imix", Unset)]),

        by(Method::Flood, case("flood", "flood-floor", Discard, "bursts into a bare drop", smallest, &[])),
        by(Method::Bursts, case("flood", "flood-forward", Vtn, "bursts into a queue that takes them all", smallest,
            &[])),
        by(Method::Handover, case("flood", "flood-unfreed", Vtn, "the same, but the other CPU frees them", smallest,
            &[])),
        by(Method::Flood, case("flood", "flood-drop", Vtn, "bursts into a queue of 10 Mbit/s", load::overloaded,
            &[("flood-forward", AtLeast(1.0)), ("flood-unfreed", Unset), ("flood-floor", Unset)])),

        by(Method::OneCpu, case("parallel", "one-cpu", Vtn, "test runs of the VTN option on one CPU", smallest, &[])),
        by(Method::TwoCpus, case("parallel", "two-cpus", Vtn, "on two CPUs that charge one queue", smallest,
            &[("one-cpu", AtLeast(1.8)), ("two-queues", Unset)])),
        by(Method::TwoCpus, case("parallel", "two-queues", Vtn, "on two CPUs with a queue each", load::two_queues,
            &[("one-cpu", Unset)])),

        delay("delay-loop", Redirect, "a bare redirect", || load::option(SMALLEST).untouched().restored()),
        delay("delay-fib", FibLookup, "bpf_fib_lookup, IPv6", smallest),
        delay("delay-linux", Linux, "Linux forwarding, IPv6", smallest),
        delay("delay-option", Vtn, "vtn: IPv6 with the VTN option", smallest),
        delay("delay-mpls", Vtn, "vtn: an MPLS swap", load::mpls_swap),
        delay("delay-end", Vtn, "vtn: SRv6 End", load::srv6_end),
        delay("delay-encap", Vtn, "vtn: encapsulation", edge::encap),
        delay("delay-decap", Vtn, "vtn: decapsulation", edge::decap),
        Case { group: PEERS, ..delay("delay-testpmd", Testpmd, "testpmd, AF_XDP copy mode", swapped) },
    ]
}

/// The cases with these names or in these groups, and those that they are compared with, but for peers.
pub fn choose<'a>(all: &'a [Case], names: &[String]) -> Result<Vec<&'a Case>> {
    let is_named = |case: &Case, name: &str| ["all", case.name, case.group].contains(&name);
    for name in names {
        ensure!(all.iter().any(|case| is_named(case, name)), "no case or group is named {name:?}: see --list");
    }
    let named: Vec<_> = all.iter().filter(|case| names.iter().any(|name| is_named(case, name))).collect();
    let is_needed = |case: &&Case| {
        let is_baseline_of = |other: &Case| case.group != PEERS && other.against.iter().any(|it| it.0 == case.name);
        named.iter().any(|other| other.name == case.name || is_baseline_of(other))
    };
    Ok(all.iter().filter(is_needed).collect())
}
