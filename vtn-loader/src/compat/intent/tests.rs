use std::sync::Arc;

use vtn_model::{self as model, file, rib::Edit};

use super::*;
use crate::{
    config,
    sources::{Source, Sources},
};

const EVERYTHING: &str = include_str!("../../../../vtn-model/src/file/tests/everything.toml");

/// Its queues and its first policy do not fit the released types.
const LATER: &str = r#"
[[link]]
name = "in0"
edge = true

[[link]]
name = "out0"
bandwidth = "1gbit"

[[queue]]
link = "out0"
vtns = [0]
rate = "10%"
ceil = "50%"

[[queue]]
link = "in0"
vtns = [0]
rate = "10%"

[[policy]]
match = { vlan = "7-9", dscp = [46, 10], dst = ["10.0.0.0/8", "192.0.2.0/24"], dst_port = ["80-90", 443] }
vtn = 0

[[policy]]
match = { dst_port = "80-90" }
vtn = 0

[metrics]
listen = "127.0.0.1:9464"
"#;

fn queue(link: &str) -> QueueKey {
    QueueKey { link: link.into(), vtn: VtnId::DEFAULT }
}

fn route(number: u8, target: &Arc<Target>) -> Object {
    Object::Route(DEFAULT_TOPOLOGY.into(), format!("10.{number}.0.0/16").parse().unwrap(), target.clone())
}

/// Sources whose file has all of [`LATER`].
fn later_sources() -> Sources {
    let mut sources = Sources::default();
    sources.edit(Edit::Apply(&file::parse("later.toml", LATER).unwrap())).unwrap();
    sources
}

#[test]
fn every_released_key_survives_the_round_trip() {
    let (whole, config) =
        (file::parse("all.toml", EVERYTHING).unwrap(), config::parse("all.toml", EVERYTHING).unwrap());
    assert_eq!(config.intent.to_model(), whole.intent);
    assert_eq!(config.warnings.len(), whole.warnings.len());
    assert_eq!(config::to_toml(&config.intent), EVERYTHING);
    assert_eq!(config.edited(), None);
}

#[test]
fn behaviors_have_the_models_names() {
    for behavior in Behavior::ALL {
        assert_eq!(behavior.name(), behavior.to_model().to_string());
        assert_eq!(behavior.name().parse(), Ok(behavior));
    }
}

#[test]
fn routes_that_share_a_target_go_on_sharing_it() {
    let targets = [Arc::new(Target::Drop), Arc::new(Target::Kernel)];
    let intent: Intent = (0..100).map(|number| route(number, &targets[usize::from(number % 2)])).collect();
    let new = intent.to_model();
    let back = Converter::default().intent(&new);
    assert_eq!(back, intent);
    assert!(new.routes[DEFAULT_TOPOLOGY].values().all(|target| Arc::strong_count(target) == 50));
    assert!(back.routes[DEFAULT_TOPOLOGY].values().all(|target| Arc::strong_count(target) == 50));
}

#[test]
fn a_target_is_not_taken_for_one_that_had_its_address() {
    let mut converter = Converter::default();
    for target in [model::Target::DROP, model::Target::KERNEL].iter().cycle().take(1_000) {
        assert_eq!(converter.target(&target.clone().into()).to_model(), *target);
    }
}

#[test]
fn what_the_types_cannot_hold_narrows_and_is_warned_of() {
    let config = config::parse("later.toml", LATER).unwrap();
    let rates = |link| config.intent.queues.get(&queue(link)).map(|queue| (queue.rate, queue.ceil));
    assert_eq!(rates("out0"), Some((Rate(100_000_000), Some(Rate(500_000_000)))));
    assert_eq!(rates("in0"), Some((Rate(0), None)));
    let (vlan, dst) = (VlanId::new(7), "10.0.0.0/8".parse().ok());
    let first = Match { vlan, dst, dscp: Some(46), dst_port: Some(80..=90), ..Match::default() };
    assert_eq!(config.intent.policies[&10].matches, first);
    let warned = config.warnings.iter().map(|warning| (warning.problem().split(':').next().unwrap(), warning.line()));
    assert_eq!(
        warned.collect::<Vec<_>>(),
        [("queue of vtn 0 on in0", Some(16)), ("queue of vtn 0 on out0", Some(10)), ("policy 10", Some(21))]
    );
}

#[test]
fn warnings_are_limited() {
    let text =
        "[[link]]\nname = 'in0'\nedge = true\n".to_owned() + &"[[policy]]\nvtn = 0\nmatch.dscp = [1, 2]\n".repeat(30);
    assert_eq!(config::parse("many.toml", text).unwrap().warnings.len(), 20);
}

#[test]
fn an_edited_configuration_keeps_the_later_keys_of_its_other_objects() {
    let (mut whole, mut config) = (file::parse("", LATER).unwrap().intent, config::parse("", LATER).unwrap());
    assert_eq!(config.edited(), None);
    config.intent.policies.remove(&20);
    whole.policies.remove(&20);
    assert_eq!(config.edited().as_ref(), Some(&whole));

    // The rate that the caller sees is not 10% of this.
    config.intent.links.get_mut("out0").unwrap().bandwidth = Some(Rate(2_000_000_000));
    config.settings.metrics = None;
    let edited = config.edited().unwrap();
    assert_eq!(edited.queues[&queue("out0")].rate, Rate(100_000_000).into());
    assert!(edited.settings.is_empty());
}

#[test]
fn writing_back_what_was_read_changes_nothing() {
    let mut sources = later_sources();
    let read = sources.intent_of(&Source::File);
    assert_eq!(sources.replace(Source::File, read).unwrap().inner.keys(), []);
}

#[test]
fn settings_are_no_keys_and_outlast_a_replacement() {
    let mut sources = Sources::default();
    let staged = sources.edit(Edit::Apply(&file::parse("later.toml", LATER).unwrap())).unwrap();
    assert_eq!((staged.inner.keys().len(), staged.keys().len()), (7, 6));
    let staged = sources.replace(Source::File, Intent::default()).unwrap();
    assert_eq!(staged.inner.keys().len(), 6);
    assert!(!staged.inner.keys().contains(&model::Key::Metrics));
}

#[test]
fn a_built_intent_follows_each_transaction() {
    let (mut sources, target) = (later_sources(), Arc::new(Target::Drop));
    let before = sources.intent().clone();
    let faster = Object::Link("out0".into(), Link { bandwidth: Some(Rate(2_000_000_000)), ..Link::default() }.into());
    let first = sources.stage(Source::cli(), vec![Change::Set(faster), Change::Set(route(1, &target))]).unwrap();
    let second = sources.stage(Source::cli(), vec![Change::Set(route(2, &target))]).unwrap();
    assert_eq!(sources.intent().queues[&queue("out0")].rate, Rate(200_000_000));
    let targets = Vec::from_iter(sources.intent().routes[DEFAULT_TOPOLOGY].values());
    assert!(matches!(targets[..], [one, other] if Arc::ptr_eq(one, other)));
    sources.revert(second);
    sources.revert(first);
    assert_eq!(sources.intent(), &before);
}

#[test]
fn excerpts_answer_as_the_whole_model_does() {
    let mut intent = config::parse("all.toml", EVERYTHING).unwrap().intent;
    let bad = route(1, &Target::Via(vec![Via::from_model(&model::Via::new("gone0"))]).into());
    intent.insert(bad.clone());
    let whole = intent.to_model();
    for vtn in [0, 100, 7, 4_000_000_000].map(VtnId) {
        let answers = (intent.has_vtn(vtn), intent.topology_of(vtn), intent.selector_of(vtn));
        assert_eq!(answers, (whole.has_vtn(vtn), whole.topology_of(vtn), whole.selector_of(vtn)));
    }
    for (address, sid) in &intent.sids {
        assert_eq!(intent.sid_vtn(*address, sid), whole.sid_vtn(*address, &whole.sids[address]));
    }
    assert_eq!(intent.topologies(), whole.topologies());
    let fault = Invalid::from_model(whole.validate().unwrap_err());
    assert_eq!(intent.validate_keys(&[bad.key()]), Err(fault.clone()));
    assert_eq!(intent.validate_object(&bad), Err(fault));
}
