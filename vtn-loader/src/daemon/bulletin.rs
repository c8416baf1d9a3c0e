//! What the daemon makes known, so that readers need not wait for a transaction.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
};

use tokio::sync::broadcast;
use vtn_model::{Mac, Name, rib::Origin};
use vtn_router::{NeighbourKey, Part, View};

use crate::runtime::lock;

/// The events that a slow reader may be behind by.
const EVENT_BACKLOG: usize = 1_024;

#[derive(Clone, Debug)]
pub enum Event {
    /// A link or member came up, or went down.
    Device(Name, bool),
    Gateway(NeighbourKey, Option<Mac>),
    /// An origin changed this many objects in effect.
    Changed(Origin, usize),
    Warning(String),
    RolledBack,
    Overrun,
}

#[derive(Clone, Default)]
pub struct Facts {
    /// Unset until the first configuration is applied.
    pub view: Option<Arc<View>>,
    pub objects: Vec<(Origin, usize)>,
    pub unresolved_gateways: usize,
    pub committed: u64,
    pub refused: u64,
    pub overruns: u64,
    pub repairs: BTreeMap<Part, u64>,
    pub reload_failed: bool,
}

#[derive(Clone)]
pub struct Bulletin {
    events: broadcast::Sender<Event>,
    facts: Arc<Mutex<Facts>>,
}

impl Bulletin {
    pub fn new() -> Self {
        Self { events: broadcast::Sender::new(EVENT_BACKLOG), facts: Arc::default() }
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
