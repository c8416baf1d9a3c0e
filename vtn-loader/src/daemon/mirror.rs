//! The feed of `[[mirror]]`: a thread for each topology that follows a kernel routing table.

use std::{
    collections::{BTreeMap, BTreeSet},
    convert::Infallible,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use foldhash::HashSet;
use serde::Serialize;
use vtn_model::{
    Change, Escaped, Key, Name,
    rib::{Edit, Origin},
};
use vtn_router::{
    Router,
    linux::{Event, KernelTable, Mirror, Monitor},
};

use super::{
    control::{Control, Handle},
    feed::{Feed, Inspection},
};
use crate::{
    error::{Error, Result},
    runtime::lock,
};

/// The pause before a mirror that failed starts over.
const RETRY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Mirrors(BTreeMap<Name, Arc<Feeder>>);

#[derive(Serialize)]
struct Feeder {
    topology: Name,
    table: u32,
    #[serde(flatten)]
    state: Mutex<State>,
    #[serde(skip)]
    links: BTreeSet<Name>,
    /// Set on the engine's thread, so that no job of this feeder runs afterwards.
    #[serde(skip)]
    stopped: AtomicBool,
}

#[derive(Default, Serialize)]
struct State {
    synchronised: bool,
    /// How often the whole table was read.
    dumps: u64,
    error: Option<String>,
}

impl Feed for Mirrors {
    fn configure(&mut self, router: &Router, handle: &Handle) {
        let mirrors = &router.rib().intent().settings.mirrors;
        let links = || router.rib().intent().links.keys();
        self.0.retain(|topology, feeder| {
            let stays =
                mirrors.get(topology).is_some_and(|it| it.table.0 == feeder.table) && feeder.links.iter().eq(links());
            feeder.stopped.store(!stays, Ordering::Relaxed);
            stays
        });
        for (topology, table) in mirrors.iter().map(|(topology, mirror)| (topology, mirror.table.0)) {
            self.0.entry(topology.clone()).or_insert_with(|| {
                let (topology, links, (state, stopped)) =
                    (topology.clone(), links().cloned().collect(), Default::default());
                let feeder = Arc::new(Feeder { topology, table, links, state, stopped });
                let (own, own_handle) = (feeder.clone(), handle.clone());
                if let Err(error) = thread::Builder::new().name("mirror".into()).spawn(move || own.run(&own_handle)) {
                    feeder.fail(handle, error.to_string());
                }
                feeder
            });
        }
    }

    fn inspect(&self, topic: &str) -> Option<Inspection> {
        (topic == "mirror").then(|| -> Inspection {
            Box::pin(std::future::ready(Ok(serde_json::json!(self.0.values().collect::<Vec<_>>()))))
        })
    }
}

impl Drop for Mirrors {
    fn drop(&mut self) {
        self.0.values().for_each(|feeder| feeder.stopped.store(true, Ordering::Relaxed));
    }
}

impl Feeder {
    fn run(self: &Arc<Self>, handle: &Handle) {
        while self.check_wanted().is_ok() {
            let Err(error) = self.follow(handle);
            if self.check_wanted().is_ok() {
                self.fail(handle, error.to_string());
                thread::sleep(RETRY);
            }
        }
    }

    fn check_wanted(&self) -> Result<()> {
        if self.stopped.load(Ordering::Relaxed) { Err(Error::unavailable("the mirror was stopped")) } else { Ok(()) }
    }

    fn fail(&self, handle: &Handle, error: String) {
        let mut state = lock(&self.state);
        state.synchronised = false;
        if state.error.replace(error.clone()).as_ref() != Some(&error) {
            handle.bulletin.warn(format!(
                "the topology {} lags behind table {}: {error}",
                Escaped(&self.topology),
                self.table
            ));
        }
    }

    fn follow(self: &Arc<Self>, handle: &Handle) -> Result<Infallible> {
        let mut monitor = Monitor::open(Some(self.table))?;
        let mut mirror = Mirror::new(self.table, self.topology.clone(), self.links.clone());
        let (mut changes, mut first) = (Vec::new(), true);
        loop {
            self.check_wanted()?;
            if mirror.is_stale() {
                changes.extend(mirror.load(KernelTable::dump(self.table)?));
                lock(&self.state).dumps += 1;
            }
            if first || !changes.is_empty() {
                let (own, changes) = (self.clone(), std::mem::take(&mut changes));
                handle.jobs.call_blocking(move |control| own.commit(control, changes, first))?;
                let mut state = lock(&self.state);
                (state.synchronised, state.error, first) = (true, None, false);
            }
            for event in monitor.wait()? {
                handle.bulletin.facts().overruns += u64::from(event == Event::Overrun);
                mirror.apply(event, &mut changes);
            }
        }
    }

    /// With `whole`, the changes are all that the topology is to have from the kernel.
    fn commit(&self, control: &mut Control, mut changes: Vec<Change>, whole: bool) -> Result<()> {
        self.check_wanted()?;
        let rib = control.router().rib();
        let mut validate = rib.intent().object_validator();
        // One route that the router cannot have must not hold back the others.
        let mut refusals = changes.iter_mut().filter_map(|change| {
            let Change::Set(route) = change else { return None };
            let refusal = validate(route).err()?;
            *change = Change::Delete(route.key());
            Some(refusal)
        });
        if let Some(first) = refusals.next() {
            let (table, count) = (self.table, 1 + refusals.count());
            control.bulletin.warn(format!("{count} of the routes of table {table} are left out, such as the {first}"));
        }
        if whole {
            let present: HashSet<_> = changes.iter().map(Change::key).collect();
            let own = rib.keys_of(&Origin::Kernel);
            let own = own.filter(|key| matches!(key, Key::Route(topology, _) if *topology == self.topology));
            changes.extend(own.filter(|key| !present.contains(key)).map(Change::Delete));
        }
        drop(validate);
        control.commit(Edit::changes(Origin::Kernel, changes), Duration::ZERO, false).map(drop)
    }
}
