//! The steps that set devices up for XDP, and that a driver may answer by resetting its link.

use super::{
    Options, Router, Warning,
    reset::{self, ADDRESS_WAIT, Carriers},
    survey::Survey,
    troubles::Troubles,
};
use crate::{Result, fib, linux::Stack};

impl Router {
    /// The carriers to wait for after such a step, if this change waits.
    fn note_carriers(&self, options: &Options) -> Result<Option<Carriers>> {
        (!options.gateway_wait.is_zero()).then(|| Carriers::note(self.record.devices.indexes())).transpose()
    }

    /// The slots of the links that route any VLAN.
    pub(super) fn links_with_vlans(&self) -> Vec<u16> {
        let Some(dataplane) = &self.dataplane else { return Vec::new() };
        let slots = self.plan.slots.links.values().copied();
        slots.filter(|&slot| fib::routes_vlans(&dataplane.memory.config[0], slot)).collect()
    }

    /// Gives the devices the offloads and VLAN filters that the tables call for. Says whether any changed.
    pub(super) fn tune(&mut self, troubles: &mut Troubles) -> Result<bool> {
        let with_vlans = self.links_with_vlans();
        self.survey.stack = Stack::read()?;
        let due =
            self.record.devices.plan_tuning(&self.survey, &self.plan, |slot| with_vlans.contains(&slot), troubles)?;
        if due {
            self.record.save(&self.instance)?;
            self.record.devices.tune(troubles)?;
            self.record.save(&self.instance)?;
        }
        Ok(due)
    }

    /// Attaches the programs to the devices that lack them. Links pass everything until the tables are next written.
    /// Says whether a link was reset, and waited for.
    pub(super) fn take_devices(&mut self, troubles: &mut Troubles, options: &Options) -> Result<bool> {
        let carriers = self.note_carriers(options)?;
        let mut changed = self.tune(troubles)?;
        let (devices, Some(dataplane)) = (&mut self.record.devices, &mut self.dataplane) else { return Ok(false) };
        for ingress in devices.ingress.iter().filter(|it| it.mode.is_none() && !troubles.has(&it.device.name)) {
            fib::deactivate(&mut dataplane.memory.config[0], ingress.slot);
            changed = true;
        }
        devices.run(&dataplane.objects, &self.survey.host, &self.plan, true, troubles)?;
        if devices.plan_passing(&self.instance, &self.survey, &self.plan, troubles)? {
            self.record.save(&self.instance)?;
            self.record.devices.add_passing(&self.survey.host, &mut troubles.warnings);
            changed = true;
        }
        if !changed {
            return Ok(false);
        }
        let was_reset = carriers.map_or(Ok(false), Carriers::await_return)?;
        // Many drivers take redirected frames only now that they run a program.
        self.look_again(was_reset, troubles)?;
        Ok(was_reset)
    }

    /// Reads the devices again. The gateways' MACs stay, which the kernel forgets with the carrier, and so do the
    /// host's addresses, which a network manager may remove with it and put back.
    fn look_again(&mut self, was_reset: bool, troubles: &mut Troubles) -> Result<()> {
        let (intent, known) = (self.rib.intent(), &mut self.survey.host);
        let (mut now, mut lost) = (Survey::default(), Vec::new());
        reset::wait_until(if was_reset { ADDRESS_WAIT } else { std::time::Duration::ZERO }, || {
            now = Survey::take(intent, known)?.0;
            let is_lost =
                |name, address| now.host.devices.get(name).is_some_and(|it| it.up && !it.addresses.contains(address));
            let addresses = known.devices.iter().flat_map(|(name, it)| it.addresses.iter().map(move |it| (name, it)));
            lost =
                addresses.filter(|&(name, address)| is_lost(name, address)).map(|(it, &at)| (it.clone(), at)).collect();
            Ok(lost.is_empty())
        })?;
        for (name, device) in known.devices.iter_mut().filter(|(_, device)| device.index != 0) {
            // Another device of the same name has none of the programs yet.
            let Some(mut fresh) = now.host.devices.remove(name).filter(|fresh| fresh.index == device.index) else {
                device.up = false;
                continue;
            };
            fresh.addresses = std::mem::take(&mut device.addresses);
            *device = fresh;
        }
        let lost = lost.into_iter().filter(|_| was_reset);
        troubles.warnings.extend(lost.map(|(device, address)| Warning::AddressLost { device, address }));
        self.survey.stack = now.stack;
        Ok(())
    }

    /// Has the links that run a program run the newest generation's, and gives them back a filter that they have lost.
    pub(super) fn renew_programs(&mut self, troubles: &mut Troubles, options: &Options) -> Result<()> {
        let carriers = self.note_carriers(options)?;
        let Some(dataplane) = &self.dataplane else { return Ok(()) };
        self.record.devices.run(&dataplane.objects, &self.survey.host, &self.plan, false, troubles)?;
        carriers.map_or(Ok(false), Carriers::await_return).map(drop)
    }
}
