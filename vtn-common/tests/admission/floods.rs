//! Most of a flood is dropped unseen, and that costs its queue nothing.

use vtn_common::admission::Settings;

use crate::{
    assert_near,
    model::{Model, borrower, fixed, link},
    source::{LARGE, SMALL, Source},
};

/// Five million of the smallest frames a second.
const FLOOD: f64 = 5e6 * 8.0 * SMALL as f64;

fn policed(rate: f64) -> Settings {
    Settings { delay_ns: Some(0), ..fixed(rate) }
}

#[test]
fn a_flood_seldom_meets_the_token_bucket_and_still_gets_its_rate() {
    for settings in [fixed(1e6), fixed(1e7), policed(1e7), fixed(5e7), borrower(1e6, 1e7)] {
        let mut model = Model::new(link(1e9), &[settings], &[Source::steady(0, FLOOD, SMALL)]);
        model.run(120.0);
        let outcome = model.run(200.0)[0];
        assert_near(outcome.rate, settings.ceil as f64, 0.01, (settings, outcome));
        assert!(outcome.unseen > outcome.dropped * 9 / 10, "{settings:?}: {outcome:?}");
    }
}

#[test]
fn a_queue_with_no_slack_keeps_its_rate() {
    for (rate, bytes, cpus) in [(1e9, SMALL, 1), (1e9, SMALL, 4), (2e9, SMALL, 1), (1e10, LARGE, 1)] {
        let settings = Settings { burst: Some(2 * u64::from(LARGE)), ..policed(rate) };
        let flood = Source::steady(0, FLOOD * f64::from(bytes) / f64::from(SMALL), bytes).on_cpus(cpus);
        let outcome = Model::new(link(rate), &[settings], &[flood]).run(50.0)[0];
        assert_near(outcome.rate, rate, 0.01, (rate, cpus, outcome));
    }
}

#[test]
fn a_faster_flood_gets_no_larger_loan() {
    let sources =
        [Source::steady(0, FLOOD, SMALL), Source::steady(1, FLOOD / 4.0, SMALL), Source::steady(2, 1e8, LARGE)];
    let mut model = Model::new(link(1e8), &[borrower(1e7, 1e8); 3], &sources);
    model.run(300.0);
    let outcomes = model.run(300.0);
    assert!(outcomes[0].unseen > 0 && outcomes[1].unseen > 0, "{outcomes:?}");
    outcomes.iter().for_each(|outcome| assert_near(outcome.rate, 1e8 / 3.0, 0.05, &outcomes));
}

#[test]
fn a_sender_that_backs_off_is_always_seen() {
    let outcome = Model::new(link(1e9), &[policed(1e8)], &[Source::windowed(0, 200)]).run(1000.0)[0];
    assert!(outcome.dropped > 1000 && outcome.unseen == 0, "{outcome:?}");
}

#[test]
fn what_follows_a_flood_loses_nothing() {
    for end in 50..60 {
        let end = f64::from(end) + 0.3;
        let flood = Source::steady(0, FLOOD, SMALL).during(40.0..end);
        let after = Source::steady(0, 5e6, SMALL).during(end + 4.0..100.0);
        let outcomes = Model::new(link(1e9), &[policed(1e7)], &[flood, after]).run(100.0);
        assert!(outcomes[0].unseen > 0 && outcomes[1].direct > 100 && outcomes[1].dropped == 0, "{outcomes:?}");
    }
}
