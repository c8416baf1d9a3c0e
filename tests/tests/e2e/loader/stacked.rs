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
fn tcp_passes_a_tunnel_that_is_bound_to_its_device_or_routed_by_it() -> Result<()> {
    require_root!();
    for binding in ["dev under0", ""] {
        let mut line = Line::new()?;
        let (far, near) = veth((&line.a.namespace, "under0"), (line.inside(), "under0"))?;
        line.inside().ip("link delete in0")?;
        for (under, port, own, other) in [(&near, &mut line.in0, 1, 2), (&far, &mut line.a, 2, 1)] {
            under.set("mtu 1600")?;
            under.enable_gro()?;
            under.add_address(&format!("10.9.0.{own}/24"))?;
            let (name, mac) = (&port.name, port.mac);
            let kind = format!("vxlan id 5 remote 10.9.0.{other} dstport 4789 udpcsum {binding}");
            port.namespace.ip(&format!("link add {name} address {mac} mtu 1500 up type {kind}"))?;
            port.offloads("tx off tso off gso off")?;
        }
        line.a.make_host(&format!("{A6}/64"), &line.in0)?;
        line.a.add_address(&format!("{A4}/24"))?;
        line.router.apply(&line.config())?;
        line.carries_whole_tcp()?;
        line.router.output(&["down"])?;
        assert!(line.has_gro("under0")?);

        line.inside().ip("link add open0 up type vxlan id 6 dstport 4789")?;
        assert_says(&line.warnings("[[link]]\nname = 'open0'")?, &["the tunnel open0", "gro off"]);
    }
    Ok(())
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
