//! Cheap looks at the kernel, for the changes of which it sends no notice.

use vtn_model::Name;

use super::{Router, survey::Survey};
use crate::{
    Result,
    dataplane::{FORWARD, is_pinned},
    fib,
    linux::{self, Device, Host, Stack},
};

/// The devices that are not as the tables, which were written for one host, need them in another.
pub fn stale_devices<'a>(written: &'a Host, now: &'a Host) -> impl Iterator<Item = Name> + 'a {
    let essentials = |it: &Device| (it.index, it.mac, it.mtu, it.up, it.speed, fib::is_slow(it));
    let differs = move |(name, before): &(&Name, &Device)| {
        now.devices.get(*name).is_some_and(|now| {
            essentials(&Device { speed: now.speed.or(before.speed), ..now.clone() }) != essentials(before)
        })
    };
    written.devices.iter().filter(differs).map(|(name, _)| name.clone())
}

impl Router {
    /// Whether the programs are attached and pinned, and the CPUs and the tunnels' routes are as they were.
    pub(crate) fn is_intact(&self) -> Result<bool> {
        let Some(dataplane) = &self.dataplane else { return Ok(true) };
        let is_routed =
            |index| self.survey.stack.get(index).and_then(|it| it.tunnel).is_some_and(|it| it.device.is_none());
        if self.device_indexes().any(is_routed) && !self.record.devices.newcomers(&Stack::read()?).is_empty() {
            return Ok(false);
        }
        Ok(dataplane.objects.id(FORWARD).is_some_and(|id| self.record.devices.run_programs(&self.instance, id))
            && is_pinned(&dataplane.objects, &dataplane.meters, &self.record.pins(&self.instance))
            && dataplane.meters.fit_cpus()
            && linux::online_cpus()? == self.survey.host.cpus)
    }

    /// Whether any device has changed, if only in that it takes redirected frames, as a veth does with its peer.
    pub(crate) fn is_stale(&self) -> Result<bool> {
        let (now, _) = Survey::take(self.rib.intent(), &self.survey.host)?;
        Ok(stale_devices(&self.survey.host, &now.host).next().is_some())
    }

    /// The interface indexes of all devices whose changes concern it.
    pub(crate) fn device_indexes(&self) -> impl Iterator<Item = u32> {
        self.record.devices.indexes()
    }

    /// The devices as they were when the tables were last written.
    pub(crate) fn stack(&self) -> &Stack {
        &self.survey.stack
    }
}
