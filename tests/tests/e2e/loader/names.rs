//! Devices are found however people have named them.

use std::process::Stdio;

use vtn_tests::process::Daemon;
use vtn_tests::require_root;

use super::*;

/// As udev gives a USB adapter, and longer than a primary name can be.
const LONG: &str = "enx00e04c6801a2-uplink";

#[test]
fn a_link_may_be_given_by_an_alternative_name() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.in0.offloads("rxvlan on")?;
    line.inside()
        .ip(&format!("link property add dev out0 altname {LONG}\nlink property add dev in0 altname enp1s0"))?;
    line.out0.add_address("10.2.0.254/24")?;
    let before = line.snapshot()?;
    let primary =
        format!("{}[[route]]\nprefix = '10.2.0.0/24'\nvia = [{{ link = 'out0', gateway = '{B4}' }}]\n", line.config());
    let alternative = primary.replace("out0", LONG).replace("in0", "enp1s0");

    // The second and third give the same devices other names while they run.
    for config in [&alternative, &primary, &alternative] {
        assert_eq!(line.warnings(config)?, "");
        line.forwards()?;
        line.expect(&datagram(ipv4()), &datagram(ipv4().ttl(63)))?;
        line.doctor(false)?;
    }
    assert_eq!(line.shown(1, "name")?, LONG);
    // Its counters start anew, so the receiver does the counting.
    let (sender, receiver) = (PacketSocket::sender(&line.a)?, PacketSocket::open(&line.b)?);
    let mut renaming = line.router.command(&["apply", line.router.write_config(&primary.replace("out0", LONG))?]);
    let (renaming, mut sent) = (Daemon::spawn(renaming.stdout(Stdio::null()))?, 0);
    while renaming.status()?.is_none() && sent < 10_000 {
        sender.send(&datagram(ipv6()).frame(line.a.mac, line.in0.mac))?;
        ensure!(receiver.receive_if(PATIENCE, |frame| frame.ends_with(b"some length"))?.is_some(), "{sent} was lost");
        sent += 1;
    }
    line.router.apply(&alternative)?;
    let twice = line.router.write_config(&(alternative + "[[link]]\nname = 'in0'"))?;
    assert_refused(&line.router.attempt(&["apply", twice])?, 1, &["enp1s0", "another name of", "in0"]);
    line.forwards()?;
    line.router.output(&["down"])?;
    assert_eq!(line.snapshot()?, before);
    Ok(())
}

#[test]
fn is_is_finds_a_device_by_any_name_and_its_addresses_under_any_label() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.inside().ip(&format!(
        "link set dev out0 addrgenmode none
        address flush dev out0
        link property add dev out0 altname {LONG}
        address add 192.0.2.1/24 dev out0 label out0:office
        address add 198.51.100.1 peer 198.51.100.2/32 dev out0"
    ))?;
    for name in ["out0", LONG] {
        let link = line.inside().run(|| Ok(vtn_isis::LocalLink::from_device(name)?))?;
        assert_eq!((link.up, format!("{:?}", link.addresses)), (true, "[192.0.2.1/24, 198.51.100.1/32]".into()));
    }
    assert!(!line.inside().run(|| Ok(vtn_isis::LocalLink::from_device("absent")?))?.up);
    Ok(())
}

#[test]
fn devices_that_the_programs_could_not_tell_apart_are_refused() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    line.inside().ip(&format!("link add twin0 index {} type veth", line.in0.index + 65_536))?;
    let file = line.router.write_config(&(line.config() + "[[link]]\nname = 'twin0'"))?;
    assert_refused(&line.router.attempt(&["apply", file])?, 1, &["in0 and twin0", "low 16 bits"]);
    assert_says(&String::from_utf8(line.router.attempt(&["doctor", file])?.stdout)?, &["low 16 bits"]);
    line.forwards()
}
