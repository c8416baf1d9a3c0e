//! Brings the kernel into line with the intent. It can start from whatever an interrupted or failed run has left, so
//! undoing a change is running it for the intent from before.
//!
//! All that the host may refuse is done before the tables change, and nothing is removed until they have.

use std::{fs, time::Duration};

use vtn_common::{COUNTERS_VERSION, LAYOUT_VERSION, admission::ticks};

use super::{Router, Warning, record, survey};
use crate::{
    Error, Result,
    dataplane::{Dataplane, Inheritance, monotonic_ns},
    host,
    intent::Key,
    plan::Plan,
    sources::Staged,
    tables::{self, Changed, Inputs},
};

/// How long the packets in a queue that is removed are given to leave.
const DRAIN: Duration = Duration::from_millis(200);

impl Router {
    /// Writes routes and labels only.
    pub(super) fn sync_routes(&mut self, staged: &Staged) -> Result<()> {
        let gateways = survey::gateways_set_by(self.sources.intent(), staged);
        let unknown = survey::resolve(&mut self.host, gateways, self.options.neighbour_wait)?;
        self.warnings.extend(unknown.into_iter().map(Warning::Unresolved));
        if !self.update_tables(Changed { structure: false, keys: staged.keys(), staged: Some(staged) }) {
            self.next_generation()?;
            self.run_programs(false)?;
            self.record.drop_older_generations(&self.instance)?;
        }
        Ok(())
    }

    /// Looks at the host again and writes everything that differs. With `strict`, an intent that does not suit the
    /// host is refused.
    pub(super) fn sync_all(&mut self, keys: &[Key], strict: bool) -> Result<()> {
        let intent = self.sources.intent();
        let mut host = survey::survey(intent, &self.host)?;
        let plan = Plan::new(intent, &host, &self.record.slots)?;
        if strict {
            survey::require_devices(intent, &host, &self.record.slots)?;
            plan.check(intent, &host)?;
        }
        let mut devices = self.record.devices.clone();
        devices.plan(&self.instance, &host, &plan, self.options.force)?;
        // The books spare a walk over all routes, but a change must not wait for a silent gateway that it removes.
        let gateways: std::collections::BTreeSet<_> = match self.dataplane.as_ref().map(|dataplane| &dataplane.books) {
            Some(books) if keys.is_empty() || books.gateways().all(|key| host.neighbours.contains_key(key)) => {
                books.gateways().cloned().chain(survey::gateways_at(intent, keys)).collect()
            }
            _ => survey::gateways(intent),
        };
        for (key, &mac) in
            self.host.neighbours.iter().filter(|(key, _)| self.options.keep_gateways && gateways.contains(key))
        {
            host.neighbours.entry(key.clone()).or_insert(mac);
        }
        let unknown = survey::resolve(&mut host, gateways, self.options.neighbour_wait)?;

        self.instance.create_pin_dir()?;
        self.record.devices = devices;
        self.record.slots.absorb(&plan.slots);
        self.record.save(&self.instance)?;
        (self.host, self.plan, self.synced) = (host, plan, false);

        let fresh = self.dataplane.is_none();
        if fresh {
            self.next_generation()?;
        }
        self.attach_new_links()?;
        let classes = self.plan.classes();
        self.record.devices.add_classes(&self.host, &classes, &mut self.classes)?;
        // Also for a fresh generation: attaching has read the devices again, and the tables get those indexes.
        self.connect()?;
        if !self.update_tables(Changed { structure: true, keys: if fresh { &[] } else { keys }, staged: None }) {
            self.next_generation()?;
        }
        self.run_programs(false)?;
        self.record.drop_older_generations(&self.instance)?;

        self.let_go();
        self.record.devices.prune(&self.host, &self.plan, &classes, &mut self.classes)?;
        if let Some(dataplane) = &mut self.dataplane {
            dataplane.meters.clear(&self.record.slots, &self.plan.slots);
        }
        self.record.slots = self.plan.slots.clone();
        record::save_resources(&self.instance, self.sources.intent())?;
        self.record.save(&self.instance)?;
        record::save_host(&self.instance, &self.host)?;
        self.synced = true;
        self.warn_of_host(unknown);
        Ok(())
    }

    /// Says whether the tables took the change. If not they are left to the packets, and must be built anew.
    fn update_tables(&mut self, changed: Changed) -> bool {
        let inputs = Inputs { intent: self.sources.intent(), host: &self.host, plan: &self.plan };
        self.dataplane.take_if(|dataplane| dataplane.update(inputs, changed, monotonic_ns()).is_err());
        self.dataplane.is_some()
    }

    /// Builds and pins new tables and programs. No packet meets them yet.
    fn next_generation(&mut self) -> Result<()> {
        let inputs = Inputs { intent: self.sources.intent(), host: &self.host, plan: &self.plan };
        let older = self.record.pins(&self.instance);
        let counters = self.record.counters == COUNTERS_VERSION;
        let inheritance =
            Inheritance { pins: &older, state: counters && self.record.layout == LAYOUT_VERSION, counters };
        let mut dataplane =
            Dataplane::build(inputs, self.record.hash_seed, older.exists().then_some(inheritance), false)?;
        self.warnings.extend((!counters).then_some(Warning::CountersLost));

        let mut record = self.record.clone();
        (record.generation, record.layout, record.counters) = (record.generation + 1, LAYOUT_VERSION, COUNTERS_VERSION);
        let pins = record.pins(&self.instance);
        if pins.exists() {
            fs::remove_dir_all(&pins).map_err(Error::file(&pins))?;
        }
        dataplane.objects.pin(&pins)?;
        if let Err(error) = dataplane.objects.watch_redirects(&pins) {
            self.warnings.push(Warning::NoTracepoint { why: error.to_string() });
        }
        dataplane.connect(inputs)?;
        record.save(&self.instance)?;
        for queue in &self.plan.queues {
            dataplane.meters.change_terms(queue.slot, &queue.terms, monotonic_ns());
        }
        (self.record, self.dataplane) = (record, Some(dataplane));
        Ok(())
    }

    /// Attaches the programs to links that lack them. They pass everything until the tables are next written.
    fn attach_new_links(&mut self) -> Result<()> {
        let Some(dataplane) = &mut self.dataplane else { return Ok(()) };
        let mut any = false;
        for ingress in self.record.devices.ingress.iter().filter(|ingress| ingress.mode.is_none()) {
            tables::announce(&mut dataplane.memory.directory[0], ingress.device.index, ingress.slot);
            any = true;
        }
        if any {
            self.run_programs(true)?;
            // Many drivers take redirected frames only once they run a program themselves.
            self.host.devices = survey::survey(self.sources.intent(), &self.host)?.devices;
        }
        Ok(())
    }

    fn run_programs(&mut self, new_links: bool) -> Result<()> {
        let Some(dataplane) = &self.dataplane else { return Ok(()) };
        self.record.devices.run(dataplane, &self.host, &self.plan, new_links, &mut self.warnings)
    }

    fn connect(&self) -> Result<()> {
        let inputs = Inputs { intent: self.sources.intent(), host: &self.host, plan: &self.plan };
        self.dataplane.as_ref().map_or(Ok(()), |dataplane| dataplane.connect(inputs))
    }

    /// Waits until no packet uses the slots that the plan has given up.
    fn let_go(&mut self) {
        let Some(dataplane) = self.dataplane.as_mut().filter(|_| self.record.slots != self.plan.slots) else { return };
        for (_, slot) in self.record.slots.links.without(&self.plan.slots.links) {
            tables::retire(&mut dataplane.memory.directory[0], slot);
        }
        // Without a grace period the slots' counters could start from a few packets, which is all the harm.
        _ = host::grace_period();
        let (queues, start) = (&dataplane.meters.shared().queues, std::time::Instant::now());
        for (_, slot) in self.record.slots.queues.without(&self.plan.slots.queues) {
            while !queues[usize::from(slot)].backlog.awaits_proof(ticks(monotonic_ns())) && start.elapsed() < DRAIN {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }

    fn warn_of_host(&mut self, unknown: Vec<host::NeighbourKey>) {
        for (name, device) in &self.host.devices {
            if device.index == 0 {
                self.warnings.push(Warning::DeviceGone { device: name.clone() });
            } else if tables::is_slow(device) {
                self.warnings.push(Warning::SlowEgress { device: name.clone() });
            }
        }
        let used: std::collections::BTreeSet<_> =
            self.dataplane.iter().flat_map(|dataplane| dataplane.books.gateways()).collect();
        self.warnings.extend(unknown.into_iter().filter(|key| used.contains(key)).map(Warning::Unresolved));
    }
}
