//! The one way by which a router changes: the command line, the daemon, a rollback and a dry run all take it.

use std::collections::BTreeSet;

use vtn_model::{
    file::Config,
    rib::{Edit, Origin, Staged},
};

use super::{Options, Router, Warning, audit::stale_devices, prepare::Prepared};
use crate::{Error, Report, Result};

/// A change that was made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Committed {
    /// Which objects changed, and what they were before. After a dry run, none did.
    pub changes: Staged,
    /// What the operator should know of the host.
    pub warnings: Vec<Warning>,
    /// All warnings in words, and with [`Options::describe`] the changes too.
    pub report: Report,
}

impl Router {
    /// Checks an edit against every origin's objects and against the host, and makes all of it or none.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the result is not valid or does not suit the host, or [`Error::Config`] with the line if
    /// the edit is a file. [`Error::Full`] if a table has no room, and others if the kernel refuses.
    pub fn commit(&mut self, edit: Edit<'_>, options: &Options) -> Result<Committed> {
        let edit = match edit {
            Edit::Restore(config) if options.exact => Edit::Reset(config),
            other => other,
        };
        let (config, replaced) = (edit.config(), self.rib.replaced_by(&edit));
        let result = match config.filter(|_| !options.dry_run && !options.keeps_rollback) {
            Some(_) => self.with_way_back(&replaced, options.confirm, |router| router.transact(edit, options)),
            None => self.transact(edit, options),
        };
        result.map_err(|error| locate(error, config))
    }

    fn transact(&mut self, edit: Edit<'_>, options: &Options) -> Result<Committed> {
        let edit = self.over_damage(edit)?;
        let spares_gateways = !options.warn_of_gateways || matches!(edit, Edit::SwitchLink(..));
        let is_file = edit.config().is_some();
        let staged = self.rib.stage(edit)?;
        let checked = match self.check(&staged, options) {
            Ok(checked) => checked,
            Err(error) => {
                self.rib.revert(staged);
                return Err(error);
            }
        };
        let (staged, mut warnings) = match checked {
            Some(prepared) if options.dry_run => (staged, self.forecast(prepared)),
            prepared => self.install(staged, prepared, options)?,
        };
        if is_file && !options.dry_run && !std::mem::replace(&mut self.record.has_settings, true) {
            // If this fails, backups go on warning, and the next change saves it.
            _ = self.record.save(&self.instance);
        }
        warnings.retain(|warning| !(spares_gateways && matches!(warning, Warning::Unresolved(_))));
        let mut report = Report::default();
        if options.describe || options.dry_run {
            report.describe(staged.changed(), |key| self.rib.intent().get(key));
        }
        report.warnings.extend_from_slice(staged.warnings());
        report.note(&warnings);
        if !options.dry_run {
            return Ok(Committed { changes: staged, warnings, report });
        }
        let origin = staged.origin().clone();
        self.rib.revert(staged);
        Ok(Committed { changes: Staged::nothing(&origin), warnings, report })
    }

    /// What is left of a damaged store can only be built on by a whole file, which a rollback is too.
    fn over_damage<'a>(&self, edit: Edit<'a>) -> Result<Edit<'a>> {
        match (&self.damage, edit.config()) {
            (None, _) => Ok(edit),
            (Some(_), Some(config)) => Ok(Edit::Recover(config, matches!(edit, Edit::Reset(_)))),
            (Some(_), None) if matches!(edit, Edit::RollBack(..) | Edit::Replace(Origin::File, _)) => Ok(edit),
            (Some(path), None) => Err(Error::Damaged(path.clone())),
        }
    }

    /// Looks at the host, unless only routes and labels change in a kernel that agrees with the intent.
    fn check(&self, staged: &Staged, options: &Options) -> Result<Option<Prepared>> {
        let structure = staged.keys().iter().any(|key| !key.is_fib_entry());
        let is_needed = structure || options.force || options.dry_run || !self.synced || self.dataplane.is_none();
        is_needed.then(|| self.prepare(if structure { staged.keys() } else { &[] }, options)).transpose()
    }

    /// The warnings that can be told by looking at the kernel: among them, what a real run would repair.
    fn forecast(&self, prepared: Prepared) -> Vec<Warning> {
        let Prepared { survey, devices, troubles, .. } = prepared;
        let above_newcomers = self.record.devices.newcomers(&survey.stack).into_iter().map(|(link, _)| link);
        let stale: BTreeSet<_> = stale_devices(&self.survey.host, &survey.host).chain(above_newcomers).collect();
        let mut warnings: Vec<_> = stale.into_iter().map(|device| Warning::Stale { device }).collect();
        warnings.extend(devices.ingress.iter().filter_map(|ingress| {
            Some(Warning::GenericXdp { link: ingress.device.name.clone(), why: ingress.objection.clone()? })
        }));
        warnings.extend(survey.warnings(self.rib.intent(), &troubles));
        warnings.extend(troubles.into_warnings().chain(self.record.recovery.clone()));
        warnings.extend(self.damage.clone().map(|path| Warning::ObjectsDamaged { path }));
        warnings.extend(self.was_cut_off.then_some(Warning::CutOff));
        warnings
    }

    /// Stores a change and writes it to the kernel. After a failure the same steps run for the intent from before.
    fn install(
        &mut self,
        staged: Staged,
        prepared: Option<Prepared>,
        options: &Options,
    ) -> Result<(Staged, Vec<Warning>)> {
        let damage = self.damage.clone();
        // Stored first: a writer that dies from here on is followed by one that completes the change.
        if let Err(error) = self.store(&staged) {
            self.rib.revert(staged);
            return self.settle().and(Err(error));
        }
        let was_running = self.is_running();
        self.begun = None;
        let result = match prepared {
            Some(prepared) => self.sync_all(prepared, staged.keys(), options),
            None => self.sync_routes(&staged, options),
        };
        let warnings = self.take_warnings();
        let Err(failure) = result.and_then(|()| self.settle()) else { return Ok((staged, warnings)) };

        if let Some(path) = damage {
            // Going back to what could be read would remove the links and routes that could not.
            return Err(Error::NotUndone { failure: failure.into(), undo: Error::Damaged(path).into() });
        }
        let undoing = self.rib.revert(staged);
        let stored = self.store(&undoing);
        let restored = match self.begun.take() {
            _ if !was_running => self.uninstall(),
            Some(found) => (self.prepare(&[], options))
                .and_then(|prepared| self.sync_all(prepared, undoing.keys(), options))
                .map(|()| self.repairs.extend(found)),
            None => Ok(()),
        };
        self.warnings.clear();
        Err(match restored.and(stored).and_then(|()| self.settle()) {
            Ok(()) => failure,
            Err(undo) => Error::NotUndone { failure: failure.into(), undo: undo.into() },
        })
    }

    fn store(&mut self, staged: &Staged) -> Result<()> {
        let writing = self.writing.as_mut().ok_or(Error::ReadOnly)?;
        writing.unfinished.set(true)?;
        if self.damage.is_some() {
            let path = writing.store.set_aside()?.or(self.damage.clone());
            self.warnings.extend(path.map(|path| Warning::ObjectsDamaged { path }));
        }
        writing.store.append(&self.rib, staged)?;
        self.damage = None;
        self.summary_is_stale |= staged.touches_structure();
        Ok(())
    }

    /// Tells readers that packets meet what is stored, if they do.
    pub(super) fn settle(&mut self) -> Result<()> {
        self.save_summary()?;
        self.was_cut_off &= !self.synced;
        self.writing.as_ref().map_or(Ok(()), |writing| writing.unfinished.set(self.was_cut_off))
    }
}

fn locate(error: Error, config: Option<&Config>) -> Error {
    match (error, config) {
        (Error::Invalid(invalid), Some(config)) => Error::Config(config.diagnose(&invalid)),
        (other, _) => other,
    }
}
