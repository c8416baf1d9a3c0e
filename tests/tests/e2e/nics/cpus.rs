//! A CPU that is plugged in after `apply`, with no daemon to notice.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use vtn_tests::cleanup::Cleanup;
use vtn_tests::nics::{PATIENCE, ask_emulator};
use vtn_tests::process::wait_for;
use vtn_tests::require_nics;

use super::wire::ipv6;
use super::{LINKS, Line};
use crate::traffic::forwarded;

/// The guest's spare, which is offline.
const CPU: usize = 2;

/// The file that turns it on and off, which is there while it is plugged in.
fn switch() -> String {
    format!("/sys/devices/system/cpu/cpu{CPU}/online")
}

fn plug(present: bool) -> Result<()> {
    ask_emulator(if present { "add-cpu" } else { "remove-cpu" })?;
    wait_for("the kernel to notice the CPU", PATIENCE, || Ok((Path::new(&switch()).exists() == present).then_some(())))
}

/// How many of these interrupts it has served.
fn served(interrupts: &[u32]) -> Result<u64> {
    let count = |number| {
        let counts = fs::read_to_string(format!("/sys/kernel/irq/{number}/per_cpu_count"))?;
        Ok(counts.trim().split(',').nth(CPU).context("no count for the CPU")?.parse::<u64>()?)
    };
    interrupts.iter().map(count).sum()
}

#[test]
#[ignore = "for cargo xtask vm"]
fn a_cpu_that_is_added_later_forwards_and_counts() -> Result<()> {
    require_nics!();
    let line = Line::new()?;
    plug(false)?;
    assert_eq!(fs::read_to_string("/sys/devices/system/cpu/present")?, "0-1\n");
    line.check(LINKS, || {
        plug(true)?;
        let ((), _online) = Cleanup::after(|| Ok((fs::write(switch(), "1")?, || Ok(fs::write(switch(), "0")?))))?;
        let interrupts = line.cables[0].interrupts()?;
        for number in &interrupts {
            fs::write(format!("/proc/irq/{number}/smp_affinity_list"), CPU.to_string())?;
        }
        (0..50).try_for_each(|_| line.west.routes(ipv6(1, 2), &line.east))?;
        // An interrupt moves only when it next fires, and one may serve several frames.
        assert!(served(&interrupts)? >= 10, "the frames did not come to the new CPU");
        assert_eq!(forwarded(&line.router.stats()?), [(0, 50)].into());
        Ok(())
    })
}
