//! Tests of stored state.

use std::{collections::BTreeMap, fs, sync::Arc, thread};

use proptest::{collection::vec, prelude::*, sample::select};
use tempfile::{TempDir, tempdir};
use vtn_model::{
    Change, Intent, Key, Object, Target,
    rib::{Edit, Origin},
};

use super::*;

type Contents = BTreeMap<(Origin, Key), Object>;

fn contents(rib: &Rib) -> Contents {
    rib.objects().map(|(origin, object)| ((origin.clone(), object.key()), object)).collect()
}

fn link(name: &str) -> Object {
    Object::Link(name.into(), Box::default())
}

fn route(topology: &str, index: u32, target: Target) -> Object {
    let prefix = ipnet::IpNet::new(std::net::Ipv4Addr::from_bits(index << 8).into(), 24).unwrap();
    Object::Route(topology.into(), prefix, target.into())
}

fn set(rib: &mut Rib, origin: Origin, object: Object) -> Staged {
    rib.stage(Edit::changes(origin, vec![Change::Set(object)])).unwrap()
}

/// An intent with every key, those that format 1 lacked included.
fn everything() -> Intent {
    let later = r#"
        [[queue]]
        link = "out0"
        vtns = [7]
        rate = "2.5%"
        [[vtn]]
        id = 7
        [[policy]]
        rank = 99
        match = { vlan = "5-9", dscp = ["ef", "af11-af13"] }
        vtn = 7
        [api]
        group = "a group"
        [metrics]
        listen = "[::1]:9464"
        [[mirror]]
        table = "main"
        [isis]
        system_id = "0000.0000.0001"
        key = [{ algorithm = "hmac-md5", secret = "s" }]
        vtn = [{ id = 7, adj_sids = { out0 = 100 } }]
        link = [{ name = "out0", delay = "2ms" }]
    "#;
    vtn_model::file::parse("f", [include_str!("version-1.toml"), later].concat()).unwrap().intent
}

/// Written by the first release from [`history`]. Never write it again: every release has to open it.
const VERSION_1: &[u8] = include_bytes!("version-1.state");
/// The same by the first release with format 2.
const VERSION_2: &[u8] = include_bytes!("version-2.state");

/// A snapshot, then transactions that use every kind of entry. Returns the file's length and contents after each.
fn history(folder: &TempDir) -> Vec<(usize, Contents)> {
    let first = vtn_model::file::parse("version-1.toml", include_bytes!("version-1.toml")).unwrap().intent;
    let blackhole = Object::Route("default".into(), "192.0.2.0/24".parse().unwrap(), Target::DROP.into());
    let spare = route("t", 1, Target::KERNEL);
    let file = first.objects().chain([spare.clone()]).map(Change::Set).collect();
    let deletes = first.objects().map(|object| Change::Delete(object.key()));
    let (mut store, mut rib) = Store::open(folder).unwrap();
    let transactions = [
        (Origin::File, file),
        (Origin::Isis, first.objects().map(Change::Set).collect()),
        (Origin::Isis, deletes.collect()),
        (Origin::Kernel, vec![Change::Set(blackhole.clone())]),
        (Origin::cli(), vec![Change::Set(blackhole), Change::Set(link("extra"))]),
        (Origin::File, vec![Change::Delete(spare.key())]),
    ];
    let step = |(origin, changes): (Origin, Vec<_>)| {
        let staged = rib.stage(Edit::changes(origin, changes)).unwrap();
        store.append(&rib, &staged).unwrap();
        (stored(folder).len(), contents(&rib))
    };
    transactions.into_iter().map(step).collect()
}

fn stored(folder: &TempDir) -> Vec<u8> {
    fs::read(folder.path().join("sources")).unwrap()
}

fn folder_with(bytes: &[u8]) -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("sources"), bytes).unwrap();
    folder
}

#[test]
fn every_version_opens() {
    [VERSION_1, VERSION_2].into_iter().for_each(opens);
}

#[test]
fn the_first_write_migrates_version_1_with_or_without_a_torn_tail() {
    let mut states = history(&tempdir().unwrap());
    for bytes in [VERSION_1, &VERSION_1[..VERSION_1.len() - 1]] {
        let (folder, (_, mut expected)) = (folder_with(bytes), states.pop().unwrap());
        let (mut store, mut rib) = Store::open(&folder).unwrap();
        assert_eq!(stored(&folder), bytes);
        let staged = set(&mut rib, Origin::File, link("after"));
        store.append(&rib, &staged).unwrap();
        expected.insert((Origin::File, link("after").key()), link("after"));
        assert!(stored(&folder).starts_with(b"vtnstate\x02"));
        assert_eq!(contents(&Store::load(&folder).unwrap()), expected);
    }
}

#[test]
fn a_key_of_a_later_release_is_refused_and_not_dropped() {
    let folder = tempdir().unwrap();
    let (mut store, mut rib) = Store::open(&folder).unwrap();
    let staged =
        set(&mut rib, Origin::File, Object::Link("a".into(), vtn_model::Link::default().with_down(true).into()));
    store.append(&rib, &staged).unwrap();
    let bytes = stored(&folder);
    let (header, mut body) = (&bytes[..20], bytes[32..].to_vec());
    let at = body.windows(4).position(|word| word == b"down").unwrap();
    body[at..at + 4].copy_from_slice(b"soon");
    let error = Store::load(folder_with(&[header, &record::frame(&body).unwrap()].concat())).unwrap_err();
    assert!(matches!(error, StoreError::Unknown { .. }) && error.to_string().contains("`soon`"), "{error}");
}

#[test]
fn the_records_around_a_damaged_one_are_salvaged() {
    let folder = tempdir().unwrap();
    let (mut states, mut bytes) = (history(&folder), stored(&folder));
    // The last byte of the kernel's transaction.
    bytes[states[3].0 - 1] ^= 1;
    let (_, salvaged) = Store::salvage(folder_with(&bytes).path()).unwrap();
    let (_, mut expected) = states.pop().unwrap();
    expected.retain(|(origin, _), _| *origin != Origin::Kernel);
    assert!(salvaged.damage.is_some());
    assert_eq!(contents(&salvaged.rib), expected);
}

fn opens(bytes: &[u8]) {
    let folder = tempdir().unwrap();
    let (_, expected) = history(&folder).pop().unwrap();
    let rib = Store::load(folder_with(bytes)).unwrap();
    assert_eq!(contents(&rib), expected);
    let routes = &rib.intent().routes["low-delay"];
    let [one, other] = ["10.0.0.0/8", "2001:db8:3::/48"].map(|prefix| &routes[&prefix.parse().unwrap()]);
    assert!(Arc::ptr_eq(one, other));
}

#[test]
fn a_torn_record_is_dropped_whole_and_writing_goes_on() {
    let folder = tempdir().unwrap();
    let states = history(&folder);
    let bytes = stored(&folder);
    let near_an_end = |length: usize| states.iter().any(|(end, _)| end.abs_diff(length) < 16);
    for length in (0..bytes.len()).filter(|length| length % 37 == 0 || near_an_end(*length)) {
        let folder = folder_with(&bytes[..length]);
        let Some((_, expected)) = states.iter().rfind(|(end, _)| *end <= length) else {
            assert!(matches!(Store::load(&folder), Err(StoreError::Damaged { .. })), "a snapshot cut at {length}");
            continue;
        };
        let (mut store, mut rib) = Store::open(&folder).unwrap();
        assert_eq!(&contents(&rib), expected);
        let staged = set(&mut rib, Origin::cli(), link("after"));
        store.append(&rib, &staged).unwrap();
        assert_eq!(contents(&Store::load(&folder).unwrap()), contents(&rib));
    }
}

#[test]
fn damage_and_newer_versions_are_errors() {
    for whole in [VERSION_1, VERSION_2] {
        for at in (20..whole.len()).step_by(5).chain([0]) {
            let mut bytes = whole.to_vec();
            bytes[at] ^= 0x40;
            assert!(matches!(Store::load(folder_with(&bytes)), Err(StoreError::Damaged { .. })), "byte {at}");
        }
    }
    let error = Store::open(folder_with(b"vtnstate\x03\0\0\0")).unwrap_err();
    assert!(error.to_string().contains("format version 3, and this release reads up to 2"), "{error}");
}

#[test]
fn there_is_one_writer() {
    let folder = tempdir().unwrap();
    let _writer = Store::open(&folder).unwrap();
    assert!(matches!(Store::open(&folder), Err(StoreError::Busy { .. })));
    assert_eq!(Store::load(&folder).unwrap().intent(), &Intent::default());
}

#[test]
fn a_failed_write_is_made_up_for() {
    let folder = tempdir().unwrap();
    let (mut store, mut rib) = Store::open(&folder).unwrap();
    let obstacle = folder.path().join("sources.new");
    fs::create_dir(&obstacle).unwrap();
    let staged = set(&mut rib, Origin::File, link("a"));
    assert!(matches!(store.append(&rib, &staged), Err(StoreError::Io { .. })));
    fs::remove_dir(obstacle).unwrap();
    let staged = set(&mut rib, Origin::File, link("b"));
    store.append(&rib, &staged).unwrap();
    assert_eq!(Store::load(&folder).unwrap().intent().links.len(), 2);
}

#[test]
fn under_churn_the_file_stays_small_and_readers_see_whole_transactions() {
    const ROUTES: u32 = 500;
    let folder = tempdir().unwrap();
    let (mut store, mut rib) = Store::open(&folder).unwrap();
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for round in 0..150 {
                let target = if round % 2 == 0 { Target::DROP } else { Target::KERNEL };
                let changes: Vec<_> = (0..ROUTES).map(|index| Change::Set(route("t", index, target.clone()))).collect();
                let staged = rib.stage(Edit::changes(Origin::cli(), changes)).unwrap();
                store.append(&rib, &staged).unwrap();
                // All the rounds together write over 600,000 bytes.
                assert!(stored(&folder).len() < 270_000);
            }
        });
        while !writer.is_finished() {
            if let Some(routes) = Store::load(&folder).unwrap().intent().routes.get("t") {
                let first = routes.values().next().unwrap();
                assert_eq!(routes.values().filter(|target| Arc::ptr_eq(target, first)).count(), ROUTES as usize);
            }
        }
    });
    assert_eq!(contents(&Store::load(&folder).unwrap()), contents(&rib));
}

/// Each step's origin, its changes or else a whole file, and whether it is undone.
fn steps() -> impl Strategy<Value = Vec<(Origin, Vec<Change>, bool, bool)>> {
    let origins = vec![Origin::Client("a\n".into()), Origin::cli(), Origin::File, Origin::Isis, Origin::Kernel];
    let change = (select(everything().objects().collect::<Vec<_>>()), any::<bool>())
        .prop_map(|(object, set)| if set { Change::Set(object) } else { Change::Delete(object.key()) });
    vec((select(origins), vec(change, 0..4), proptest::bool::weighted(0.1), proptest::bool::weighted(0.2)), 0..50)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn what_is_stored_loads(steps in steps()) {
        let folder = tempdir().unwrap();
        let (mut store, mut rib) = Store::open(&folder).unwrap();
        let files = [everything(), Intent::default()].map(vtn_model::file::Config::from);
        let first = (Origin::File, Vec::new(), true, false);
        for (origin, changes, is_file, revert) in [first].into_iter().chain(steps) {
            let edit = if is_file { Edit::Apply(&files[changes.len() % 2]) } else { Edit::changes(origin, changes) };
            let Ok(staged) = rib.stage(edit) else { continue };
            store.append(&rib, &staged).unwrap();
            if revert {
                let undone = rib.revert(staged);
                store.append(&rib, &undone).unwrap();
            }
        }
        let journalled = Store::load(&folder).unwrap();
        store.compact(&rib).unwrap();
        for loaded in [journalled, Store::load(&folder).unwrap()] {
            prop_assert_eq!(contents(&loaded), contents(&rib));
            prop_assert_eq!(loaded.intent(), rib.intent());
        }
    }
}
