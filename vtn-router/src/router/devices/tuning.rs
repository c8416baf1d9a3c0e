//! The settings of the devices that receive for a link: its own device, and those below it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use vtn_model::Name;

use super::{Devices, Ingress, unless_gone};
use crate::{
    Result,
    linux::{
        DeviceId, Link, Stack, XdpMode,
        offloads::{FILTER, Feature, GRO, LRO, Offloads, STRIPPING},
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

    /// Gives the device the name that messages use.
    pub fn rename(&mut self, device: &DeviceId) {
        self.offloads.rename(device);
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

    /// Returns what others have undone.
    fn plan(&mut self, link: &Link, wanted: &Wanted) -> Result<Vec<Part>> {
        let active = self.offloads.active()?;
        let undone = self.undone(link, &active);
        self.due = self.offloads.plan(&wanted.off, &active);
        self.due |= !self.offloads.unwanted(&active).map(|feature| &feature.name).eq(&self.kept);
        let stays_on = |it: &Feature| it.name == FILTER && (!it.changeable || self.kept.contains(&it.name));
        self.open_filter = wanted.vlans && self.offloads.unwanted(&active).any(stays_on);
        self.made_promiscuous |= self.open_filter && !link.promiscuous;
        self.due |= self.made_promiscuous && !(self.open_filter && link.promiscuous);
        Ok(undone)
    }

    fn apply(&mut self, warnings: &mut Vec<Warning>) -> Result<()> {
        self.offloads.apply()?;
        let kept = self.offloads.still_on()?;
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
        stack.get(self.device().index).map_or(Ok(Vec::new()), |link| Ok(self.undone(link, &self.offloads.active()?)))
    }

    fn undone(&self, link: &Link, active: &[Feature]) -> Vec<Part> {
        let on_again = self.offloads.unwanted(active).any(|it| it.changeable && !self.kept.contains(&it.name));
        let closed = self.open_filter && !link.promiscuous;
        on_again.then_some(Part::Offloads).into_iter().chain(closed.then_some(Part::VlanFilter)).collect()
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
    for device in stack.with_slaves(link.index) {
        let wanted = wanted.entry(device.index).or_default();
        wanted.off.extend(STRIPPING.into_iter().chain([LRO]));
        // Without its filter, a bond would take the host's own VLANs out of its slaves'.
        wanted.off.extend((!device.is_stacked()).then_some(FILTER));
        // Generic XDP would turn it off for good.
        let is_native = ingress.objection.is_none() && ingress.mode != Some(XdpMode::Generic);
        let is_harmless = is_native && device.driver().is_some_and(|driver| !driver.refuses_hardware_gro);
        wanted.off.extend((!is_harmless && !device.is_stacked()).then_some(GRO[1]));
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

    /// Each link with a device below it that has come since it was set up, such as a bond's new slave.
    pub fn newcomers(&self, stack: &Stack) -> Vec<(Name, Name)> {
        let known: Vec<_> = self.indexes().collect();
        let mut newcomers = Vec::new();
        for ingress in self.ingress.iter().filter(|ingress| ingress.mode.is_some()) {
            let mut wanted = BTreeMap::new();
            want(&mut wanted, stack, ingress, false);
            let new = wanted.into_keys().filter(|index| !known.contains(index)).filter_map(|index| stack.get(index));
            newcomers.extend(new.map(|device| (ingress.device.name.clone(), device.name.clone())));
        }
        newcomers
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
            want(&mut wanted, stack, ingress, routes_vlans(plan.slots.links[&ingress.device.name]));
        }
        let mut due = false;
        for (link, wanted) in wanted.iter().filter_map(|(&index, wanted)| Some((stack.get(index)?, wanted))) {
            let is_it = |device: &DeviceId| device.index == link.index;
            if !self.ingress.iter().any(|it| is_it(&it.device)) && !self.lower.iter().any(|it| is_it(it.device())) {
                self.lower.push(Tuning::new(&link.id()));
            }
            let Some(tuning) = self.tunings().find(|tuning| is_it(tuning.device())) else { continue };
            let planned = tuning.plan(link, wanted);
            let name = &tuning.device().name;
            troubles.bear(name, planned)?.into_iter().flatten().for_each(|part| troubles.note(name, part));
            due |= tuning.due;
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
