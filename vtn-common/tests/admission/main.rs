//! The admission arithmetic against a simulated clock, cpumap, HTB and wire.

mod budget;
mod fast_path;
mod floods;
mod lending;
mod model;
mod order;
mod rates;
mod source;

/// Asserts that a figure is within a fraction of what it should be.
#[track_caller]
fn assert_near(found: f64, expected: f64, fraction: f64, what: impl std::fmt::Debug) {
    assert!((found / expected - 1.0).abs() <= fraction, "{what:?}: {found:.4e} is not {expected:.4e}");
}
