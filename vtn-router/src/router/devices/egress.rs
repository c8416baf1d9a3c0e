//! The qdisc and classes of a device that the router sends on, and the program that a member may need.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Classes, Devices, is_current, link_pin, unless_gone};
use crate::{
    Result,
    linux::{
        self, Class, DeviceId, Host, HostError, Inspector, Instance, Link, RootQdisc, TxFailures, XdpHook,
        drivers::Redirects,
    },
    plan::Plan,
    router::{Warning, drift::Part, survey::Survey, troubles::Troubles},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Egress {
    pub device: DeviceId,
    /// The device's own counts when the router came.
    pub failures_before: TxFailures,
    qdisc: RootQdisc,
    /// The qdisc was there already, and may be another instance's until this one has taken the device.
    #[serde(default)]
    found: bool,
    /// The program that passes every frame, on a member whose driver takes redirected frames only while it runs one.
    #[serde(default)]
    pub(super) passing: Option<XdpHook>,
    /// The MTU at which the driver refused that program. A refusal may reset the link, so it is not provoked again.
    #[serde(skip)]
    refused_at: Option<u32>,
    /// The device has been the router's since before this change.
    #[serde(skip)]
    owned: bool,
}

impl Egress {
    pub(super) fn plan(device: DeviceId, is_link: bool, force: bool) -> Result<Self> {
        let (qdisc, failures_before) = (RootQdisc::plan(&device, force)?, device.tx_failures()?);
        let found = qdisc.is_applied()?;
        // A link that another instance has is refused for its XDP program. A member may have none.
        if found && !force && !is_link {
            let (kind, major) = ("htb (of another instance)".into(), RootQdisc::MAJOR);
            return Err(HostError::ForeignQdisc { device: device.name, kind, major }.into());
        }
        Ok(Self { device, failures_before, qdisc, found, passing: None, refused_at: None, owned: false })
    }

    pub(super) fn adopt(device: DeviceId, passing: Option<XdpHook>) -> Result<Self> {
        Ok(Self { found: false, passing, ..Self::plan(device, false, true)? })
    }

    /// Hands over the hook of a member that becomes a link, whose program takes the place of the passing one.
    pub(super) fn replan(&mut self, device: DeviceId, is_link: bool) -> Option<XdpHook> {
        (self.device, self.owned) = (device, true);
        self.passing.take_if(|_| is_link)
    }

    pub(super) fn is_passing(&self) -> bool {
        self.passing.is_some()
    }

    pub(super) fn lacks_program(&self) -> Result<bool> {
        Ok(self.passing.as_ref().map(XdpHook::is_taken).transpose()? == Some(false))
    }

    /// Says whether this member is to get the program.
    fn plan_passing(
        &mut self,
        instance: &Instance,
        link: &Link,
        takes_redirects: bool,
        troubles: &mut Troubles,
    ) -> Result<bool> {
        let name = &self.device.name;
        if let Some(hook) = &self.passing {
            if hook.running()?.is_some() {
                return Ok(false);
            }
            // Another's program that has taken its place serves as well.
            if !hook.is_taken()? {
                troubles.note(name, Part::Program);
            }
            hook.undo()?;
            self.passing = None;
        }
        if takes_redirects || link.native_xdp.or(link.generic_xdp).is_some() || self.refused_at == Some(link.mtu) {
            return Ok(false);
        }
        let device = Inspector::open()?.inspect(link)?;
        let helps = device.facts.known().map_or(device.native != Some(false), |it| it.redirects != Redirects::ByPeer);
        if let Some(unmet) = device.facts.unmet_for_xdp(name, name).pop() {
            troubles.warnings.push(Warning::Unfit { device: name.clone(), why: unmet.to_string() });
        } else if helps {
            self.passing = Some(XdpHook::plan(&self.device, &link_pin(instance, &self.device), false)?);
        }
        Ok(self.passing.is_some())
    }

    /// Returns the classes that the device had, or none if its qdisc is new.
    fn add_classes(
        &mut self,
        wanted: &BTreeMap<u16, Class>,
        installed: Option<BTreeMap<u16, Class>>,
        damaged: bool,
    ) -> Result<BTreeMap<u16, Class>> {
        let found = std::mem::take(&mut self.found);
        if let Some(installed) = installed {
            let due = wanted.values().filter(|class| installed.get(&class.minor) != Some(class));
            match linux::set_classes(&self.device, &due.copied().collect::<Vec<_>>()) {
                Ok(()) => return Ok(installed),
                // What others have put into the qdisc may be in the way.
                Err(_) if damaged => {}
                Err(error) => return Err(error.into()),
            }
        }
        if self.owned || found {
            // One with the router's handle would be kept, whatever its settings.
            self.qdisc.undo()?;
            self.qdisc = RootQdisc::plan(&self.device, true)?;
        }
        self.qdisc.apply()?;
        linux::set_classes(&self.device, &wanted.values().copied().collect::<Vec<_>>())?;
        Ok(BTreeMap::new())
    }

    pub(super) fn undo(&self) -> Result<()> {
        self.passing.iter().try_for_each(|hook| unless_gone(hook.undo()))?;
        if self.found { Ok(()) } else { unless_gone(self.qdisc.undo()) }
    }
}

impl Devices {
    /// Adds the qdiscs, and the classes that are missing or differ. `installed` keeps those that were there and stay.
    pub fn add_classes(
        &mut self,
        host: &Host,
        wanted: &Classes,
        installed: &mut Classes,
        troubles: &mut Troubles,
    ) -> Result<()> {
        for egress in self.egress.iter_mut().filter(|egress| is_current(host, &egress.device)) {
            let name = egress.device.name.clone();
            let Some(wanted) = wanted.get(&name).filter(|_| !troubles.has_on_egress(&name)) else { continue };
            let added = egress.add_classes(wanted, installed.remove(&name), troubles.lacks(&name, Part::Classes));
            installed.extend(troubles.bear(&name, added)?.map(|classes| (name, classes)));
        }
        Ok(())
    }

    /// Notes the members that need a program to take redirected frames, and changes none. Says whether there are any.
    pub fn plan_passing(
        &mut self,
        instance: &Instance,
        Survey { host, stack }: &Survey,
        plan: &Plan,
        troubles: &mut Troubles,
    ) -> Result<bool> {
        let mut any = false;
        for egress in self.egress.iter_mut().filter(|it| is_current(host, &it.device)) {
            let name = egress.device.name.clone();
            let Some(link) = stack.get(egress.device.index).filter(|_| !plan.links.contains_key(&name)) else {
                continue;
            };
            let planned = egress.plan_passing(instance, link, host.devices[&name].takes_redirects, troubles);
            any |= troubles.bear(&name, planned)? == Some(true);
        }
        Ok(any)
    }

    /// Attaches those programs. A member whose driver refuses is served through the kernel.
    pub fn add_passing(&mut self, host: &Host, warnings: &mut Vec<Warning>) {
        for egress in &mut self.egress {
            let Some(hook) = egress.passing.as_ref().filter(|hook| hook.is_taken().is_ok_and(|taken| !taken)) else {
                continue;
            };
            if let Err(error) = hook.apply_passing() {
                (egress.passing, egress.refused_at) = (None, host.devices.get(&egress.device.name).map(|it| it.mtu));
                let why = format!("{error}; check the MTU and the number of queues");
                warnings.push(Warning::Unfit { device: egress.device.name.clone(), why });
            }
        }
    }
}
