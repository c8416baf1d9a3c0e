//! What the router has done to each device, and the order of doing and undoing it.

use std::{collections::BTreeMap, path::PathBuf};

use serde::{Deserialize, Serialize};

use super::Warning;
use crate::{
    Result,
    dataplane::{Dataplane, FORWARD, PACE},
    host::{
        self, Class, DeviceId, Host, HostError, IngressFilter, Instance, RootQdisc, TxFailures, VlanOffloads, XdpHook,
        XdpMode, bpf,
    },
    intent::Name,
    plan::Plan,
};

/// The HTB classes of each device, by minor number.
pub type Classes = BTreeMap<Name, BTreeMap<u16, Class>>;

/// On a device that the router receives from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ingress {
    pub device: DeviceId,
    pub slot: u16,
    /// Set once the program is attached.
    pub mode: Option<XdpMode>,
    offloads: VlanOffloads,
    xdp: XdpHook,
    filter: IngressFilter,
}

/// On a device that the router sends on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Egress {
    pub device: DeviceId,
    /// The device's own counts when the router came.
    pub failures_before: TxFailures,
    qdisc: RootQdisc,
    /// The qdisc was there already, and may be another instance's until this one has taken the device.
    #[serde(default)]
    found: bool,
}

/// A device may go at any moment, as a veth does with its peer's namespace, and then there is nothing to undo.
fn unless_gone(undone: Result<(), host::HostError>) -> Result<()> {
    match undone {
        Err(error) if error.errno() != Some(nix::errno::Errno::ENODEV) => Err(error.into()),
        _ => Ok(()),
    }
}

impl Egress {
    fn undo(&self) -> Result<()> {
        if self.found { Ok(()) } else { unless_gone(self.qdisc.undo()) }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Devices {
    pub ingress: Vec<Ingress>,
    pub egress: Vec<Egress>,
}

/// The index names the pin, since a device's name may hold a dot and a pin's may not.
fn link_pin(instance: &Instance, device: &DeviceId) -> PathBuf {
    instance.pin_dir().join(format!("xdp-{}", device.index))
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

impl Ingress {
    /// Whether the plan still has this very device as a link.
    pub fn is_wanted(&self, host: &Host, plan: &Plan) -> bool {
        plan.links.contains_key(&self.device.name) && is_current(host, &self.device)
    }

    /// XDP comes before the filter and goes after it, since it keeps forged tags from it.
    fn apply(&mut self, dataplane: &Dataplane, warnings: &mut Vec<Warning>) -> Result<()> {
        let link = || self.device.name.clone();
        if self.mode.is_none() {
            warnings
                .extend(self.offloads.apply()?.into_iter().map(|offload| Warning::Offload { link: link(), offload }));
            let peer = host::inspect(&self.device.name)?.and_then(|device| device.peer);
            let peer = peer.filter(|peer| peer.offloads_checksums() || peer.offloads_tags());
            warnings.extend(peer.map(|peer| Warning::PeerOffloads { link: link(), peer: peer.name }));
        }
        let (forward, pace) = (dataplane.program(FORWARD), dataplane.program(PACE));
        let id = |program| bpf::program_info(program).ok().map(|(id, _)| id);
        // The tc program of a new generation knows every queue that the old XDP program can name, and not the reverse.
        // Until the XDP program is ours, a filter that is there may be another instance's.
        let running = self.xdp.running()?.map(|program| program.id);
        let filter = self.filter.running()?.filter(|_| running.is_some());
        if filter.is_some() && filter != id(pace) {
            self.filter.apply(pace)?;
        }
        if self.mode.is_none() || running != id(forward) {
            let attached = self.xdp.apply(forward)?;
            warnings.extend(attached.why_generic.map(|why| Warning::GenericXdp { link: link(), why }));
            self.mode = Some(attached.mode);
        }
        if filter.is_none() {
            self.filter.apply(pace)?;
            warnings.extend(self.filter.is_preceded()?.then(|| Warning::EarlierFilter { link: link() }));
        }
        Ok(())
    }

    fn undo(&self) -> Result<()> {
        // While another's program has the device, a filter like ours is another instance's.
        if self.xdp.running()?.is_some() || !self.xdp.is_taken()? {
            unless_gone(self.filter.undo())?;
        }
        unless_gone(self.xdp.undo())?;
        unless_gone(self.offloads.undo())
    }
}

impl Devices {
    /// Whether a program of the instance is on any device, in whichever network namespace.
    pub fn any_attached(&self, instance: &Instance) -> bool {
        let index = |ingress: &Ingress| bpf::pinned(&link_pin(instance, &ingress.device)).and_then(bpf::xdp_link_info);
        self.ingress.iter().any(|ingress| index(ingress).is_ok_and(|(_, index)| index != 0))
    }

    /// Notes what the plan needs on devices that have nothing yet, and changes none. Refuses if another's program or
    /// qdisc is in the way, unless `force`.
    pub fn plan(&mut self, instance: &Instance, host: &Host, plan: &Plan, force: bool) -> Result<()> {
        for (name, slot) in plan.slots.devices() {
            let Some(device) = present(host, name) else { continue };
            if plan.slots.links.get(name) == Some(&slot) && self.ingress.iter().all(|ingress| ingress.device != device)
            {
                self.ingress.push(Ingress {
                    xdp: XdpHook::plan(&device, &link_pin(instance, &device), force)?,
                    offloads: VlanOffloads::plan(&device, true)?,
                    filter: IngressFilter::plan(&device)?,
                    device: device.clone(),
                    slot,
                    mode: None,
                });
            }
            if self.egress.iter().all(|egress| egress.device != device) {
                let (qdisc, failures_before) = (RootQdisc::plan(&device, force)?, device.tx_failures()?);
                let found = qdisc.is_applied()?;
                // A link that another instance has is refused for its XDP program. A member has none.
                if found && !force && !plan.links.contains_key(name) {
                    let (kind, major) = ("htb (of another instance)".into(), RootQdisc::MAJOR);
                    return Err(HostError::ForeignQdisc { device: device.name, kind, major }.into());
                }
                self.egress.push(Egress { device, failures_before, qdisc, found });
            }
        }
        Ok(())
    }

    /// Has the links that are new, or else the others, run this generation's programs.
    pub fn run(
        &mut self,
        dataplane: &Dataplane,
        host: &Host,
        plan: &Plan,
        new: bool,
        warnings: &mut Vec<Warning>,
    ) -> Result<()> {
        let due =
            self.ingress.iter_mut().filter(|ingress| ingress.mode.is_none() == new && ingress.is_wanted(host, plan));
        due.into_iter().try_for_each(|ingress| ingress.apply(dataplane, warnings))
    }

    /// Adds the qdiscs, and the classes that are missing or differ. `installed` remembers what the kernel has.
    pub fn add_classes(&mut self, host: &Host, wanted: &Classes, installed: &mut Classes) -> Result<()> {
        for egress in self.egress.iter_mut().filter(|egress| is_current(host, &egress.device)) {
            let name = &egress.device.name;
            let Some(wanted) = wanted.get(name) else { continue };
            egress.found = false;
            let mut classes = match installed.remove(name) {
                Some(classes) if egress.qdisc.is_applied()? => classes,
                _ => {
                    egress.qdisc.apply()?;
                    host::read_classes(&egress.device)?.into_iter().map(|(minor, state)| (minor, state.class)).collect()
                }
            };
            let due: Vec<_> =
                wanted.values().filter(|class| classes.get(&class.minor) != Some(class)).copied().collect();
            host::set_classes(&egress.device, &due)?;
            classes.extend(due.into_iter().map(|class| (class.minor, class)));
            installed.insert(name.clone(), classes);
        }
        Ok(())
    }

    /// Undoes what the plan no longer needs.
    pub fn prune(&mut self, host: &Host, plan: &Plan, wanted: &Classes, installed: &mut Classes) -> Result<()> {
        while let Some(at) = self.ingress.iter().position(|ingress| !ingress.is_wanted(host, plan)) {
            self.ingress[at].undo()?;
            self.ingress.remove(at);
        }
        let is_wanted = |egress: &Egress| wanted.contains_key(&egress.device.name) && is_current(host, &egress.device);
        while let Some(at) = self.egress.iter().position(|egress| !is_wanted(egress)) {
            self.egress[at].undo()?;
            self.egress.remove(at);
        }
        installed.retain(|name, _| self.egress.iter().any(|egress| egress.device.name == *name));
        for Egress { device, .. } in &self.egress {
            let Some(classes) = installed.get_mut(&device.name) else { continue };
            let surplus: Vec<_> =
                classes.keys().copied().filter(|minor| !wanted[&device.name].contains_key(minor)).collect();
            host::delete_classes(device, &surplus)?;
            surplus.iter().for_each(|minor| _ = classes.remove(minor));
        }
        Ok(())
    }

    /// Undoes everything that can be undone, and returns the first failure.
    pub fn undo(&self) -> Result<()> {
        let ingress = self.ingress.iter().map(Ingress::undo);
        let results: Vec<_> = ingress.chain(self.egress.iter().map(Egress::undo)).collect();
        results.into_iter().collect()
    }
}
