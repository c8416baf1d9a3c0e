//! Lets a test that cannot run say so: loudly on a developer's machine, and by failing in CI.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

/// Leaves the test unless the condition holds; see [`skip`]. The test returns `()` or a `Result<()>`.
#[macro_export]
macro_rules! require {
    ($condition:expr, $($why:tt)+) => {
        if !$condition {
            return $crate::guard::skip(&format!($($why)+));
        }
    };
}

/// Leaves the test unless it runs as root and the programs named, if any, are installed.
#[macro_export]
macro_rules! require_root {
    ($($program:expr),*) => {
        $crate::require!($crate::guard::is_root(), "it needs root: run `cargo xtask test`");
        $($crate::require!($crate::guard::installed($program), "it needs {}: run `cargo xtask setup`", $program);)*
    };
}

/// Leaves the test unless it runs as root and has the released binary.
#[macro_export]
macro_rules! require_released {
    () => {
        $crate::require_root!();
        $crate::require!(
            $crate::router::released_binary().is_some(),
            "it needs the released vtn: run `cargo xtask test` in a clone that is not shallow"
        );
    };
}

/// What a test can return.
pub trait Outcome {
    /// The value that does not fail it.
    fn skipped() -> Self;
}

impl Outcome for () {
    fn skipped() {}
}

impl<E> Outcome for Result<(), E> {
    fn skipped() -> Self {
        Ok(())
    }
}

/// Says that the current test is skipped and why, or panics if `CI` is set.
pub fn skip<T: Outcome>(why: &str) -> T {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    let in_ci = env::var("CI").is_ok_and(|value| !matches!(value.as_str(), "" | "0" | "false"));
    assert!(!in_ci, "{test} must run in CI, but {why}");
    announce(&format!("SKIPPED {test}: {why}"));
    T::skipped()
}

/// Writes past the test harness, which hides what `eprintln!` prints in a passing test.
pub(crate) fn announce(message: &str) {
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{message}");
}

/// Whether this process is root.
pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

/// Whether this program, given by name or by absolute path, is installed.
pub fn installed(program: &str) -> bool {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|dir| dir.join(program).is_file())
}

/// The folder of outside captures, if `VTN_CAPTURES` names one. Without it, says that the test is skipped.
pub fn captures() -> Option<PathBuf> {
    let folder = env::var_os("VTN_CAPTURES").map(PathBuf::from);
    if folder.is_none() {
        announce(&format!("SKIPPED {}: VTN_CAPTURES is not set", std::thread::current().name().unwrap_or("a test")));
    }
    folder
}
