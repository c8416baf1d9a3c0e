//! The settings of the devices that receive for a link: its own device, and those below it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Devices, Ingress, unless_gone};
use crate::{
    Result,
    host::{
        DeviceId, Link, Stack, XdpMode,
        offloads::{FILTER, GRO, LRO, Offloads, STRIPPING},
    },
    plan::Plan,
    router::{Warning, drift::Part, survey::Survey, troubles::Troubles},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tuning {
    offloads: Offloads,
    /// The unwanted offloads that the driver kept on.
    #[serde(default)]
    kept: Vec<String>,
    /// It has to be promiscuous, since its link routes VLANs and its VLAN filter cannot be turned off. A VLAN device
    /// for each would open the filter too, and would keep the operator from making one for the VLAN's gateways.
    #[serde(default)]
    open_filter: bool,
    /// It was not promiscuous before.
    #[serde(default)]
    made_promiscuous: bool,
    #[serde(skip)]
    due: bool,
}

/// What the links ask of one device.
#[derive(Default)]
struct Wanted {
    off: Vec<&'static str>,
    vlans: bool,
}

impl Tuning {
    pub fn new(device: &DeviceId) -> Self {
        Self {
            offloads: Offloads::new(device),
            kept: Vec::new(),
            open_filter: false,
            made_promiscuous: false,
            due: false,
        }
    }

    pub fn device(&self) -> &DeviceId {
        self.offloads.device()
    }

    /// Whether the device is below one of these links, and is none of them.
    pub fn is_below(&self, stack: &Stack, links: &[Ingress]) -> bool {
        let index = self.device().index;
        links.iter().all(|link| link.device.index != index)
            && links.iter().any(|link| stack.below(link.device.index).iter().any(|lower| lower.index == index))
    }

    fn plan(&mut self, link: &Link, wanted: &Wanted) -> Result<()> {
        self.due = self.offloads.plan(&wanted.off)? || self.offloads.active()? != self.kept;
        let is_filter = |name: &String| name == FILTER;
        self.open_filter = wanted.vlans
            && self.offloads.active()?.iter().any(is_filter)
            && (self.kept.iter().any(is_filter) || !self.offloads.changeable()?.iter().any(is_filter));
        self.made_promiscuous |= self.open_filter && !link.promiscuous;
        self.due |= self.made_promiscuous && !(self.open_filter && link.promiscuous);
        Ok(())
    }

    fn apply(&mut self, warnings: &mut Vec<Warning>) -> Result<()> {
        self.offloads.apply()?;
        let kept = self.offloads.active()?;
        let hiding = kept.iter().filter(|name| STRIPPING.contains(&name.as_str()) && !self.kept.contains(name));
        warnings
            .extend(hiding.map(|name| Warning::Offload { link: self.device().name.clone(), offload: name.clone() }));
        self.kept = kept;
        if self.made_promiscuous {
            self.device().set_promiscuous(self.open_filter)?;
            self.made_promiscuous = self.open_filter;
        }
        Ok(())
    }

    pub fn lacks(&self, stack: &Stack) -> Result<Vec<Part>> {
        let Some(link) = stack.get(self.device().index) else { return Ok(Vec::new()) };
        let on_again = self.offloads.changeable()?.iter().any(|name| !self.kept.contains(name));
        let closed = self.open_filter && !link.promiscuous;
        Ok(on_again.then_some(Part::Offloads).into_iter().chain(closed.then_some(Part::VlanFilter)).collect())
    }

    pub fn undo(&self) -> Result<()> {
        if self.made_promiscuous {
            unless_gone(self.device().set_promiscuous(false))?;
        }
        unless_gone(self.offloads.undo())
    }
}

/// Adds what one link asks of its device and of those below.
fn want(wanted: &mut BTreeMap<u32, Wanted>, stack: &Stack, ingress: &Ingress, vlans: bool) {
    let Some(link) = stack.get(ingress.device.index) else { return };
    for device in stack.slaves(link.index).into_iter().chain([link]) {
        let wanted = wanted.entry(device.index).or_default();
        wanted.off.extend(STRIPPING.into_iter().chain([LRO]));
        // Without its filter, a bond would take the host's own VLANs out of its slaves'.
        wanted.off.extend((!device.is_stacked()).then_some(FILTER));
        wanted.off.extend(device.driver().is_some_and(|driver| driver.refuses_hardware_gro).then_some(GRO[1]));
        wanted.vlans |= vlans;
    }
    if link.is_stacked() && ingress.mode.map_or(link.kind != "bond", |mode| mode == XdpMode::Generic) {
        for device in stack.below(link.index) {
            wanted.entry(device.index).or_default().off.extend(GRO.into_iter().chain([LRO]));
        }
    }
}

impl Devices {
    fn tunings(&mut self) -> impl Iterator<Item = &mut Tuning> {
        self.ingress.iter_mut().map(|ingress| &mut ingress.tuning).chain(&mut self.lower)
    }

    /// Notes the settings that the links need, and changes none. `routes_vlans` is asked with a link's slot. Says
    /// whether [`Devices::tune`] has work.
    pub fn plan_tuning(
        &mut self,
        Survey { host, stack }: &Survey,
        plan: &Plan,
        routes_vlans: impl Fn(u16) -> bool,
        troubles: &mut Troubles,
    ) -> Result<bool> {
        let mut wanted = BTreeMap::new();
        for ingress in self.ingress.iter().filter(|it| it.is_wanted(host, plan) && !troubles.has(&it.device.name)) {
            want(&mut wanted, stack, ingress, routes_vlans(ingress.slot));
        }
        let mut due = false;
        for (link, wanted) in wanted.iter().filter_map(|(&index, wanted)| Some((stack.get(index)?, wanted))) {
            let is_it = |device: &DeviceId| device.index == link.index;
            if !self.ingress.iter().any(|it| is_it(&it.device)) && !self.lower.iter().any(|it| is_it(it.device())) {
                self.lower.push(Tuning::new(&link.id()));
            }
            let Some(tuning) = self.tunings().find(|tuning| is_it(tuning.device())) else { continue };
            let planned = tuning.plan(link, wanted);
            due |= troubles.bear(&tuning.device().name, planned)?.is_some() && tuning.due;
        }
        Ok(due)
    }

    /// Makes those settings.
    pub fn tune(&mut self, troubles: &mut Troubles) -> Result<()> {
        for tuning in self.tunings() {
            if std::mem::take(&mut tuning.due) {
                let applied = tuning.apply(&mut troubles.warnings);
                troubles.bear(&tuning.device().name, applied)?;
            }
        }
        Ok(())
    }
}
