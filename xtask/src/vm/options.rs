//! The arguments of `cargo xtask vm`.

use anyhow::{Result, bail, ensure};

use super::beds::{Bed, Tests};

const SERIES: [&str; 2] = ["6.1", "6.12"];
const USAGE: &str =
    "call `cargo xtask vm [veth] [igb] [virtio] [systemd] [6.1] [6.12] [--quick] [FILTER] [-- COMMAND]`";

/// What was asked for.
pub struct Options<'a> {
    /// Each guest's bed, and its kernel's series.
    pub guests: Vec<(Bed, &'static str)>,
    pub tests: Tests<'a>,
    /// What to run instead of the tests.
    pub command: Option<&'a [&'a str]>,
}

impl<'a> Options<'a> {
    pub fn parse(arguments: &'a [&'a str]) -> Result<Self> {
        let mut parts = arguments.splitn(2, |&argument| argument == "--");
        let (words, command) = (parts.next().unwrap_or_default(), parts.next());
        let named: Vec<_> = Bed::ALL.into_iter().filter(|bed| words.contains(&bed.name())).collect();
        let series: Vec<_> = SERIES.into_iter().filter(|series| words.contains(series)).collect();

        let mut tests = Tests::All;
        for &word in words.iter().filter(|&word| !series.contains(word) && !named.iter().any(|bed| bed.name() == *word))
        {
            ensure!(matches!(tests, Tests::All), "`{word}` is one choice of tests too many; {USAGE}");
            tests = match word {
                "--quick" => Tests::Quick,
                // Without a bed it is more likely a bed's name, misspelt.
                _ if !named.is_empty() && !word.starts_with('-') && command.is_none() => Tests::Matching(word),
                _ => bail!("`{word}` is not known; {USAGE}"),
            };
        }

        let beds = match tests {
            _ if !named.is_empty() => named,
            _ if !series.is_empty() || command.is_some() => vec![Bed::Veth],
            Tests::Quick => Bed::QUICK.into(),
            _ => Bed::ALL.into(),
        };
        let kernels = |bed| match bed {
            _ if !series.is_empty() => &series[..],
            Bed::Veth => &SERIES,
            _ => &SERIES[1..],
        };
        let guests = beds.into_iter().flat_map(|bed| kernels(bed).iter().map(move |&series| (bed, series))).collect();
        Ok(Self { guests, tests, command })
    }
}
