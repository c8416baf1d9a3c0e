//! A router on this host: the one writer of an instance, and a view of it for any number of readers.

mod attach;
mod audit;
mod breaker;
mod devices;
mod drift;
mod prepare;
mod record;
mod reset;
mod salvage;
mod survey;
mod sync;
mod troubles;
mod view;
mod warning;

use std::{collections::BTreeSet, time::Duration};

pub(crate) use audit::stale_devices;
pub(crate) use breaker::Breaker;
pub use drift::{Drift, Part};
pub(crate) use prepare::collisions;
pub(crate) use survey::{gateways, next_hops};
pub use view::View;
pub use warning::Warning;

use self::{
    devices::Devices,
    prepare::{Before, prepare},
    record::Record,
    reset::Carriers,
    survey::Survey,
};
use crate::{
    Error, Result,
    dataplane::{Carry, Dataplane, Objects},
    host::{self, Host, Instance, Lock, NeighbourKey},
    intent::{Change, Intent, Invalid, Key, Mac},
    plan::Plan,
    sources::{Source, Sources, Staged, Store},
    tables::{self, Inputs},
};

/// How a [`Router`] goes about its changes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Replace another's XDP program or root qdisc, rather than refuse.
    pub force: bool,
    /// How long a change waits for a new gateway's MAC. Unless this is zero, it also waits for the carrier of a link
    /// that its driver resets to attach XDP.
    pub neighbour_wait: Duration,
    /// A gateway that the kernel does not know keeps its last MAC. This is for a caller that follows the neighbours,
    /// and tells [`Router::set_neighbour`] of those that fail.
    pub keep_gateways: bool,
    /// How long [`Router::open`] waits for another writer to finish.
    pub lock_wait: Duration,
    /// A device that does not exist, or has queues and reports no speed, gets a warning rather than a refusal. This is
    /// for a caller that calls [`Router::refresh`] when devices change.
    pub await_devices: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            force: false,
            await_devices: false,
            keep_gateways: false,
            neighbour_wait: Duration::from_secs(3),
            lock_wait: Duration::from_secs(30),
        }
    }
}

/// A change that was made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Applied {
    /// Which objects changed, and what they were before.
    pub changes: Staged,
    /// What the operator should know.
    pub warnings: Vec<Warning>,
}

/// The one writer of an instance. It writes the BPF maps directly, and forwarding goes on when it is dropped.
///
/// A change is whole or refused: after an error, forwarding is as it was. All calls block, and act on the network
/// namespace of the calling thread. It needs Linux 6.1, and the capabilities that
/// [`check_privileges`](host::check_privileges) names.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use vtn_loader::{Router, config, host::Instance, intent::{Change, Object, Target}, sources::Source};
///
/// let mut router = Router::open(Instance::new("default")?, Default::default())?;
/// router.replace(&Source::File, &config::load("examples/router.toml")?.intent)?;
/// let route = Object::Route("default".into(), "192.0.2.0/24".parse()?, Target::Drop.into());
/// router.transact(&Source::Client("example".into()), vec![Change::Set(route)])?;
/// # Ok(())
/// # }
/// ```
pub struct Router {
    instance: Instance,
    options: Options,
    store: Store,
    sources: Sources,
    record: Record,
    survey: Survey,
    plan: Plan,
    /// `None` if the tables have to be built anew before they can be changed.
    dataplane: Option<Dataplane>,
    /// The counters of an older generation, while links still run it.
    carry: Option<Carry>,
    /// The kernel agrees with the intent, and `survey` and `plan` are what it was written for.
    synced: bool,
    warnings: Vec<Warning>,
    /// Set once the change under way has touched the kernel, to what it had found missing there.
    begun: Option<Vec<Drift>>,
    /// What was put back since the daemon last asked.
    repairs: BTreeSet<Drift>,
    lock: Option<Lock>,
}

impl Router {
    /// Becomes an instance's writer. Nothing in the kernel changes until the first change or [`Router::refresh`].
    ///
    /// # Errors
    /// If privileges are missing, another writer stays for too long, or the instance is in another network namespace.
    pub fn open(instance: Instance, options: Options) -> Result<Self> {
        host::check_privileges()?;
        let lock = instance.lock(options.lock_wait)?;
        let record = match Record::find_here(&instance)? {
            Some(record) => record,
            None => record::discard(&instance).and_then(|()| Record::new())?,
        };
        let (store, sources) = Store::open(record::objects_dir(&instance))?;
        let books = record.take_books(&instance)?;
        let host = record::load_host(&instance);
        Ok(Self {
            dataplane: books.and_then(|books| Dataplane::open(&record.pins(&instance), books).ok()),
            plan: record.plan(sources.intent(), &host),
            survey: Survey { host, ..Survey::default() },
            carry: None,
            synced: false,
            warnings: Vec::new(),
            begun: None,
            repairs: BTreeSet::new(),
            lock: Some(lock),
            instance,
            options,
            store,
            sources,
            record,
        })
    }

    /// Tells what [`Router::replace`] would do, and changes nothing. Returns the sources as they would then be.
    ///
    /// # Errors
    /// What that call would refuse, as far as can be told by looking.
    pub fn preview(instance: &Instance, source: &Source, intent: &Intent, force: bool) -> Result<(Sources, Staged)> {
        Self::rehearse(instance, source, intent, force).map(|(sources, applied)| (sources, applied.changes))
    }

    /// The same, with the warnings that can be told by looking at the kernel: among them, what it would repair.
    ///
    /// # Errors
    /// As for [`Router::preview`].
    pub fn rehearse(instance: &Instance, source: &Source, intent: &Intent, force: bool) -> Result<(Sources, Applied)> {
        let (record, mut sources, host) = match Record::find_here(instance)? {
            Some(record) => (record, Store::load(record::objects_dir(instance))?, record::load_host(instance)),
            None => (Record::new()?, Sources::default(), Host::default()),
        };
        let (plan, programs) = (record.plan(sources.intent(), &host), Objects::open(&record.pins(instance)).ok());
        let changes = sources.replace(source, intent)?;
        let before = Before { record: &record, host: &host, plan: &plan, programs: programs.as_ref() };
        let options = Options { force, ..Options::default() };
        let prepared = prepare(instance, before, sources.intent(), changes.keys(), &options)?;
        let above_newcomers = record.devices.newcomers(&prepared.survey.stack).into_iter().map(|(link, _)| link);
        let stale: BTreeSet<_> = stale_devices(&host, &prepared.survey.host).chain(above_newcomers).collect();
        let mut warnings: Vec<_> = stale.into_iter().map(|device| Warning::Stale { device }).collect();
        warnings.extend(prepared.devices.ingress.iter().filter_map(|ingress| {
            Some(Warning::GenericXdp { link: ingress.device.name.clone(), why: ingress.objection.clone()? })
        }));
        warnings.extend(prepared.survey.warnings(sources.intent(), &prepared.troubles));
        warnings.extend(prepared.troubles.into_warnings().chain(record.recovery));
        Ok((sources, Applied { changes, warnings }))
    }

    /// Removes all that an instance installed, and restores all that it changed. Says whether there was anything.
    ///
    /// # Errors
    /// As for [`Router::open`], or if a device refuses. What is left can then be removed by another call.
    pub fn down(instance: &Instance, lock_wait: Duration) -> Result<bool> {
        host::check_privileges()?;
        if !instance.owns_folder() {
            return Ok(false);
        }
        let lock = instance.lock(lock_wait)?;
        let record = Record::find_here(instance)?;
        record.iter().try_for_each(|record| restore(&record.devices))?;
        instance.remove(lock)?;
        Ok(record.is_some())
    }

    /// Its instance.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// Its options, which may be changed between changes.
    pub fn options_mut(&mut self) -> &mut Options {
        &mut self.options
    }

    /// Every source's objects, and the intent in effect.
    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    /// The host, as the tables were last written for it.
    pub fn host(&self) -> &Host {
        &self.survey.host
    }

    /// Whether the instance is installed.
    pub fn is_running(&self) -> bool {
        self.record.generation != 0
    }

    /// The neighbours whose MACs the tables need.
    pub fn gateways(&self) -> Vec<NeighbourKey> {
        self.dataplane.iter().flat_map(|dataplane| dataplane.books.gateways()).cloned().collect()
    }

    /// Adds, replaces and deletes objects of one source, all or none.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the result is not valid or does not suit the host, [`Error::Full`] if a table has no
    /// room, and others if the kernel refuses.
    pub fn transact(&mut self, source: &Source, changes: Vec<Change>) -> Result<Applied> {
        self.commit(|sources| sources.stage(source, changes))
    }

    /// Makes an intent all that a source has, and changes only what differs.
    ///
    /// # Errors
    /// As for [`Router::transact`].
    pub fn replace(&mut self, source: &Source, intent: &Intent) -> Result<Applied> {
        self.commit(|sources| sources.replace(source, intent))
    }

    /// Marks all of a source's objects, for [`Router::sweep`] to delete those that are not set again by then.
    pub fn mark(&mut self, source: &Source) {
        self.sources.mark(source);
    }

    /// Clears a source's marks.
    pub fn unmark(&mut self, source: &Source) {
        self.sources.unmark(source);
    }

    /// Deletes the objects of a source that are still marked.
    ///
    /// # Errors
    /// As for [`Router::transact`].
    pub fn sweep(&mut self, source: &Source) -> Result<Applied> {
        self.commit(|sources| sources.sweep(source))
    }

    fn commit(&mut self, stage: impl FnOnce(&mut Sources) -> Result<Staged, Invalid>) -> Result<Applied> {
        let staged = stage(&mut self.sources)?;
        // Stored first: a writer that dies from here on is followed by one that completes the change.
        if let Err(error) = self.store.append(&self.sources, &staged) {
            self.sources.revert(staged);
            return Err(error.into());
        }
        let was_running = self.is_running();
        self.begun = None;
        let structure = staged.keys().iter().any(|key| !matches!(key, Key::Route(..) | Key::Label(_)));
        let result = if structure || self.options.force || !self.synced || self.dataplane.is_none() {
            self.sync_all(staged.keys(), structure)
        } else {
            self.sync_routes(&staged)
        };
        let warnings = self.take_warnings();
        let Err(failure) = result else { return Ok(Applied { changes: staged, warnings }) };

        let undoing = self.sources.revert(staged);
        let stored = self.store.append(&self.sources, &undoing).map_err(Error::from);
        let restored = match self.begun.take() {
            _ if !was_running => self.uninstall(),
            Some(found) => self.sync_all(undoing.keys(), false).map(|()| self.repairs.extend(found)),
            None => Ok(()),
        };
        self.warnings.clear();
        Err(match restored.and(stored) {
            Ok(()) => failure,
            Err(undo) => Error::NotUndone { failure: failure.into(), undo: undo.into() },
        })
    }

    fn take_warnings(&mut self) -> Vec<Warning> {
        self.repairs.extend(self.warnings.iter().filter_map(Warning::repair).cloned());
        std::mem::take(&mut self.warnings)
    }

    /// What any change or refresh has put back since the last call.
    pub(crate) fn take_repairs(&mut self) -> BTreeSet<Drift> {
        std::mem::take(&mut self.repairs)
    }

    /// Goes back to before the first change.
    fn uninstall(&mut self) -> Result<()> {
        restore(&self.record.devices)?;
        (self.dataplane, self.synced, self.record, self.plan) = (None, false, Record::new()?, Plan::default());
        record::discard(&self.instance)?;
        (self.store, self.sources) = Store::open(record::objects_dir(&self.instance))?;
        Ok(())
    }

    /// Looks at the host again, and follows whatever has changed: devices, addresses, MTUs and neighbours. What the
    /// router had installed and others have removed is put back.
    ///
    /// # Errors
    /// If the kernel refuses. What was done stays, and another call goes on from there.
    pub fn refresh(&mut self) -> Result<Vec<Warning>> {
        let result = self.sync_all(&[], false);
        let warnings = self.take_warnings();
        result.map(|()| warnings)
    }

    /// Takes a device out of use, or back into it. This is one write, however many routes use the device.
    ///
    /// # Errors
    /// If the new state cannot be stored for readers. The tables have it all the same.
    pub fn set_carrier(&mut self, device: &str, up: bool) -> Result<()> {
        let Some(facts) = self.survey.host.devices.get_mut(device).filter(|facts| facts.up != up) else {
            return Ok(());
        };
        facts.up = up;
        if let Some(dataplane) = &mut self.dataplane {
            let inputs = Inputs { intent: self.sources.intent(), host: &self.survey.host, plan: &self.plan };
            tables::write_station(&mut dataplane.memory, inputs, device);
        }
        record::save_host(&self.instance, &self.survey.host)
    }

    /// Notes a neighbour's MAC, or that it has none. This is one write, however many routes use the neighbour.
    ///
    /// # Errors
    /// As for [`Router::set_carrier`].
    pub fn set_neighbour(&mut self, key: &NeighbourKey, mac: Option<Mac>) -> Result<()> {
        let old = match mac {
            Some(mac) => self.survey.host.neighbours.insert(key.clone(), mac),
            None => self.survey.host.neighbours.remove(key),
        };
        let dataplane = self.dataplane.as_mut().filter(|_| old != mac);
        let used = dataplane.is_some_and(|dataplane| dataplane.books.set_neighbour(&mut dataplane.memory, key, mac));
        if used { record::save_host(&self.instance, &self.survey.host) } else { Ok(()) }
    }

    /// A view of its links and counters, which costs nothing for its routes and labels.
    ///
    /// # Errors
    /// If it is not installed.
    pub fn view(&self) -> Result<View> {
        View::new(self.instance.clone(), self.record.clone(), self.sources.intent(), self.survey.host.clone(), true)
    }
}

/// Undoes all, and waits for the links that this resets, so that what comes next finds them as they were.
fn restore(devices: &Devices) -> Result<()> {
    let carriers = Carriers::note(devices.indexes())?;
    devices.undo()?;
    carriers.await_return().map(drop)
}

impl Drop for Router {
    fn drop(&mut self) {
        // Without the books, the next writer builds the tables anew: slower, and as safe.
        if let Some(dataplane) = self.dataplane.as_ref().filter(|_| !std::thread::panicking()) {
            _ = record::save_host(&self.instance, &self.survey.host);
            _ = self.record.save_books(&self.instance, &dataplane.books);
        }
        let untouched = !self.is_running() && self.record.devices.egress.is_empty();
        if let Some(lock) = self.lock.take().filter(|_| untouched) {
            _ = self.instance.remove(lock);
        }
    }
}
