//! The thread that owns the router.

use std::{
    collections::BTreeSet,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use tokio::{net::UnixListener, sync::oneshot};
use tonic::Status;

use super::{
    ApplyOptions, Report, control,
    error::{DaemonError, Result},
    feed::{self, Feed, Inspection},
    follow::Follower,
    handle::{Handle, Job},
    listeners::Listeners,
    rollback::Rollback,
};
use crate::{
    Applied, Options, Router, Warning,
    api::{
        Batch,
        proto::{self, event::Kind},
    },
    config::{Config, Settings},
    intent::{Change, Escaped, Key},
    sources::Source,
};

/// The pause after a rollback that was refused.
pub const ROLLBACK_RETRY: Duration = Duration::from_secs(5);
/// The most clients that may be between a mark and its sweep.
const MAX_MARKS: usize = 4_096;
/// After a transaction of this many changes, the memory that it took is given back to the system.
const LARGE: usize = 100_000;

/// Why the engine ends.
pub enum End {
    /// Forwarding goes on.
    Stop,
    /// Forwarding goes on, but the daemon cannot.
    Failed(DaemonError),
    /// The instance is removed, and whoever asked for that is told how it went.
    Down(Option<oneshot::Sender<Result<(), Status>>>),
}

pub struct Engine {
    // Before the router, so that the socket is gone when the next writer gets the lock.
    listeners: Listeners,
    feeds: Vec<Box<dyn Feed>>,
    follower: Follower,
    router: Router,
    settings: Settings,
    /// The name of the file that it was started with.
    file: Option<String>,
    handle: Handle,
    jobs: mpsc::Receiver<Job>,
    marked: BTreeSet<Source>,
    roll_back_at: Option<Instant>,
    /// Much memory was freed by the last job.
    trim: bool,
    end: Option<End>,
}

impl Engine {
    /// Opens the API's socket, whose calls wait until the engine has started.
    pub fn new(mut router: Router) -> Result<(Self, UnixListener)> {
        (router.options_mut().neighbour_wait, router.options_mut().keep_gateways) = (Duration::ZERO, true);
        let (handle, jobs) = Handle::new();
        let (listeners, socket) = Listeners::open(router.instance(), &handle)?;
        let follower = Follower::start(&router, &handle)?;
        let (settings, file, marked, roll_back_at, trim, end) = Default::default();
        let feeds = feed::all();
        Ok((
            Self { listeners, feeds, follower, router, settings, file, handle, jobs, marked, roll_back_at, trim, end },
            socket,
        ))
    }

    /// Applies the first configuration and does jobs, on a thread. The receiver learns how that ended.
    pub fn start(mut self, config: Config, force: bool) -> Result<oneshot::Receiver<Result<()>>> {
        let (report, ended) = oneshot::channel();
        let main = move || {
            // A restart confirms nothing.
            let confirm = Rollback::find(self.router.instance()).map(Rollback::time_left);
            // At boot a device and its addresses may come late, or it may have no speed until its carrier does.
            self.router.options_mut().await_devices = true;
            let applied = self.apply(config, &ApplyOptions { force, confirm });
            self.router.options_mut().await_devices = false;
            match applied {
                Ok(_) => {
                    tracing::info!("the instance {} is running", self.router.instance().name());
                    super::notify("READY=1");
                }
                Err(error) => self.end(End::Failed(error)),
            }
            _ = report.send(self.run());
        };
        thread::Builder::new().name("engine".into()).spawn(main).map_err(DaemonError::io("start a thread"))?;
        Ok(ended)
    }

    fn run(mut self) -> Result<()> {
        let end = loop {
            if let Some(end) = self.end.take() {
                break end;
            }
            let due = self.roll_back_at.into_iter().fold(self.follower.next_due(), Instant::min);
            if let Ok(job) = self.jobs.recv_timeout(due.saturating_duration_since(Instant::now())) {
                job(&mut self);
            }
            if self.follower.step(&mut self.router) {
                self.restructured();
            }
            if self.roll_back_at.take_if(|at| *at <= Instant::now()).is_some()
                && let Err(error) = self.roll_back()
            {
                self.handle.warn(format!("cannot roll back, and will try again: {error}"));
                self.roll_back_at = Some(Instant::now() + ROLLBACK_RETRY);
            }
            for drift in self.router.take_repairs() {
                *self.handle.facts().repairs.entry(drift.part).or_default() += 1;
                self.handle.warn(Warning::Repaired(drift).to_string());
            }
            if std::mem::take(&mut self.trim) {
                trim_heap();
            }
        };
        let instance = self.router.instance().clone();
        self.handle.facts().view = None;
        if matches!(end, End::Down(_)) {
            self.feeds.iter_mut().for_each(|feed| feed.leave());
        }
        drop(self);
        match end {
            End::Stop => {
                tracing::info!("stopped; forwarding goes on until `vtn down`");
                Ok(())
            }
            End::Failed(error) => Err(error),
            End::Down(reply) => {
                let result = Router::down(&instance, Options::default().lock_wait).map(drop);
                let told = result.as_ref().copied().map_err(|error| Status::internal(error.to_string()));
                _ = reply.map(|reply| reply.send(told));
                Ok(result.inspect(|()| tracing::info!("the instance {} is down", instance.name()))?)
            }
        }
    }

    /// Ends after this job.
    pub fn end(&mut self, end: End) {
        self.end = Some(end);
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub fn router(&self) -> &Router {
        &self.router
    }

    /// Applies a file: its objects and its settings, all or nothing.
    pub fn apply(&mut self, config: Config, options: &ApplyOptions) -> Result<Report> {
        // The systemd unit reloads by applying the daemon's own file, so that it learns the result.
        let is_reload = *self.file.get_or_insert_with(|| config.origin.file().0.into()) == config.origin.file().0;
        let result = self.try_to_apply(config, options);
        if is_reload {
            self.handle.facts().reload_failed = result.is_err();
        }
        result
    }

    fn try_to_apply(&mut self, config: Config, options: &ApplyOptions) -> Result<Report> {
        self.feeds.iter().try_for_each(|feed| feed.check(&config, &self.router))?;
        let listeners = self.listeners.prepare(&config.settings, self.router.options_mut().await_devices)?;
        self.router.options_mut().neighbour_wait = Options::default().neighbour_wait;
        let result = control::apply(&mut self.router, &config, options, Some(&self.settings));
        self.router.options_mut().neighbour_wait = Duration::ZERO;
        self.read_deadline();
        self.trim = true;
        let report = self.count(result)?;
        self.listeners.commit(listeners);
        self.settings = config.settings;
        self.applied(&report);
        Ok(report)
    }

    fn read_deadline(&mut self) {
        let pending = Rollback::find(self.router.instance());
        self.roll_back_at = pending.and_then(|rollback| Instant::now().checked_add(rollback.time_left()));
    }

    pub fn confirm(&mut self) -> Result<()> {
        control::confirm(&self.router)?;
        self.roll_back_at = None;
        Ok(())
    }

    fn roll_back(&mut self) -> Result<()> {
        let Some(rollback) = Rollback::find(self.router.instance()) else { return Ok(()) };
        tracing::warn!("the configuration was not confirmed in time, so it is rolled back");
        if !rollback.was_running {
            self.end(End::Down(None));
            return Ok(());
        }
        let config = Rollback::config(self.router.instance())?;
        let report = control::roll_back(&mut self.router, &config)?;
        if rollback.has_settings {
            match self.listeners.prepare(&config.settings, false) {
                Ok(listeners) => self.listeners.commit(listeners),
                Err(error) => self.handle.warn(error.to_string()),
            }
            self.settings = config.settings;
        }
        self.trim = true;
        self.applied(&report);
        self.handle.announce(Kind::RolledBack(proto::Empty {}));
        Ok(())
    }

    /// Follows up on a change of the file.
    fn applied(&mut self, report: &Report) {
        let Report { added, changed, removed, warnings, .. } = report;
        warnings.iter().for_each(|warning| self.handle.warn(warning.clone()));
        self.follower.heard(warnings);
        self.follower.adopt(&self.router);
        self.restructured();
        for source in [Source::Isis, Source::Kernel] {
            let feed = self.feeds.iter().find(|feed| feed.source() == source);
            let keys = self.router.sources().objects_of(&source).map(|object| object.key());
            let orphans: Vec<_> =
                keys.filter(|key| !feed.is_some_and(|feed| feed.keeps(key))).map(Change::Delete).collect();
            if !orphans.is_empty()
                && let Err(error) = self.transact(&source, Batch::new(orphans, false))
            {
                self.handle.warn(format!("objects of the source \"{source}\" stay, though it no longer runs: {error}"));
            }
        }
        tracing::info!("applied the configuration: {added} added, {changed} changed, {removed} removed");
        self.committed(&Source::File, (added + changed + removed) as usize);
    }

    /// Follows up on a change of anything but routes and labels.
    fn restructured(&mut self) {
        match self.router.view() {
            Ok(view) => self.handle.facts().view = Some(Arc::new(view)),
            Err(error) => tracing::warn!("cannot read the counters: {error}"),
        }
        self.feeds.iter_mut().for_each(|feed| feed.configure(&self.settings, &self.router, &self.handle));
    }

    fn count<T>(&self, result: Result<T>) -> Result<T> {
        let mut facts = self.handle.facts();
        *if result.is_ok() { &mut facts.committed } else { &mut facts.refused } += 1;
        result
    }

    fn committed(&self, source: &Source, changed: usize) {
        let objects = self.router.sources().counts().into_iter().map(|(source, count)| (source.clone(), count));
        self.handle.facts().objects = objects.collect();
        if changed > 0 {
            self.handle.announce(Kind::Changed(proto::Holding::new(source, changed)));
        }
    }

    /// Makes a change of any source but the file through the router, such as [`Router::replace`], and follows up on it.
    pub fn commit(&mut self, change: impl FnOnce(&mut Router) -> Result<Applied>) -> Result<Applied> {
        let result = change(&mut self.router);
        let mut applied = self.count(result)?;
        if self.router.options_mut().neighbour_wait.is_zero() {
            // Nobody waited for them, and they are used as soon as they answer.
            applied.warnings.retain(|warning| !matches!(warning, Warning::Unresolved(_)));
        }
        let keys = applied.changes.keys();
        if keys.iter().any(|key| !matches!(key, Key::Route(..) | Key::Label(_))) {
            self.follower.adopt(&self.router);
            self.restructured();
        }
        self.trim |= keys.len() >= LARGE;
        self.committed(applied.changes.source(), keys.len());
        Ok(applied)
    }

    /// Also returns warnings about objects that are not in effect.
    pub fn transact(&mut self, source: &Source, batch: Batch) -> Result<(Applied, Vec<String>)> {
        self.trim |= batch.changes.len() >= LARGE;
        self.router.options_mut().neighbour_wait = batch.gateway_wait;
        let mut shadowed = Vec::new();
        let applied = self.commit(|router| {
            let applied;
            (applied, shadowed) = control::transact(router, source, batch)?;
            Ok(applied)
        });
        self.router.options_mut().neighbour_wait = Duration::ZERO;
        Ok((applied?, shadowed))
    }

    pub fn set_link(&mut self, name: &str, down: bool) -> Result<Report> {
        let result = control::set_link(&mut self.router, name, down);
        let report = self.count(result)?;
        self.follower.adopt(&self.router);
        self.restructured();
        self.committed(&Source::cli(), report.changes.len());
        Ok(report)
    }

    pub fn mark(&mut self, source: Source) -> Result<()> {
        if self.marked.len() >= MAX_MARKS && !self.marked.contains(&source) {
            let message =
                format!("{MAX_MARKS} clients have marked and not swept; keep a client's name when it reconnects");
            return Err(Status::resource_exhausted(message).into());
        }
        self.router.mark(&source);
        self.marked.insert(source);
        Ok(())
    }

    pub fn sweep(&mut self, source: &Source) -> Result<Applied> {
        if !self.marked.contains(source) {
            let message =
                format!("{source} has no marks, which a restart loses; mark, set all objects again, and sweep");
            return Err(Status::failed_precondition(message).into());
        }
        let applied = self.commit(|router| Ok(router.sweep(source)?))?;
        self.marked.remove(source);
        Ok(applied)
    }

    pub fn inspect(&self, topic: &str) -> Result<Inspection> {
        let unknown = || Status::not_found(format!("the daemon runs nothing that knows of \"{}\"", Escaped(topic)));
        Ok(self.feeds.iter().find_map(|feed| feed.inspect(topic)).ok_or_else(unknown)?)
    }
}

/// glibc keeps freed memory that lies below anything still in use.
fn trim_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only gives up memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
