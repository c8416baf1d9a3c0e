//! Every kind of object, from every source, in the snapshot and in the journal.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use serde_json::Value;
use vtn_model::rib::Origin;
use vtn_model::{Change, Intent, Key, Target, VtnId, file};
use vtn_router::stats::Stats;
use vtn_router::store::Store;
use vtn_tests::control::{Api, GATEWAYS, LINKS, Network, PATIENCE, Running, set_route};
use vtn_tests::neighbour::{self, BEYOND, LEARNT, Neighbour};
use vtn_tests::process::wait_for;
use vtn_tests::{Router, require_released};

use super::{assert_migrated, format};
use crate::daemon::{PREFIX, TO, many_routes, numbered, route, route_toml, without_loss};

/// An address that is routed by each source: the file, two clients, the command line, the kernel and IS-IS.
const ADDRESSES: [&str; 6] = [TO, "2001:db8:3::1", "2001:db8:4::1", "2001:db8:5::1", "2001:db8:6::1", BEYOND];
/// What `vtn show` lists with owners.
const LISTS: [&str; 8] = ["links", "vtns", "queues", "routes", "labels", "sids", "locators", "policies"];
/// More routes than the released version's journal holds.
const OVERFLOW: u32 = 30_000;

type Holdings = BTreeMap<Origin, Intent>;

/// A node and every other kind of object, once for each of `keys`.
fn objects(keys: &[u8], value: u8) -> String {
    let node = format!(
        "[node]\naddress = '2001:db8:ff::1'\naddress4 = '192.0.2.1'\noption_type = 0x1e\nunknown_vtn = 'drop'\n\
         icmp_rate = 5{value}\nqueue_budget = 100000\n"
    );
    let of_key =
        |key: &u8| include_str!("objects.toml").replace('@', &key.to_string()).replace('$', &value.to_string());
    node + &keys.iter().map(of_key).collect::<String>()
}

fn set_objects(keys: &[u8], value: u8) -> Result<Vec<Change>> {
    Ok(file::parse("objects.toml", objects(keys, value))?.intent.objects().map(Change::Set).collect())
}

/// IS-IS gives the VTN 901 another topology than this, and so shadows it.
fn file(value: u8) -> String {
    let sliced = "[[isis.vtn]]\nid = 900\nlocator = '2001:db8:900:1::/64'\n[[isis.sid]]\naddress = '2001:db8:900:1::1'\n\
                  [[vtn]]\nid = 900\ntopology = 'mt0-algo0'\n[[vtn]]\nid = 901\ntopology = 'mt2-algo128'\n\
                  [[isis.vtn]]\nid = 901\n";
    let (objects, route, isis) = (objects(&[1, 2], value), route_toml(PREFIX, 0), neighbour::isis(1));
    format!("{LINKS}{objects}{route}{isis}{sliced}[[mirror]]\ntable = 100\n")
}

/// What the neighbour advertises: a VTN, a prefix that the file has too, and prefixes with labels.
fn advertised(loopbacks: &[u8]) -> String {
    let loopback =
        |index| format!("[[isis.prefix]]\nprefix = '2001:db8:fe::{index}/128'\nsids = [{{ index = {index} }}]\n");
    let loopbacks: String = loopbacks.iter().map(loopback).collect();
    format!(
        "{loopbacks}[[isis.prefix]]\nprefix = '{PREFIX}'\n[[isis.vtn]]\nid = 902\nlocator = '2001:db8:902:2::/64'\n"
    )
}

fn holdings(api: &Api) -> Result<Holdings> {
    let sources =
        api.state()?.sources.into_iter().map(|holding| Ok(holding.source.context("no source")?.try_into()?));
    sources.map(|source: Result<Origin>| source.and_then(|it| Ok((it.clone(), api.objects_of(&it)?)))).collect()
}

/// Waits until a source has objects with exactly these keys.
fn await_keys(api: &Api, source: &Origin, keys: impl IntoIterator<Item = String>) -> Result<()> {
    let (keys, mut found) = (BTreeSet::from_iter(keys), BTreeSet::new());
    wait_for("a source's objects", PATIENCE, || {
        found = api.objects_of(source)?.objects().map(|object| object.key().to_string()).collect();
        Ok((found == keys).then_some(()))
    })
    .with_context(|| format!("{source} lacks {:?}, and has besides {:?}", &keys - &found, &found - &keys))
}

/// Waits for all that the neighbour and the kernel's table give, with this loopback and this blackhole.
fn await_learnt(api: &Api, loopback: u8, blackhole: &str) -> Result<()> {
    let prefixes = [PREFIX, LEARNT, "2001:db8:902:2::/64", &format!("2001:db8:fe::{loopback}/128")];
    let topologies = ["", " in slice1", " in slice2", " in slice3"];
    let routes = topologies.iter().flat_map(|topology| prefixes.map(|prefix| format!("route {prefix}{topology}")));
    let locators = ["100::/48", "200::/48", "300::/48", "900:1::/64", "902:2::/64"];
    let others = ["vtn 901", "vtn 902", "sid 2001:db8:900:1::1", &format!("label 1600{loopback}")].map(String::from);
    let keys = routes.chain(locators.map(|locator| format!("locator 2001:db8:{locator}"))).chain(others);
    await_keys(api, &Origin::Isis, keys)?;
    await_keys(api, &Origin::Kernel, [PREFIX, "2001:db8:6::/48", blackhole].map(|prefix| format!("route {prefix}")))
}

/// Where the snapshot of a store of format 1 ends, and where its journal does.
fn extent(network: &Network) -> Result<(u64, u64)> {
    let bytes = fs::read(network.store()?)?;
    Ok((u64::from_le_bytes(bytes[12..20].try_into()?), bytes.len() as u64))
}

/// A router that the released daemon has filled, and what that version says of it.
struct Filled {
    _neighbour: Neighbour,
    network: Network,
    holdings: Holdings,
    shown: Vec<Value>,
    stats: Stats,
}

impl Filled {
    fn new() -> Result<(Self, Running)> {
        let mut network = Network::new()?.with_known_gateways()?;
        let neighbour = Neighbour::join(&mut network, &advertised(&[2]))?;
        for key in 1..=3 {
            for [a, b] in [["edge@", "up@"], ["up@a", "up@b"], ["up@c", "peer@"]] {
                let lines = format!("link add {a} type veth peer name {b}\nlink set {a} up\nlink set {b} up");
                network.namespace.ip(&lines.replace('@', &key.to_string()))?;
            }
        }
        let kernel = |line: &str| network.namespace.ip(&format!("route {line} table 100"));
        kernel(&format!("add {PREFIX} via {}", GATEWAYS[1]))?;
        kernel(&format!("add 2001:db8:6::/48 via {}", GATEWAYS[0]))?;
        kernel("add blackhole 198.51.100.0/24")?;

        // The file and three clients all have the objects of key 1, and `alpha` wins.
        let released = network.router.released()?;
        let vtn = |line: &str| released.output(&line.split(' ').collect::<Vec<_>>());
        let daemon = network.start_by(&released, &[released.write_config(&file(1))?])?;
        let api = &daemon.api;
        api.transact("alpha", [set_objects(&[1, 3], 2)?, vec![route("2001:db8:3::/48", 1)]].concat())?;
        api.transact("cli", set_objects(&[1], 3)?)?;
        api.transact("zeta", [set_objects(&[1], 4)?, vec![route("2001:db8:4::/48", 0)]].concat())?;
        vtn("route add 2001:db8:5::/48 --via out1,2001:db8:b::2")?;
        vtn("label add 40000 --out 17102 --via out0,2001:db8:a::2")?;
        await_learnt(api, 2, "198.51.100.0/24")?;

        // That puts all of it in a snapshot, and then every source adds to the journal.
        let (first_snapshot, _) = extent(&network)?;
        let overflow = many_routes(OVERFLOW, 0);
        api.transact("bulk", overflow.clone())?;
        api.transact("bulk", overflow[1..].iter().map(|change| Change::Delete(change.key())))?;
        let (snapshot, _) = extent(&network)?;
        assert!(snapshot > first_snapshot, "no snapshot was written");
        released.apply(&file(5))?;
        api.transact("alpha", set_objects(&[3], 6)?)?;
        api.transact("zeta", [Change::Delete(Key::Policy(12)), set_route(numbered(0), Target::DROP)])?;
        vtn("label del 40000")?;
        vtn("queue add out1 0 --rate 1gbit")?;
        vtn("link down up2")?;
        neighbour.apply(&advertised(&[3]))?;
        kernel("delete 198.51.100.0/24")?;
        kernel("add blackhole 203.0.113.0/24")?;
        await_learnt(api, 3, "203.0.113.0/24")?;
        let (still, end) = extent(&network)?;
        assert!(still == snapshot && end > snapshot, "the last changes are not in the journal");

        without_loss(&network, &ADDRESSES, || network.send("203.0.113.1".parse()?, &[0; 8]))?;
        let (holdings, shown) = (holdings(api)?, show(&released)?);
        let names: Vec<_> = holdings.keys().map(Origin::to_string).collect();
        assert_eq!(names, ["client alpha", "client bulk", "client cli", "client zeta", "file", "isis", "kernel"]);
        assert!(holdings[&Origin::File].vtns[&VtnId(901)] != holdings[&Origin::Isis].vtns[&VtnId(901)]);
        let stats: Stats = serde_json::from_value(released.stats()?)?;
        assert_eq!((stats.verdicts["blackhole"].packets, format(&network)?), (1, 1));
        Ok((Self { _neighbour: neighbour, network, holdings, shown, stats }, daemon))
    }

    /// The new binary lists all that the released one did, with the same owners.
    fn assert_shown(&self) -> Result<()> {
        for ((list, before), after) in LISTS.iter().zip(&self.shown).zip(show(&self.network.router)?) {
            assert_holds(list, before, &after);
        }
        Ok(())
    }

    /// The counters have gone on from where they were, by this many forwarded packets.
    fn assert_counted(&self, sent: u64) -> Result<()> {
        let (before, after) = (&self.stats, serde_json::from_value::<Stats>(self.network.router.stats()?)?);
        let totals = |stats: &Stats| {
            [
                stats.verdicts["direct"].packets + stats.verdicts["queued"].packets,
                stats.links.iter().map(|link| link.forwarded.packets).sum(),
                stats.links.iter().map(|link| link.sent.packets).sum(),
                stats.vtns.iter().map(|vtn| vtn.forwarded.packets).sum(),
                stats.queues.iter().map(|queue| (queue.direct + queue.queued).packets).sum(),
            ]
        };
        assert!(!totals(before).contains(&0), "{before:?}");
        assert_eq!(totals(&after), totals(before).map(|packets| packets + sent));
        assert_eq!(after.verdicts["blackhole"], before.verdicts["blackhole"]);
        Ok(())
    }

    #[track_caller]
    fn assert_holdings(&self, found: &Holdings) {
        assert!(found.keys().eq(self.holdings.keys()), "the sources are {:?}", found.keys());
        for (source, objects) in &self.holdings {
            assert_eq!(objects.diff(&found[source]), [], "the objects of {source} have changed");
        }
    }
}

fn show(router: &Router) -> Result<Vec<Value>> {
    LISTS.iter().map(|list| router.json(&["show", list])).collect()
}

/// A later version may print more keys, but no other values and no other objects.
fn assert_holds(path: &str, before: &Value, after: &Value) {
    match (before, after) {
        (Value::Object(before), Value::Object(_)) => {
            before.iter().for_each(|(key, value)| assert_holds(&format!("{path}.{key}"), value, &after[key]));
        }
        (Value::Array(before), Value::Array(after)) if before.len() == after.len() => {
            (0..before.len()).for_each(|at| assert_holds(&format!("{path}[{at}]"), &before[at], &after[at]));
        }
        _ => assert_eq!(before, after, "{path}"),
    }
}

/// The bytes of every file in the instance's folder and among its objects.
fn files(network: &Network) -> Result<BTreeMap<PathBuf, Vec<u8>>> {
    let folder = network.instance()?.state_dir();
    let entries = fs::read_dir(&folder)?.chain(fs::read_dir(folder.join("objects"))?).collect::<Result<Vec<_>, _>>()?;
    let paths = entries.iter().map(fs::DirEntry::path).filter(|path| path.is_file());
    paths.map(|path| Ok((path.clone(), fs::read(path)?))).collect()
}

#[test]
fn the_daemon_takes_over_every_object_and_count() -> Result<()> {
    require_released!();
    let (filled, released) = Filled::new()?;
    let network = &filled.network;
    let (daemon, sent) = without_loss(network, &ADDRESSES, || {
        let exact = network.router.attempt(&["apply", "vtn.toml", "--exact"])?;
        assert!(!exact.status.success() && String::from_utf8(exact.stderr)?.contains("too old for --exact"));
        assert!(released.process.stop(Signal::SIGTERM)?.success());
        let daemon = network.start_by(&network.router, &["vtn.toml"])?;
        filled.assert_holdings(&holdings(&daemon.api)?);
        neighbour::await_adjacency(&network.router)?;
        Ok(daemon)
    })?;
    filled.assert_holdings(&holdings(&daemon.api)?);
    filled.assert_shown()?;
    filled.assert_counted(sent)?;

    // What was shadowed takes over in the order of the sources.
    for (client, heir) in [("alpha", Origin::cli()), ("cli", Origin::Client("zeta".into())), ("zeta", Origin::File)] {
        let label = Key::Label("30101".parse()?);
        daemon.api.transact(client, [Change::Delete(label.clone())])?;
        let mut in_effect = daemon.api.list(Default::default())?.into_iter();
        let (object, source, _) = in_effect.find(|entry| entry.0.key() == label).context("the label is gone")?;
        assert_eq!((Some(object), &source), (filled.holdings[&heir].get(&label), &heir));
    }
    assert_migrated(network)
}

#[test]
fn readers_change_nothing_and_apply_takes_over_every_object_and_count() -> Result<()> {
    require_released!();
    let (filled, released) = Filled::new()?;
    let network = &filled.network;
    let stored = || {
        let sources = Store::load(network.instance()?.state_dir().join("objects"))?;
        anyhow::Ok(
            sources.counts().into_iter().map(|(source, _)| (source.clone(), sources.intent_of(source))).collect(),
        )
    };
    let ((), sent) = without_loss(network, &ADDRESSES, || {
        assert!(released.process.stop(Signal::SIGTERM)?.success());
        let before = files(network)?;
        filled.assert_shown()?;
        filled.assert_holdings(&stored()?);
        for reader in [&["show", "config"][..], &["stats"], &["apply", "vtn.toml", "--dry-run"]] {
            network.router.output(reader)?;
        }
        assert!(files(network)? == before, "a reader has changed the released version's files");

        // The release did not store the daemon's tables, so they are all that is new.
        let report = network.router.output(&["apply", "vtn.toml"])?;
        let starts: Vec<_> = report.lines().filter_map(|line| line.split(':').next()).collect();
        assert_eq!(starts, ["+ mirror default", "+ isis", "2 added, 0 changed, 0 removed"]);
        assert_eq!(network.router.output(&["apply", "vtn.toml"])?, "no changes\n");
        Ok(())
    })?;
    let mut after: Holdings = stored()?;
    let settings = std::mem::take(&mut after.get_mut(&Origin::File).context("the file's objects are gone")?.settings);
    assert_eq!(settings, vtn_model::file::load(network.router.folder().join("vtn.toml"))?.intent.settings);
    filled.assert_holdings(&after);
    filled.assert_shown()?;
    filled.assert_counted(sent)?;
    assert_migrated(network)
}
