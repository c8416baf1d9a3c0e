//! The feed of `[isis]`: tells the speaker what this router has, and installs what it computes.

mod install;
mod local;
mod objects;

use std::{
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use serde_json::{Value, json};
use tokio::sync::{Notify, RwLock, broadcast, watch};
use vtn_isis::{Routing, Runner, Stop, views::Snapshot};
use vtn_router::{ErrorKind, Router};

use super::{
    bulletin::{Bulletin, Event},
    control::{Control, Handle},
    feed::{Feed, Inspection},
};
use crate::{
    error::{Error, Result},
    runtime::{lock, runtime},
};

/// The pause before a result that could not be installed is tried again.
const RETRY: Duration = Duration::from_secs(1);

type Results = watch::Receiver<Option<Arc<Routing>>>;

#[derive(Default)]
pub struct Isis {
    /// The file has `[isis]`, whether or not the speaker could start.
    wanted: bool,
    speaker: Option<Arc<Speaker>>,
    failure: Complaint,
}

struct Speaker {
    settings: vtn_isis::Settings,
    /// Taken on the engine's thread, so that no job of this speaker acts afterwards.
    runner: RwLock<Option<Runner>>,
    /// The other rib' objects may have changed, and with them what a result comes to.
    stale: Notify,
    unadvertised: Complaint,
    uninstalled: Complaint,
}

/// A warning that is given once for as long as it holds.
#[derive(Default)]
struct Complaint(Mutex<Option<String>>);

impl Complaint {
    fn set(&self, bulletin: &Bulletin, warning: Option<String>) {
        if std::mem::replace(&mut *lock(&self.0), warning.clone()) != warning {
            warning.into_iter().for_each(|warning| bulletin.warn(warning));
        }
    }
}

impl Isis {
    fn stop(&mut self, how: Stop) {
        if let Some(runner) = self.speaker.take().and_then(|speaker| speaker.runner.blocking_write().take()) {
            runner.stop(how);
        }
    }
}

impl Feed for Isis {
    fn configure(&mut self, router: &Router, handle: &Handle) {
        let settings = &router.rib().intent().settings;
        self.wanted = settings.isis.is_some();
        let Some(settings) = &settings.isis else { return self.leave() };
        match &self.speaker {
            Some(speaker) if speaker.settings == *settings => {
                speaker.describe(router, &handle.bulletin);
                return speaker.stale.notify_one();
            }
            Some(speaker) if speaker.settings.system_id == settings.system_id => self.stop(Stop::Restart),
            _ => self.leave(),
        }
        let started = Speaker::start(settings, router, handle);
        self.failure.set(&handle.bulletin, started.as_ref().err().map(|error| format!("IS-IS does not run: {error}")));
        self.speaker = started.ok();
    }

    fn leave(&mut self) {
        self.stop(Stop::Leave);
    }

    fn inspect(&self, topic: &str) -> Option<Inspection> {
        let view: fn(&Snapshot) -> Value = match topic {
            "isis/neighbors" => |snapshot| json!(snapshot.neighbors()),
            "isis/database" => |snapshot| json!(snapshot.database(false)),
            "isis/database/detail" => |snapshot| json!(snapshot.database(true)),
            "isis/vtns" => |snapshot| json!(snapshot.vtns()),
            _ => return None,
        };
        let failure = lock(&self.failure.0).clone().filter(|_| self.wanted);
        let absent = failure.unwrap_or_else(|| "IS-IS does not run; add [isis] to the file, and apply it".into());
        let speaker = self.speaker.clone();
        Some(Box::pin(async move {
            let speaker = speaker.ok_or_else(|| Error::of_kind(ErrorKind::Unready, absent))?;
            let snapshot = match &*speaker.runner.read().await {
                Some(runner) => runner.snapshot().await.map_err(Error::unavailable)?,
                None => return Err(Error::unavailable("IS-IS is restarting; try again")),
            };
            tokio::task::spawn_blocking(move || view(&snapshot)).await.map_err(|_| Error::Panicked)
        }))
    }
}

impl Drop for Isis {
    fn drop(&mut self) {
        self.stop(Stop::Restart);
    }
}

impl Speaker {
    fn start(settings: &vtn_isis::Settings, router: &Router, handle: &Handle) -> Result<Arc<Self>> {
        let (events, runtime) = (handle.bulletin.subscribe(), runtime()?);
        let runner = Runner::start(settings.clone(), local::whole(settings, router))
            .or_else(|_| Runner::start(settings.clone(), local::links_only(settings, router)))
            .map_err(Error::unavailable)?;
        let results = runner.routing();
        let (runner, (stale, unadvertised, uninstalled)) = (RwLock::new(Some(runner)), Default::default());
        let speaker = Arc::new(Self { settings: settings.clone(), runner, stale, unadvertised, uninstalled });
        speaker.describe(router, &handle.bulletin);
        let (own, handle) = (speaker.clone(), handle.clone());
        let main = move || {
            runtime.block_on(async {
                tokio::select! {
                    () = own.follow_carriers(events, &handle) => {}
                    () = own.follow_results(results, &handle) => {}
                }
            });
        };
        thread::Builder::new().name("isis-feed".into()).spawn(main).map_err(Error::io("start a thread"))?;
        Ok(speaker)
    }

    /// Runs on the engine's thread.
    fn describe(&self, router: &Router, bulletin: &Bulletin) {
        let Some(runner) = &*self.runner.blocking_read() else { return };
        let refusal = runner.update(local::whole(&self.settings, router)).err();
        if refusal.is_some() {
            // The links must be followed all the same, and so much was checked with the file.
            _ = runner.update(local::links_only(&self.settings, router));
        }
        self.unadvertised.set(bulletin, refusal.map(|error| format!("IS-IS advertises only what [isis] has: {error}")));
    }

    /// A loss goes straight to the speaker. Whether a link may come back is for the engine to say.
    async fn follow_carriers(self: &Arc<Self>, mut events: broadcast::Receiver<Event>, handle: &Handle) {
        loop {
            match events.recv().await {
                Ok(Event::Device(name, false)) => {
                    _ = self.runner.read().await.as_ref().map(|runner| runner.set_link(&name, false));
                }
                Ok(Event::Device(..)) | Err(broadcast::error::RecvError::Lagged(_)) => {
                    let own = self.clone();
                    handle.jobs.post(move |control| own.describe(control.router(), &control.bulletin));
                }
                Ok(_) => {}
                Err(broadcast::error::RecvError::Closed) => return,
            }
        }
    }

    /// Ends with the runner. One job at a time waits for the engine, and takes the result that is newest by then.
    async fn follow_results(self: &Arc<Self>, mut results: Results, handle: &Handle) {
        let mut failed = false;
        loop {
            tokio::select! {
                changed = results.changed() => if changed.is_err() { return },
                () = self.stale.notified() => {}
                () = tokio::time::sleep(RETRY), if failed => {}
            }
            let own = self.clone();
            failed = !handle.jobs.call(move |control| Ok(own.install(control))).await.unwrap_or(false);
        }
    }

    /// Says whether that is done with. Until there is a result, the objects of the last run stay.
    fn install(&self, control: &mut Control) -> bool {
        let routing = self.runner.blocking_read().as_ref().and_then(|runner| runner.routing().borrow().clone());
        let Some(routing) = routing else { return true };
        let outcome = install::install(control, &routing);
        let done = outcome.is_ok();
        let warning = outcome.unwrap_or_else(|error| Some(format!("forwarding lags behind IS-IS: {error}")));
        self.uninstalled.set(&control.bulletin, warning);
        done
    }
}
