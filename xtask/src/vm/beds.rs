//! The test beds: what hardware each has, and which tests run there.

use super::kernel::quoted;
use super::nics::Nic;

/// The cases that CI runs on igb.
const CORE: [&str; 10] = [
    "readme",
    "forwarding",
    "tcp",
    "vlans",
    "mtu",
    "::members::",
    "::repairs::",
    "active_backup",
    "pulled_cable",
    "overrun",
];

/// What a guest is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Bed {
    /// The frame tables, and traffic over veth.
    Veth,
    /// Traffic through emulated NICs.
    Nics(Nic),
    /// The package under systemd, on igb.
    Systemd,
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
    pub const ALL: [Self; 4] = [Self::Veth, Self::Nics(Nic::Igb), Self::Nics(Nic::Virtio), Self::Systemd];
    pub const QUICK: [Self; 2] = [Self::Veth, Self::Nics(Nic::Igb)];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Veth => "veth",
            Self::Nics(Nic::Igb) => "igb",
            Self::Nics(Nic::Virtio) => "virtio",
            Self::Systemd => "systemd",
        }
    }

    pub fn nic(self) -> Option<Nic> {
        match self {
            Self::Veth => None,
            Self::Nics(nic) => Some(nic),
            Self::Systemd => Some(Nic::Igb),
        }
    }

    /// The lines of shell that come before its tests, or before a command.
    pub fn preamble(self) -> String {
        let own = match self {
            Self::Veth => String::new(),
            Self::Nics(nic) => format!("modprobe {}\n", nic.driver()),
            // udev loads the driver.
            Self::Systemd => "export PATH=/usr/sbin:/usr/bin:/sbin:/bin VTN_BIN=/usr/bin/vtn\nudevadm settle\n".into(),
        };
        own + &self.nic().map(|nic| format!("export VTN_NIC_DRIVER={}\n", nic.driver())).unwrap_or_default()
    }

    /// The lines of shell that run its tests. They load the programs as seldom as they can, since that is slow here.
    pub fn checks(self, series: &str, tests: Tests) -> String {
        let frames = match (self, tests) {
            (Self::Veth, Tests::Quick) => "\"$FRAMES\" --color never tables::ethernet room_to_spare\n",
            (Self::Veth, Tests::All) => "\"$FRAMES\" --color never tables:: room_to_spare\n",
            _ => "",
        };
        let filters = match (self, tests) {
            (_, Tests::Matching(filter)) => &[filter][..],
            (Self::Veth, Tests::Quick) => return format!("uname -sr\n{frames}"),
            (Self::Veth, Tests::All) if series == "6.1" => &["live"],
            (Self::Nics(_), Tests::Quick) => &CORE,
            _ => &[""],
        };
        // Nothing loads these on demand.
        const MODULES: &str = "modprobe --all mpls_iptunnel pktgen\n";
        // Tests take turns with the NICs.
        let (modules, live) = match self {
            Self::Veth => (MODULES, e2e("vm::", filters, 2)),
            Self::Nics(_) => (MODULES, e2e("nics::", filters, 1)),
            Self::Systemd => ("", e2e("systemd::", filters, 1)),
        };
        format!("uname -sr\n{frames}{modules}{live}")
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
