//! The changes that a RIB takes, and the one check that they all pass.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Origin, Rib, Staged,
    rollback::WayBack,
    staged::Step,
    tags::{MAX_CLIENTS, Tag},
};
use crate::{Change, Intent, Invalid, InvalidKind, Key, Name, Rate, did_you_mean, file::Config};

/// A larger batch is not searched for objects that another origin shadows.
const FEW: usize = 16;

/// What a transaction does.
#[derive(Debug)]
#[non_exhaustive]
pub enum Edit<'a> {
    /// Sets and deletes objects of one origin.
    Changes(Origin, Batch),
    /// Makes an intent all that an origin has, and changes only what differs.
    Replace(Origin, &'a Intent),
    /// Deletes the objects of an origin that are still [marked](Rib::mark).
    Sweep(Origin),
    /// Sets the `down` of a link as the client `cli`. Its other settings go on following the file.
    SwitchLink(Name, bool),
    /// Applies a file. What IS-IS and the kernel have on a link or VTN goes with it, and all of it goes with its table.
    Apply(&'a Config),
    /// The same, and the objects of a backup become all that each client that it names has.
    Restore(&'a Config),
    /// The same, and the clients that it does not name lose all their objects.
    Reset(&'a Config),
    /// As `Restore`, over a RIB that has lost some objects. Whichever of the others are not valid without them go.
    /// With `true`, as `Reset`.
    Recover(&'a Config, bool),
    /// Goes back to earlier objects. Whichever others stand in their way go.
    /// The rates are the speeds of the links' devices.
    RollBack(&'a WayBack, BTreeMap<Name, Rate>),
}

/// One origin's changes. Their order matters only for one key, where the last counts.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Batch {
    /// The changes. An origin deletes only its own object.
    pub changes: Vec<Change>,
    /// Keys that the origin must not have yet.
    pub new: Vec<Key>,
    /// The origin must have what it deletes.
    pub strict: bool,
}

/// Why a RIB did not take an edit. Each message names the cause and the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The result would not be valid.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The origin has an object that was to be new.
    #[error("{0} has the {1} already; use `set` to replace it")]
    Exists(Origin, Key),
    /// There is no such object to change.
    #[error("there is no {0}{fix}", fix = .1.as_ref().map(|fix| format!("; {fix}")).unwrap_or_default())]
    Absent(Key, Option<String>),
    /// The object to delete is this other origin's.
    #[error("the {1} belongs to the source \"{0}\"; remove it there, or add one that wins over it")]
    Foreign(Origin, Key),
}

impl From<Vec<Change>> for Batch {
    fn from(changes: Vec<Change>) -> Self {
        Self { changes, ..Self::default() }
    }
}

impl Batch {
    /// Changes that are refused if they delete what their origin does not have.
    pub fn strict(changes: Vec<Change>) -> Self {
        Self { strict: true, ..changes.into() }
    }
}

impl<'a> Edit<'a> {
    /// Sets and deletes objects of one origin.
    pub fn changes(origin: Origin, changes: impl Into<Batch>) -> Self {
        Self::Changes(origin, changes.into())
    }

    /// The file that it applies, if it does.
    pub fn config(&self) -> Option<&'a Config> {
        match self {
            Self::Apply(config) | Self::Restore(config) | Self::Reset(config) | Self::Recover(config, _) => {
                Some(config)
            }
            _ => None,
        }
    }
}

impl Rib {
    /// The origins whose objects an edit replaces with a file's.
    pub fn replaced_by(&self, edit: &Edit<'_>) -> BTreeSet<Origin> {
        let named = edit.config().into_iter().flat_map(Config::origins).map(|(origin, _)| origin);
        let others = self
            .roster
            .counts()
            .map(|(origin, _)| origin)
            .filter(|_| matches!(edit, Edit::Reset(_) | Edit::Recover(_, true)));
        let is_replaced = |it: &&Origin| **it == Origin::File || !it.is_learnt() && !matches!(edit, Edit::Apply(_));
        named.chain(others).filter(is_replaced).cloned().collect()
    }

    /// Makes an edit with all that follows from it, for whichever origins, and checks the intent that results.
    ///
    /// # Errors
    /// If it is refused. Nothing has changed then.
    pub fn stage(&mut self, edit: Edit<'_>) -> Result<Staged, Refusal> {
        let (mut set, replaced) = (Vec::new(), self.replaced_by(&edit));
        let is_backup = matches!(edit, Edit::Restore(config) | Edit::Recover(config, _) if config.is_backup());
        let steps = match edit {
            Edit::Changes(origin, mut batch) => {
                self.check_expectations(&origin, &batch)?;
                Change::keep_last(&mut batch.changes);
                let few = batch.changes.iter().take_while(|_| batch.changes.len() <= FEW);
                set.extend(few.filter(|change| matches!(change, Change::Set(_))).map(Change::key));
                vec![self.step(&origin, batch.changes)]
            }
            Edit::Replace(origin, intent) => vec![self.replace(&origin, intent)],
            Edit::Sweep(origin) => {
                let id = self.roster.find(&origin);
                let marked: Vec<_> = self.keys_where(move |tag| Some(tag) == id.map(|id| Tag::new(id, true))).collect();
                vec![self.step(&origin, marked.into_iter().map(Change::Delete))]
            }
            Edit::SwitchLink(name, down) => {
                set.push(Key::Link(name.clone()));
                let absent = |rib: &Self| {
                    let names = rib.intent.links.keys().map(|name| &**name);
                    let fix = did_you_mean(&name, names, "name one that `vtn show links` lists");
                    Refusal::Absent(Key::Link(name.clone()), Some(fix))
                };
                vec![self.switch_link(&name, down).ok_or_else(|| absent(self))?]
            }
            Edit::Apply(config) | Edit::Restore(config) | Edit::Reset(config) => {
                let mut steps = self.apply(config, &replaced);
                self.withdraw_learnt(&mut steps);
                steps
            }
            Edit::Recover(config, _) => {
                let mut steps = self.apply(config, &replaced);
                self.evict(&mut steps, &BTreeMap::new());
                self.withdraw_learnt(&mut steps);
                steps
            }
            Edit::RollBack(way_back, speeds) => self.roll_back(way_back, &speeds),
        };
        let mut staged = Staged::new(steps, &self.intent);
        if let Err(invalid) = self.check(&staged) {
            self.revert(staged);
            return Err(invalid.into());
        }
        let shadowed = |key: Key| {
            let winner = self.origin_of(&key).filter(|winner| *winner < staged.origin())?;
            Some(format!("the {key} is not in effect, since that of the source \"{winner}\" wins"))
        };
        staged.warnings = set.into_iter().filter_map(shadowed).collect();
        let unnamed = |(origin, _): &(&Origin, _)| is_backup && !origin.is_learnt() && !replaced.contains(origin);
        staged.warnings.extend(self.counts().into_iter().filter(unnamed).take(FEW).map(|(origin, count)| {
            format!("the backup does not name {origin}, which keeps its objects ({count}); `--exact` deletes them")
        }));
        Ok(staged)
    }

    fn check_expectations(&self, origin: &Origin, batch: &Batch) -> Result<(), Refusal> {
        if let Some(key) = batch.new.iter().find(|key| self.get(origin, key).is_some()) {
            return Err(Refusal::Exists(origin.clone(), key.clone()));
        }
        let lacking = batch.changes.iter().take_while(|_| batch.strict).find_map(|change| match change {
            Change::Delete(key) if self.get(origin, key).is_none() => Some(key),
            _ => None,
        });
        lacking.map_or(Ok(()), |key| match self.origin_of(key) {
            Some(other) => Err(Refusal::Foreign(other.clone(), key.clone())),
            None => Err(Refusal::Absent(key.clone(), None)),
        })
    }

    fn check(&self, staged: &Staged) -> Result<(), Invalid> {
        staged.steps.iter().try_for_each(|step| self.check_origin(step))?;
        let delta = staged.delta();
        self.intent.validate_changes(&delta.keys, |index, _, _| delta.outcomes[index].target.as_ref())?;
        // A bad object in the shadow would otherwise show only later, as a refusal of another origin's delete.
        let hidden = staged.steps.iter().flat_map(|step| step.hidden.iter().map(|(key, _)| (&step.origin, key)));
        let mut validate = self.intent.object_validator();
        hidden.filter_map(|(origin, key)| self.get(origin, key)).try_for_each(|object| validate(&object))
    }

    fn check_origin(&self, step: &Step) -> Result<(), Invalid> {
        let mut keys = step.keys().peekable();
        let Some(first) = keys.peek().copied().filter(|_| step.origin != Origin::File) else { return Ok(()) };
        if let Origin::Client(name) = &step.origin {
            Origin::client(name).map_err(|bad| Invalid::new(first.clone(), "", bad.cause, bad.fix))?;
            if self.roster.counts().filter(|(origin, _)| matches!(origin, Origin::Client(_))).count() > MAX_CLIENTS {
                let cause = format!("{MAX_CLIENTS} clients have objects already, which is the limit");
                let fix = "keep a client's name from one connection to the next, and delete the objects of old ones";
                return Err(Invalid::new(first.clone(), "", cause, fix).of_kind(InvalidKind::Limit));
            }
        }
        let refuse =
            |key: &Key| Invalid::new(key.clone(), "", "only the file has this table", "apply a file that has it");
        keys.find(|key| key.is_setting()).map_or(Ok(()), |key| Err(refuse(key)))
    }
}
