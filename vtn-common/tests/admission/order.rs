//! Direct frames never overtake waiting ones, and a queue always finds its way back to the direct path.

use crate::{
    model::{Model, best_effort, borrower, fixed, link},
    source::{LARGE, SMALL, Source},
};

#[test]
fn bursts_switch_paths_and_stay_in_order() {
    let cases = [
        (fixed(1e6), 5e5, LARGE, 6, 1e5),
        (fixed(1e8), 4e7, LARGE, 60, 1e4),
        (fixed(1e8), 3e7, SMALL, 500, 2e3),
        (fixed(1e9), 2.5e8, LARGE, 400, 5e3),
        (borrower(2e7, 1e8), 5e7, LARGE, 60, 1e4),
        (best_effort(0.0, 1e9), 2e8, LARGE, 300, 4e3),
    ];
    for (queue, rate, bytes, burst, time) in cases {
        let source = Source::steady(0, rate, bytes).in_bursts(burst).on_cpus(4);
        let outcome = Model::new(link(1e9), &[queue], &[source]).run(time)[0];
        assert!(outcome.switches > 30 && outcome.inversions == 0, "{queue:?}: {outcome:?}");
    }
}

#[test]
fn order_survives_stalls_of_the_serving_cpu() {
    for stall in [0.5, 2.0, 3.5] {
        for (rate, burst) in [(4e7, 60), (6e7, 40)] {
            let source = Source::steady(0, rate, LARGE).in_bursts(burst);
            let mut model = Model::new(link(1e9), &[fixed(1e8)], &[source]);
            let period = 17.3 + 3.0 * stall;
            model.stalls = (0..1000).map(|at| f64::from(at) * period).map(|start| start..start + stall).collect();
            let outcome = model.run(1e4)[0];
            assert!(outcome.switches > 30 && outcome.inversions == 0, "{stall} ms at {rate}: {outcome:?}");
        }
    }
}

#[test]
fn order_survives_long_stalls_while_frames_keep_coming() {
    for stall in [8.0, 30.0, 80.0] {
        let source = Source::steady(0, 5e7, LARGE).in_bursts(30);
        let mut model = Model::new(link(1e9), &[fixed(1e8)], &[source]);
        model.stalls = (0..100).map(|at| f64::from(at) * 301.7).map(|start| start..start + stall).collect();
        let outcome = model.run(3e4)[0];
        assert!(outcome.switches > 30 && outcome.inversions == 0, "{stall} ms: {outcome:?}");
    }
}

#[test]
fn a_queue_heals_after_the_cpumap_lost_frames() {
    // The first frames of a backlog, and all of it.
    for lost in [1, 7, 200] {
        let sources = [Source::steady(0, 3e8, LARGE).during(0.0..10.0), Source::steady(0, 1e7, LARGE)];
        let mut model = Model::new(link(1e9), &[fixed(1e8)], &sources);
        model.lose = lost;
        model.run(200.0);
        assert_eq!(model.given_up, lost);
        let healed = model.run(100.0)[1];
        assert!(healed.direct > 0 && healed.queued + healed.dropped == 0, "{healed:?}");
    }
}

#[test]
fn sequence_numbers_wrap_unnoticed() {
    let sources = [Source::steady(0, 1.1e8, SMALL).during(0.0..1500.0), Source::steady(0, 1e6, SMALL)];
    let mut model = Model::new(link(1e9), &[fixed(1e8)], &sources);
    assert!(model.run(1600.0)[0].queued > 2 << vtn_common::tag::SEQUENCE_BITS);
    assert_eq!((model.run(100.0)[1].queued, model.given_up), (0, 0));
}

#[test]
fn lost_frames_that_none_follows_are_overdue_until_they_are_reported() {
    use vtn_common::admission::{Backlog, MILLISECOND, Pace};
    let (backlog, at) = (Backlog::default(), |milliseconds: u64| milliseconds * MILLISECOND);
    let first = backlog.enter(Pace::OWN, at(5_000));
    (0..3).for_each(|_| _ = backlog.enter(Pace::OWN, at(5_000)));
    assert_eq!((backlog.overdue(at(5_001)), backlog.arrive(first, at(5_002))), (0, 0));
    assert_eq!([backlog.overdue(at(5_900)), backlog.overdue(at(6_100))], [0, 3]);
    let next = backlog.enter(Pace::OWN, at(7_000));
    assert_eq!((backlog.arrive(next, at(7_000)), backlog.overdue(at(9_000))), (3, 0));
}
