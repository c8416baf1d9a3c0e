//! A running instance, for the objects of release 0.1.

use std::collections::BTreeMap;

use super::{
    Error, Result, Simulator,
    host::{Host, Instance, XdpMode},
    intent::{Intent, Name, VtnId},
    plan::Plan,
    sources::Sources,
    stats::Stats,
};

/// An instance's links and queues as they were when the view was made, and its counters as they are. See
/// [`vtn_router::View`].
#[repr(transparent)]
pub struct View(pub(super) vtn_router::View);

impl View {
    pub(super) fn wrap(view: &vtn_router::View) -> &Self {
        // SAFETY: `Self` is a transparent wrapper of that type, and the reference keeps its lifetime.
        unsafe { &*std::ptr::from_ref(view).cast() }
    }

    /// Reads an instance, from any network namespace, and with it every source's objects.
    ///
    /// # Errors
    /// If it is not running, another release installed it, or privileges are missing.
    pub fn open(instance: &Instance) -> Result<(Self, Sources)> {
        let (view, rib) = vtn_router::View::open(instance).map_err(Error::from_router)?;
        Ok((Self(view), Sources::of(rib)))
    }

    /// The same without the objects, and so as fast however many routes there are.
    ///
    /// # Errors
    /// As for [`View::open`].
    pub fn of(instance: &Instance) -> Result<Self> {
        vtn_router::View::of(instance).map(Self).map_err(Error::from_router)
    }

    /// Reads the instance again if its links, VTNs, queues or host have changed, and says whether they have.
    ///
    /// # Errors
    /// As for [`View::open`].
    pub fn follow(&mut self) -> Result<bool> {
        self.0.follow().map_err(Error::from_router)
    }

    /// Its instance.
    pub fn instance(&self) -> &Instance {
        self.0.instance()
    }

    /// The host, as the tables were last written for it.
    pub fn host(&self) -> &Host {
        self.0.host()
    }

    /// Its links and queues, with every default worked out.
    pub fn plan(&self) -> &Plan {
        self.0.plan()
    }

    /// The names of the VTNs that have one.
    pub fn vtn_names(&self) -> &BTreeMap<VtnId, Name> {
        self.0.vtn_names()
    }

    /// Where the program runs on a link; `None` if the device is gone.
    pub fn xdp_mode(&self, link: &str) -> Option<XdpMode> {
        self.0.xdp_mode(link)
    }

    /// Whether a device's frames go through the kernel, because it cannot send what XDP redirects.
    pub fn is_slow(&self, device: &str) -> bool {
        self.0.is_slow(device)
    }

    /// A router off the wire that forwards as this one does, with this intent in effect.
    ///
    /// # Errors
    /// As for [`Simulator::new`].
    pub fn simulator(&self, intent: Intent) -> Result<Simulator> {
        Ok(Simulator { inner: self.0.simulator(intent.to_model()).map_err(Error::from_router)?, intent })
    }

    /// The counters. Backlogs and device errors are 0 when read from another network namespace.
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }
}
