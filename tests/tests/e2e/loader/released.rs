//! The library of release 0.1 on real devices. The router is driven by nothing but items that the release had.

use std::time::Duration;

use anyhow::{Context, Result};
use vtn_loader::api::Code;
use vtn_loader::config::{self, Config};
use vtn_loader::daemon::{self, ApplyOptions, DaemonError, Report, Writer};
use vtn_loader::host::{Host, Instance};
use vtn_loader::intent::{Change, Intent, Key, Object, Target, Via, VtnId};
use vtn_loader::sources::Source;
use vtn_loader::{Error, Options, Router, Simulator, Verdict, View};
use vtn_tests::control::{GATEWAYS, LINKS, Network};
use vtn_tests::{Ip, Mac, require_root};

use crate::daemon::{PREFIX, TO, route_toml};

const OTHER_PREFIX: &str = "2001:db8:3::/48";
const OTHER: &str = "2001:db8:3::1";

/// Writes a file with one route, and loads it.
fn load(network: &Network, exit: usize) -> Result<Config> {
    let name = network.router.write_config(&format!("{LINKS}{}", route_toml(PREFIX, exit)))?;
    Ok(config::load(network.router.folder().join(name))?)
}

/// A route by the gateway behind an exit, which is reached on this link.
fn route_on(link: &str, prefix: &str, exit: usize) -> Change {
    let (link, gateway) = (link.into(), GATEWAYS[exit].parse().ok());
    let via = Via { link, gateway, mac: None, weight: 1, vlan: None, labels: vec![], segments: vec![], backup: false };
    Change::Set(Object::Route("default".into(), prefix.parse().expect("a prefix"), Target::Via(vec![via]).into()))
}

fn route(prefix: &str, exit: usize) -> Change {
    route_on(&format!("out{exit}"), prefix, exit)
}

fn key(prefix: &str) -> Key {
    route(prefix, 0).key()
}

/// Runs a test in the router's namespace, and has the instance removed however the test ends.
fn inside(test: impl FnOnce(&Network, &Instance) -> Result<()> + Send) -> Result<()> {
    let network = Network::new()?.with_known_gateways()?;
    // The bed removes only an instance on which a command has run.
    network.router.attempt(&["down"])?;
    network.namespace.run(|| test(&network, &network.instance()?))
}

#[test]
fn a_router_replaces_transacts_sweeps_and_goes_down() -> Result<()> {
    require_root!();
    inside(|network, instance| {
        let client = Source::Client("c".into());
        let mut router = Router::open(instance.clone(), Options::default())?;
        assert!(!router.is_running());
        assert_eq!(router.replace(&Source::File, &load(network, 0)?.intent)?.changes.keys().len(), 4);
        network.assert_path(TO, 0)?;

        let applied = router.transact(&client, vec![route(PREFIX, 1), route(OTHER_PREFIX, 1)])?;
        assert_eq!(applied.changes.keys().len(), 2);
        assert_eq!(router.sources().owner(&key(PREFIX)), Some(&client));
        network.assert_path(TO, 1)?;

        let refused = router.transact(&client, vec![route(PREFIX, 0), route_on("out9", OTHER_PREFIX, 0)]);
        assert!(matches!(&refused, Err(Error::Invalid(it)) if it.key == key(OTHER_PREFIX)), "{refused:?}");
        network.assert_path(TO, 1)?;

        router.mark(&client);
        assert!(router.transact(&client, vec![route(OTHER_PREFIX, 1)])?.changes.is_empty());
        assert_eq!(router.sweep(&client)?.changes.keys(), [key(PREFIX)]);
        network.assert_path(TO, 0)?;
        network.assert_path(OTHER, 1)?;

        let sent = |view: &View| view.stats().links.iter().map(|link| link.sent.packets).collect::<Vec<_>>();
        assert_eq!(sent(&router.view()?), [0, 2, 3]);
        let (view, sources) = View::open(instance)?;
        assert_eq!((sent(&view), sources.intent()), (vec![0, 2, 3], router.sources().intent()));
        assert_eq!(sources.owner(&key(PREFIX)), Some(&Source::File));
        drop(router);

        let moved = load(network, 1)?.intent;
        let (previewed, staged) = Router::preview(instance, &Source::File, &moved, false)?;
        assert_eq!((staged.keys(), previewed.intent_of(&Source::File)), (&[key(PREFIX)][..], moved));
        assert_eq!(View::open(instance)?.1.intent(), sources.intent());
        network.assert_path(TO, 0)?;

        assert!(Router::down(instance, Duration::ZERO)?);
        assert!(!network.namespace.ip("link show")?.contains("xdp"));
        assert!(matches!(View::open(instance), Err(Error::NotRunning(_))));
        assert!(!Router::down(instance, Duration::ZERO)?);
        Ok(())
    })
}

#[test]
fn a_simulator_forwards_by_its_intent_and_follows_an_update() -> Result<()> {
    require_root!();
    let intent = |exit| -> Result<Intent> {
        let sliced = format!("[[vtn]]\nid = 7\n[[locator]]\nprefix = '{PREFIX}'\nvtn = 7\n");
        Ok(config::parse("test", format!("{LINKS}{}{sliced}", route_toml(PREFIX, exit)))?.intent)
    };
    let host = |intent: &Intent| Simulator::imagine_host(intent, Host::default());
    let (packet, mac) = (|ttl| super::datagram(Ip::new(super::A6, TO).ttl(ttl)), |last| Mac([2, 0, 0, 0, 0, last]));
    let check = |simulator: &mut Simulator, device: &str, source| {
        let outcome = simulator.run("in0", &packet(64).frame(mac(9), mac(1)), Duration::ZERO)?;
        assert_eq!(
            (outcome.verdict, outcome.vtn, outcome.device.as_deref()),
            (Verdict::Direct, VtnId(7), Some(device))
        );
        assert_eq!(outcome.frame, Some(packet(63).frame(source, Mac([2, 1, 0, 0, 0, 2]))));
        anyhow::Ok(())
    };
    let (first, mut second) = (intent(0)?, intent(1)?);
    let mut simulator = Simulator::new(first.clone(), host(&first))?;
    check(&mut simulator, "out0", mac(2))?;
    simulator.update(second.clone(), host(&second))?;
    assert_eq!(simulator.intent(), &second);
    check(&mut simulator, "out1", mac(3))?;

    second.links.remove("out1");
    let refused = simulator.update(second.clone(), host(&second));
    assert!(matches!(&refused, Err(Error::Invalid(it)) if it.key == key(PREFIX)), "{refused:?}");
    check(&mut simulator, "out1", mac(3))
}

/// Makes each kind of change on a router whose file routes by `out0`. Returns the refusal of an invalid one.
fn write(network: &Network, mut writer: Writer) -> Result<DaemonError> {
    let counts = |report: Report| (report.added, report.changed, report.removed);
    network.assert_path(TO, 0)?;
    assert_eq!(counts(writer.apply(&load(network, 1)?, &ApplyOptions::default())?), (0, 1, 0));
    network.assert_path(TO, 1)?;

    // What is applied is the intent as its caller has changed it, and not the text that it came from.
    let (mut edited, mut options) = (load(network, 1)?, ApplyOptions::default());
    edited.intent.apply(route(PREFIX, 0));
    options.confirm = Some(Duration::from_secs(600));
    assert_eq!(counts(writer.apply(&edited, &options)?), (0, 1, 0));
    network.assert_path(TO, 0)?;
    writer.confirm()?;
    let refused = writer.confirm();
    assert!(matches!(&refused, Err(DaemonError::Refused(it)) if it.code() == Code::FailedPrecondition), "{refused:?}");

    assert_eq!(counts(writer.transact(vec![route(OTHER_PREFIX, 1)])?), (1, 0, 0));
    network.assert_path(OTHER, 1)?;
    writer.set_link("out1", true)?;
    network.await_verdict(OTHER, 8, "link_down")?;
    writer.set_link("out1", false)?;

    let refused = writer.transact(vec![Change::Delete(key(PREFIX))]);
    assert!(matches!(&refused, Err(DaemonError::Refused(it)) if it.code() == Code::NotFound), "{refused:?}");
    let refused = writer.transact(vec![route_on("out9", OTHER_PREFIX, 0)]).err().context("out9 is no link")?;
    assert!(refused.to_string().contains("out9"), "{refused}");
    network.assert_path(OTHER, 1)?;
    Ok(refused)
}

#[test]
fn a_writer_changes_a_router_without_a_daemon() -> Result<()> {
    require_root!();
    inside(|network, instance| {
        let mut writer = Writer::open(instance)?;
        assert!(!writer.has_daemon());
        assert_eq!(writer.apply(&load(network, 0)?, &ApplyOptions::default())?.added, 4);
        let refused = write(network, writer)?;
        assert!(matches!(refused, DaemonError::Router(Error::Invalid(_))), "{refused:?}");
        assert!(daemon::down(instance)?);
        assert!(!instance.state_dir().exists());
        Ok(())
    })
}

#[test]
fn a_writer_changes_a_router_through_its_daemon() -> Result<()> {
    require_root!();
    inside(|network, instance| {
        let running = network.start(&route_toml(PREFIX, 0))?;
        let writer = Writer::open(instance)?;
        assert!(writer.has_daemon());
        let refused = write(network, writer)?;
        assert!(matches!(&refused, DaemonError::Refused(it) if it.code() == Code::InvalidArgument), "{refused:?}");
        assert_eq!(daemon::inspect(instance, "mirror")?, serde_json::json!([]));

        let mut options = Options::default();
        options.lock_wait = Duration::ZERO;
        let refused = Router::open(instance.clone(), options).err().context("the daemon holds the lock")?;
        let names_daemon = refused.to_string().contains(&format!("process {}", running.process.id()));
        assert!(matches!(refused, Error::Host(_)) && names_daemon, "{refused:?}");
        assert!(daemon::down(instance)?);
        assert!(!instance.state_dir().exists());
        Ok(())
    })
}
