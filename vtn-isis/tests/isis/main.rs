//! The tests of `vtn-isis`. Those in `wire` need root and FRR, and those in `tshark` need tshark.

mod codec;
mod compute;
mod example;
mod exercise;
mod hostile;
mod offline;
mod schema;
mod settings;
mod sim;
mod speaker;
mod tshark;
mod wire;

use std::io::Write;

use vtn_isis::{NextHop, Settings, SystemId};

fn id(number: u8) -> SystemId {
    SystemId([0, 0, 0, 0, 0, number])
}

/// Valid settings of router `number`, from the rest of its `[isis]` table.
fn router(number: u8, rest: &str) -> Settings {
    let settings: Settings = toml::from_str(&format!("system_id = '{}'\n{rest}", id(number))).unwrap();
    settings.validate().unwrap();
    settings
}

/// Next hops in short: `2:16004 3 (5:17004)` is neighbour 2 with a label, 3 without, and 5 as the backup.
fn brief(next_hops: &[NextHop]) -> String {
    let one = |hop: &NextHop| {
        let text = hop.labels.iter().fold(hop.neighbor.0[5].to_string(), |text, label| format!("{text}:{label}"));
        if hop.backup { format!("({text})") } else { text }
    };
    next_hops.iter().map(one).collect::<Vec<_>>().join(" ")
}

fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

/// Says that the calling test does not run, where the test harness cannot hide it.
#[allow(clippy::explicit_write, reason = "the harness captures eprintln")]
fn announce_skip(why: &str) {
    writeln!(std::io::stderr(), "SKIPPED {}: {why}", std::thread::current().name().unwrap_or("a test")).unwrap();
}

/// Whether a test's needs are met. In CI they must be.
fn able(met: bool, needs: &str) -> bool {
    assert!(met || std::env::var_os("CI").is_none(), "this test needs {needs}");
    if !met {
        announce_skip(&format!("it needs {needs}"));
    }
    met
}
