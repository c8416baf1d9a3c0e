//! Tests of applying files: what follows for the other origins, backups and rollbacks.

use super::*;
use crate::{
    Rate,
    file::{self, Config, Printer, Secrets},
};

const LINKS: &str = "[[link]]\nname = 'a'\nbandwidth = '100M'\n[[link]]\nname = 'b'\n";
const FEEDS: &str = "[[mirror]]\ntable = 'main'\n[isis]\nsystem_id = '0000.0000.0001'\n\
                     key = [{ algorithm = 'hmac-md5', secret = 'S3CRET' }]\n";

fn config(parts: &[&str]) -> Config {
    file::parse("f", parts.concat()).unwrap_or_else(|error| panic!("{error:#}"))
}

/// Sets objects that need not be valid alone.
fn add(rib: &mut Rib, origin: Origin, text: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let changes: Vec<_> = file::load_unchecked(file.path()).unwrap().intent.objects().map(Change::Set).collect();
    rib.stage(Edit::changes(origin, changes)).unwrap();
}

fn lines(rib: &Rib, origin: &Origin) -> Vec<String> {
    rib.intent_of(origin).sorted_objects().map(|object| object.to_string()).collect()
}

fn backup(rib: &Rib, secrets: Secrets) -> String {
    let mut text = Vec::new();
    Printer::new(&mut text, secrets).backup(rib).unwrap();
    String::from_utf8(text).unwrap()
}

/// A router with objects of every origin, some of which shadow others.
fn busy() -> Rib {
    let mut rib = Rib::default();
    let own = "[node]\nicmp_rate = 1\n[[vtn]]\nid = 1\n[[route]]\nprefix = '::/0'\naction = 'drop'\n";
    rib.stage(Edit::Apply(&config(&[LINKS, own, FEEDS]))).unwrap();
    let routes = "[[route]]\nprefix = '10.0.0.0/8'\nvia = [{ link = 'b', gateway = '::2' }]\n\
                  [[route]]\nprefix = '11.0.0.0/8'\n\
                  via = [{ link = 'b', gateway = '::2' }, { link = 'a', gateway = '::3', backup = true }]\n";
    add(&mut rib, Origin::Kernel, routes);
    add(&mut rib, Origin::Isis, "[[vtn]]\nid = 1\ntopology = 't'\n[[vtn]]\nid = 2\n[[vtn]]\nid = 3\n");
    add(
        &mut rib,
        Origin::Client("x\n".into()),
        "[node]\nicmp_rate = 2\n[[queue]]\nlink = 'a'\nvtns = [2]\nrate = '60M'\n",
    );
    add(&mut rib, Origin::cli(), "[[route]]\nprefix = '::/0'\naction = 'kernel'\n");
    rib.stage(Edit::SwitchLink("b".into(), true)).unwrap();
    rib
}

#[test]
fn what_was_learnt_on_a_link_goes_with_it_in_one_transaction() {
    let (mut rib, file) = (busy(), config(&["[[link]]\nname = 'a'\n", FEEDS]));
    let before = contents(&rib);
    let staged = rib.stage(Edit::Apply(&file)).unwrap();
    assert_eq!(lines(&rib, &Origin::Kernel), ["route 11.0.0.0/8: via = [{ link = \"a\", gateway = \"::3\" }]"]);
    assert_eq!(lines(&rib, &Origin::cli()), ["route ::/0: action = \"kernel\""]);
    let mut keys: Vec<_> = staged.keys().iter().map(Key::to_string).collect();
    keys.sort();
    assert_eq!(keys, ["link a", "link b", "route 10.0.0.0/8", "route 11.0.0.0/8"]);
    rib.revert(staged);
    assert_eq!(contents(&rib), before);

    // The client's queue needs the other link.
    assert_eq!(invalid(rib.stage(Edit::Apply(&config(&[FEEDS])))).key.table(), "queue");
    assert_eq!(contents(&rib), before);
}

#[test]
fn what_was_learnt_goes_with_its_table_but_for_a_vtn_that_a_client_names() {
    let mut rib = busy();
    rib.stage(Edit::Apply(&config(&[LINKS]))).unwrap();
    assert_eq!((lines(&rib, &Origin::Kernel), lines(&rib, &Origin::Isis)), (vec![], vec!["vtn 2".to_owned()]));
}

#[test]
fn a_backup_changes_nothing_on_its_own_router() {
    let mut rib = busy();
    let (before, saved) = (contents(&rib), config(&[&backup(&rib, Secrets::Shown)]));
    assert_eq!(&saved.intent, rib.intent());
    assert!(rib.stage(Edit::Restore(&saved)).unwrap().is_empty());
    assert_eq!(contents(&rib), before);
}

#[test]
fn a_backup_restores_all_but_what_is_learnt_again() {
    let (old, mut new) = (busy(), Rib::default());
    add(&mut new, Origin::cli(), "[[link]]\nname = 'since'\n");
    add(&mut new, Origin::Client("unnamed".into()), "[[link]]\nname = 'stays'\n");
    new.stage(Edit::Restore(&config(&[&backup(&old, Secrets::Shown)]))).unwrap();
    for origin in [Origin::File, Origin::cli(), Origin::Client("x\n".into())] {
        assert_eq!(new.intent_of(&origin), old.intent_of(&origin), "{origin}");
    }
    assert_eq!(lines(&new, &Origin::Client("unnamed".into())), ["link stays"]);
    assert_eq!((lines(&new, &Origin::Kernel), lines(&new, &Origin::Isis)), (vec![], vec!["vtn 2".to_owned()]));
}

#[test]
fn a_reload_of_a_backup_leaves_clients_alone() {
    let mut rib = Rib::default();
    rib.stage(Edit::Apply(&config(&[&backup(&busy(), Secrets::Shown)]))).unwrap();
    assert_eq!(Vec::from_iter(rib.counts().into_iter().map(|(origin, _)| origin)), [&Origin::File]);
}

#[test]
fn a_masked_backup_is_refused_and_an_empty_one_is_not() {
    let masked = backup(&busy(), Secrets::Masked);
    assert!(!masked.contains("S3CRET"));
    assert!(file::parse("f", masked).unwrap_err().problem().contains("was masked"));
    assert!(file::parse_file("f", backup(&Rib::default(), Secrets::Shown).into()).is_ok());
}

#[test]
fn a_rollback_takes_only_what_stands_in_its_way() {
    let mut rib = busy();
    add(&mut rib, Origin::cli(), "[[queue]]\nlink = 'a'\nvtns = [0]\nrate = '10M'\n");
    add(&mut rib, Origin::cli(), "[[route]]\nprefix = '::1'\nvia = [{ link = 'b', gateway = '::2' }]\n");
    // Its device has the speed of 100 Mbit/s, and the client's 60 no longer fit.
    let earlier = config(&["[[link]]\nname = 'a'\n[[vtn]]\nid = 9\n[[queue]]\nlink = 'a'\nvtns = [9]\nrate = '50%'\n"]);
    let way_back = WayBack { origins: earlier.into_origins(), ..WayBack::default() };
    rib.stage(Edit::RollBack(&way_back, [("a".into(), Rate(100_000_000))].into())).unwrap();
    assert_eq!(
        lines(&rib, &Origin::cli()),
        ["queue of vtn 0 on a: rate = \"10mbit\"", "route ::/0: action = \"kernel\""]
    );
    assert_eq!(lines(&rib, &Origin::Client("x\n".into())), ["node: icmp_rate = 2"]);
    assert_eq!(rib.intent().validate(), Ok(()));
}

#[test]
fn a_rollback_also_takes_what_waited_behind_an_object_in_its_way() {
    let queue = |vtn, rate| format!("[[queue]]\nlink = 'a'\nvtns = [{vtn}]\nrate = '{rate}'\n");
    let own = format!("[[vtn]]\nid = 1\n{}", queue(1, "60M"));
    let (mut rib, mut way_back) = (Rib::default(), WayBack::default());
    rib.stage(Edit::Apply(&config(&[LINKS, &own]))).unwrap();
    rib.save(&Origin::File, &mut way_back);
    rib.stage(Edit::Apply(&config(&[&LINKS.replace("100M", "1G"), &own]))).unwrap();
    add(&mut rib, Origin::Client("z".into()), &queue(0, "60M"));
    add(&mut rib, Origin::cli(), &queue(0, "70M"));
    rib.stage(Edit::RollBack(&way_back, BTreeMap::new())).unwrap();
    assert_eq!(rib.intent(), &config(&[LINKS, &own]).intent);
}

#[test]
fn a_rollback_leaves_links_switched_as_the_operator_left_them() {
    let (without, with_down) = ("[[link]]\nname = 'b'\n", LINKS.replace("'a'", "'a'\ndown = true"));
    let faster = LINKS.replace("100M", "1G");
    // Each unconfirmed file, whether a backup follows it, and whether the link is switched up meanwhile.
    for (file, backup_follows, switched_up) in
        [(without, false, false), (&with_down, false, false), (&faster, true, false), (&faster, false, true)]
    {
        let (mut rib, mut way_back) = (Rib::default(), WayBack::default());
        rib.stage(Edit::Apply(&config(&[LINKS]))).unwrap();
        let up = contents(&rib);
        rib.stage(Edit::SwitchLink("a".into(), true)).unwrap();
        let down = contents(&rib);
        rib.save(&Origin::File, &mut way_back);
        rib.stage(Edit::Apply(&config(&[file]))).unwrap();
        if backup_follows {
            rib.save(&Origin::cli(), &mut way_back);
        }
        if switched_up {
            rib.stage(Edit::SwitchLink("a".into(), false)).unwrap();
        }
        rib.stage(Edit::RollBack(&way_back, BTreeMap::new())).unwrap();
        assert_eq!(contents(&rib), if switched_up { up } else { down }, "{file}");
    }
}

#[test]
fn a_rollback_without_settings_keeps_what_was_learnt() {
    let (mut rib, mut way_back) = (Rib::default(), WayBack { lacks_settings: true, ..WayBack::default() });
    rib.stage(Edit::Apply(&config(&[LINKS]))).unwrap();
    add(&mut rib, Origin::Kernel, "[[route]]\nprefix = '::/0'\naction = 'drop'\n");
    rib.save(&Origin::File, &mut way_back);
    assert!(rib.stage(Edit::RollBack(&way_back, BTreeMap::new())).unwrap().is_empty());
}

#[test]
fn a_rollback_without_settings_takes_its_links_from_isis() {
    let (mut rib, mut way_back) = (Rib::default(), WayBack { lacks_settings: true, ..WayBack::default() });
    rib.stage(Edit::Apply(&config(&[LINKS]))).unwrap();
    rib.save(&Origin::File, &mut way_back);
    let spoken = "link = [{ name = 'a' }, { name = 'c' }]\n";
    rib.stage(Edit::Apply(&config(&[LINKS, "[[link]]\nname = 'c'\n", FEEDS, spoken]))).unwrap();
    rib.stage(Edit::RollBack(&way_back, BTreeMap::new())).unwrap();
    let links = &rib.intent().settings.isis.as_ref().unwrap().links;
    assert_eq!(links.iter().map(|link| &*link.name).collect::<Vec<_>>(), ["a"]);
}

#[test]
fn a_rollback_keeps_the_switches_that_were_turned_before_a_backup_replaced_them() {
    let (mut rib, mut way_back) = (Rib::default(), WayBack::default());
    rib.stage(Edit::Apply(&config(&[LINKS]))).unwrap();
    rib.stage(Edit::SwitchLink("b".into(), true)).unwrap();
    rib.save(&Origin::File, &mut way_back);
    rib.stage(Edit::SwitchLink("a".into(), true)).unwrap();
    rib.stage(Edit::SwitchLink("b".into(), false)).unwrap();
    rib.save(&Origin::cli(), &mut way_back);
    rib.stage(Edit::Reset(&config(&[LINKS]))).unwrap();
    rib.stage(Edit::RollBack(&way_back, BTreeMap::new())).unwrap();
    assert_eq!(["a", "b"].map(|name| rib.intent().links[name].down), [true, false]);
}

#[test]
fn a_backup_warns_of_clients_that_came_since_and_a_reset_deletes_their_objects() {
    let mut rib = Rib::default();
    rib.stage(Edit::Apply(&config(&[LINKS]))).unwrap();
    let (before, saved) = (contents(&rib), config(&[&backup(&rib, Secrets::Shown)]));
    rib.stage(Edit::SwitchLink("a".into(), true)).unwrap();
    assert_eq!(rib.stage(Edit::Restore(&config(&[LINKS]))).unwrap().warnings(), [""; 0]);
    let staged = rib.stage(Edit::Restore(&saved)).unwrap();
    assert!(staged.is_empty() && staged.warnings()[0].contains("does not name client cli"));
    let staged = rib.stage(Edit::Recover(&saved, true)).unwrap();
    assert_eq!(contents(&rib), before);
    rib.revert(staged);
    rib.stage(Edit::Reset(&saved)).unwrap();
    assert_eq!(contents(&rib), before);
}

#[test]
fn only_the_file_has_settings() {
    let api = Change::Set(Object::Api(Box::default()));
    assert_eq!(invalid(stage(&mut Rib::default(), Origin::cli(), api)).key, Key::Api);
}
