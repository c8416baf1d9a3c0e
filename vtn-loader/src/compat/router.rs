//! The writer of an instance, for the objects of release 0.1.

use std::{panic::AssertUnwindSafe, time::Duration};

use vtn_model::rib::Edit;

use super::{
    Error, Result, View, Warning,
    host::{Host, Instance, NeighbourKey},
    intent::{Change, Converter, Intent, Mac},
    sources::{Holder, Source, Sources, Staged, replacement},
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
        let vtn_router::Options { force, gateway_wait, keep_gateways, await_devices, .. } = Default::default();
        let lock_wait = vtn_router::Router::LOCK_WAIT;
        Self { force, neighbour_wait: gateway_wait, keep_gateways, lock_wait, await_devices }
    }
}

impl Options {
    fn to_router(&self) -> vtn_router::Options {
        let mut new = vtn_router::Options::default();
        (new.force, new.gateway_wait) = (self.force, self.neighbour_wait);
        (new.keep_gateways, new.await_devices) = (self.keep_gateways, self.await_devices);
        new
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

/// The one writer of an instance. See [`vtn_router::Router`].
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
    /// It holds the router.
    sources: Sources,
    options: Options,
}

impl Router {
    /// Becomes an instance's writer. Nothing in the kernel changes until the first change or [`Router::refresh`].
    ///
    /// # Errors
    /// If privileges are missing, another writer stays for too long, or the instance is in another network namespace.
    pub fn open(instance: Instance, options: Options) -> Result<Self> {
        let router =
            vtn_router::Router::open(instance, options.lock_wait).map_err(Error::from_router).and_then(whole)?;
        Ok(Self { sources: Sources::new(Holder::Router(AssertUnwindSafe(router).into())), options })
    }

    fn inner(&self) -> &vtn_router::Router {
        let Holder::Router(router) = &self.sources.holder else { unreachable!("`open` has put it there") };
        router
    }

    fn inner_mut(&mut self) -> &mut vtn_router::Router {
        let Holder::Router(router) = &mut self.sources.holder else { unreachable!("`open` has put it there") };
        router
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
        let mut router =
            vtn_router::Router::open_read_only(instance.clone()).map_err(Error::from_router).and_then(whole)?;
        let intent = replacement(router.rib(), source, intent);
        let edit = || Edit::Replace(source.clone(), &intent);
        let mut options = vtn_router::Options::default();
        (options.dry_run, options.force) = (true, force);
        let warnings = router.commit(edit(), &options).map_err(Error::from_router)?.warnings;
        // A dry run leaves the RIB as it was.
        let mut sources = Sources::of(router.into_rib());
        let changes = sources.edit(edit())?;
        Ok((sources, Applied { changes, warnings }))
    }

    /// Removes all that an instance installed, and restores all that it changed. Says whether there was anything.
    ///
    /// # Errors
    /// As for [`Router::open`], or if a device refuses. What is left can then be removed by another call.
    pub fn down(instance: &Instance, lock_wait: Duration) -> Result<bool> {
        vtn_router::Router::down(instance, lock_wait).map_err(Error::from_router)
    }

    /// Its instance.
    pub fn instance(&self) -> &Instance {
        self.inner().instance()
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
        self.inner().host()
    }

    /// Whether the instance is installed.
    pub fn is_running(&self) -> bool {
        self.inner().is_running()
    }

    /// The neighbours whose MACs the tables need.
    pub fn gateways(&self) -> Vec<NeighbourKey> {
        self.inner().gateways()
    }

    /// Adds, replaces and deletes objects of one source, all or none.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the result is not valid or does not suit the host, [`Error::Full`] if a table has no
    /// room, and others if the kernel refuses.
    pub fn transact(&mut self, source: &Source, changes: Vec<Change>) -> Result<Applied> {
        self.commit(Edit::changes(source.clone(), Converter::model_changes(changes)))
    }

    /// Makes an intent all that a source has, and changes only what differs. The file keeps the daemon's settings.
    ///
    /// # Errors
    /// As for [`Router::transact`].
    pub fn replace(&mut self, source: &Source, intent: &Intent) -> Result<Applied> {
        let intent = replacement(self.inner().rib(), source, intent);
        self.commit(Edit::Replace(source.clone(), &intent))
    }

    /// Marks all of a source's objects, for [`Router::sweep`] to delete those that are not set again by then.
    pub fn mark(&mut self, source: &Source) {
        self.inner_mut().mark(source);
    }

    /// Clears a source's marks.
    pub fn unmark(&mut self, source: &Source) {
        self.inner_mut().unmark(source);
    }

    /// Deletes the objects of a source that are still marked.
    ///
    /// # Errors
    /// As for [`Router::transact`].
    pub fn sweep(&mut self, source: &Source) -> Result<Applied> {
        self.commit(Edit::Sweep(source.clone()))
    }

    fn commit(&mut self, edit: Edit<'_>) -> Result<Applied> {
        let options = self.options.to_router();
        match self.inner_mut().commit(edit, &options) {
            Ok(done) => Ok(Applied { changes: self.sources.follow(done.changes), warnings: done.warnings }),
            Err(error) => {
                // A first change that fails takes the whole instance away, with whatever its RIB held.
                if !self.is_running() {
                    self.sources.forget();
                }
                Err(Error::from_router(error))
            }
        }
    }

    /// Looks at the host again, and follows whatever has changed. See [`vtn_router::Router::refresh`].
    ///
    /// # Errors
    /// If the kernel refuses. What was done stays, and another call goes on from there.
    pub fn refresh(&mut self) -> Result<Vec<Warning>> {
        let options = self.options.to_router();
        self.inner_mut().refresh(&options).map_err(Error::from_router)
    }

    /// Takes a device out of use, or back into it. This is one write, however many routes use the device.
    ///
    /// # Errors
    /// If the new state cannot be stored for readers. The tables have it all the same.
    pub fn set_carrier(&mut self, device: &str, up: bool) -> Result<()> {
        self.inner_mut().set_carrier(device, up).map_err(Error::from_router)
    }

    /// Notes a neighbour's MAC, or that it has none. This is one write, however many routes use the neighbour.
    ///
    /// # Errors
    /// As for [`Router::set_carrier`].
    pub fn set_neighbour(&mut self, key: &NeighbourKey, mac: Option<Mac>) -> Result<()> {
        self.inner_mut().set_neighbour(key, mac).map_err(Error::from_router)
    }

    /// A view of its links and counters, which costs nothing for its routes and labels.
    ///
    /// # Errors
    /// If it is not installed.
    pub fn view(&self) -> Result<View> {
        self.inner().view().map(View).map_err(Error::from_router)
    }
}

/// Refuses a router that has only a part of its stored objects, since [`Router::sources`] could not say so.
fn whole(router: vtn_router::Router) -> Result<vtn_router::Router> {
    if let Some(path) = router.damaged_store() {
        // Reading them again tells where it is.
        vtn_router::store::Store::load(path.parent().unwrap_or(path))?;
    }
    Ok(router)
}
