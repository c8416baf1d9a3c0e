//! All of a change that can be told by looking: whether it suits the host, and what each device needs for it.

use std::collections::BTreeMap;

use vtn_model::{Intent, Invalid, Key, Name, did_you_mean};

use super::{
    Options, Router, Warning,
    devices::{Classes, Devices},
    survey::Survey,
    troubles::Troubles,
};
use crate::{
    Result,
    dataplane::Objects,
    linux::{self, DeviceId, Host, HostError, Inspector, Link, Stack, drivers::Effect},
    plan::{Plan, Slots},
};

/// A change that nothing visible stands in the way of.
pub struct Prepared {
    pub survey: Survey,
    pub plan: Plan,
    pub devices: Devices,
    /// The classes that the kernel has now.
    pub installed: Classes,
    pub troubles: Troubles,
}

impl Router {
    /// Refuses if a device that the objects with these keys are about does not suit them. Other devices get warnings.
    pub(super) fn prepare(&self, keys: &[Key], options: &Options) -> Result<Prepared> {
        let (Self { instance, record, .. }, intent) = (self, self.rib.intent());
        // A dry run has no shadow tables, and so no data plane, but is to tell what the pinned programs have lost.
        let pinned = (self.writing.is_none()).then(|| Objects::open(&record.pins(instance)).ok()).flatten();
        let programs = self.dataplane.as_ref().map(|dataplane| &dataplane.objects).or(pinned.as_ref());
        let mut troubles = Troubles::of_change(&record.slots, intent, keys);
        let (mut survey, misfits) = Survey::take(intent, &self.survey.host)?;
        for (name, error) in misfits.into_iter().chain(collisions(intent, &survey.host, &survey.stack)) {
            // Either of two names may be the new one.
            let blamed = match &error {
                HostError::SameDevice { other, .. } if troubles.touches(other) => other.clone(),
                _ => name.clone(),
            };
            troubles.bear::<()>(&blamed, Err(error.into()))?;
            survey.give_up(&name);
        }
        let plan = Plan::new(intent, &survey.host, &record.slots)?;
        if !options.await_devices {
            require_devices(intent, &survey, &record.slots, &troubles)?;
        }
        for (name, link) in &plan.links {
            let Err(invalid) = plan.check_link(intent, &survey.host, name) else { continue };
            if troubles.touches(name) && !(options.await_devices && link.bandwidth.is_none()) {
                return Err(invalid.into());
            }
            // A device that is down has a warning for that, and may well have a speed once it is up.
            if link.bandwidth.is_none() && !survey.host.devices[name].up {
                continue;
            }
            let why = format!("{}: {}; {}", invalid.key, invalid.cause, invalid.fix);
            troubles.warnings.push(Warning::Unfit { device: name.clone(), why });
        }

        let mut devices = record.devices.clone();
        troubles.drift.extend(devices.drift(&survey, programs)?);
        for name in devices.plan(instance, &survey, &plan, programs, options.force, &mut troubles)? {
            survey.give_up(&name);
        }
        check_drivers(&mut devices, &survey, &plan, &mut troubles)?;
        let installed = devices.installed(&survey.host)?;
        troubles.drift.extend(record.devices.drift_of_queues(&survey.host, &self.plan.classes(), &installed));
        Ok(Prepared { survey, plan, devices, installed, troubles })
    }
}

/// Refuses a device that does not exist, unless the router had it before.
fn require_devices(intent: &Intent, survey: &Survey, before: &Slots, troubles: &Troubles) -> Result<()> {
    let members = intent
        .queues
        .iter()
        .flat_map(|(key, queue)| queue.member_devices().iter().map(|name| (name, Key::Queue(key.clone()), "member")));
    for (name, key, field) in intent.links.keys().map(|name| (name, Key::Link(name.clone()), "name")).chain(members) {
        let known = before.links.contains_key(name) || before.members.contains_key(name);
        if troubles.touches(name) && !known && survey.stack.named(name).is_none() {
            let names = linux::device_names()?;
            let fix = did_you_mean(name, names.iter().map(|name| &**name), "name one that `ip link` lists");
            return Err(Invalid::new(key, field, format!("this network namespace has no device {name}"), fix).into());
        }
    }
    Ok(())
}

/// The links that the programs could not tell from another, since they look at 16 bits of an interface index. Of two,
/// it is the newer device's.
pub fn collisions(intent: &Intent, host: &Host, stack: &Stack) -> Vec<(Name, HostError)> {
    let mut receivers: Vec<(&Link, &Name)> = Vec::new();
    for (name, device) in host.devices.iter().filter(|(name, _)| intent.links.contains_key(*name)) {
        receivers.extend(stack.with_slaves(device.index).map(|it| (it, name)));
    }
    receivers.sort_by_key(|(device, _)| device.index);
    let mut seen = BTreeMap::new();
    let collision = |(device, link): (&Link, &Name)| {
        let (other, other_link) = seen.entry(device.index as u16).or_insert((device.id(), link.clone())).clone();
        let cause = format!("the interface indexes of {} and {} agree in their low 16 bits", other.name, device.name);
        let error = HostError::Unfit { device: link.clone(), cause, fix: "create one of the two devices anew".into() };
        (other.index != device.index && other_link != *link).then(|| (link.clone(), error))
    };
    receivers.into_iter().filter_map(collision).collect()
}

/// Refuses a new link on which native XDP would fail, if the change is about it. If not, the link gets generic XDP.
fn check_drivers(
    devices: &mut Devices,
    Survey { host, stack }: &Survey,
    plan: &Plan,
    troubles: &mut Troubles,
) -> Result<()> {
    let mut inspector = Inspector::open()?;
    for ingress in devices.ingress.iter_mut().filter(|ingress| ingress.is_wanted(host, plan)) {
        let DeviceId { name, index } = &ingress.device;
        let Some(link) = stack.get(*index) else { continue };
        let is_new = ingress.mode.is_none();
        ingress.objection = None;
        for unmet in inspector.unmet_for_xdp(stack, name, link)? {
            match unmet.effect {
                Effect::Refusal if is_new && troubles.touches(name) => {
                    return Err(HostError::Unfit { device: name.clone(), cause: unmet.cause, fix: unmet.fix }.into());
                }
                Effect::Refusal | Effect::Generic if is_new => ingress.objection = Some(unmet.to_string()),
                _ => troubles.warnings.push(Warning::Unfit { device: name.clone(), why: unmet.to_string() }),
            }
        }
        for device in stack.below(*index).into_iter().chain([link]).filter(|_| is_new) {
            let peer = inspector.peer(device).filter(|peer| peer.offloads_checksums() || peer.offloads_tags());
            troubles
                .warnings
                .extend(peer.map(|peer| Warning::PeerOffloads { link: device.name.clone(), peer: peer.name }));
        }
    }
    for (name, link) in host.devices.iter().filter_map(|(name, device)| Some((name, stack.get(device.index)?))) {
        let unmet = inspector.unmet_for_redirects(stack, link)?.into_iter();
        troubles.warnings.extend(unmet.map(|unmet| Warning::Unfit { device: name.clone(), why: unmet.to_string() }));
    }
    Ok(())
}
