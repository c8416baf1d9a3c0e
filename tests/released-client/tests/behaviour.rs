//! What the released library does without a kernel. The expected texts and bytes are the released version's.

use std::error::Error;
use std::fs;

use prost::Message;
use vtn_loader::api::{Code, proto};
use vtn_loader::config::{self, Json};
use vtn_loader::daemon::Report;
use vtn_loader::intent::{Change, Intent, Key, Object, Target, VtnId};
use vtn_loader::sources::{Source, Sources, Store, StoreError};
use vtn_loader::{Fate, Verdict};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Every key of every object, as the released version prints them.
const EVERYTHING: &str = include_str!("data/everything.toml");

fn everything() -> Result<Intent> {
    Ok(config::parse("everything.toml", EVERYTHING)?.intent)
}

fn route(target: Target) -> Result<Object> {
    Ok(Object::Route("default".into(), "192.0.2.0/24".parse()?, target.into()))
}

fn hex(bytes: &[u8]) -> String {
    let line = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + "\n";
    bytes.chunks(48).map(line).collect()
}

#[test]
fn a_file_is_printed_as_it_was_read() -> Result {
    let intent = everything()?;
    assert_eq!(config::to_toml(&intent), EVERYTHING);
    let mut written = vec![];
    config::write_toml(&intent, &mut written)?;
    assert_eq!(written, EVERYTHING.as_bytes());
    assert_eq!(
        config::object_to_toml(&route(Target::Drop)?),
        "[[route]]\nprefix = \"192.0.2.0/24\"\naction = \"drop\"\n"
    );
    assert_eq!((intent.route_count(), intent.topology_of(VtnId(100))), (5, "low-delay"));
    Ok(())
}

#[test]
fn objects_are_described_in_a_line_each() -> Result {
    let lines: String = everything()?.sorted_objects().map(|object| format!("{object}\n")).collect();
    assert_eq!(lines, include_str!("data/objects.txt"));
    Ok(())
}

#[test]
fn json_has_the_keys_of_the_file() -> Result {
    assert_eq!(serde_json::to_string(&Json(&everything()?))? + "\n", include_str!("data/config.json"));
    Ok(())
}

#[test]
fn an_intent_keeps_its_serde_forms() -> Result {
    let mut intent = everything()?;
    let json = include_str!("data/intent.json");
    // JSON has no map whose keys are structs, so the queues stand beside the rest.
    let parts = (Intent { queues: Default::default(), ..intent.clone() }, Vec::from_iter(intent.queues.clone()));
    assert_eq!(serde_json::to_value(&parts)?, serde_json::from_str::<serde_json::Value>(json)?);
    assert_eq!(serde_json::from_str::<(Intent, Vec<_>)>(json)?, parts);

    // The bytes of a hash table have an order only if it has one entry.
    intent.routes.values_mut().for_each(|routes| {
        routes.retain(|prefix, _| matches!(prefix.addr().to_string().as_str(), "0.0.0.0" | "2001:db8:2::"))
    });
    intent.labels.retain(|label, _| label.get() == 16102);
    let bytes = postcard::to_stdvec(&intent)?;
    assert_eq!(hex(&bytes), include_str!("data/intent.postcard.hex"));
    assert_eq!(postcard::from_bytes::<Intent>(&bytes)?, intent);
    Ok(())
}

#[test]
fn settings_are_read_and_printed() -> Result {
    let text = "[api]\ngroup = 7\n[metrics]\nlisten = '127.0.0.1:9464'\n[[mirror]]\ntable = 'main'\n\
                [isis]\nsystem_id = '0000.0000.0001'\n";
    let settings = config::parse("settings.toml", text)?.settings;
    assert_eq!((settings.api_group.as_deref(), settings.metrics), (Some("7"), Some("127.0.0.1:9464".parse()?)));
    assert_eq!(settings.mirrors, [("default".into(), 254)].into());
    assert_eq!(settings.isis.as_ref().map(|isis| isis.system_id), Some("0000.0000.0001".parse()?));
    assert_eq!(config::parse("again.toml", settings.to_toml())?.settings, settings);
    assert!(!settings.is_empty() && config::parse("everything.toml", EVERYTHING)?.settings.is_empty());
    Ok(())
}

#[test]
fn a_mistake_has_its_line_cause_and_fix() {
    let error = config::parse("bad.toml", "[[link]]\nname = 'out0'\nbandwith = '1gbit'\n").expect_err("it is refused");
    assert_eq!(error.line(), Some(3));
    assert!(error.problem().contains("bandwith") && error.fix().contains("bandwidth"), "{error}");
    assert!(error.render(false).contains("bad.toml"));
}

#[test]
fn validation_names_the_object_at_fault() -> Result {
    let mut intent = everything()?;
    intent.validate()?;
    let locator = Object::Locator("2001:db8:200::/48".parse()?, VtnId(200));
    assert_eq!(intent.insert(locator.clone()), None);
    assert_eq!(intent.validate().expect_err("there is no such VTN").key, locator.key());
    Ok(())
}

#[test]
fn a_diff_leads_from_one_intent_to_another_and_back() -> Result {
    let (old, mut new) = (everything()?, everything()?);
    new.insert(route(Target::Drop)?);
    new.remove(&Key::Policy(30));
    let changes = old.diff(&new);
    assert_eq!(changes.len(), 2);
    assert!(changes.contains(&Change::Set(route(Target::Drop)?)) && changes.contains(&Change::Delete(Key::Policy(30))));
    let mut moved = old.clone();
    let undo: Vec<_> = changes.into_iter().map(|change| moved.apply(change)).collect();
    assert_eq!(moved, new);
    undo.into_iter().for_each(|change| drop(moved.apply(change)));
    assert_eq!(moved, old);
    Ok(())
}

#[test]
fn a_client_shadows_the_file_until_that_is_reverted() -> Result {
    let (mut sources, file, dropping) = (Sources::default(), everything()?, route(Target::Drop)?);
    let key = dropping.key();
    assert_eq!(sources.replace(Source::File, &file)?.keys().len(), file.objects().count());
    let staged = sources.stage(Source::cli(), vec![Change::Set(dropping.clone())])?;
    assert_eq!(staged.changed().collect::<Vec<_>>(), [(&key, Some(&route(Target::Kernel)?))]);
    assert_eq!((sources.owner(&key), sources.intent().get(&key)), (Some(&Source::cli()), Some(dropping)));
    assert_eq!(sources.intent_of(&Source::File), file);
    let report = Report::new(&staged, sources.intent());
    assert_eq!((report.added, report.changed, report.removed), (0, 1, 0));
    assert_eq!(report.changes[0].after.as_deref(), Some("route 192.0.2.0/24: action = \"drop\""));

    sources.revert(staged);
    assert_eq!((sources.owner(&key), sources.intent()), (Some(&Source::File), &file));
    sources.stage(Source::File, vec![Change::Delete(Key::Link("out0".into()))]).expect_err("routes use the link");
    assert_eq!(sources.intent(), &file);
    Ok(())
}

#[test]
fn a_sweep_deletes_what_was_not_set_again() -> Result {
    let (mut sources, kept) = (Sources::default(), route(Target::Drop)?);
    let stale = Object::Locator("2001:db8:200::/48".parse()?, VtnId::DEFAULT);
    sources.stage(Source::cli(), vec![Change::Set(kept.clone()), Change::Set(stale.clone())])?;
    sources.mark(Source::cli());
    assert!(sources.stage(Source::cli(), vec![Change::Set(kept.clone())])?.is_empty());
    assert_eq!(sources.sweep(Source::cli())?.keys(), [stale.key()]);
    assert_eq!(sources.objects_of(&Source::cli()).collect::<Vec<_>>(), [kept]);
    Ok(())
}

#[test]
fn a_store_has_one_writer_and_keeps_every_source() -> Result {
    let folder = tempfile::tempdir()?;
    let (mut store, mut sources) = Store::open(&folder)?;
    assert!(matches!(Store::open(&folder), Err(StoreError::Busy { .. })));
    let staged = sources.replace(Source::File, everything()?)?;
    store.append(&sources, &staged)?;
    let staged = sources.stage(Source::cli(), vec![Change::Set(route(Target::Drop)?)])?;
    store.append(&sources, &staged)?;
    let appended = Store::load(&folder)?;
    store.compact(&sources)?;
    drop(store);
    for loaded in [appended, Store::open(&folder)?.1] {
        assert_eq!((loaded.intent(), loaded.counts()), (sources.intent(), sources.counts()));
        assert_eq!(loaded.intent_of(&Source::File), everything()?);
    }

    fs::write(folder.path().join("sources"), "not what was written")?;
    assert!(matches!(Store::load(&folder), Err(StoreError::Damaged { offset: 0, .. })));
    Ok(())
}

#[test]
fn objects_keep_their_protobuf() -> Result {
    let mut bytes = vec![];
    for object in everything()?.sorted_objects() {
        let message = proto::Object::from(&object);
        message.encode_length_delimited(&mut bytes)?;
        assert_eq!(Key::try_from(proto::Key::from(&object.key()))?, object.key());
        assert_eq!(Object::try_from(message)?, object);
    }
    assert_eq!(hex(&bytes), include_str!("data/objects.protobuf.hex"));
    for source in [Source::cli(), Source::File, Source::Isis, Source::Kernel] {
        assert_eq!(Source::try_from(proto::Source::from(&source))?, source);
    }
    assert_eq!(Object::try_from(proto::Object::default()).expect_err("it has no kind").code(), Code::InvalidArgument);

    let transaction = proto::Transaction::new("c", [Change::Set(route(Target::Drop)?)]);
    let Some(proto::change::Kind::SetRoutes(routes)) = &transaction.changes[0].kind else { panic!("{transaction:?}") };
    assert_eq!(routes.prefixes.as_ref().map(|prefixes| &prefixes.ipv4[..]), Some(&[192, 0, 2, 0, 24][..]));
    Ok(())
}

#[test]
fn verdicts_keep_their_numbers_names_and_fates() {
    let forwarded = "direct queued";
    let host = "not_ip other_mac other_vlan multicast router_alert local kernel_route";
    let dropped = "truncated malformed martian untrusted unknown_vtn no_queue no_route blackhole unknown_label \
                   bad_segment unsupported ttl_expired too_big link_down no_neighbour queue_full over_budget \
                   congested icmp_relayed failed";
    let fates = [(forwarded, Fate::Forwarded), (host, Fate::Host), (dropped, Fate::Dropped)];
    let released = fates.into_iter().flat_map(|(names, fate)| names.split(' ').map(move |name| (name, fate)));
    for (number, expected) in (0..).zip(released) {
        let verdict = Verdict::from_number(number);
        assert_eq!(((verdict.name(), verdict.fate()), Verdict::ALL[usize::from(number)]), (expected, verdict));
    }
    assert_eq!(Verdict::from_number(u8::MAX), Verdict::Failed);
}
