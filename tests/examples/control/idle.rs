//! A daemon with 200 links: what it costs while nothing happens, and how soon it acts when something does.

use std::fs;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use vtn_tests::control::{GATEWAYS, Network, PATIENCE};
use vtn_tests::process::wait_for;

use crate::figures::{Figures, Goal};
use crate::milliseconds;

const LINKS: usize = 200;
const TO: &str = "2001:db8:2::1";
const IDLE: Duration = Duration::from_secs(20);

/// The time that a process has run, in all its threads.
fn cpu_time(process: u32) -> Result<Duration> {
    let clock = nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(process.cast_signed()))?;
    Ok(clock.now()?.into())
}

pub fn measure(figures: &mut Figures) -> Result<()> {
    let (network, [first, second]) = (Network::new()?, GATEWAYS);
    let mut config = format!(
        "[[route]]\nprefix = \"{TO}/128\"\nvia = [{{ link = \"out0\", gateway = \"{first}\" }}, \
         {{ link = \"out1\", gateway = \"{second}\", backup = true }}]\n"
    );
    // The dearest kind: with one index for both ends their carriers have to be read as NICs' have, and with peers as
    // they come the daemon keeps looking whether they take redirected frames.
    let (mut near, mut far) = (String::new(), String::new());
    for (number, index) in (3..LINKS).zip(5_000..) {
        config += &format!("[[link]]\nname = \"idle{number}\"\n");
        near += &format!(
            "link add idle{number} index {index} up type veth peer far{number} index {index} netns {}\n",
            network.source.namespace.name()
        );
        far += &format!("link set far{number} up\n");
    }
    network.namespace.ip(&near)?;
    network.source.namespace.ip(&far)?;
    let daemon = network.start(&config)?;
    network.await_path(TO, 0)?;
    // The links' addresses and neighbours settle.
    thread::sleep(Duration::from_secs(5));

    let (before, start) = (cpu_time(daemon.process.id())?, Instant::now());
    thread::sleep(IDLE);
    let share = (cpu_time(daemon.process.id())? - before).as_secs_f64() / start.elapsed().as_secs_f64();
    figures.add("200 links: idle daemon, of one core", 100.0 * share, "%", Goal::Under(2.0));

    let (far, mut worst) = (&network.exits[0].far, Duration::ZERO);
    for _ in 0..10 {
        let ((), flow) = network.under_traffic(&[TO.parse()?], || {
            far.set("down")?;
            network.await_path(TO, 1)
        })?;
        worst = worst.max(flow.outage());
        far.set("up")?;
        network.await_path(TO, 0)?;
    }
    figures.add("200 links: failover, worst of 10", milliseconds(worst), "ms", Goal::Under(50.0));

    let (log, mut worst) = (network.router.folder().join("daemon.log"), Duration::ZERO);
    let detach = format!("rm {}/xdp-{}", network.instance()?.pin_dir().display(), network.ingress.index);
    let harms =
        ["tc filter del dev in0 ingress", "tc qdisc replace dev out0 root pfifo", "ethtool -K in0 rxvlan on", &detach];
    for (done, command) in harms.iter().cycle().take(12).enumerate() {
        network.namespace.output(command)?;
        let (start, repairs) = (Instant::now(), || anyhow::Ok(fs::read_to_string(&log)?.matches("repaired").count()));
        wait_for("a repair", PATIENCE, || Ok((repairs()? > done).then_some(()))).context(command.to_string())?;
        worst = worst.max(start.elapsed());
    }
    figures.add("200 links: repair, worst of 12", milliseconds(worst), "ms", Goal::Under(1_000.0));
    Ok(())
}
