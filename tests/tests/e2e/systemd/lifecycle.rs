//! Reloads, restarts and failed starts.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use vtn_tests::nics::PATIENCE;
use vtn_tests::process::wait_for;

use super::Bed;
use super::unit::{FILE, journal, property, systemctl};
use crate::nics::wire::{datagram, ipv6};

/// More than systemd's default of five starts.
const FAILURES: u32 = 6;

pub fn a_reload_applies_the_file_or_fails(Bed { west, east, .. }: &Bed) -> Result<()> {
    let (process, route) = (property("MainPID")?, "via = [{ link = 'enp3s0', gateway = '2001:db8:2::2' }]");
    let good = format!("{}\n[[route]]\nprefix = '2001:db8:5::/48'\n{route}\n", fs::read_to_string(FILE)?);
    fs::write(FILE, &good)?;
    systemctl("reload")?;
    west.routes(ipv6(1, 5), east)?;

    // `vtn check` finds the first mistake. Only the daemon can find the second, since the link has 1 Gbit/s.
    for (from, to, cause) in [("delay =", "dealy =", "dealy"), ("\"1mbit\"", "\"2gbit\"", "2gbit")] {
        fs::write(FILE, good.replace(from, to))?;
        assert!(systemctl("reload").is_err(), "a reload with {to} succeeded");
        assert!(journal()?.contains(cause), "the journal does not say why {to} was refused");
        west.routes(ipv6(1, 5).vtn(1), east)?;
    }
    fs::write(FILE, good)?;
    assert_eq!([property("ActiveState")?, property("MainPID")?], ["active", &process]);
    Ok(())
}

pub fn restarts_lose_nothing(bed: &Bed) -> Result<()> {
    let process = property("MainPID")?;
    without_loss(bed, || systemctl("restart").map(drop))?;
    assert_ne!(property("MainPID")?, process);
    without_loss(bed, || {
        systemctl("kill --signal=KILL")?;
        await_restarts(1)?;
        await_active()
    })?;
    without_loss(bed, || systemctl("stop").map(drop))?;
    assert_eq!(property("Result")?, "success");
    without_loss(bed, || systemctl("start").map(drop))
}

pub fn it_outlasts_a_file_that_is_wrong_for_a_while(Bed { west, east, .. }: &Bed) -> Result<()> {
    let good = fs::read_to_string(FILE)?;
    fs::write(FILE, "not TOML")?;
    assert!(systemctl("restart").is_err());
    await_restarts(property("NRestarts")?.parse::<u32>()? + FAILURES)?;
    fs::write(FILE, good)?;
    await_active()?;
    west.await_way(ipv6(1, 2), east)
}

fn await_restarts(count: u32) -> Result<()> {
    wait_for("systemd to restart it", PATIENCE, || Ok((property("NRestarts")?.parse::<u32>()? >= count).then_some(())))
}

fn await_active() -> Result<()> {
    wait_for("the service to be active", PATIENCE, || Ok((property("ActiveState")? == "active").then_some(())))
}

/// Does something while frames are sent, up to 50 a second, and checks that each arrives and is counted.
fn without_loss(Bed { router, west, east, .. }: &Bed, work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
    let counted = || anyhow::Ok(router.stats()?["vtns"][1]["forwarded"]["packets"].as_u64().unwrap_or_default());
    let (before, header, start, mut sent) = (counted()?, ipv6(1, 2).vtn(1), Instant::now(), 0);
    thread::scope(|scope| {
        let working = scope.spawn(work);
        loop {
            // One frame is sent after the work has ended.
            let finished = working.is_finished();
            west.send(&datagram(header.clone()))?;
            sent += 1;
            if finished {
                return working.join().expect("the work does not panic");
            }
            ensure!(start.elapsed() < 3 * PATIENCE, "the work does not end");
            thread::sleep(Duration::from_millis(20));
        }
    })?;
    (0..sent).try_for_each(|_| east.expect(&datagram(header.clone().ttl(63))))?;
    assert_eq!(counted()? - before, sent);
    Ok(())
}
