//! The gRPC API.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::unistd::{Gid, Uid, setfsgid, setfsuid};
use vtn_loader::api::proto::{self, Empty, change, event::Kind};
use vtn_loader::api::{self, Code, Status};
use vtn_model::rib::Origin;
use vtn_model::{Change, Intent, Mac, Target, file};
use vtn_tests::control::{Api, LINKS, Network, PATIENCE, set_route, via};
use vtn_tests::require_root;

use super::{PREFIX, TO, many_routes, numbered, route, route_key, route_toml, without_loss};

const EVERY_KIND: &str = r#"
node = { address = "2001:db8:ff::1", option_type = 0x1e }
link = [{ name = "in0", edge = true }, { name = "out0", bandwidth = "1gbit" }]
vtn = [{ id = 100, name = "control", topology = "fast" }]
queue = [{ link = "out0", vtns = [100], rate = "10mbit" }]
route = [{ topology = "fast", prefix = "2001:db8:2::/48", via = [{ link = "out0", gateway = "2001:db8:a::2" }] }]
locator = [{ prefix = "2001:db8:100::/48", vtn = 100 }]
label = [{ in = 16102, vtn = 100 }]
sid = [{ address = "2001:db8:100::1", behavior = "End" }]
policy = [{ vtn = 100 }]
"#;

#[track_caller]
fn assert_status<T: std::fmt::Debug>(result: Result<T, Status>, code: Code, words: &str) {
    let status = result.expect_err("it is refused");
    assert!(status.code() == code && status.message().contains(words), "{status}");
}

#[test]
fn every_kind_of_object_is_set_read_and_deleted_all_or_nothing() -> Result<()> {
    require_root!();
    let network = Network::new()?.with_known_gateways()?;
    let daemon = network.start(&route_toml(PREFIX, 1))?;
    let (api, client) = (&daemon.api, Origin::Client("c".into()));
    let intent = file::parse("test", EVERY_KIND)?.intent;
    let sets = || intent.objects().map(Change::Set);

    let mut nowhere = via(0);
    nowhere.link = "out9".into();
    let dangling = set_route(PREFIX.parse()?, Target::via(vec![nowhere]));
    assert_status(api.transact("c", sets().chain([dangling])), Code::InvalidArgument, "out9");
    assert_status(api.transact("", sets()), Code::InvalidArgument, "1 to 64");
    let unfinished = proto::Part { transaction: Some(proto::Transaction::of("c", sets())), last: false };
    assert_status(
        api.call(async |api| api.transact_in_parts(tokio_stream::iter([unfinished])).await),
        Code::Aborted,
        "last",
    );
    assert_eq!(api.objects_of(&client)?, Intent::default());
    network.assert_path(TO, 1)?;

    // The policy, its VTN, the VTN's route and its queue come and go together.
    without_loss(&network, &[TO], || {
        for _ in 0..5 {
            assert_eq!(api.transact("c", sets())?, 10);
            network.assert_path(TO, 0)?;
            assert_eq!(api.objects_of(&client)?, intent);
            assert_eq!(api.transact("c", sets().map(|change| Change::Delete(change.key())))?, 10);
            network.assert_path(TO, 1)?;
        }
        Ok(())
    })?;

    let object = proto::Object::from(&intent.objects().next().context("no node")?);
    let send = |kind: change::Kind| {
        let changes = vec![proto::Change { kind: Some(kind) }];
        let transaction = proto::Transaction { client: "c".into(), changes, strict: true, ..Default::default() };
        api.call(async |api| api.transact(transaction).await)
    };
    send(change::Kind::Add(object.clone()))?;
    assert_status(send(change::Kind::Add(object)), Code::AlreadyExists, "node");
    assert_status(send(change::Kind::Delete((&route_key(PREFIX)).into())), Code::NotFound, "\"file\"");
    Ok(())
}

#[test]
fn sources_take_over_in_their_order_and_a_sweep_takes_only_what_is_stale() -> Result<()> {
    require_root!();
    let network = Network::new()?.with_known_gateways()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    let api = &daemon.api;
    let owner = || -> Result<Origin> {
        let entry = api.call(async |api| api.get(proto::Key::from(&route_key(PREFIX))).await)?.into_inner();
        Ok(entry.source.context("no source")?.try_into()?)
    };
    let name = || proto::Client { name: "b".into() };
    let sweep = || api.call(async |api| api.sweep(name()).await).map(|outcome| outcome.into_inner().changed);
    without_loss(&network, &[TO], || {
        api.transact("b", [route(PREFIX, 1), route("2001:db8:3::/48", 1), route("2001:db8:4::/48", 1)])?;
        network.assert_path(TO, 1)?;
        api.transact("a", [route(PREFIX, 0)])?;
        network.assert_path(TO, 0)?;
        let routes = api.list(proto::Filter { source: Some((&Origin::File).into()), kinds: vec!["route".into()] })?;
        assert!(matches!(routes[..], [(_, Origin::File, true)]));
        assert_eq!((owner()?, api.list(Default::default())?.len()), (Origin::Client("a".into()), 6));
        assert_eq!(api.transact("z", [Change::Delete(route_key(PREFIX))])?, 0);
        api.transact("a", [Change::Delete(route_key(PREFIX))])?;
        network.assert_path(TO, 1)?;

        assert_status(sweep(), Code::FailedPrecondition, "no marks");
        api.call(async |api| api.mark(name()).await)?;
        assert_eq!(Api::connect(&network.instance()?)?.transact("b", [route("2001:db8:3::/48", 1)])?, 0);
        network.assert_path("2001:db8:4::1", 1)?;
        assert_eq!(sweep()?, 2);
        Ok(())
    })?;
    assert_eq!(owner()?, Origin::File);
    network.assert_path(TO, 0)?;
    network.assert_path("2001:db8:3::1", 1)?;
    network.await_verdict("2001:db8:4::1", 8, "kernel_route")
}

#[test]
fn a_transaction_may_wait_for_its_gateway_and_bpftool_shows_the_result() -> Result<()> {
    require_root!("bpftool");
    let network = Network::new()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    let send = |change, gateway_wait_ms| {
        let transaction = proto::Transaction { gateway_wait_ms, ..proto::Transaction::of("c", [change]) };
        daemon.api.call(async |api| api.transact(transaction).await).map(|outcome| outcome.into_inner().warnings)
    };
    assert_status(send(route(PREFIX, 1), 3_001), Code::InvalidArgument, "at most 3000");
    assert_eq!(without_loss(&network, &[TO], || Ok(send(route(PREFIX, 1), 3_000)?))?.0, [""; 0]);
    network.assert_path(TO, 1)?;
    let mut silent = via(0);
    (silent.gateway, silent.labels) = ("2001:db8:a::99".parse().ok(), vec!["77777".parse()?]);
    assert!(send(set_route(numbered(0), Target::via(vec![silent])), 20)?[0].contains("has not answered"));

    let pin = network.instance()?.pin_dir().join("current/actions");
    let dump = network.namespace.output(&format!("bpftool -j map dump pinned {}", pin.display()))?;
    assert!(dump.contains(r#""link":1,"labels":1,"#), "bpftool shows no next hop on out0 with one label");
    Ok(())
}

#[test]
fn counters_and_events_are_streamed_and_a_slow_reader_is_told_what_it_missed() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    // Its connection stands still between its calls.
    let watcher = Api::connect(&network.instance()?)?;
    let mut events = watcher.call(async |api| api.watch_events(Empty {}).await)?.into_inner();
    let mut await_event = |wanted: &dyn Fn(Kind) -> bool| {
        watcher.call(async |_| {
            while !tokio::time::timeout(PATIENCE, events.message()).await??.and_then(|it| it.kind).is_some_and(wanted) {
            }
            anyhow::Ok(())
        })
    };
    await_event(&|event| matches!(event, Kind::Subscribed(_)))?;
    daemon.api.transact("c", [route("2001:db8:3::/48", 1)])?;
    await_event(&|event| matches!(event, Kind::Changed(change) if change.objects == 1))?;
    let mac = network.exits[1].far.mac.to_string();
    await_event(&|event| matches!(event, Kind::Gateway(gateway) if gateway.link == "out1" && gateway.mac == mac))?;
    network.exits[1].far.set("down")?;
    await_event(&|event| event == Kind::Device(proto::Device { name: "out1".into(), up: false }))?;

    let watch = |milliseconds| daemon.api.call(async |api| api.watch_counters(proto::Interval { milliseconds }).await);
    assert_status(watch(1), Code::InvalidArgument, "from 10");
    let mut counters = watch(10)?.into_inner();
    for sent in 1..=3 {
        network.assert_path(TO, 0)?;
        let mut next = || daemon.api.call(async |_| counters.message().await)?.context("the stream ended");
        let mut samples = std::iter::repeat_with(&mut next).take(3_000).map_while(Result::ok);
        let sample = samples.find(|sample| sample.verdicts["direct"].packets == sent).context("no such count")?;
        assert_eq!(sample.links[1].sent, Some(proto::Count { packets: sent, bytes: 70 * sent }));
        let paths = sample.paths.context("no paths")?;
        assert!(paths.fast + paths.slow >= sent, "{paths:?}");
        assert_eq!(vtn_router::Punt::ALL.iter().map(|punt| paths.punts[punt.name()]).sum::<u64>(), paths.slow);
    }
    drop(counters);

    // Long names fill the connection's window sooner.
    let name = "c".repeat(64);
    for number in 0..2_500 {
        daemon.api.transact(&name, [route("2001:db8:4::/48", number % 2)])?;
    }
    await_event(&|event| matches!(event, Kind::Missed(1..)))
}

#[test]
fn writers_at_once_lose_nothing_and_a_full_table_is_refused() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    let (routes, instance) = (many_routes(8_000, 0), network.instance()?);
    without_loss(&network, &[TO], || {
        thread::scope(|scope| {
            let write = |(number, share): (usize, &[Change])| {
                let (api, share) = (Api::connect(&instance).expect("the daemon runs"), share.to_vec());
                scope.spawn(move || {
                    share
                        .chunks(100)
                        .try_for_each(|batch| api.transact(&format!("w{number}"), batch.to_vec()).map(drop))
                })
            };
            let writers: Vec<_> = routes.chunks(2_000).enumerate().map(write).collect();
            writers.into_iter().try_for_each(|writer| writer.join().expect("no panic"))
        })?;
        let direct = network.namespace.run(|| Ok(vtn_router::Router::open(instance.clone(), Duration::ZERO).err()))?;
        assert!(direct.is_some_and(|error| error.to_string().contains(&format!("process {}", daemon.process.id()))));

        let own_mac = |number: u32| {
            let [a, b, c, d] = number.to_be_bytes();
            let mut hop = via(1);
            (hop.mac, hop.gateway) = (Some(Mac([2, 0, a, b, c, d])), None);
            set_route(numbered(number), Target::via(vec![hop]))
        };
        let too_many = daemon.api.transact_in_parts("a", (0..66_000).map(own_mac).collect());
        assert_status(too_many, Code::ResourceExhausted, "the table of neighbours is full at its limit of 65535");
        Ok(())
    })?;
    let listed = daemon.api.list(proto::Filter { source: None, kinds: vec!["route".into()] })?;
    let keys: BTreeSet<_> = listed.iter().map(|entry| entry.0.key()).collect();
    assert_eq!(keys, routes.iter().map(Change::key).chain([route_key(PREFIX)]).collect());
    (0..8_000).step_by(37).try_for_each(|number| network.assert_path(&numbered(number).addr().to_string(), 0))
}

#[test]
fn only_the_owner_and_the_configured_group_may_open_the_socket() -> Result<()> {
    const NOBODY: u32 = 65_534;
    const GROUP: u32 = 54_321;
    require_root!();
    let network = Network::new()?;
    let _daemon = network.start("")?;
    let socket = api::socket_path(&network.instance()?);
    let may_open = |group| {
        // These are the thread's own, and take root's power over files with them.
        let connect = || {
            setfsgid(Gid::from_raw(group));
            setfsuid(Uid::from_raw(NOBODY));
            Ok(UnixStream::connect(&socket).map(drop).map_err(|error| error.kind()))
        };
        network.namespace.run(connect)
    };
    let denied = Err(ErrorKind::PermissionDenied);
    assert_eq!([may_open(GROUP)?, may_open(0)?], [denied, denied]);
    network.router.apply(&format!("{LINKS}[api]\ngroup = {GROUP}"))?;
    assert_eq!([may_open(GROUP)?, may_open(NOBODY)?], [Ok(()), denied]);
    network.router.apply(LINKS)?;
    assert_eq!(may_open(GROUP)?, denied);
    assert_eq!(network.namespace.output("ss --no-header --listening --tcp --udp")?, "");
    Ok(())
}
