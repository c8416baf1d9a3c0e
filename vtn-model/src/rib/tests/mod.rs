//! Tests of precedence and transactions, against a model that keeps each origin's objects apart.

mod files;

use std::collections::{BTreeMap, BTreeSet};

use proptest::{collection::vec, prelude::*, sample::select};

use super::{tags::MAX_CLIENTS, *};
use crate::{
    Node, Target,
    intent::tests::{change, everything, hop, link, route, valid_intent},
};

/// Each origin's objects and their marks.
type Model = BTreeMap<(Origin, Key), (Object, bool)>;

fn contents(rib: &Rib) -> Model {
    let entry = |Claim { tag, object }| ((rib.roster.origin(tag).clone(), object.key()), (object, tag.is_marked()));
    rib.claims().map(entry).collect()
}

/// The rib come in the order of precedence, so the winner is inserted last.
fn expected_intent(model: &Model) -> Intent {
    let mut claims: Vec<_> = model.iter().collect();
    // For a VTN, IS-IS comes directly after the clients.
    claims.sort_by_key(|((origin, key), _)| match (origin, key) {
        (Origin::Client(_), _) => 0,
        (Origin::Isis, Key::Vtn(_)) => 1,
        _ => 2,
    });
    claims.into_iter().rev().map(|(_, (object, _))| object.clone()).collect()
}

#[derive(Clone, Debug)]
enum Step {
    Stage(Vec<Change>),
    Replace(Box<Intent>),
    Mark,
    Sweep,
}

fn steps() -> impl Strategy<Value = Vec<(Origin, Step, bool)>> {
    let origin = select(vec![Origin::Client("a".into()), Origin::cli(), Origin::File, Origin::Isis, Origin::Kernel]);
    let step = prop_oneof![
        12 => vec(change(), 0..4).prop_map(Step::Stage),
        1 => valid_intent().prop_map(|intent| Step::Replace(intent.into())),
        2 => Just(Step::Mark),
        1 => Just(Step::Sweep),
    ];
    vec((origin, step, proptest::bool::weighted(0.2)), 0..50)
}

fn take(rib: &mut Rib, origin: &Origin, step: &Step) -> Option<Staged> {
    match step {
        Step::Stage(changes) => rib.stage(Edit::changes(origin.clone(), changes.clone())).ok(),
        Step::Replace(intent) => rib.stage(Edit::Replace(origin.clone(), intent)).ok(),
        Step::Sweep => rib.stage(Edit::Sweep(origin.clone())).ok(),
        Step::Mark => {
            rib.mark(origin);
            None
        }
    }
}

fn expect(mut model: Model, origin: &Origin, step: &Step) -> Model {
    let mut changes = Vec::new();
    match step {
        Step::Stage(staged) => changes.clone_from(staged),
        Step::Replace(intent) => {
            model.retain(|(owner, _), _| owner != origin);
            changes.extend(intent.objects().map(Change::Set));
        }
        Step::Mark => model.iter_mut().filter(|((owner, _), _)| owner == origin).for_each(|(_, entry)| entry.1 = true),
        Step::Sweep => model.retain(|(owner, _), (_, marked)| owner != origin || !*marked),
    }
    for change in changes {
        match change {
            Change::Set(object) => model.insert((origin.clone(), object.key()), (object, false)),
            Change::Delete(key) => model.remove(&(origin.clone(), key)),
        };
    }
    model
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn sources_behave_as_the_model(steps in steps()) {
        let (mut rib, mut model) = (Rib::default(), Model::new());
        for (origin, step, revert) in steps {
            let next = expect(model.clone(), &origin, &step);
            let (old, new) = (expected_intent(&model), expected_intent(&next));
            match take(&mut rib, &origin, &step) {
                Some(staged) => {
                    prop_assert_eq!(new.validate(), Ok(()));
                    prop_assert_eq!(rib.intent(), &new);
                    let mut keys = staged.keys().to_vec();
                    keys.sort();
                    let differing: BTreeSet<Key> = old.diff(&new).iter().map(Change::key).collect();
                    prop_assert_eq!(keys, Vec::from_iter(differing));
                    prop_assert!(staged.changed().all(|(key, object)| object == old.get(key).as_ref()));
                    for (topology, prefix, target) in staged.routes() {
                        prop_assert_eq!(target, new.routes.get(topology).and_then(|routes| routes.get(&prefix)));
                    }
                    if revert {
                        rib.revert(staged);
                    } else {
                        model = next;
                    }
                }
                None if matches!(step, Step::Mark) => model = next,
                None => {
                    let faulty = |(object, _): &(Object, bool)| new.validate_object(object).is_err();
                    prop_assert!(new.validate().is_err() || next.values().any(faulty));
                }
            }
            prop_assert_eq!(&contents(&rib), &model);
            prop_assert_eq!(rib.intent(), &expected_intent(&model));
            for (origin, count) in rib.counts() {
                prop_assert_eq!(model.keys().filter(|(owner, _)| owner == origin).count(), count);
                prop_assert_eq!(rib.objects_of(origin).count(), count);
            }
        }
    }
}

fn stage(rib: &mut Rib, origin: Origin, change: Change) -> Result<Staged, Refusal> {
    rib.stage(Edit::changes(origin, vec![change]))
}

fn invalid(result: Result<Staged, Refusal>) -> crate::Invalid {
    match result {
        Err(Refusal::Invalid(invalid)) => invalid,
        other => panic!("{other:?}"),
    }
}

fn set(rib: &mut Rib, origin: Origin, object: Object) -> Staged {
    stage(rib, origin, Change::Set(object)).unwrap()
}

#[test]
fn clients_come_before_the_file_then_isis_then_the_kernel() {
    let order = [Origin::Client("a".into()), Origin::cli(), Origin::File, Origin::Isis, Origin::Kernel];
    let object = |index: usize| route("default", 1, Target::via(vec![hop("l", 1 + index as u8)]));
    let mut rib = Rib::default();
    set(&mut rib, Origin::File, link("l"));
    for index in [2, 4, 0, 3, 1] {
        set(&mut rib, order[index].clone(), object(index));
    }
    let key = object(0).key();
    for (index, origin) in order.iter().enumerate() {
        assert_eq!((rib.origin_of(&key), rib.intent().get(&key)), (Some(origin), Some(object(index))));
        stage(&mut rib, origin.clone(), Change::Delete(key.clone())).unwrap();
    }
    assert_eq!(rib.origin_of(&key), None);
}

#[test]
fn default_node_settings_shadow_nobody() {
    let mut rib = Rib::default();
    rib.stage(Edit::Replace(Origin::File, &everything())).unwrap();
    rib.stage(Edit::Replace(Origin::cli(), &Intent::from_iter([link("extra")]))).unwrap();
    assert_eq!(rib.origin_of(&Key::Node), Some(&Origin::File));
    assert_ne!(rib.intent().node, Node::default());
    assert_eq!(rib.intent_of(&Origin::File), everything());
}

#[test]
fn a_link_that_another_source_uses_cannot_go() {
    let mut rib = Rib::default();
    set(&mut rib, Origin::File, link("l"));
    let used = route("default", 1, Target::via(vec![hop("l", 1)]));
    set(&mut rib, Origin::cli(), used.clone());
    assert_eq!(invalid(rib.stage(Edit::Replace(Origin::File, &Intent::default()))).key, used.key());
    let shadowed = route("default", 1, Target::via(vec![hop("missing", 1)]));
    assert_eq!(invalid(stage(&mut rib, Origin::Kernel, Change::Set(shadowed))).field, "via.0.link");
    assert_eq!(rib.counts(), [(&Origin::cli(), 1), (&Origin::File, 1)]);
}

#[test]
fn clients_are_limited_and_those_without_objects_do_not_count() {
    let client = |index: usize| Origin::Client(index.to_string().into());
    let object = || route("default", 1, Target::DROP);
    let mut rib = Rib::default();
    assert!(stage(&mut rib, Origin::Client("".into()), Change::Set(object())).is_err());
    for index in 0..MAX_CLIENTS {
        set(&mut rib, client(index), object());
    }
    let refusal = invalid(stage(&mut rib, Origin::cli(), Change::Set(object())));
    assert!(refusal.cause.contains("1024 clients"), "{refusal}");
    rib.stage(Edit::Replace(client(7), &Intent::default())).unwrap();
    set(&mut rib, Origin::cli(), object());
}
