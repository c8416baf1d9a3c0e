//! What the fast path admits by itself: from the token cache, or by `Admission::conforms`.

use proptest::prelude::*;
use vtn_common::admission::{LinkSettings, Settings};

use crate::{
    assert_near,
    model::{Model, best_effort, borrower, fixed, link},
    source::{LARGE, Outcome, SMALL, Source},
};

const BANDWIDTH: f64 = 4e8;

fn any_queue() -> impl Strategy<Value = Settings> {
    let rates = prop_oneof![
        (1e6..1e8).prop_map(fixed),
        (1e6..1e8, 1e8..BANDWIDTH).prop_map(|(rate, ceil)| borrower(rate, ceil)),
        (1e7..BANDWIDTH).prop_map(|ceil| borrower(0.0, ceil)),
        (1e6..1e8).prop_map(|rate| best_effort(rate, BANDWIDTH)),
    ];
    let delays = prop::sample::select(&[None, Some(0), Some(500_000), Some(5_000_000)][..]);
    (rates, delays, prop::option::of(3_000..200_000_u64)).prop_map(|(rates, delay_ns, burst)| Settings {
        delay_ns,
        burst,
        ..rates
    })
}

/// From far below a queue's rate to a flood, for a part of the run.
fn any_source() -> impl Strategy<Value = Source> {
    let bytes = prop::sample::select(&[SMALL, 577, LARGE][..]);
    (0..2_usize, 6.0..8.8, bytes, 1..=4_usize, 1..20_u64, 0.0..60.0, 5.0..100.0).prop_map(
        |(queue, exponent, bytes, cpus, burst, start, length): (_, f64, _, _, _, f64, f64)| {
            Source::steady(queue, 10_f64.powf(exponent), bytes)
                .on_cpus(cpus)
                .in_bursts(burst)
                .during(start..start + length)
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn asking_conforms_first_changes_no_decision_and_no_token_bucket(
        queues in [any_queue(), any_queue()],
        sources in prop::collection::vec(any_source(), 1..5),
        changed in any_queue(),
    ) {
        let [mut both, mut decide_alone] = [(); 2].map(|()| Model::new(link(BANDWIDTH), &queues, &sources));
        decide_alone.asks_conforms = false;
        for step in 0..80 {
            let [found, expected] = [&mut both, &mut decide_alone].map(|model| {
                if step == 30 {
                    model.change(0, &changed);
                }
                let outcomes = Vec::from_iter(model.run(2.0).into_iter().map(|it| Outcome { punted: 0, ..it }));
                (outcomes, model.state())
            });
            prop_assert_eq!(found, expected, "in step {}", step);
        }
    }
}

/// Ten queues of 10 to 100 Mbit/s that are sized for 32 CPUs, so that no token cache covers a frame. Each is offered
/// this multiple of its rate on all the CPUs.
fn slow_queues(load: f64) -> (Vec<f64>, Model) {
    let rates = Vec::from_iter((1..=10).map(|step| f64::from(step) * 1e7));
    let queues = Vec::from_iter(rates.iter().copied().map(fixed));
    let sources = rates.iter().enumerate().map(|(queue, rate)| Source::steady(queue, load * rate, LARGE).on_cpus(32));
    let model = Model::new(LinkSettings { cpus: 32, ..link(1e10) }, &queues, &Vec::from_iter(sources));
    (rates, model)
}

#[test]
fn slow_queues_on_many_cpus_punt_nothing_that_conforms() {
    for load in [0.1, 0.99] {
        let (rates, mut model) = slow_queues(load);
        for (rate, outcome) in rates.into_iter().zip(model.run(2000.0)) {
            assert_eq!(outcome.punted, 0, "{rate}: {outcome:?}");
            assert_near(outcome.rate, load * rate, 0.02, outcome);
        }
        // The token caches alone would not do.
        model.asks_conforms = false;
        assert!(model.run(200.0).iter().all(|outcome| outcome.punted > 0));
    }
}

#[test]
fn overloaded_slow_queues_on_many_cpus_deliver_their_rates() {
    for load in [1.1, 2.0, 10.0] {
        let (rates, mut model) = slow_queues(load);
        model.run(200.0);
        for (rate, outcome) in rates.into_iter().zip(model.run(1000.0)) {
            assert_near(outcome.rate, rate, 0.02, (load, outcome));
        }
    }
}
