//! The thread that owns the router, and has the listeners and the feeds follow its settings.

use std::{sync::mpsc, thread, time::Instant};

use tokio::{net::UnixListener, sync::oneshot};
use vtn_model::{Escaped, file::Config, rib::Edit};
use vtn_router::{ErrorKind, Options, Report, Rollback, RolledBack, Router};

use super::{
    bulletin::{Bulletin, Event},
    control::{Control, Handle},
    feed::{Feed, Inspection},
    heap,
    isis::Isis,
    listeners::Listeners,
    mailbox::{Job, Mailbox},
    mirror::Mirrors,
    systemd::notify,
};
use crate::error::{Error, Result};

/// Why the engine ends.
pub enum End {
    /// Forwarding goes on.
    Stop,
    /// Forwarding goes on, but the daemon cannot.
    Failed(Error),
    /// The instance is removed, and whoever asked for that is told how it went.
    Down(Option<oneshot::Sender<Result<()>>>),
}

pub struct Engine {
    // Before the router, so that the socket is gone when the next writer gets the lock.
    listeners: Listeners,
    feeds: [Box<dyn Feed>; 2],
    pub control: Control,
    handle: Handle,
    inbox: mpsc::Receiver<Job<Self>>,
    /// The name of the file that it was started with.
    file: String,
    roll_back_at: Option<Instant>,
    end: Option<End>,
}

/// How a file is applied under a daemon. Unlike other changes, it waits for its gateways.
pub fn file_options(force: bool) -> Options {
    let mut options = Options::default();
    (options.force, options.describe, options.keep_gateways) = (force, true, true);
    options
}

impl Engine {
    /// Opens the API's socket, whose calls wait until the engine has started.
    pub fn new(router: Router, file: &str, bulletin: &Bulletin) -> Result<(Self, Mailbox<Self>, UnixListener)> {
        let (jobs, inbox) = Mailbox::<Self>::new();
        let handle = Handle { jobs: jobs.of_part(|engine| &mut engine.control), bulletin: bulletin.clone() };
        let (listeners, socket) = Listeners::open(router.instance(), bulletin)?;
        let feeds: [Box<dyn Feed>; _] = [Box::<Mirrors>::default(), Box::<Isis>::default()];
        let control = Control::new(router, &handle)?;
        let engine =
            Self { listeners, feeds, control, handle, inbox, file: file.into(), roll_back_at: None, end: None };
        Ok((engine, jobs, socket))
    }

    /// Applies the first configuration and does jobs, on a thread. The receiver learns how that ended.
    pub fn start(mut self, config: Config, force: bool) -> Result<oneshot::Receiver<Result<()>>> {
        let (report, ended) = oneshot::channel();
        let main = move || {
            let mut options = file_options(force);
            // At boot a device and its addresses may come late, or it may have no speed until its carrier does.
            (options.await_devices, options.keeps_rollback) = (true, true);
            // A backup is older than what clients have done since, so their objects are restored only after a reboot.
            let edit = if self.control.router().is_running() { Edit::Apply(&config) } else { Edit::Restore(&config) };
            match self.apply(edit, &options) {
                Ok(_) => {
                    tracing::info!("the instance {} is running", self.control.router().instance().name());
                    notify("READY=1");
                }
                Err(error) => self.end(End::Failed(error)),
            }
            drop(config);
            _ = report.send(self.run());
        };
        thread::Builder::new().name("engine".into()).spawn(main).map_err(Error::io("start a thread"))?;
        Ok(ended)
    }

    fn run(mut self) -> Result<()> {
        let end = loop {
            if let Some(end) = self.end.take().or(self.control.failure.take().map(End::Failed)) {
                break end;
            }
            self.catch_up();
            let due = self.roll_back_at.into_iter().fold(self.control.next_due(), Instant::min);
            if let Ok(job) = self.inbox.recv_timeout(due.saturating_duration_since(Instant::now())) {
                job(&mut self);
            }
            self.control.follow_host();
            if self.roll_back_at.take_if(|at| *at <= Instant::now()).is_some()
                && let Err(error) = self.roll_back()
            {
                self.handle.bulletin.warn(format!("cannot roll back, and will try again: {error}"));
                self.roll_back_at = Some(Instant::now() + Rollback::RETRY);
            }
        };
        let instance = self.control.router().instance().clone();
        self.handle.bulletin.facts().view = None;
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
                let result = Router::down(&instance, Router::LOCK_WAIT).map(drop);
                let told =
                    result.as_ref().copied().map_err(|error| Error::of_kind(ErrorKind::Broken, error.to_string()));
                _ = reply.map(|reply| reply.send(told));
                Ok(result.inspect(|()| tracing::info!("the instance {} is down", instance.name()))?)
            }
        }
    }

    /// Does what the last job has left to do.
    fn catch_up(&mut self) {
        if std::mem::take(&mut self.control.restructured) {
            self.feeds.iter_mut().for_each(|feed| feed.configure(self.control.router(), &self.handle));
        }
        if std::mem::take(&mut self.control.freed_much) {
            heap::trim();
        }
    }

    /// Ends after this job.
    pub fn end(&mut self, end: End) {
        self.end = Some(end);
    }

    /// `vtn apply`. The systemd unit reloads by applying the daemon's own file, so that it learns the result.
    pub fn restore(&mut self, config: &Config, options: &Options) -> Result<Report> {
        let result = self.apply(Edit::Restore(config), options);
        if config.places.name() == self.file && !options.dry_run {
            self.handle.bulletin.facts().reload_failed = result.is_err();
        }
        result
    }

    /// SIGHUP, which leaves clients' objects alone as a restart does.
    pub fn reload(&mut self, config: &Config, force: bool) -> Result<()> {
        self.apply(Edit::Apply(config), &file_options(force)).map(drop)
    }

    /// Applies a file: its objects and its settings, all or nothing.
    fn apply(&mut self, edit: Edit<'_>, options: &Options) -> Result<Report> {
        let settings = edit.config().map(|config| &config.own().settings);
        let listeners = settings.map(|settings| self.listeners.prepare(settings, options.await_devices)).transpose()?;
        let result = self.control.commit_with(edit, options);
        self.read_deadline();
        let report = result?.report;
        listeners.filter(|_| !options.dry_run).into_iter().for_each(|listeners| self.listeners.commit(listeners));
        Ok(report)
    }

    fn read_deadline(&mut self) {
        let pending = Rollback::find(self.control.router().instance());
        self.roll_back_at = pending.and_then(|rollback| Instant::now().checked_add(rollback.time_left()));
    }

    fn roll_back(&mut self) -> Result<()> {
        match self.control.roll_back()? {
            RolledBack::Restored(_) => {
                // The way back must not be barred by a port that somebody else has taken meanwhile.
                match self.listeners.prepare(&self.control.router().rib().intent().settings, false) {
                    Ok(listeners) => self.listeners.commit(listeners),
                    Err(error) => self.handle.bulletin.warn(error.to_string()),
                }
                self.handle.bulletin.announce(Event::RolledBack);
            }
            RolledBack::ToNothing => self.end(End::Down(None)),
            _ => {
                self.read_deadline();
                return Ok(());
            }
        }
        tracing::warn!("the configuration was not confirmed in time, so it is rolled back");
        Ok(())
    }

    pub fn inspect(&self, topic: &str) -> Result<Inspection> {
        let unknown = || format!("the daemon runs nothing that knows of \"{}\"", Escaped(topic));
        self.feeds
            .iter()
            .find_map(|feed| feed.inspect(topic))
            .ok_or_else(|| Error::of_kind(ErrorKind::NotFound, unknown()))
    }
}
