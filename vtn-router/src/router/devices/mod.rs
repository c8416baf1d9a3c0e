//! What the router has done to each device, and the order of doing and undoing it.

mod egress;
mod ingress;
mod tuning;

use std::{collections::BTreeMap, path::PathBuf};

pub use egress::Egress;
pub use ingress::Ingress;
use serde::{Deserialize, Serialize};

use self::tuning::Tuning;
use super::{
    drift::{Drift, Part},
    survey::Survey,
    troubles::Troubles,
};
use crate::{
    Result,
    dataplane::Objects,
    linux::{self, Class, DeviceId, Host, Instance, Pin, Qdiscs, Stack, XdpHook, XdpMode, bpf},
    plan::Plan,
};
use vtn_model::Name;

/// The HTB classes of each device, by minor number.
pub type Classes = BTreeMap<Name, BTreeMap<u16, Class>>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Devices {
    pub ingress: Vec<Ingress>,
    pub egress: Vec<Egress>,
    /// The devices that are no links themselves, and receive for one.
    #[serde(default)]
    lower: Vec<Tuning>,
}

/// A device may go at any moment, as a veth does with its peer's namespace, and then there is nothing to undo.
fn unless_gone(undone: Result<(), linux::HostError>) -> Result<()> {
    match undone {
        Err(error) if error.errno() != Some(nix::errno::Errno::ENODEV) => Err(error.into()),
        _ => Ok(()),
    }
}

fn link_pin(instance: &Instance, device: &DeviceId) -> PathBuf {
    Pin::Xdp(device.index).path(&instance.pin_dir())
}

/// The id of the program that the link pinned for this interface index runs, unless that is gone or detached.
pub fn attached(instance: &Instance, index: u32) -> Option<u32> {
    let (program, index) = bpf::pinned(&Pin::Xdp(index).path(&instance.pin_dir())).and_then(bpf::xdp_link_info).ok()?;
    (index != 0).then_some(program)
}

/// The device of this name, if it exists.
fn present(host: &Host, name: &Name) -> Option<DeviceId> {
    host.devices
        .get(name)
        .filter(|device| device.index != 0)
        .map(|device| DeviceId { name: name.clone(), index: device.index })
}

fn is_current(host: &Host, device: &DeviceId) -> bool {
    present(host, &device.name).as_ref() == Some(device)
}

/// Undoes and forgets the records that are not wanted. One that cannot be undone stays.
fn shed<T>(records: &mut Vec<T>, mut undo_unless_wanted: impl FnMut(&T) -> Result<bool>) -> Result<()> {
    let mut at = 0;
    while let Some(record) = records.get(at) {
        if undo_unless_wanted(record)? { drop(records.remove(at)) } else { at += 1 }
    }
    Ok(())
}

impl Devices {
    /// Records a device that the instance has set up already, as a link with this slot or else as a member.
    pub fn adopt(&mut self, instance: &Instance, device: DeviceId, link: Option<u16>) -> Result<()> {
        let hook = XdpHook::adopt(&device, &link_pin(instance, &device))?;
        let mut passing = None;
        match link {
            Some(slot) => self.ingress.push(Ingress::adopt(&device, slot, hook)?),
            None => passing = hook.running()?.map(|_| hook),
        }
        self.egress.push(Egress::adopt(device, passing)?);
        Ok(())
    }

    /// Whether a program of the instance is on any device, in whichever network namespace.
    pub fn any_attached(&self, instance: &Instance) -> bool {
        self.ingress.iter().any(|ingress| attached(instance, ingress.device.index).is_some())
    }

    /// The interface indexes of the links and members, and of the devices below the links.
    pub fn indexes(&self) -> impl Iterator<Item = u32> {
        let lower = self.lower.iter().map(|tuning| tuning.device().index);
        self.egress.iter().map(|egress| egress.device.index).chain(lower)
    }

    /// The slot for each interface index that the programs may meet. XDP on a bond sees the slave's.
    pub fn slots(&self, stack: &Stack, host: &Host, plan: &Plan) -> Vec<(u32, u16)> {
        let members = plan.slots.members.iter().filter_map(|(name, &slot)| Some((present(host, name)?.index, slot)));
        // A link that is leaving forwards until the tables have changed.
        let (wanted, leaving): (Vec<_>, Vec<_>) = self.ingress.iter().partition(|it| it.is_wanted(host, plan));
        let links = || leaving.iter().chain(&wanted);
        // No frame of a generic bond's slave has been through the program.
        let slaves = links().filter(|ingress| ingress.mode != Some(XdpMode::Generic)).flat_map(|ingress| {
            stack.slaves(ingress.device.index).into_iter().map(|slave| (slave.index, ingress.slot))
        });
        members.chain(slaves).chain(links().map(|ingress| (ingress.device.index, ingress.slot))).collect()
    }

    /// The classes that the kernel has on each device that has the router's qdisc.
    pub fn installed(&self, host: &Host) -> Result<Classes> {
        let (qdiscs, mut installed) = (Qdiscs::read()?, Classes::new());
        for Egress { device, .. } in self.egress.iter().filter(|egress| is_current(host, &egress.device)) {
            installed.extend(qdiscs.classes(device)?.map(|classes| (device.name.clone(), classes)));
        }
        Ok(installed)
    }

    /// The programs, filters and settings that are recorded here and that the kernel lacks. Without `programs`, any
    /// will do.
    pub fn drift(&self, Survey { host, stack }: &Survey, programs: Option<&Objects>) -> Result<Vec<Drift>> {
        let mut drift = Vec::new();
        let mut add = |device: &DeviceId, parts: Vec<Part>| {
            drift.extend(parts.into_iter().map(|part| Drift { device: device.name.clone(), part }));
        };
        for ingress in self.ingress.iter().filter(|ingress| is_current(host, &ingress.device)) {
            add(&ingress.device, ingress.lacks(programs)?);
            add(&ingress.device, ingress.tuning.lacks(stack)?);
        }
        for tuning in self.lower.iter().filter(|tuning| tuning.is_below(stack, &self.ingress)) {
            add(tuning.device(), tuning.lacks(stack)?);
        }
        for egress in self.egress.iter().filter(|egress| is_current(host, &egress.device)) {
            add(&egress.device, egress.lacks_program()?.then_some(Part::Program).into_iter().collect());
        }
        Ok(drift)
    }

    /// The same for the qdiscs, and for the classes that are expected in them.
    pub fn drift_of_queues(&self, host: &Host, expected: &Classes, installed: &Classes) -> Vec<Drift> {
        let lacks = |name: &Name| {
            let expected = expected.get(name)?;
            let Some(installed) = installed.get(name) else { return Some(Part::Qdisc) };
            expected.iter().any(|(minor, class)| installed.get(minor) != Some(class)).then_some(Part::Classes)
        };
        let devices = self.egress.iter().map(|egress| &egress.device).filter(|device| is_current(host, device));
        devices.filter_map(|device| Some(Drift { device: device.name.clone(), part: lacks(&device.name)? })).collect()
    }

    /// Whether every device that got an XDP program still runs one, and each link this one. The kernel sends no notice
    /// when one is detached.
    pub fn run_programs(&self, instance: &Instance, program: u32) -> bool {
        self.ingress.iter().all(|it| it.mode.is_none() || attached(instance, it.device.index) == Some(program))
            && self.egress.iter().all(|it| !it.is_passing() || attached(instance, it.device.index).is_some())
    }

    /// Notes what the plan needs on each device, and changes none. Another's program or qdisc is in the way unless
    /// `force`, but for a qdisc in the place of the router's own. Returns the new devices that cannot be taken.
    pub fn plan(
        &mut self,
        instance: &Instance,
        survey: &Survey,
        plan: &Plan,
        programs: Option<&Objects>,
        force: bool,
        troubles: &mut Troubles,
    ) -> Result<Vec<Name>> {
        let mut refused = Vec::new();
        for (name, slot) in plan.slots.devices() {
            let Some(device) = present(&survey.host, name) else { continue };
            let is_new = self.egress.iter().all(|egress| egress.device.index != device.index);
            let link = (plan.slots.links.get(name) == Some(&slot)).then_some(slot);
            let planned = self.plan_device(instance, device, link, force, troubles);
            if troubles.bear(name, planned)?.is_some() {
                continue;
            }
            match self.ingress.iter().find(|ingress| ingress.device.name == *name) {
                _ if is_new => refused.push(name.clone()),
                Some(ingress) if ingress.is_anothers(programs)? => {}
                _ => troubles.keep_sending(name),
            }
        }
        Ok(refused)
    }

    /// Records are found by index, so that a device keeps all that it has when it is given by another name.
    fn plan_device(
        &mut self,
        instance: &Instance,
        device: DeviceId,
        link: Option<u16>,
        force: bool,
        troubles: &mut Troubles,
    ) -> Result<()> {
        let pin = link_pin(instance, &device);
        let egress = self.egress.iter_mut().find(|egress| egress.device.index == device.index);
        let is_new = egress.is_none();
        let passing = egress.and_then(|egress| egress.replan(device.clone(), link.is_some()));
        let mut new_ingress = None;
        match (self.ingress.iter_mut().find(|ingress| ingress.device.index == device.index), link) {
            (Some(ingress), Some(_)) => ingress.replan(&device, force, troubles)?,
            (None, Some(slot)) => new_ingress = Some(Ingress::plan(&device, slot, passing, &pin, force)?),
            (_, None) => {}
        }
        self.egress.extend(is_new.then(|| Egress::plan(device, link.is_some(), force)).transpose()?);
        self.ingress.extend(new_ingress);
        Ok(())
    }

    /// Gives a link that has got another name its new slot. Call this once the tables have that slot.
    pub fn renumber(&mut self, plan: &Plan) {
        for ingress in &mut self.ingress {
            ingress.slot = plan.slots.links.get(&ingress.device.name).copied().unwrap_or(ingress.slot);
        }
    }

    /// Undoes what the plan no longer needs. Says whether that has touched a device that is still in use.
    pub fn prune(
        &mut self,
        Survey { host, stack }: &Survey,
        plan: &Plan,
        wanted: &Classes,
        installed: &Classes,
        troubles: &mut Troubles,
    ) -> Result<bool> {
        let mut undone = Vec::new();
        let mut undo = |device: &DeviceId, result| {
            undone.push(device.index);
            Ok(troubles.bear(&device.name, result)?.is_some())
        };
        let is_member = |it: &Egress| plan.slots.members.contains_key(&it.device.name) && is_current(host, &it.device);
        shed(&mut self.ingress, |it| {
            if it.is_wanted(host, plan) {
                return Ok(false);
            }
            let member =
                self.egress.iter_mut().find(|egress| egress.device.index == it.device.index && is_member(egress));
            let result = match member.zip(stack.get(it.device.index)) {
                Some((member, link)) => it.demote(link).map(|passing| member.passing = passing),
                None => it.undo(),
            };
            undo(&it.device, result)
        })?;
        let links = &self.ingress;
        shed(&mut self.lower, |it| if it.is_below(stack, links) { Ok(false) } else { undo(it.device(), it.undo()) })?;
        let is_wanted = |egress: &Egress| wanted.contains_key(&egress.device.name) && is_current(host, &egress.device);
        shed(&mut self.egress, |it| if is_wanted(it) { Ok(false) } else { undo(&it.device, it.undo()) })?;

        for Egress { device, .. } in &self.egress {
            let classes = installed.get(&device.name).zip(wanted.get(&device.name));
            let Some((installed, wanted)) = classes.filter(|_| !troubles.has_on_egress(&device.name)) else { continue };
            let surplus: Vec<_> = installed.keys().copied().filter(|minor| !wanted.contains_key(minor)).collect();
            if !surplus.is_empty() {
                troubles.bear(&device.name, linux::delete_classes(device, &surplus).map_err(Into::into))?;
            }
        }
        let below = self.ingress.iter().flat_map(|ingress| stack.below(ingress.device.index)).map(|link| link.index);
        Ok(!undone.is_empty() && self.indexes().chain(below).any(|index| undone.contains(&index)))
    }

    /// Undoes everything that can be undone, and returns the first failure.
    pub fn undo(&self) -> Result<()> {
        let ingress = self.ingress.iter().map(Ingress::undo).chain(self.lower.iter().map(Tuning::undo));
        let results: Vec<_> = ingress.chain(self.egress.iter().map(Egress::undo)).collect();
        results.into_iter().collect()
    }
}
