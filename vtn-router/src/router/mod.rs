//! A router on this host: the one writer of an instance, and a view of it for any number of readers.

mod attach;
mod audit;
mod devices;
mod drift;
mod fast_reroute;
mod options;
mod prepare;
mod record;
mod reset;
mod rollback;
mod salvage;
mod survey;
mod sync;
mod transaction;
mod troubles;
mod unfinished;
mod view;
mod warning;

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

pub(crate) use audit::stale_devices;
pub use drift::{Drift, Part};
pub(crate) use fast_reroute::FastReroute;
pub use options::Options;
pub(crate) use prepare::collisions;
pub use rollback::{Rollback, RolledBack};
pub(crate) use survey::{gateways, next_hops};
pub use transaction::Committed;
pub use view::View;
use vtn_model::{
    Mac,
    rib::{Origin, Rib},
};
pub use warning::Warning;

use self::{devices::Devices, record::Record, reset::Carriers, survey::Survey, unfinished::Unfinished};
use crate::{
    Error, Result,
    dataplane::{Carry, Dataplane},
    fib::{self, Inputs},
    linux::{self, Host, Instance, Lock, NeighbourKey, names},
    plan::Plan,
    store::{Store, Stored},
};

/// The one writer of an instance. It writes the BPF maps directly, and forwarding goes on when it is dropped.
///
/// A change is whole or refused: after an error, forwarding is as it was. All calls block, and act on the network
/// namespace of the calling thread. It needs Linux 6.1, and root or the capabilities of the systemd unit.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use vtn_model::{Change, Object, Target, file, rib::{Edit, Origin}};
/// use vtn_router::{Instance, Options, Router};
///
/// let mut router = Router::open(Instance::new("default")?, Router::LOCK_WAIT)?;
/// router.commit(Edit::Apply(&file::load("examples/router.toml")?), &Options::default())?;
/// let route = Object::Route("default".into(), "192.0.2.0/24".parse()?, Target::DROP.into());
/// router.commit(Edit::changes(Origin::client("example")?, vec![Change::Set(route)]), &Options::default())?;
/// # Ok(())
/// # }
/// ```
pub struct Router {
    instance: Instance,
    rib: Rib,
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
    /// What was put back since the monitor last asked.
    repairs: BTreeSet<Drift>,
    /// The file of the objects, if the RIB has only a part of them.
    damage: Option<PathBuf>,
    /// An earlier writer ended within a change, and that has not been made up for.
    was_cut_off: bool,
    summary_is_stale: bool,
    /// `None` if it was opened only to look.
    writing: Option<Writing>,
}

/// What only the writer has.
struct Writing {
    store: Store,
    unfinished: Unfinished,
    lock: Lock,
}

impl Writing {
    fn begin(instance: &Instance, lock: Lock) -> Result<(Self, Stored)> {
        // Release 0.1 let every user open this lock. The instance's own is held, so whoever has this one is no writer.
        _ = fs::remove_file(instance.file(names::SOURCES_LOCK));
        let (store, stored) = Store::salvage(&instance.file(names::OBJECTS))?;
        Ok((Self { store, unfinished: Unfinished::open(instance)?, lock }, stored))
    }
}

impl Router {
    /// How long the `vtn` command waits for another writer to finish.
    pub const LOCK_WAIT: Duration = Duration::from_secs(30);

    /// Becomes an instance's writer. Nothing in the kernel changes until the first change or [`Router::refresh`].
    ///
    /// # Errors
    /// If privileges are missing, another writer stays for too long, or the instance is in another network namespace.
    pub fn open(instance: Instance, lock_wait: Duration) -> Result<Self> {
        linux::check_privileges()?;
        let lock = instance.lock(lock_wait)?;
        let record = match Record::find_here(&instance)? {
            Some(record) => record,
            None => {
                // What is left is of a router that went with its network namespace.
                instance.clear()?;
                Rollback::clear(&instance).and_then(|()| Record::new())?
            }
        };
        let (writing, stored) = Writing::begin(&instance, lock)?;
        let shadow = record.take_shadow(&instance)?.filter(|_| stored.version != 0 && stored.damage.is_none());
        let dataplane = shadow.and_then(|shadow| Dataplane::open(&record.pins(&instance), shadow).ok());
        let mut router = Self::new(instance, record, stored);
        (router.dataplane, router.writing) = (dataplane, Some(writing));
        router.was_cut_off = Unfinished::is_set(&router.instance);
        Ok(router)
    }

    /// Reads an instance beside any writer, for changes with [`Options::dry_run`]. It need not be running.
    ///
    /// # Errors
    /// If it runs and privileges are missing, or it is in another network namespace.
    pub fn open_read_only(instance: Instance) -> Result<Self> {
        let (record, stored) = match Record::find_here(&instance)? {
            Some(record) => (record, Stored::read(&instance.file(names::SOURCES))?),
            None => (Record::new()?, Stored::default()),
        };
        let mut router = Self::new(instance, record, stored);
        router.was_cut_off = router.is_running() && Unfinished::is_abandoned(&router.instance);
        Ok(router)
    }

    fn new(instance: Instance, record: Record, stored: Stored) -> Self {
        let (is_damaged, rib) = (record.misses(&stored), stored.rib);
        let host = if record.generation == 0 { Host::default() } else { record::load_host(&instance) };
        Self {
            // What is left of damaged objects may name links that are not there.
            plan: if is_damaged { Plan::default() } else { record.plan(rib.intent(), &host) },
            survey: Survey { host, ..Survey::default() },
            damage: is_damaged.then(|| instance.file(names::SOURCES)),
            dataplane: None,
            carry: None,
            synced: false,
            warnings: Vec::new(),
            begun: None,
            repairs: BTreeSet::new(),
            was_cut_off: false,
            summary_is_stale: true,
            writing: None,
            instance,
            rib,
            record,
        }
    }

    /// Whether an instance's last writer ended within a change, so that packets may not meet what is stored.
    pub fn was_cut_off(instance: &Instance) -> bool {
        Unfinished::is_abandoned(instance)
    }

    /// Removes all that an instance installed, and restores all that it changed. Says whether there was anything.
    ///
    /// # Errors
    /// As for [`Router::open`], or if a device refuses. What is left can then be removed by another call.
    pub fn down(instance: &Instance, lock_wait: Duration) -> Result<bool> {
        linux::check_privileges()?;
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

    /// Every origin's objects, and the intent in effect.
    pub fn rib(&self) -> &Rib {
        &self.rib
    }

    /// The same, to keep.
    pub fn into_rib(mut self) -> Rib {
        std::mem::take(&mut self.rib)
    }

    /// The host, as the tables were last written for it.
    pub fn host(&self) -> &Host {
        &self.survey.host
    }

    /// Whether the instance is installed.
    pub fn is_running(&self) -> bool {
        self.record.generation != 0
    }

    /// The file of its objects, if that is damaged. The RIB then has only some of them, and takes no edit but a file.
    pub fn damaged_store(&self) -> Option<&Path> {
        self.damage.as_deref()
    }

    /// The neighbours whose MACs the tables need.
    pub fn gateways(&self) -> Vec<NeighbourKey> {
        self.dataplane.iter().flat_map(|dataplane| dataplane.shadow.gateways()).cloned().collect()
    }

    /// Marks all of an origin's objects, for [`Edit::Sweep`](vtn_model::rib::Edit::Sweep) to delete those that are
    /// not set again by then.
    pub fn mark(&mut self, origin: &Origin) {
        self.rib.mark(origin);
    }

    /// Clears an origin's marks.
    pub fn unmark(&mut self, origin: &Origin) {
        self.rib.unmark(origin);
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
        self.instance.clear()?;
        if let Some(Writing { lock, .. }) = self.writing.take() {
            let (writing, stored) = Writing::begin(&self.instance, lock)?;
            (self.writing, self.rib, self.was_cut_off) = (Some(writing), stored.rib, false);
        }
        Ok(())
    }

    /// Looks at the host again, and follows whatever has changed: devices, addresses, MTUs and neighbours. What the
    /// router had installed and others have removed is put back.
    ///
    /// # Errors
    /// If the kernel refuses. What was done stays, and another call goes on from there.
    pub fn refresh(&mut self, options: &Options) -> Result<Vec<Warning>> {
        self.writing.as_ref().ok_or(Error::ReadOnly)?;
        if let Some(path) = &self.damage {
            return Err(Error::Damaged(path.clone()));
        }
        let result = self.prepare(&[], options).and_then(|prepared| self.sync_all(prepared, &[], options));
        let warnings = self.take_warnings();
        result.and_then(|()| self.settle()).map(|()| warnings)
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
            let inputs = Inputs { intent: self.rib.intent(), host: &self.survey.host, plan: &self.plan };
            fib::write_port(&mut dataplane.memory, inputs, device);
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
        let used = dataplane.is_some_and(|dataplane| dataplane.shadow.set_neighbour(&mut dataplane.memory, key, mac));
        if used { record::save_host(&self.instance, &self.survey.host) } else { Ok(()) }
    }

    /// A view of its links and counters, which costs nothing for its routes and labels.
    ///
    /// # Errors
    /// If it is not installed.
    pub fn view(&self) -> Result<View> {
        View::new(self.instance.clone(), self.record.clone(), self.rib.intent(), self.survey.host.clone(), true)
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
        // Without the shadow tables, the next writer builds the tables anew: slower, and as safe.
        if let Some(dataplane) = self.dataplane.as_ref().filter(|_| !std::thread::panicking()) {
            _ = record::save_host(&self.instance, &self.survey.host);
            _ = self.record.save_shadow(&self.instance, &dataplane.shadow);
        }
        let untouched = !self.is_running() && self.record.devices.egress.is_empty();
        if let Some(Writing { lock, .. }) = self.writing.take().filter(|_| untouched) {
            _ = self.instance.remove(lock);
        }
    }
}
