//! `[isis.timers]`.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use vtn_values::Time;

use super::values;

macro_rules! timers {
    ($($(#[$doc:meta])* $name:ident = $default:literal in $least:literal..=$most:literal,)*) => {
        /// The speaker's timers.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct Timers {
            $($(#[$doc])* #[serde(with = "values")] #[schemars(with = "Time")] pub $name: Duration,)*
        }

        impl Default for Timers {
            fn default() -> Self {
                Self { $($name: Duration::from_millis($default),)* }
            }
        }

        impl Timers {
            /// Each timer's name and value, and its least and greatest value.
            pub(super) fn list(&self) -> Vec<(&'static str, Duration, [Duration; 2])> {
                vec![$((stringify!($name), self.$name, [$least, $most].map(Duration::from_millis)),)*]
            }
        }
    };
}

// In milliseconds.
timers! {
    /** The time between hellos. */ hello = 200 in 10..=600_000,
    /** How long neighbours wait for a hello; whole seconds. */ hold = 1_000 in 1_000..=65_535_000,
    /** How long an LSP lives. */ lsp_lifetime = 1_200_000 in 5_000..=65_535_000,
    /** The time between renewals of this router's LSPs. */ lsp_refresh = 900_000 in 1_000..=65_000_000,
    /** The wait before an unacknowledged LSP is sent again. */ retransmit = 1_000 in 10..=600_000,
    /** The time between summaries of the database. */ csnp = 10_000 in 100..=3_600_000,
    /** The wait to compute paths after a change in a quiet network (RFC 8405). */ spf_initial = 5 in 0..=60_000,
    /** The wait to compute paths after each further change. */ spf_short = 50 in 0..=60_000,
    /** The wait to compute paths once changes have lasted `spf_learn`. */ spf_long = 200 in 0..=60_000,
    /** How long the news of one failure takes to arrive. */ spf_learn = 1_000 in 0..=600_000,
    /** How long without changes makes the network quiet. */ spf_holddown = 3_000 in 1..=600_000,
    /** The longest wait for the database after a start. */ resync = 15_000 in 100..=3_600_000,
    /** How long neighbours wait for a router that stopped to restart. */ restart_grace = 30_000 in 1_000..=65_535_000,
}
