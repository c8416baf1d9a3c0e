//! The programs on a device that the router receives from.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Devices, is_current, tuning::Tuning, unless_gone};
use crate::{
    Result,
    dataplane::{FORWARD, Objects, PACE},
    linux::{DeviceId, Host, IngressFilter, Link, XdpHook, XdpMode, drivers::Redirects},
    plan::Plan,
    router::{Warning, drift::Part, troubles::Troubles},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ingress {
    pub device: DeviceId,
    pub slot: u16,
    /// Set while the program is attached, as far as is known.
    pub mode: Option<XdpMode>,
    #[serde(flatten)]
    pub(super) tuning: Tuning,
    xdp: XdpHook,
    filter: IngressFilter,
    /// Why the program must not be offered to the driver.
    #[serde(skip)]
    pub objection: Option<String>,
}

impl Ingress {
    pub(super) fn plan(device: &DeviceId, slot: u16, hook: Option<XdpHook>, pin: &Path, force: bool) -> Result<Self> {
        let xdp = match hook {
            Some(mut hook) => hook.replan(force).map(|()| hook)?,
            None => XdpHook::plan(device, pin, force)?,
        };
        Self::new(device, slot, xdp)
    }

    pub(super) fn adopt(device: &DeviceId, slot: u16, xdp: XdpHook) -> Result<Self> {
        Ok(Self { mode: xdp.running()?.map(|program| program.mode), ..Self::new(device, slot, xdp)? })
    }

    fn new(device: &DeviceId, slot: u16, xdp: XdpHook) -> Result<Self> {
        Ok(Self {
            xdp,
            tuning: Tuning::new(device),
            filter: IngressFilter::plan(device)?,
            device: device.clone(),
            slot,
            mode: None,
            objection: None,
        })
    }

    /// Allows for what others have done to the device since.
    pub(super) fn replan(&mut self, device: &DeviceId, force: bool, troubles: &mut Troubles) -> Result<()> {
        self.device = device.clone();
        self.tuning.rename(device);
        if self.xdp.running()?.is_none() {
            troubles.note(&device.name, Part::Program);
            self.mode = None;
            self.xdp.replan(force)?;
        }
        if self.filter.running()?.is_none() {
            troubles.note(&device.name, Part::Filter);
            self.filter.replan()?;
        }
        Ok(())
    }

    /// Whether the plan still has this very device as a link.
    pub fn is_wanted(&self, host: &Host, plan: &Plan) -> bool {
        plan.links.contains_key(&self.device.name) && is_current(host, &self.device)
    }

    /// Whether another instance has taken the device since this one lost it, as its filter shows.
    pub(super) fn is_anothers(&self, programs: Option<&Objects>) -> Result<bool> {
        Ok(self.filter.running()?.is_some_and(|id| programs.and_then(|programs| programs.id(PACE)) != Some(id)))
    }

    pub(super) fn lacks(&self, programs: Option<&Objects>) -> Result<Vec<Part>> {
        let runs = |name, running: Option<u32>| running.is_some() && programs.is_none_or(|it| it.id(name) == running);
        let xdp = (!runs(FORWARD, self.xdp.running()?.map(|program| program.id))).then_some(Part::Program);
        Ok(xdp.into_iter().chain((!runs(PACE, self.filter.running()?)).then_some(Part::Filter)).collect())
    }

    /// XDP comes before the filter and goes after it, since it keeps forged tags from it.
    fn apply(&mut self, programs: &Objects, troubles: &mut Troubles) -> Result<()> {
        let link = || self.device.name.clone();
        // The tc program of a new generation knows every queue that the old XDP program can name, and not the reverse.
        // Until the XDP program is ours, a filter that is there may be another instance's.
        let running = self.xdp.running()?.map(|program| program.id);
        if self.mode.is_some() && running.is_none() {
            // It was detached since the plan was made. The next pass plans for that.
            return Ok(());
        }
        let filter = self.filter.running()?.filter(|_| running.is_some());
        if self.mode.is_some() && filter.is_none() {
            troubles.note(&self.device.name, Part::Filter);
        }
        if filter.is_some() && filter != programs.id(PACE) {
            self.filter.apply(programs.fd(PACE))?;
        }
        if self.mode.is_none() || running != programs.id(FORWARD) {
            let attached = self.xdp.apply_unless(programs.fd(FORWARD), self.objection.clone())?;
            troubles.warnings.extend(attached.why_generic.map(|why| Warning::GenericXdp { link: link(), why }));
            self.mode = Some(attached.mode);
        }
        if filter.is_none() {
            self.filter.apply(programs.fd(PACE))?;
            troubles.warnings.extend(self.filter.is_preceded()?.then(|| Warning::EarlierFilter { link: link() }));
        }
        Ok(())
    }

    /// Undoes all, but has the driver go on running a program if this member needs one. Returns that.
    pub(super) fn demote(&self, link: &Link) -> Result<Option<XdpHook>> {
        let needs = link.driver().is_none_or(|driver| driver.redirects == Redirects::WithProgram);
        if !needs || self.xdp.running()?.is_none_or(|program| program.mode != XdpMode::Native) {
            return self.undo().map(|()| None);
        }
        self.filter.undo()?;
        self.xdp.apply_passing()?;
        self.tuning.undo().map(|()| Some(self.xdp.clone()))
    }

    pub(super) fn undo(&self) -> Result<()> {
        // While another's program has the device, a filter like ours is another instance's.
        if self.xdp.running()?.is_some() || !self.xdp.is_taken()? {
            unless_gone(self.filter.undo())?;
        }
        unless_gone(self.xdp.undo())?;
        self.tuning.undo()
    }
}

impl Devices {
    /// Has the links that lack a program, or else the others, run this generation's.
    pub fn run(
        &mut self,
        programs: &Objects,
        host: &Host,
        plan: &Plan,
        new: bool,
        troubles: &mut Troubles,
    ) -> Result<()> {
        for ingress in self.ingress.iter_mut().filter(|it| it.mode.is_none() == new && it.is_wanted(host, plan)) {
            let name = ingress.device.name.clone();
            if !troubles.has(&name) {
                let applied = ingress.apply(programs, troubles);
                troubles.bear(&name, applied)?;
            } else if new && !troubles.has_on_egress(&name) {
                // Another's program has the device, and would let forged tags reach the filter.
                troubles.bear(&name, unless_gone(ingress.filter.undo()))?;
            }
        }
        Ok(())
    }
}
