//! The operator's changes, which are the same with a daemon and without one.

use std::{sync::Arc, time::Duration};

use tonic::Status;

use super::{
    Report,
    error::{DaemonError, Result},
    rollback::Rollback,
};
use crate::{
    Applied, Error, Router, Warning,
    api::Batch,
    config::{Config, Settings},
    intent::{Change, Intent, Key, LabelRule, Link, Name, Object, Sid, Target, Via, VtnId, did_you_mean},
    sources::{Source, Sources},
};

/// How often other sources' objects are moved out of a file's way before the file is refused.
const ROUNDS: usize = 64;
/// A larger transaction is not searched for objects that another source shadows.
const FEW: usize = 16;

/// How a configuration is applied.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ApplyOptions {
    /// Replace another's XDP program or root qdisc, rather than refuse.
    pub force: bool,
    /// Go back to the last confirmed configuration unless this one is confirmed within this time.
    pub confirm: Option<Duration>,
}

/// Replaces the file's objects. Without [`ApplyOptions::confirm`], that also confirms an earlier change.
/// `settings` are those of the daemon before the change.
pub fn apply(
    router: &mut Router,
    config: &Config,
    options: &ApplyOptions,
    settings: Option<&Settings>,
) -> Result<Report> {
    let instance = router.instance().clone();
    let earlier = Rollback::find(&instance);
    let mut pending = None;
    if let Some(time) = options.confirm {
        // Armed first, so that no crash leaves the change without its way back.
        let rollback = earlier.map_or_else(|| Rollback::prepare(router, settings), Ok)?;
        rollback.arm(&instance, time)?;
        pending = Some((rollback, time));
    }
    router.options_mut().force = options.force;
    let mut result = replace_file(router, &config.intent, false);
    if let (Ok(report), None) = (&mut result, settings) {
        drop_orphans(router, &config.settings, report);
    }
    router.options_mut().force = false;
    match (&result, pending, earlier) {
        (Ok(_), Some((rollback, time)), _) => rollback.arm(&instance, time)?,
        (Err(_), _, Some(earlier)) => earlier.save(&instance)?,
        _ => Rollback::clear(&instance)?,
    }
    result.map_err(|error| match error {
        Error::Invalid(invalid) => config.diagnose(&invalid).into(),
        other => DaemonError::from(other),
    })
}

/// With no daemon to remove them, what IS-IS and mirrors have left would stay for good once the file ends them.
pub fn drop_orphans(router: &mut Router, settings: &Settings, report: &mut Report) {
    for source in [Source::Isis, Source::Kernel] {
        let stays = |key: &Key| match source {
            Source::Isis => settings.isis.is_some(),
            _ => matches!(key, Key::Route(topology, _) if settings.mirrors.contains_key(topology)),
        };
        let keys = router.sources().objects_of(&source).map(|object| object.key());
        let orphans: Vec<_> = keys.filter(|key| !stays(key)).map(Change::Delete).collect();
        if orphans.is_empty() {
            continue;
        }
        match router.transact(&source, orphans) {
            Ok(applied) => report.add(&applied, router.sources().intent()),
            Err(error) => report.warnings.push(format!("objects of the source \"{source}\" stay: {error}")),
        }
    }
}

pub fn confirm(router: &Router) -> Result<()> {
    if Rollback::find(router.instance()).is_none() {
        let message = "no change waits to be confirmed; if one did, its time ran out and it was rolled back";
        return Err(Status::failed_precondition(message).into());
    }
    Rollback::clear(router.instance())
}

/// Puts back the file's objects of a rollback that is due.
pub fn roll_back(router: &mut Router, config: &Config) -> Result<Report> {
    let report = replace_file(router, &config.intent, true)?;
    Rollback::clear(router.instance())?;
    Ok(report)
}

/// What the kernel and IS-IS have on a link or VTN that goes does not hold the file back. With `insist`, nothing that
/// a client has does either.
fn replace_file(router: &mut Router, intent: &Intent, insist: bool) -> crate::Result<Report> {
    let (switched, leaving): (Vec<_>, Vec<_>) =
        switched_links(router.sources()).into_iter().partition(|(name, _)| intent.links.contains_key(name));
    let (mut report, mut undo) = (Report::default(), Vec::new());
    let mut unready = leaving.into_iter().try_for_each(|(name, _)| hand_back(router, name, &mut undo)).err();
    let handed_back = undo.len();
    let failure = loop {
        if let Some(error) = unready.take() {
            break error;
        }
        let invalid = match router.replace(&Source::File, intent) {
            Ok(applied) => {
                report.add(&applied, router.sources().intent());
                follow_file(router, switched, intent, &mut report);
                return Ok(report);
            }
            Err(Error::Invalid(invalid)) if undo.len() < handed_back + ROUNDS => invalid,
            Err(other) => break other,
        };
        let yields =
            |source: &&Source| matches!(source, Source::Kernel | Source::Isis) || insist && **source != Source::File;
        let Some(source) = router.sources().owner(&invalid.key).filter(yields).cloned() else { break invalid.into() };
        let mut changes = detach(router.sources(), &source, intent);
        changes.extend((insist && changes.is_empty()).then(|| Change::Delete(invalid.key.clone())));
        let before = changes.iter().filter_map(|change| router.sources().get(&source, &change.key())).map(Change::Set);
        let before: Vec<_> = before.collect();
        match router.transact(&source, changes) {
            Ok(applied) if !before.is_empty() => report.add(&applied, router.sources().intent()),
            _ => break invalid.into(),
        }
        undo.push((source, before));
    };
    match undo.into_iter().rev().try_for_each(|(source, before)| router.transact(&source, before).map(drop)) {
        Ok(()) => Err(failure),
        Err(undo) => Err(Error::NotUndone { failure: failure.into(), undo: undo.into() }),
    }
}

/// Makes a switched link the file's alone, as it is, so that it can leave with the file like any other.
fn hand_back(router: &mut Router, name: Name, undo: &mut Vec<(Source, Vec<Change>)>) -> crate::Result<()> {
    let (sources, key) = (router.sources(), Key::Link(name));
    let Some((original, copy)) = sources.get(&Source::File, &key).zip(sources.get(&Source::cli(), &key)) else {
        return Ok(());
    };
    router.transact(&Source::File, vec![Change::Set(copy.clone())])?;
    undo.push((Source::File, vec![Change::Set(original)]));
    router.transact(&Source::cli(), vec![Change::Delete(key)])?;
    undo.push((Source::cli(), vec![Change::Set(copy)]));
    Ok(())
}

/// The changes after which a source no longer names the links and VTNs that the file gives up.
fn detach(sources: &Sources, source: &Source, file: &Intent) -> Vec<Change> {
    let goes = |key: Key| sources.owner(&key) == Some(&Source::File) && file.get(&key).is_none();
    let links: Vec<_> = sources.intent().links.keys().filter(|&name| goes(Key::Link(name.clone()))).collect();
    let vtn_goes = |vtn: VtnId| vtn != VtnId::DEFAULT && goes(Key::Vtn(vtn));
    let is_lost = |via: &Via| links.contains(&&via.link);
    let narrowed = |object: &Object, vias: &[Via], with: &dyn Fn(Vec<Via>) -> Object| {
        vias.iter().any(is_lost).then(|| {
            let mut left: Vec<_> = vias.iter().filter(|via| !is_lost(via)).cloned().collect();
            if left.iter().all(|via| via.backup) {
                left.iter_mut().for_each(|via| via.backup = false);
            }
            if left.is_empty() { Change::Delete(object.key()) } else { Change::Set(with(left)) }
        })
    };
    let change = |object: Object| match &object {
        Object::Label(_, rule) if vtn_goes(rule.vtn) => Some(Change::Delete(object.key())),
        Object::Sid(_, sid) if sid.vtn.is_some_and(vtn_goes) => Some(Change::Delete(object.key())),
        Object::Locator(_, vtn) if vtn_goes(*vtn) => Some(Change::Delete(object.key())),
        Object::Route(topology, prefix, target) => {
            let Target::Via(vias) = &**target else { return None };
            narrowed(&object, vias, &|via| Object::Route(topology.clone(), *prefix, Arc::new(Target::Via(via))))
        }
        Object::Label(label, rule) => {
            narrowed(&object, &rule.via, &|via| Object::Label(*label, LabelRule { via, ..(**rule).clone() }.into()))
        }
        Object::Sid(address, sid) => {
            narrowed(&object, &sid.via, &|via| Object::Sid(*address, Sid { via, ..(**sid).clone() }.into()))
        }
        _ => None,
    };
    sources.objects_of(source).filter_map(change).collect()
}

fn link_of(sources: &Sources, source: &Source, name: &Name) -> Option<Link> {
    match sources.get(source, &Key::Link(name.clone()))? {
        Object::Link(_, link) => Some(*link),
        _ => None,
    }
}

/// The file's links that `vtn link` has switched, each with its `down`.
fn switched_links(sources: &Sources) -> Vec<(Name, bool)> {
    let switched = |name: &Name| {
        let (copy, original) = (link_of(sources, &Source::cli(), name)?, link_of(sources, &Source::File, name)?);
        (copy == Link { down: copy.down, ..original }).then(|| (name.clone(), copy.down))
    };
    sources.intent().links.keys().filter_map(switched).collect()
}

/// The change by which the command line has a link down or up. It keeps no copy that is the same as the original.
fn switch(name: Name, original: Option<&Link>, down: bool) -> Change {
    match original.filter(|original| original.down != down) {
        Some(original) => Change::Set(Object::Link(name, Link { down, ..original.clone() }.into())),
        None => Change::Delete(Key::Link(name)),
    }
}

/// An object wins whole, so a switched copy of a link would hide all that the file changes about it.
fn follow_file(router: &mut Router, switched: Vec<(Name, bool)>, file: &Intent, report: &mut Report) {
    for (name, down) in switched {
        match router.transact(&Source::cli(), vec![switch(name.clone(), file.links.get(&name), down)]) {
            Ok(applied) => report.add(&applied, router.sources().intent()),
            Err(error) => report.warnings.push(format!("{name} stays as `vtn link` left it: {error}")),
        }
    }
}

/// Sets the `down` of a link, as the client `cli`.
pub fn set_link(router: &mut Router, name: &str, down: bool) -> Result<Report> {
    let (sources, name, cli) = (router.sources(), Name::from(name), Source::cli());
    let others = sources.counts().into_iter().filter(|(source, _)| **source != cli);
    let original = others.into_iter().find_map(|(source, _)| link_of(sources, source, &name));
    let change = match (original, link_of(sources, &cli, &name)) {
        (Some(original), _) => switch(name, Some(&original), down),
        (None, Some(own)) => Change::Set(Object::Link(name, Link { down, ..own }.into())),
        (None, None) => {
            let names = sources.intent().links.keys().map(|name| &**name);
            let fix = did_you_mean(&name, names, "name one that `vtn show links` lists");
            return Err(Status::not_found(format!("there is no {}; {fix}", Key::Link(name))).into());
        }
    };
    let (mut applied, warnings) = transact(router, &cli, Batch::new(vec![change], false))?;
    applied.warnings.retain(|warning| !matches!(warning, Warning::Unresolved(_)));
    let mut report = Report { warnings, ..Report::default() };
    report.add(&applied, router.sources().intent());
    Ok(report)
}

/// Makes a client's transaction. Also returns warnings about those of its objects that are not in effect.
pub fn transact(router: &mut Router, source: &Source, batch: Batch) -> Result<(Applied, Vec<String>)> {
    let sources = router.sources();
    if let Some(key) = batch.new.iter().find(|key| sources.get(source, key).is_some()) {
        return Err(Status::already_exists(format!("{source} has the {key} already; use `set` to replace it")).into());
    }
    for change in batch.changes.iter().filter(|_| batch.strict) {
        if let Change::Delete(key) = change
            && sources.get(source, key).is_none()
        {
            let message = match sources.owner(key) {
                Some(owner) => format!(
                    "the {key} belongs to the source \"{owner}\"; remove it there, or add one that wins over it"
                ),
                None => format!("there is no {key}"),
            };
            return Err(Status::not_found(message).into());
        }
    }
    let sets = batch.changes.iter().take_while(|_| batch.changes.len() <= FEW);
    let keys: Vec<_> = sets.filter(|change| matches!(change, Change::Set(_))).map(Change::key).collect();
    let applied = router.transact(source, batch.changes)?;
    let shadowed = |key| {
        let owner = router.sources().owner(&key).filter(|owner| *owner < source)?;
        Some(format!("the {key} is not in effect, since that of the source \"{owner}\" wins"))
    };
    Ok((applied, keys.into_iter().filter_map(shadowed).collect()))
}
