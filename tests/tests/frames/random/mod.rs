//! Compares the real programs with the reference model, on random tables and frames.
//!
//! The seeds are fixed. `VTN_SEEDS=1000..2000` runs others, and a failure names its own.

mod intents;
mod matches;
mod packets;
mod pool;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use vtn_model::{Flavor, Intent, QueueKey, Rate, Target, UnknownVtn};
use vtn_router::{Fate, Host, Punt, Verdict};
use vtn_tests::frames::hex;
use vtn_tests::model::{Prediction, predict, rates};
use vtn_tests::require_root;

use self::pool::Random;
use crate::bench::{Bench, Entry, PAUSE, Tally, miscounted};
use crate::rig::describe;

const SEEDS: Range<u64> = 0..40;
const CHANGES: usize = 4;
const FRAMES: usize = 250;
const ORDINARY_FRAMES: usize = 60;

/// The model keeps no state, and these need some, a failure of the kernel, or a driver that splits frames.
const UNMODELLED: [Verdict; 6] =
    [Verdict::Queued, Verdict::QueueFull, Verdict::OverBudget, Verdict::IcmpRelayed, Verdict::Failed, Verdict::Split];
const BEHAVIOURS: &str = "short option, long option, option cleared, locator, policy, H.Encaps, H.Encaps.Red, push, \
    push with selector, swap, pop, pop and continue, explicit null, entropy label, selector, sub-stack removed, End, \
    End.X, End.DT4, End.DT6, End.DT46, End.DX4, End.DX6, PSP, USD, NEXT-CSID, customer's table, one next hop, ECMP, \
    backup, queue, best effort, member, error, error under labels, list of links, list of VLANs, range of VLANs, \
    sources of both families, destinations of both families, range of DSCPs, range of protocols, \
    list of source ports, list of destination ports, VLAN in, VLAN out, next hop with labels, next hop with segments";
/// The behaviours that are always punted. The fast path must be seen to do every other.
const SLOW_BEHAVIOURS: [&str; 4] = ["long option", "option cleared", "error", "error under labels"];

/// How many frames have reached each verdict and behaviour.
#[derive(Debug, Default)]
struct Reached {
    on_either_path: BTreeMap<&'static str, usize>,
    on_the_fast_path: BTreeMap<&'static str, usize>,
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("VTN_SEEDS") else { return SEEDS };
    let range = text.split_once("..").and_then(|(start, end)| Some(start.parse().ok()?..end.parse().ok()?));
    range.expect("VTN_SEEDS is a range, such as 1000..2000")
}

/// Runs a frame, and returns the prediction that came true for this intent and host with the punt, or what differs.
fn compare(
    bench: &mut Bench,
    (intent, host): (&Intent, &Host),
    link: &str,
    frame: &[u8],
) -> Result<(Prediction, Option<Punt>), String> {
    bench.wait(PAUSE);
    let outcome = bench.run(link, frame);
    let mut allowed = predict(intent, host, link, frame);
    // Two links may share a member, and then only the queue tells which of them the hash chose.
    let left_by = outcome.queue.map(|queue| &bench.simulator().plan().queues[queue].link);
    let came_true = |prediction: &Prediction| {
        prediction.verdict == outcome.verdict
            && (prediction.vtn == outcome.vtn || outcome.verdict.fate() == Fate::Host)
            && prediction.egress.as_ref().map(|(_, device)| device) == outcome.device.as_ref()
            && prediction.egress.as_ref().is_none_or(|(link, _)| Some(link) == left_by)
            && prediction.allows(outcome.frame.as_deref())
    };
    if let Some(index) = allowed.iter().position(came_true) {
        return Ok((allowed.swap_remove(index), outcome.punt));
    }
    let mut message = format!("on {link}, {} bytes: {}", frame.len(), hex(&frame[..frame.len().min(260)]));
    for Prediction { verdict, vtn, egress, frame, steps, .. } in &allowed {
        let device = egress.as_ref().map(|(_, device)| &**device);
        message += &format!("\n  model   {} after {steps:?}", describe(*verdict, *vtn, device, frame.as_deref()));
    }
    let program = describe(outcome.verdict, outcome.vtn, outcome.device.as_deref(), outcome.frame.as_deref());
    Err(format!("{message}\n  program {program}"))
}

/// The queues whose rates are not what the model makes of them for this intent and host.
fn misrated(bench: &Bench, intent: &Intent, host: &Host) -> Vec<String> {
    let differs = |key: &QueueKey| {
        let planned = &bench.simulator().plan().queues[bench.queue(&key.link, key.vtn)];
        let (planned, expected) = ((planned.rate.0, planned.ceil.0), rates(intent, host, key));
        (planned != expected).then(|| format!("{key:?} has the rates {planned:?}, and in the model {expected:?}"))
    };
    intent.queues.keys().filter_map(differs).collect()
}

/// Compares random frames and the counters after them, and notes the verdicts and behaviours that they reach.
fn compare_many(bench: &mut Bench, random: &mut Random, reached: &mut Reached) -> Vec<String> {
    let (intent, host) = (bench.simulator().intent().clone(), bench.simulator().host().clone());
    let (mut stats, mut failures) = (bench.simulator().stats(), vec![]);
    for number in 0..FRAMES + ORDINARY_FRAMES {
        let make = if number < FRAMES { Random::frame } else { Random::ordinary_frame };
        let (link, frame) = make(random, &intent, &host);
        match compare(bench, (&intent, &host), link, &frame) {
            Ok((Prediction { verdict, vtn, egress, frame: out, steps, .. }, punt)) => {
                let queue = egress.zip(out).map(|((link, _), out)| (bench.queue(&link, vtn), out.len()));
                Tally { link, length: frame.len(), verdict, vtn, punt, queue }.add_to(&mut stats);
                // A behaviour counts only where its result can be seen.
                for name in steps.into_iter().filter(|_| queue.is_some()).chain([verdict.name()]) {
                    *reached.on_either_path.entry(name).or_default() += 1;
                    if punt.is_none() {
                        *reached.on_the_fast_path.entry(name).or_default() += 1;
                    }
                }
            }
            Err(failure) => failures.push(failure),
        }
    }
    if failures.is_empty() {
        failures.extend(miscounted(&stats, &bench.simulator().stats()));
    }
    failures.extend(misrated(bench, &intent, &host));
    failures
}

#[test]
fn the_programs_agree_with_the_model() {
    require_root!();
    let (mut bench, mut reached, mut failures) = (Bench::take(), Reached::default(), vec![]);
    for seed in seeds() {
        let mut random = Random::new(seed);
        let mut intent = random.intent();
        for change in 0..CHANGES {
            bench.enter_by(if change == 1 { Entry::SlowPath } else { Entry::FastPath });
            bench.install(intent.clone(), random.host(&intent));
            let found = compare_many(&mut bench, &mut random, &mut reached);
            failures.extend(found.into_iter().map(|failure| format!("seed {seed}, {failure}")));
            random.change(&mut intent);
        }
    }
    assert!(failures.is_empty(), "{} disagreements:\n{}", failures.len(), failures[..failures.len().min(8)].join("\n"));
    println!("{reached:?}");
    let verdicts = Verdict::ALL.iter().filter(|verdict| !UNMODELLED.contains(verdict)).map(|verdict| verdict.name());
    let rare: Vec<_> =
        verdicts.chain(BEHAVIOURS.split(", ")).filter(|name| reached.on_either_path.get(name) < Some(&10)).collect();
    assert!(rare.is_empty() || seeds() != SEEDS, "the generators hardly reach {rare:?}");
    let fast = BEHAVIOURS.split(", ").filter(|name| !SLOW_BEHAVIOURS.contains(name));
    let rare: Vec<_> = fast.filter(|name| reached.on_the_fast_path.get(name) < Some(&50)).collect();
    assert!(rare.is_empty() || seeds() != SEEDS, "the fast path hardly ever does {rare:?}");
}

/// The comparison must notice each of these differences between what the model and the programs are told.
#[test]
fn a_model_that_is_misled_disagrees() {
    require_root!();
    type Fault = fn(&mut Intent, &mut Host);
    let faults: [(&str, Fault); 10] = [
        ("option type", |intent, _| intent.node.option_type = Some(0x11)),
        ("strictness", |intent, _| {
            let drops = intent.node.unknown_vtn == UnknownVtn::Drop;
            intent.node.unknown_vtn = if drops { UnknownVtn::BestEffort } else { UnknownVtn::Drop };
        }),
        ("label's VTN", |intent, _| {
            intent.labels.values_mut().for_each(|rule| std::sync::Arc::make_mut(rule).vtn.0 = 0)
        }),
        ("flavour", |intent, _| intent.sids.values_mut().for_each(|sid| _ = sid.flavors.remove(&Flavor::Psp))),
        ("policy", |intent, _| drop(intent.policies.pop_first())),
        ("list", |intent, _| intent.policies.values_mut().for_each(|policy| policy.matches.dst.0.truncate(1))),
        ("range", |intent, _| {
            let spans = intent.policies.values_mut().flat_map(|policy| &mut policy.matches.dscp.0);
            spans.filter(|span| span.first != span.last).for_each(|span| span.last.0 -= 1);
        }),
        ("speed", |_, host| host.devices.values_mut().for_each(|device| device.speed = Some(Rate(10_000_000_000)))),
        ("MTU", |_, host| host.devices.values_mut().for_each(|device| device.mtu += 1)),
        ("MAC", |_, host| host.neighbours.values_mut().for_each(|mac| mac.0[5] ^= 1)),
    ];
    let mut bench = Bench::take();
    for (name, fault) in faults {
        let noticed = SEEDS.into_iter().any(|seed| {
            let mut random = Random::new(seed);
            let mut intent = random.intent();
            let mut host = random.host(&intent);
            bench.install(intent.clone(), host.clone());
            let frames: Vec<_> = (0..FRAMES).map(|_| random.frame(&intent, &host)).collect();
            fault(&mut intent, &mut host);
            !misrated(&bench, &intent, &host).is_empty()
                || frames.iter().any(|(link, frame)| compare(&mut bench, (&intent, &host), link, frame).is_err())
        });
        assert!(noticed, "a wrong {name} went unnoticed");
    }
}

/// Nested prefixes come and go in a table that grows and shrinks. Each pushes a label of its own.
#[test]
fn the_trie_agrees_with_a_linear_search() {
    require_root!();
    let (mut bench, mut random) = (Bench::take(), Random::new(seeds().start));
    let mut intent = intents::bare();
    let mut found = BTreeSet::new();
    for round in 0..60 {
        let routes = intent.routes.entry("default".into()).or_default();
        let mut known: Vec<_> = routes.keys().copied().collect();
        known.sort();
        let (inserts, deletes) = if round % 30 < 18 { (60, 15) } else { (8, 70) };
        let mut touched: Vec<_> = known.iter().take(deletes).map(|_| random.pick(&known)).collect();
        routes.retain(|prefix, _| !touched.contains(prefix));
        for number in 0..inserts {
            let prefix = random.prefix_among(&known);
            routes.insert(prefix, Target::via(vec![intents::pushing(1000 + 100 * round + number)]).into());
            touched.push(prefix);
        }
        touched.extend(known.iter().take(40).map(|_| random.pick(&known)));
        let host = vtn_router::Simulator::imagine_host(&intent, Host::default());
        bench.install(intent.clone(), host.clone());
        for prefix in touched {
            for destination in [prefix.network(), prefix.broadcast(), random.around(prefix)] {
                let frame = packets::probe(destination, &host);
                let prediction =
                    compare(&mut bench, (&intent, &host), "core0", &frame).map(|(prediction, _)| prediction);
                let prediction = prediction.unwrap_or_else(|failure| panic!("round {round}, {prefix}, {failure}"));
                found.extend(prediction.egress.and(prediction.frame).map(|frame| frame[14..17].to_vec()));
            }
        }
    }
    assert!(found.len() > 1500, "only {} routes were ever the longest match", found.len());
}
