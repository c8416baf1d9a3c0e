//! The configuration to go back to unless a change is confirmed. It is kept in files, for any later process to find.

use std::{
    collections::BTreeSet,
    fs,
    io::{self, BufWriter, Write},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use vtn_model::{
    Name,
    file::{self, Printer, Secrets},
    rib::{Edit, Origin, WayBack},
};

use super::{Committed, Options, Router};
use crate::{
    Error, Result,
    dataplane::monotonic_ns,
    linux::{
        Instance,
        files::replace_file,
        names::{ROLLBACK, ROLLBACK_CONFIG, ROLLBACK_ERROR},
    },
};

/// A pending rollback. Only the instance's writer changes it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rollback {
    /// By the monotonic clock, which setting the date does not move.
    deadline_ns: u64,
    /// Otherwise going back means `vtn down`.
    was_running: bool,
    /// The saved file has the daemon's settings. Release 0.1 knew them only while a daemon ran.
    has_settings: bool,
    /// Whose objects were saved. Release 0.1 saved the file's alone, and did not say so.
    #[serde(default)]
    origins: Vec<Origin>,
    /// As in [`WayBack`].
    #[serde(default)]
    switches: Vec<(Name, bool)>,
}

/// What [`Router::roll_back`] came to.
#[derive(Debug)]
#[non_exhaustive]
pub enum RolledBack {
    /// No rollback is due.
    NotDue,
    /// The last confirmed configuration is back.
    Restored(Box<Committed>),
    /// Nothing ran before, so it is for the caller to drop the router and call [`Router::down`].
    ToNothing,
}

impl Rollback {
    /// How long to wait before a rollback that was refused is tried again.
    pub const RETRY: Duration = Duration::from_secs(5);

    /// The instance's pending rollback, if it has one.
    pub fn find(instance: &Instance) -> Option<Self> {
        serde_json::from_slice(&fs::read(instance.file(ROLLBACK)).ok()?).ok()
    }

    /// How long until it is due.
    pub fn time_left(&self) -> Duration {
        Duration::from_nanos(self.deadline_ns.saturating_sub(monotonic_ns()))
    }

    /// Whether release 0.1 armed it. The process that this left to make it cannot read what later releases store.
    pub fn is_inherited(&self) -> bool {
        self.origins.is_empty()
    }

    /// Leaves the reason why it was refused, or is not whole, where an operator can find it.
    pub fn note_trouble(instance: &Instance, error: &impl std::fmt::Display) {
        _ = replace_file(&instance.file(ROLLBACK_ERROR), |file| writeln!(file, "{error}"));
    }

    /// Forgets the pending rollback, if there is one.
    pub(super) fn clear(instance: &Instance) -> Result<()> {
        for path in [ROLLBACK, ROLLBACK_CONFIG, ROLLBACK_ERROR].map(|name| instance.file(name)) {
            match fs::remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(Error::file(path)(error)),
                _ => {}
            }
        }
        Ok(())
    }

    /// Has it fall due after this long.
    fn arm(&mut self, instance: &Instance, after: Duration) -> Result<()> {
        self.deadline_ns = monotonic_ns().saturating_add(after.as_nanos().try_into().unwrap_or(u64::MAX));
        self.save(instance)
    }

    fn save(&self, instance: &Instance) -> Result<()> {
        let path = instance.file(ROLLBACK);
        replace_file(&path, |file| file.write_all(&serde_json::to_vec(self)?)).map(drop).map_err(Error::file(&path))
    }

    fn way_back(&self, instance: &Instance) -> Result<WayBack> {
        let mut saved = file::load_unchecked(&instance.file(ROLLBACK_CONFIG)).map_err(Error::Config)?.into_origins();
        let origins = self.origins.iter().chain(self.is_inherited().then_some(&Origin::File));
        let mut way_back = WayBack::default();
        way_back.origins.extend(origins.map(|origin| (origin.clone(), saved.remove(origin).unwrap_or_default())));
        (way_back.switches, way_back.lacks_settings) = (self.switches.clone(), !self.has_settings);
        Ok(way_back)
    }
}

impl Router {
    /// Applies a file that replaces these origins' objects, and arms, keeps or clears the rollback as that goes.
    pub(super) fn with_way_back(
        &mut self,
        origins: &BTreeSet<Origin>,
        confirm: Option<Duration>,
        apply: impl FnOnce(&mut Self) -> Result<Committed>,
    ) -> Result<Committed> {
        let (instance, earlier) = (self.instance.clone(), Rollback::find(&self.instance));
        // Armed first, so that no crash leaves the change without its way back.
        let mut armed = confirm.map(|_| self.save_way_back(earlier.clone(), origins)).transpose()?;
        armed.iter_mut().zip(confirm).try_for_each(|(rollback, time)| rollback.arm(&instance, time))?;
        let result = apply(self);
        match (&result, armed.zip(confirm), earlier) {
            (Ok(_), Some((mut rollback, time)), _) => rollback.arm(&instance, time)?,
            (Err(_), _, Some(earlier)) => earlier.save(&instance)?,
            _ => Rollback::clear(&instance)?,
        }
        result
    }

    /// Saves the objects of those origins that a pending rollback has not saved already.
    fn save_way_back(&self, earlier: Option<Rollback>, origins: &BTreeSet<Origin>) -> Result<Rollback> {
        let is_saved =
            |earlier: &Rollback| origins.iter().all(|it| *it == Origin::File || earlier.origins.contains(it));
        let (mut way_back, was_running, has_settings) = match (earlier, &self.damage) {
            (Some(earlier), _) if is_saved(&earlier) => return Ok(earlier),
            (_, Some(path)) => return Err(Error::NoWayBack(path.clone())),
            (Some(earlier), None) => (earlier.way_back(&self.instance)?, earlier.was_running, earlier.has_settings),
            (None, None) => (WayBack::default(), self.is_running(), self.record.has_settings),
        };
        origins.iter().for_each(|origin| self.rib.save(origin, &mut way_back));
        let path = self.instance.file(ROLLBACK_CONFIG);
        let written = replace_file(&path, |file| {
            let mut file = BufWriter::new(file);
            Printer::new(&mut file, Secrets::Shown).origins(&way_back.origins).and_then(|()| file.flush())
        });
        written.map_err(Error::file(&path))?;
        let (origins, switches) = (way_back.origins.into_keys().collect(), way_back.switches);
        Ok(Rollback { deadline_ns: 0, was_running, has_settings, origins, switches })
    }

    /// Keeps the change that would be rolled back.
    ///
    /// # Errors
    /// If there is none.
    pub fn confirm(&mut self) -> Result<()> {
        self.writing.as_ref().ok_or(Error::ReadOnly)?;
        Rollback::find(&self.instance).ok_or(Error::NothingToConfirm)?;
        Rollback::clear(&self.instance)
    }

    /// Puts back the last confirmed configuration, if its time has come.
    ///
    /// # Errors
    /// As for [`Router::commit`]. The rollback stays pending then.
    pub fn roll_back(&mut self, options: &Options) -> Result<RolledBack> {
        let Some(pending) = Rollback::find(&self.instance).filter(|pending| pending.time_left().is_zero()) else {
            return Ok(RolledBack::NotDue);
        };
        if !pending.was_running {
            return Ok(RolledBack::ToNothing);
        }
        // The router may have been waiting for a device before, too.
        let (way_back, options) =
            (pending.way_back(&self.instance)?, &Options { await_devices: true, ..options.clone() });
        let devices = self.survey.host.devices.iter();
        let speeds = devices.filter_map(|(name, device)| Some((name.clone(), device.speed?))).collect();
        let committed = self.commit(Edit::RollBack(&way_back, speeds), options)?;
        Rollback::clear(&self.instance)?;
        Ok(RolledBack::Restored(committed.into()))
    }
}
