//! All that `vtn` may change about a namespace's devices, and has to put back.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::Value;
use vtn_tests::nics::PATIENCE;
use vtn_tests::process::wait_for;
use vtn_tests::{Namespace, Router};

/// What counts of `ip -details link`.
const KEYS: [&str; 8] = ["address", "allmulti", "flags", "master", "mtu", "promiscuity", "qdisc", "xdp"];

/// The settings at one time, a line each.
pub struct Settings {
    namespace: Namespace,
    lines: BTreeSet<String>,
}

impl Settings {
    pub fn of(namespace: &Namespace) -> Result<Self> {
        let mut lines = BTreeSet::new();
        let devices: Vec<Value> = serde_json::from_str(&namespace.output("ip -details -json link show")?)?;
        for mut device in devices.into_iter().filter(|device| device["ifname"] != "lo") {
            let name = device["ifname"].as_str().unwrap_or_default().to_owned();
            // This one follows LOWER_UP, up to a second later.
            device["flags"].as_array_mut().expect("a list of flags").retain(|flag| flag != "NO-CARRIER");
            lines.extend(KEYS.map(|key| format!("{name}: {key} {}", device[key])));
            for command in ["ethtool -k @", "tc qdisc show dev @", "tc filter show dev @ ingress"] {
                let printed = namespace.output(&command.replace('@', &name))?;
                // The kernel makes its default qdiscs anew, and fq_codel's quantum follows the MTU of that moment.
                let settings = printed.lines().filter_map(|line| line.split(" quantum ").next());
                lines.extend(settings.map(|line| format!("{name}: {line}")));
            }
        }
        Ok(Self { namespace: namespace.clone(), lines })
    }

    /// Checks that they are now as they were.
    #[track_caller]
    pub fn are_unchanged(&self) -> Result<()> {
        let now = Self::of(&self.namespace)?.lines;
        let (gone, new) = (Vec::from_iter(self.lines.difference(&now)), Vec::from_iter(now.difference(&self.lines)));
        assert!(gone.is_empty() && new.is_empty(), "gone: {gone:#?}\nnew: {new:#?}");
        Ok(())
    }

    /// Runs `vtn down` on the guest's last router, and checks that nothing is left of it.
    #[track_caller]
    pub fn are_restored_by(&self, router: &Router) -> Result<()> {
        router.output(&["down"])?;
        self.are_unchanged()?;
        // A program that a bond has put on its slaves shows nowhere else. The kernel frees programs a little later.
        wait_for("the last program to go", PATIENCE, || {
            Ok(aya::programs::loaded_programs().next().is_none().then_some(()))
        })
    }
}
