//! What the other threads and tasks have of the engine.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc},
};

use tokio::sync::{broadcast, oneshot};
use tonic::Status;

use super::{
    engine::Engine,
    error::{DaemonError, Result},
};
use crate::{Part, View, api::proto::event::Kind as Event, sources::Source};

/// The events that a slow reader may be behind by.
const EVENT_BACKLOG: usize = 1_024;

pub type Job = Box<dyn FnOnce(&mut Engine) + Send>;

/// What the engine leaves for readers, so that they need not wait for a transaction.
#[derive(Clone, Default)]
pub struct Facts {
    /// Unset until the first configuration is applied.
    pub view: Option<Arc<View>>,
    pub objects: Vec<(Source, usize)>,
    pub unresolved_gateways: usize,
    pub committed: u64,
    pub refused: u64,
    pub overruns: u64,
    pub repairs: BTreeMap<Part, u64>,
    pub reload_failed: bool,
}

#[derive(Clone)]
pub struct Handle {
    jobs: mpsc::Sender<Job>,
    events: broadcast::Sender<Event>,
    facts: Arc<Mutex<Facts>>,
}

/// None of the daemon's locks guards anything that a panic could leave half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn stopping<T>(_: T) -> DaemonError {
    Status::unavailable("the daemon is stopping, and has not made the change; try again").into()
}

impl Handle {
    pub fn new() -> (Self, mpsc::Receiver<Job>) {
        let (jobs, inbox) = mpsc::channel();
        (Self { jobs, events: broadcast::Sender::new(EVENT_BACKLOG), facts: Arc::default() }, inbox)
    }

    /// Has the engine do something, unless it has ended. The queue has no limit, so prefer [`Handle::call`].
    pub fn post(&self, job: impl FnOnce(&mut Engine) + Send + 'static) {
        _ = self.jobs.send(Box::new(job));
    }

    fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> Result<T> + Send + 'static,
    ) -> oneshot::Receiver<Result<T>> {
        let (reply, answer) = oneshot::channel();
        self.post(move |engine| {
            if !reply.is_closed() {
                _ = reply.send(job(engine));
            }
        });
        answer
    }

    /// Has the engine do something, and waits for the result. A call that is dropped before its turn does nothing.
    pub async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask(job).await.map_err(stopping)?
    }

    /// The same, for a thread that is neither the engine's nor the runtime's.
    pub fn call_blocking<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask(job).blocking_recv().map_err(stopping)?
    }

    pub fn facts(&self) -> MutexGuard<'_, Facts> {
        lock(&self.facts)
    }

    /// Events from now on. Those of devices do not wait for the engine.
    pub fn subscribe(&self) -> broadcast::Receiver<Event> {
        self.events.subscribe()
    }

    pub fn announce(&self, event: Event) {
        _ = self.events.send(event);
    }

    /// Logs a warning, and tells the API's clients.
    pub fn warn(&self, warning: String) {
        tracing::warn!("{warning}");
        self.announce(Event::Warning(warning));
    }
}
