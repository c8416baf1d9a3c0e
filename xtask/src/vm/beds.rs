//! The test beds: what hardware each has, and which tests run there.

use super::kernel::quoted;
use super::nics::Nic;

/// The cases that CI runs on igb.
const CORE: [&str; 1] = ["nics::"];

/// What a guest is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Bed {
    /// The frame tables, and traffic over veth.
    Veth,
    /// Traffic through emulated NICs.
    Nics(Nic),
}

/// Which of a bed's tests run.
#[derive(Clone, Copy)]
pub enum Tests<'a> {
    All,
    Quick,
    /// Those whose names contain this.
    Matching(&'a str),
}

impl Bed {
    pub const ALL: [Self; 3] = [Self::Veth, Self::Nics(Nic::Igb), Self::Nics(Nic::Virtio)];
    pub const QUICK: [Self; 2] = [Self::Veth, Self::Nics(Nic::Igb)];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Veth => "veth",
            Self::Nics(Nic::Igb) => "igb",
            Self::Nics(Nic::Virtio) => "virtio",
        }
    }

    pub fn nic(self) -> Option<Nic> {
        match self {
            Self::Veth => None,
            Self::Nics(nic) => Some(nic),
        }
    }

    /// The lines of shell that come before its tests, or before a command.
    pub fn preamble(self) -> String {
        let load = |nic: Nic| format!("modprobe {0}\nexport VTN_NIC_DRIVER={0}\n", nic.driver());
        self.nic().map(load).unwrap_or_default()
    }

    /// The lines of shell that run its tests. Each test binary loads the programs as seldom as it can, since that is slow here.
    pub fn checks(self, series: &str, tests: Tests) -> String {
        let frames = |tables| format!("\"$FRAMES\" --color never {tables}\n");
        let lines = match (self, tests) {
            (Self::Veth, Tests::Quick) => frames("tables::ethernet"),
            (Self::Veth, Tests::All) if series == "6.1" => frames("tables::") + &e2e("vm::", &["live"], 2),
            (Self::Veth, Tests::All) => frames("tables::") + &e2e("vm::", &[""], 2),
            (Self::Veth, Tests::Matching(filter)) => e2e("vm::", &[filter], 2),
            // They take turns with the NICs.
            (Self::Nics(_), Tests::Quick) => e2e("nics::", &CORE, 1),
            (Self::Nics(_), Tests::All) => e2e("nics::", &[""], 1),
            (Self::Nics(_), Tests::Matching(filter)) => e2e("nics::", &[filter], 1),
        };
        format!("uname -sr\nmodprobe --all mpls_iptunnel pktgen\n{lines}")
    }
}

/// Runs the ignored tests of a module whose names contain one of the filters. A filter that matches none is an error.
fn e2e(module: &str, filters: &[&str], threads: u8) -> String {
    let filters = filters.iter().map(|filter| quoted(filter)).collect::<Vec<_>>().join(" ");
    format!(
        r#"all=$("$E2E" --ignored --list | sed -n 's/^\({module}.*\): test$/\1/p') chosen=
for filter in {filters}; do
    chosen="$chosen $(echo "$all" | grep -F -- "$filter")" || {{ echo "no test in {module} matches $filter"; exit 1; }}
done
"$E2E" --color never --ignored --test-threads {threads} --exact $chosen
"#
    )
}
