//! A bond as a link. XDP runs in its slaves' driver, and sees their indexes.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::Value;
use vtn_tests::nics::{Cable, Driver, PATIENCE, cables};
use vtn_tests::process::wait_for;
use vtn_tests::{Namespace, Port, Router, require_nics};

use super::daemon::Logged;
use super::settings::Settings;
use super::wire::{Wire, datagram, ipv6, of_flow, receive_any};
use super::{link_stats, shown};

/// So many that each of two slaves gets some, but for one time in 2^31.
const FLOWS: u16 = 32;

/// A router with a host behind `access`, and three cables to a switch. The bond `trunk` is not its first link by name.
struct Bed {
    router: Router,
    namespace: Namespace,
    switch: Namespace,
    access: Wire,
    slaves: [Cable; 3],
    _access: Cable,
}

impl Bed {
    fn new() -> Result<Self> {
        let (namespace, host, switch) = (Namespace::new("router")?, Namespace::new("host")?, Namespace::new("switch")?);
        let slave = |name| [(&namespace, name), (&switch, name)];
        let [_access, slaves @ ..] =
            cables([[(&namespace, "access"), (&host, "far")], slave("slave0"), slave("slave1"), slave("slave2")])?;
        let access = Wire::to_host(&_access, 1)?;
        Ok(Self { router: Router::new(&namespace)?, namespace, switch, access, slaves, _access })
    }

    fn config(&self, peer: &Port) -> String {
        format!(
            "link = [{{ name = 'access' }}, {{ name = 'trunk', vlans = [10] }}]
            route = [
                {{ prefix = '2001:db8:1::/48', via = [{{ link = 'access', gateway = '2001:db8:1::2' }}] }},
                {{ prefix = '2001:db8:2::/48', via = [{{ link = 'trunk', mac = '{}' }}] }},
            ]",
            peer.mac
        )
    }

    /// Sends from the switch, untagged and tagged, and checks that the frames cross and count for the bond.
    fn check_inwards(&self, from: &Wire) -> Result<()> {
        let before = link_stats(&self.router, "trunk")?.forwarded.packets;
        for flow in 0..FLOWS {
            from.crosses(&of_flow(ipv6(2, 1), flow), &self.access, &of_flow(ipv6(2, 1).ttl(63), flow))?;
        }
        from.crosses(&datagram(ipv6(2, 1)).vlan(10), &self.access, &datagram(ipv6(2, 1).ttl(63)))?;
        assert_eq!(link_stats(&self.router, "trunk")?.forwarded.packets - before, u64::from(FLOWS) + 1);
        // The tag of a VLAN that is not routed must reach XDP too, or that frame would be taken for untagged.
        from.send(&datagram(ipv6(3, 1)).vlan(11))?;
        from.routes(ipv6(2, 1), &self.access)
    }

    /// Sends to the switch, and checks that whole frames come out of exactly these slaves, and are counted.
    fn check_outwards(&self, trunk: &Wire, taps: &[Wire], expected: &[usize]) -> Result<()> {
        let (before, mut used) = (link_stats(&self.router, "trunk")?, BTreeSet::new());
        for flow in 0..FLOWS {
            self.access.send(&of_flow(ipv6(1, 2), flow))?;
            let (slave, frame) = receive_any(taps)?;
            assert_eq!(frame, trunk.outbound(&of_flow(ipv6(1, 2).ttl(63), flow)));
            used.insert(slave);
        }
        let after = link_stats(&self.router, "trunk")?;
        assert_eq!((after.sent.packets - before.sent.packets, after.errors - before.errors), (FLOWS.into(), 0));
        assert_eq!(Vec::from_iter(used), expected);
        Ok(())
    }
}

fn bond<'a>(namespace: &Namespace, mode: &str, slaves: impl IntoIterator<Item = &'a Port>) -> Result<Port> {
    namespace.ip(&format!("link add trunk up type bond miimon 100 mode {mode}"))?;
    slaves.into_iter().try_for_each(enslave)?;
    Port::find(namespace, "trunk")
}

fn enslave(slave: &Port) -> Result<()> {
    slave.set("down")?;
    slave.set("master trunk")
}

/// What the bond says of a slave.
fn status(slave: &Port) -> Result<Value> {
    let shown = slave.namespace.output(&format!("ip -details -json link show dev {}", slave.name))?;
    Ok(serde_json::from_str::<Value>(&shown)?[0]["linkinfo"]["info_slave_data"].take())
}

fn await_status(slave: &Port, key: &str, value: impl Into<Value>) -> Result<()> {
    let value = value.into();
    let what = format!("{key} of {} to be {value}", slave.name);
    wait_for(&what, PATIENCE, || Ok((status(slave)?[key] == value).then_some(())))
}

/// Waits until the bond has seen these slaves' carriers, and says which of them it uses.
fn active(slaves: &[Cable], up: &[usize]) -> Result<usize> {
    up.iter().try_for_each(|&slave| await_status(&slaves[slave].near, "mii_status", "UP"))?;
    let is_active = |&slave: &usize| status(&slaves[slave].near).is_ok_and(|status| status["state"] == "ACTIVE");
    wait_for("an active slave", PATIENCE, || Ok(up.iter().copied().find(is_active)))
}

#[test]
#[ignore = "for cargo xtask vm"]
fn an_active_backup_bond_fails_over_also_to_a_later_slave() -> Result<()> {
    require_nics!();
    let bed = Bed::new()?;
    let slaves = &bed.slaves;
    let trunk = bond(&bed.namespace, "active-backup", slaves.iter().map(|cable| &cable.near))?;
    // To the router, each of the switch's ports is the same neighbour.
    let port = |cable: &Cable| {
        let mut far = cable.far.clone();
        far.set_mac(slaves[0].far.mac)?;
        far.set("promisc on")?;
        Wire::new(&trunk, &far)
    };
    let ports = slaves.iter().map(port).collect::<Result<Vec<_>>>()?;
    let check =
        |slave: usize| bed.check_inwards(&ports[slave]).and_then(|()| bed.check_outwards(&ports[0], &ports, &[slave]));
    active(slaves, &[0, 1, 2])?;
    let before = Settings::of(&bed.namespace)?;
    slaves[2].near.set("nomaster")?;

    let config = bed.config(&slaves[0].far);
    bed.router.apply(&config)?;
    assert_eq!(shown(&bed.router, "xdp")?, ["native"; 2]);
    let first = active(slaves, &[0, 1])?;
    check(first)?;
    let pulled = slaves[first].pull()?;
    check(active(slaves, &[1 - first])?)?;

    let _daemon = Logged::start(&bed.router, &config)?;
    enslave(&slaves[2].near)?;
    active(slaves, &[1 - first, 2])?;
    let also_pulled = slaves[1 - first].pull()?;
    active(slaves, &[2])?;
    ports[2].await_way(ipv6(2, 1), &bed.access)?;
    check(2)?;

    drop((pulled, also_pulled));
    active(slaves, &[0, 1, 2])?;
    before.are_restored_by(&bed.router)
}

/// Waits until both ends collect and distribute on these cables.
fn await_lacp(slaves: &[Cable], up: &[usize]) -> Result<()> {
    /// Active, with the short timeout, aggregating, in step, collecting and distributing (IEEE 802.1AX).
    const WORKING: u8 = 0x3f;
    let mut ends = up.iter().flat_map(|&slave| [&slaves[slave].near, &slaves[slave].far]);
    ends.try_for_each(|end| {
        ["ad_actor_oper_port_state", "ad_partner_oper_port_state"]
            .iter()
            .try_for_each(|key| await_status(end, key, WORKING))
    })
}

#[test]
#[ignore = "for cargo xtask vm"]
fn an_lacp_bond_shares_flows_over_the_slaves_that_work() -> Result<()> {
    require_nics!();
    const MODE: &str = "802.3ad lacp_rate fast xmit_hash_policy layer3+4";
    let bed = Bed::new()?;
    let slaves = &bed.slaves;
    if Driver::here() == Some(Driver::Virtio) {
        // It reports neither, and LACP needs both.
        for end in slaves.iter().flat_map(|cable| [&cable.near, &cable.far]) {
            end.namespace.output(&format!("ethtool -s {} speed 1000 duplex full", end.name))?;
        }
    }
    let near = bond(&bed.namespace, MODE, slaves.iter().map(|cable| &cable.near))?;
    let trunk = Wire::new(&near, &bond(&bed.switch, MODE, slaves.iter().map(|cable| &cable.far))?)?;
    let taps = slaves.iter().map(|cable| Wire::new(&cable.near, &cable.far)).collect::<Result<Vec<_>>>()?;
    let check = |up: &[usize]| bed.check_inwards(&trunk).and_then(|()| bed.check_outwards(&trunk, &taps, up));
    await_lacp(slaves, &[0, 1, 2])?;
    let before = Settings::of(&bed.namespace)?;
    let spare = slaves[2].pull()?;
    slaves[2].near.set("nomaster")?;

    let config = bed.config(&trunk.far);
    bed.router.apply(&config)?;
    assert_eq!(shown(&bed.router, "xdp")?, ["native"; 2]);
    await_lacp(slaves, &[0, 1])?;
    check(&[0, 1])?;
    let pull = |slave: usize| {
        let pulled = slaves[slave].pull()?;
        [&slaves[slave].near, &slaves[slave].far].iter().try_for_each(|end| await_status(end, "mii_status", "DOWN"))?;
        anyhow::Ok(pulled)
    };
    let pulled = pull(0)?;
    check(&[1])?;

    let _daemon = Logged::start(&bed.router, &config)?;
    drop(spare);
    enslave(&slaves[2].near)?;
    await_lacp(slaves, &[1, 2])?;
    let also_pulled = pull(1)?;
    trunk.await_way(ipv6(2, 1), &bed.access)?;
    check(&[2])?;

    drop((pulled, also_pulled));
    await_lacp(slaves, &[0, 1, 2])?;
    before.are_restored_by(&bed.router)
}
