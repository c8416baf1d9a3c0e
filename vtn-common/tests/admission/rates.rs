//! A queue delivers its rate, and no more.

use proptest::prelude::*;
use vtn_common::{
    admission::{Cost, LinkSettings, Profile, Settings, ticks},
    limits::{MAX_BURST, MAX_DELAY_NS, MAX_OVERHEAD, MAX_RATE, MIN_RATE},
};

use crate::{
    assert_near,
    model::{Model, best_effort, borrower, fixed, link, span},
    source::{LARGE, SMALL, Source},
};

/// The most bytes that one frame is charged.
const HUGE: u32 = 65_535 + 18 + MAX_OVERHEAD;

proptest! {
    #[test]
    fn a_cost_is_exact_to_a_tick(exponent in 3.91..14.0, bytes in 1..=Cost::MAX_BYTES) {
        let rate = 10_f64.powf(exponent) as u64;
        let exact = f64::from(bytes) * ticks(8_000_000_000) as f64 / rate as f64;
        prop_assert!((Cost::at(rate).of(bytes) as f64 - exact).abs() <= 0.76);
    }
}

#[test]
fn an_overloaded_queue_delivers_any_rate_in_frames_of_any_size() {
    for rate in [8e3, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e14] {
        for bytes in [60, SMALL, 577, LARGE, 9042, HUGE] {
            let link = LinkSettings { frame: bytes.max(LARGE).into(), ..link(rate) };
            // The defaults of the fastest rates hold more frames than a test can send.
            let shallow = Settings { delay_ns: Some(0), burst: Some(1 << 20), ..fixed(rate) };
            let frame_ms = 8e3 * f64::from(bytes) / rate;
            let (settings, warm_up) = match frame_ms < 1e-3 || rate > 1e11 {
                true => (shallow, 8e3 * 2e6 / rate),
                false => (fixed(rate), (200.0 * frame_ms).max(40.0)),
            };
            let mut model = Model::new(link, &[settings], &[Source::steady(0, 2.0 * rate, bytes).on_cpus(4)]);
            model.run(warm_up);
            let outcome = model.run((2000.0 * frame_ms).max(4.0 * warm_up))[0];
            assert_near(outcome.rate, rate, 0.01, (rate, bytes, outcome));
        }
    }
}

#[test]
fn a_conforming_queue_never_waits() {
    for (rate, bytes, time) in [(8e3, SMALL, 1e5), (1e6, LARGE, 1e4), (1e9, SMALL, 50.0), (1e11, LARGE, 5.0)] {
        let source = Source::steady(0, 0.99 * rate, bytes).on_cpus(4);
        let outcome = Model::new(link(rate), &[fixed(rate)], &[source]).run(time)[0];
        assert!(outcome.direct > 500 && outcome.queued + outcome.dropped == 0, "{rate}: {outcome:?}");
    }
}

#[test]
fn the_wait_is_bounded_by_the_delay_and_marked_from_half_of_it() {
    for delay in [2.0, 10.0, 100.0] {
        let settings = Settings { delay_ns: Some((delay * 1e6) as u64), ..fixed(1e8) };
        let mut model = Model::new(link(1e9), &[settings], &[Source::steady(0, 2e8, LARGE)]);
        let (early, late) = (model.run(1.0 + 0.4 * delay)[0], model.run(10.0 * delay)[0]);
        assert!(early.queued > 0 && early.congested == 0, "{early:?}");
        assert!(late.congested > late.queued * 9 / 10, "{late:?}");
        assert!((0.7 * delay..=delay).contains(&late.wait), "{delay}: {late:?}");
    }
}

#[test]
fn a_delay_of_zero_polices() {
    let settings = Settings { delay_ns: Some(0), ..fixed(1e8) };
    let outcome = Model::new(link(1e9), &[settings], &[Source::steady(0, 5e8, LARGE)]).run(500.0)[0];
    assert_eq!(outcome.queued, 0);
    assert_near(outcome.rate, 1e8, 0.005, outcome);
}

#[test]
fn idling_saves_up_one_burst_however_long() {
    const YEAR: f64 = 365.0 * 86_400e3;
    for cpus in [1, 4, 256] {
        let settings = Settings { delay_ns: Some(0), burst: Some(1_000_000), ..fixed(1e8) };
        let trickle = Source::steady(0, 1e7, SMALL).on_cpus(cpus).during(0.0..200.0);
        let flood = Source::steady(0, 1e11, LARGE).on_cpus(cpus).during(10.0 * YEAR..10.0 * YEAR + 1.0);
        let mut model = Model::new(LinkSettings { cpus: cpus as u64, ..link(1e9) }, &[settings], &[trickle, flood]);
        model.uptime = span(7.0 * YEAR);
        let bytes = model.run(11.0 * YEAR)[1].direct * u64::from(LARGE);
        // The tokens that the CPUs have cached may add a quarter.
        assert!((990_000..1_270_000).contains(&bytes), "{cpus} CPUs: {bytes}");
    }
}

#[test]
fn token_caches_on_many_cpus_neither_add_to_a_rate_nor_take_from_it() {
    for (rate, time) in [(1e6, 5e3), (1e9, 100.0), (1e11, 10.0)] {
        let run = |load: f64| {
            let settings = if rate > 1e9 { Settings { delay_ns: Some(0), ..fixed(rate) } } else { fixed(rate) };
            let source = Source::steady(0, load * rate, LARGE).on_cpus(512);
            let mut model = Model::new(LinkSettings { cpus: 512, ..link(rate) }, &[settings], &[source]);
            (model.run(time / 2.0)[0], model.run(time)[0])
        };
        let (first, later) = run(0.95);
        assert_eq!(first.dropped + first.queued + later.dropped + later.queued, 0, "{rate}");
        assert_near(run(2.0).1.rate, rate, 0.01, rate);
    }
}

#[test]
fn a_new_rate_holds_at_once() {
    for (old, new) in [(8e3, 1e8), (1e8, 1e7), (1e7, 2e8), (1e9, 1e6)] {
        let police = |rate| Settings { delay_ns: Some(0), ..fixed(rate) };
        let mut model = Model::new(link(1e9), &[police(old)], &[Source::steady(0, 5e8, SMALL).on_cpus(4)]);
        model.run(20.0);
        model.change(0, &police(new));
        let burst = police(new).burst_at(new as u64, &link(1e9)) as f64;
        let bytes = model.run(50.0)[0].rate / 8.0 * 0.05;
        assert!((bytes - new / 8.0 * 0.05).abs() <= 1.3 * burst, "{old} to {new}: {bytes}");
    }
}

#[test]
fn changing_one_queue_costs_another_nothing() {
    let sources = [Source::steady(0, 9e8, LARGE), Source::steady(1, 9e7, LARGE).in_bursts(30)];
    let mut model = Model::new(link(1e9), &[fixed(1e8), fixed(1e8)], &sources);
    for settings in [fixed(5e8), borrower(1e7, 1e9), borrower(0.0, 3e8), fixed(2e8), borrower(1e8, 2e8), fixed(1e8)] {
        model.change(0, &settings);
        let (first, later) = (model.run(300.0), model.run(200.0));
        assert_eq!(first[1].dropped + later[1].dropped + first[1].inversions + later[1].inversions, 0);
        assert_near(later[0].rate, (settings.ceil as f64).min(9e8), 0.03, settings);
    }
}

#[test]
fn vtns_that_share_a_queue_share_its_rate() {
    let sources = [Source::steady(0, 1e8, LARGE), Source::steady(0, 2e8, LARGE).on_cpus(2)];
    let mut model = Model::new(link(1e9), &[fixed(1e8)], &sources);
    model.run(50.0);
    let outcomes = model.run(1000.0);
    assert_near(outcomes[0].rate + outcomes[1].rate, 1e8, 0.005, &outcomes);
    assert!((2e7..5e7).contains(&outcomes[0].rate), "{outcomes:?}");
}

/// Tests are built with overflow checks, so any overflow in admission panics here.
#[test]
fn the_extremes_of_every_setting_do_not_overflow() {
    let (slow, fast) = (MIN_RATE as f64, MAX_RATE as f64);
    let queues = [fixed(slow), fixed(fast), borrower(slow, fast), borrower(0.0, slow), best_effort(0.0, 15.0 * slow)];
    for queue in queues {
        for (delay_ns, burst) in [(0, 0), (0, MAX_BURST), (MAX_DELAY_NS, 0), (MAX_DELAY_NS, MAX_BURST)] {
            for bandwidth in [queue.ceil as f64, fast] {
                let settings = Settings { delay_ns: Some(delay_ns), burst: Some(burst), ..queue };
                let link = LinkSettings { frame: HUGE.into(), ..link(bandwidth) };
                let profile = Profile::new(&settings, &link, 0);
                assert!(profile.paces().all(|pace| profile.cost(pace).0.checked_mul(Cost::MAX_BYTES.into()).is_some()));
                let mut model = Model::new(link, &[settings], &[Source::steady(0, 1e10, HUGE)]);
                model.uptime = span(16.0 * 365.0 * 86_400e3);
                let bytes = model.run(1000.0)[0].rate / 8.0;
                let most = settings.ceil as f64 / 8.0 + 1.25 * burst as f64 + 3.0 * f64::from(HUGE);
                assert!(bytes > 0.0 && bytes <= most, "{settings:?}: {bytes}");
            }
        }
    }
}
