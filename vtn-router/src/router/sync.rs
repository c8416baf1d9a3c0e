//! Brings the kernel into line with the intent. It can start from whatever an interrupted or failed run has left, so
//! undoing a change is running it for the intent from before.
//!
//! All that the host may refuse is done before the tables change, and nothing is removed until they have.

use std::{collections::BTreeSet, fs, time::Duration};

use vtn_common::{COUNTERS_VERSION, LAYOUT_VERSION, admission::ticks};
use vtn_model::{Key, rib::Staged};

use super::{Options, Router, Warning, drift::Drift, prepare::Prepared, record, survey, troubles::Troubles};
use crate::{
    Error, Result,
    dataplane::{Carry, Dataplane, Inheritance, is_pinned, monotonic_ns},
    fib::{self, Changed, Inputs},
    linux::{self, Host},
};

/// How long the packets in a queue that is removed are given to leave.
const DRAIN: Duration = Duration::from_millis(200);

impl Router {
    /// Writes routes and labels only.
    pub(super) fn sync_routes(&mut self, staged: &Staged, options: &Options) -> Result<()> {
        let gateways = survey::gateways_set_by(self.rib.intent(), staged);
        let unknown = survey::resolve(&mut self.survey.host, gateways, options.gateway_wait)?;
        self.warnings.extend(unknown.into_iter().map(Warning::Unresolved));
        self.begun = Some(Vec::new());
        let (vlans, mut troubles) = (self.links_with_vlans(), Troubles::default());
        if !self.update_tables(Changed { structure: false, keys: staged.keys(), staged: Some(staged) }) {
            self.next_generation()?;
            self.change_over(&mut troubles, options)?;
        }
        if self.links_with_vlans() != vlans {
            self.tune(&mut troubles)?;
        }
        self.warnings.extend(troubles.into_warnings());
        Ok(())
    }

    /// Writes everything that differs, for a change of the objects with these keys.
    pub(super) fn sync_all(&mut self, prepared: Prepared, keys: &[Key], options: &Options) -> Result<()> {
        if self.sync_once(prepared, keys, options)? {
            // A device has lost with one role what it needs for another. That is no repair.
            let mut warnings = std::mem::take(&mut self.warnings);
            warnings.retain(|warning| !matches!(warning, Warning::SlowEgress { .. }));
            self.sync_once(self.prepare(&[], options)?, &[], options)?;
            self.warnings.retain(|warning| !matches!(warning, Warning::Repaired(_)) && !warnings.contains(warning));
            self.warnings.splice(..0, warnings);
        }
        Ok(())
    }

    /// Says whether there is more to do.
    fn sync_once(&mut self, prepared: Prepared, keys: &[Key], options: &Options) -> Result<bool> {
        let Prepared { mut survey, plan, devices, mut installed, mut troubles } = prepared;
        let mut unknown = self.resolve_gateways(&mut survey.host, keys, options)?;

        self.begun.get_or_insert_with(|| troubles.repairs());
        self.instance.create_pin_dir()?;
        self.record.devices = devices;
        self.record.slots.absorb(&plan.slots);
        self.record.save(&self.instance)?;
        (self.survey, self.plan, self.synced) = (survey, plan, false);

        self.give_up_worn_generation(&mut troubles)?;
        let fresh = self.dataplane.is_none();
        if fresh {
            self.next_generation()?;
        }
        self.connect()?;
        if self.take_devices(&mut troubles, options)? {
            let gateways = unknown.into_iter().collect();
            unknown = survey::resolve(&mut self.survey.host, gateways, options.gateway_wait)?;
        }
        let classes = self.plan.classes();
        self.record.devices.add_classes(&self.survey.host, &classes, &mut installed, &mut troubles)?;
        if !self.update_tables(Changed { structure: true, keys: if fresh { &[] } else { keys }, staged: None }) {
            self.next_generation()?;
        }
        self.record.devices.renumber(&self.plan);
        self.connect()?;
        self.change_over(&mut troubles, options)?;
        // Only now is it known which links route VLANs, and which bonds run in generic mode.
        self.tune(&mut troubles)?;

        self.let_go();
        let again = self.record.devices.prune(&self.survey, &self.plan, &classes, &installed, &mut troubles)?;
        self.connect()?;
        if let Some(dataplane) = &mut self.dataplane {
            dataplane.meters.clear(&self.record.slots, &self.plan.slots);
        }
        self.record.slots = self.plan.slots.clone();
        self.save_summary()?;
        self.record.save(&self.instance)?;
        record::save_host(&self.instance, &self.survey.host)?;
        self.synced = true;
        self.warnings.extend(self.record.recovery.take());
        self.warn_of_host(unknown, troubles);
        Ok(again)
    }

    /// Adds the gateways' MACs to a host that was just surveyed, and returns those that stay unknown.
    fn resolve_gateways(&self, host: &mut Host, keys: &[Key], options: &Options) -> Result<Vec<linux::NeighbourKey>> {
        let intent = self.rib.intent();
        // The shadow tables spare a walk over all routes, but a change must not wait for a silent gateway that it removes.
        let gateways: BTreeSet<_> = match self.dataplane.as_ref().map(|dataplane| &dataplane.shadow) {
            Some(shadow) if keys.is_empty() || shadow.gateways().all(|key| host.neighbours.contains_key(key)) => {
                shadow.gateways().cloned().chain(survey::gateways_at(intent, keys)).collect()
            }
            _ => survey::gateways(intent),
        };
        let known = self.survey.host.neighbours.iter();
        for (key, &mac) in known.filter(|(key, _)| options.keep_gateways && gateways.contains(key)) {
            host.neighbours.entry(key.clone()).or_insert(mac);
        }
        survey::resolve(host, gateways, options.gateway_wait)
    }

    /// Has the next generation built if this one has lost pins, or lacks room for the machine's CPUs.
    fn give_up_worn_generation(&mut self, troubles: &mut Troubles) -> Result<()> {
        let Some(dataplane) = &self.dataplane else { return Ok(()) };
        let pins = self.record.pins(&self.instance);
        let unpinned = !is_pinned(&dataplane.objects, &dataplane.meters, &pins);
        if unpinned {
            troubles.drift.insert(Drift::of_pins(&self.instance));
            // The next one finds the counters by their pin.
            dataplane.objects.pin(&pins)?;
        }
        self.dataplane.take_if(|dataplane| unpinned || !dataplane.meters.fit_cpus());
        Ok(())
    }

    /// Says whether the tables took the change. If not they are left to the packets, and must be built anew.
    fn update_tables(&mut self, changed: Changed) -> bool {
        let inputs = Inputs { intent: self.rib.intent(), host: &self.survey.host, plan: &self.plan };
        self.dataplane.take_if(|dataplane| dataplane.update(inputs, changed, monotonic_ns()).is_err());
        self.dataplane.is_some()
    }

    /// Builds and pins new tables and programs. No packet meets them yet.
    fn next_generation(&mut self) -> Result<()> {
        let inputs = Inputs { intent: self.rib.intent(), host: &self.survey.host, plan: &self.plan };
        let older = self.record.pins(&self.instance);
        let counters = self.record.counters == COUNTERS_VERSION;
        let mut carry = counters.then(|| Carry::if_needed(&older).ok().flatten()).flatten();
        let state = counters && self.record.layout == LAYOUT_VERSION;
        let inheritance = Inheritance { pins: &older, state, counters, cpus: carry.is_none() };
        let mut dataplane =
            Dataplane::build(inputs, self.record.hash_seed, older.exists().then_some(inheritance), false)?;
        self.warnings.extend((!counters && !self.record.is_salvaged()).then_some(Warning::CountersLost));

        let mut record = self.record.clone();
        (record.generation, record.layout, record.counters) = (record.generation + 1, LAYOUT_VERSION, COUNTERS_VERSION);
        record.devices.renumber(&self.plan);
        let pins = record.pins(&self.instance);
        if pins.exists() {
            fs::remove_dir_all(&pins).map_err(Error::file(&pins))?;
        }
        dataplane.objects.pin(&pins)?;
        if let Err(error) = dataplane.watch_losses(&pins) {
            self.warnings.push(Warning::NoTracepoint { why: error.to_string() });
        }
        dataplane.connect(inputs, &record.devices.slots(&self.survey.stack, inputs.host, inputs.plan))?;
        carry.iter_mut().for_each(|carry| carry.settle(&mut dataplane.meters));
        record.save(&self.instance)?;
        for queue in &self.plan.queues {
            dataplane.meters.change_profile(queue.slot, &queue.profile, monotonic_ns());
        }
        (self.record, self.dataplane, self.carry) = (record, Some(dataplane), carry.or(self.carry.take()));
        Ok(())
    }

    /// Has all links run the newest generation, and lets go of the older ones.
    fn change_over(&mut self, troubles: &mut Troubles, options: &Options) -> Result<()> {
        self.renew_programs(troubles, options)?;
        self.record.drop_older_generations(&self.instance)?;
        if let Some((mut carry, dataplane)) = self.carry.take().zip(self.dataplane.as_mut()) {
            carry.settle(&mut dataplane.meters);
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<()> {
        let inputs = Inputs { intent: self.rib.intent(), host: &self.survey.host, plan: &self.plan };
        let slots = self.record.devices.slots(&self.survey.stack, inputs.host, inputs.plan);
        self.dataplane.as_mut().map_or(Ok(()), |dataplane| dataplane.connect(inputs, &slots))
    }

    /// Waits until no packet uses the slots that the plan has given up.
    fn let_go(&mut self) {
        let Some(dataplane) = self.dataplane.as_mut().filter(|_| self.record.slots != self.plan.slots) else { return };
        for (_, slot) in self.record.slots.links.without(&self.plan.slots.links) {
            fib::retire(&mut dataplane.memory.config[0], slot);
        }
        // Without a grace period the slots' counters could start from a few packets, which is all the harm.
        _ = linux::grace_period();
        let (queues, start) = (&dataplane.meters.shared().queues, std::time::Instant::now());
        for (_, slot) in self.record.slots.queues.without(&self.plan.slots.queues) {
            while !queues[usize::from(slot)].backlog.awaits_proof(ticks(monotonic_ns())) && start.elapsed() < DRAIN {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }

    fn warn_of_host(&mut self, unknown: Vec<linux::NeighbourKey>, troubles: Troubles) {
        self.warnings.extend(self.survey.warnings(self.rib.intent(), &troubles));
        let with_vlans = self.links_with_vlans();
        for (name, device) in self.survey.host.devices.iter().filter(|(_, device)| device.index != 0) {
            self.warnings.extend(fib::is_slow(device).then(|| Warning::SlowEgress { device: name.clone() }));
            let hidden = device.generic_xdp
                && self.survey.stack.get(device.index).is_some_and(linux::Link::hides_tags)
                && self.plan.slots.links.get(name).is_some_and(|slot| with_vlans.contains(slot));
            self.warnings.extend(hidden.then(|| Warning::TagsHidden { link: name.clone() }));
        }
        self.warnings.extend(troubles.into_warnings());
        let used: BTreeSet<_> = self.dataplane.iter().flat_map(|dataplane| dataplane.shadow.gateways()).collect();
        let could_answer = |key: &linux::NeighbourKey| self.survey.host.devices.get(&key.link).is_some_and(|it| it.up);
        self.warnings
            .extend(unknown.into_iter().filter(|key| used.contains(key) && could_answer(key)).map(Warning::Unresolved));
    }
}
