//! The daemon's router: its transactions, and what the daemon does after each.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use vtn_model::rib::{Edit, Origin};
use vtn_router::{Committed, ErrorKind, NetlinkMonitor, Notice, Options, Router, Warning};

use super::{
    bulletin::{Bulletin, Event},
    mailbox::Mailbox,
};
use crate::error::{Error, Result};

/// The most clients that may be between a mark and its sweep.
const MAX_MARKS: usize = 4_096;
/// After a transaction of this many changes, the memory that it took is given back to the system.
const LARGE: usize = 100_000;

/// What other threads and tasks have of the [`Control`].
#[derive(Clone)]
pub struct Handle {
    pub jobs: Mailbox<Control>,
    pub bulletin: Bulletin,
}

pub struct Control {
    monitor: NetlinkMonitor,
    router: Router,
    pub bulletin: Bulletin,
    marked: BTreeSet<Origin>,
    /// The host, or an object other than a route or a label, may have changed since the engine last looked.
    pub restructured: bool,
    /// Much memory has been freed since then.
    pub freed_much: bool,
    /// Why the daemon cannot go on.
    pub failure: Option<Error>,
}

impl Control {
    pub fn new(router: Router, handle: &Handle) -> Result<Self> {
        let (bulletin, handle) = (handle.bulletin.clone(), handle.clone());
        let monitor = NetlinkMonitor::start(&router, move |notice| handle.hear(notice))?;
        Ok(Self {
            monitor,
            router,
            bulletin,
            marked: BTreeSet::new(),
            restructured: false,
            freed_much: false,
            failure: None,
        })
    }

    pub fn router(&self) -> &Router {
        &self.router
    }

    /// When [`Control::follow_host`] has work even without news.
    pub fn next_due(&self) -> Instant {
        self.monitor.next_due()
    }

    pub fn follow_host(&mut self) {
        if self.monitor.step(&mut self.router) {
            self.publish_view();
        }
    }

    /// Makes an edit that waits this long for gateways.
    pub fn commit(&mut self, edit: Edit<'_>, gateway_wait: Duration, describe: bool) -> Result<Committed> {
        let mut options = Options::monitored();
        (options.gateway_wait, options.warn_of_gateways) = (gateway_wait, !gateway_wait.is_zero());
        options.describe = describe;
        self.commit_with(edit, &options)
    }

    pub fn commit_with(&mut self, edit: Edit<'_>, options: &Options) -> Result<Committed> {
        let is_file = edit.config().is_some();
        self.freed_much |= is_file || matches!(&edit, Edit::Changes(_, batch) if batch.changes.len() >= LARGE);
        let result = self.router.commit(edit, options);
        if options.dry_run {
            return Ok(result?);
        }
        let mut facts = self.bulletin.facts();
        *if result.is_ok() { &mut facts.committed } else { &mut facts.refused } += 1;
        drop(facts);
        Ok(result.inspect(|committed| self.follow_up(committed, is_file))?)
    }

    pub fn confirm(&mut self) -> Result<()> {
        Ok(self.router.confirm()?)
    }

    pub fn roll_back(&mut self) -> Result<vtn_router::RolledBack> {
        let mut options = Options::monitored();
        options.describe = true;
        let rolled_back = self.router.roll_back(&options)?;
        if let vtn_router::RolledBack::Restored(committed) = &rolled_back {
            self.freed_much = true;
            self.follow_up(committed, true);
        }
        Ok(rolled_back)
    }

    pub fn mark(&mut self, origin: Origin) -> Result<()> {
        if self.marked.len() >= MAX_MARKS && !self.marked.contains(&origin) {
            let message =
                format!("{MAX_MARKS} clients have marked and not swept; keep a client's name when it reconnects");
            return Err(Error::of_kind(ErrorKind::Exhausted, message));
        }
        self.router.mark(&origin);
        self.marked.insert(origin);
        Ok(())
    }

    pub fn sweep(&mut self, origin: &Origin) -> Result<Committed> {
        if !self.marked.contains(origin) {
            let message =
                format!("{origin} has no marks, which a restart loses; mark, set all objects again, and sweep");
            return Err(Error::of_kind(ErrorKind::Unready, message));
        }
        self.commit(Edit::Sweep(origin.clone()), Duration::ZERO, false).inspect(|_| _ = self.marked.remove(origin))
    }

    fn follow_up(&mut self, Committed { changes, report, .. }: &Committed, is_file: bool) {
        if is_file {
            report.warnings.iter().for_each(|warning| self.bulletin.warn(warning.clone()));
            self.monitor.heard(&report.warnings);
            let vtn_router::Report { added, changed, removed, .. } = report;
            tracing::info!("applied the configuration: {added} added, {changed} changed, {removed} removed");
        }
        if is_file || changes.touches_structure() {
            self.monitor.adopt(&self.router);
            self.publish_view();
        }
        self.freed_much |= changes.keys().len() >= LARGE;
        let objects = self.router.rib().counts().into_iter().map(|(origin, count)| (origin.clone(), count));
        self.bulletin.facts().objects = objects.collect();
        changes.counts().for_each(|(origin, count)| self.bulletin.announce(Event::Changed(origin.clone(), count)));
    }

    fn publish_view(&mut self) {
        match self.router.view() {
            Ok(view) => self.bulletin.facts().view = Some(Arc::new(view)),
            Err(error) => tracing::warn!("cannot read the counters: {error}"),
        }
        self.restructured = true;
    }
}

impl Handle {
    fn hear(&self, notice: Notice) {
        let bulletin = &self.bulletin;
        match notice {
            Notice::Device(name, up) => bulletin.announce(Event::Device(name, up)),
            Notice::Gateway(key, mac) => bulletin.announce(Event::Gateway(key, mac)),
            Notice::Unresolved(count) => bulletin.facts().unresolved_gateways = count,
            Notice::Overrun => {
                bulletin.facts().overruns += 1;
                bulletin.announce(Event::Overrun);
            }
            Notice::Repaired(drift) => {
                *bulletin.facts().repairs.entry(drift.part).or_default() += 1;
                bulletin.warn(Warning::Repaired(drift).to_string());
            }
            Notice::Warning(warning) => bulletin.warn(warning),
            Notice::Failed(error) => self.jobs.post(|control| control.failure = Some(error.into())),
            // The engine follows the host after every job.
            _ => self.jobs.post(|_| {}),
        }
    }
}
