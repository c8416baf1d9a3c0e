//! Links that receive through other devices, whose GRO would hand XDP frames too big to forward.

use vtn_tests::process::wait_for;
use vtn_tests::require_root;

use super::devices::cover;
use super::*;

impl Line {
    fn has_gro(&self, device: &str) -> Result<bool> {
        Ok(self.inside().output(&format!("ethtool -k {device}"))?.contains("generic-receive-offload: on"))
    }

    /// Makes `in0` a bridge, whose port `port0` has GRO on as a NIC has.
    fn bridge(&self) -> Result<()> {
        self.inside().ip(&format!(
            "link set in0 down
            link set in0 name port0 address 02:ab:00:00:00:01 up
            link add in0 address {} up type bridge
            link set port0 master in0",
            self.in0.mac
        ))?;
        self.inside().output("ethtool -K port0 gro on")?;
        let is_up =
            |port: &Port| anyhow::Ok(port.namespace.ip(&format!("link show {}", port.name))?.contains("state UP"));
        wait_for("the bridge", PATIENCE, || Ok((is_up(&self.in0)? && is_up(&self.a)?).then_some(())))?;
        self.a.add_neighbour("fe80::1", self.in0.mac)
    }

    fn carries_whole_tcp(&self) -> Result<()> {
        self.carries_tcp(B6, Some(100))?;
        self.carries_tcp(B4, None)?;
        assert_eq!(self.router.verdict("too_big")?, 0);
        Ok(())
    }
}

#[test]
fn tcp_passes_a_bridge_whose_ports_are_followed_and_restored() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.bridge()?;
    line.router.apply(&line.config())?;
    line.carries_whole_tcp()?;

    line.inside().output("ethtool -K port0 gro on")?;
    assert_says(&line.doctor(true)?, &["port0: an offload"]);
    let (_, second) = veth((&line.a.namespace, "a1"), (line.inside(), "port1"))?;
    second.enable_gro()?;
    second.set("master in0")?;
    assert_says(&line.doctor(true)?, &["port1 receives for it"]);
    assert_says(&stderr(&line.router.attempt(&["apply", "vtn.toml", "--dry-run"])?), &["in0 has changed"]);
    assert_says(&line.router.apply(&line.config())?, &["! port0: an offload", "1 put back"]);
    assert_eq!([line.has_gro("port0")?, line.has_gro("port1")?], [false, false]);

    second.set("nomaster")?;
    let with_vlan = line.config().replace("name = 'in0'", "name = 'in0'\nvlans = [5]");
    assert_says(&line.warnings(&with_vlan)?, &["in0 routes VLANs", "takes their tags off"]);
    assert_eq!([line.has_gro("port0")?, line.has_gro("port1")?], [false, true]);
    line.router.output(&["down"])?;
    assert!(line.has_gro("port0")?);
    Ok(())
}

#[test]
fn tcp_passes_a_macvlan() -> Result<()> {
    require_root!();
    let mut line = Line::new()?;
    line.in0.enable_gro()?;
    cover(&mut line.in0, &line.a)?;
    line.router.apply(&line.config())?;
    line.carries_whole_tcp()
}

#[test]
fn a_parent_that_merges_in_another_namespace_is_refused_by_name() -> Result<()> {
    require_root!();
    let (line, outside) = (Line::new()?, Namespace::new("outside")?);
    let (_, parent) = veth((&line.a.namespace, "a1"), (&outside, "nic0"))?;
    parent.enable_gro()?;
    outside.ip(&format!("link add in1 link nic0 netns {} type macvlan", line.inside().name()))?;
    let config = line.config() + "[[link]]\nname = 'in1'\n";
    let refused = line.router.attempt(&["apply", line.router.write_config(&config)?])?;
    assert_refused(&refused, 1, &["nic0", "another network namespace", "ethtool -K nic0 gro off"]);
    parent.offloads("gro off")?;
    line.router.apply(&config)?;
    line.forwards()
}
