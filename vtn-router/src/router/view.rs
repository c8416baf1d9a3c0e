//! Reads a running instance, without a lock and beside its writer.

use std::collections::BTreeMap;

use vtn_common::{COUNTERS_VERSION, LAYOUT_VERSION};
use vtn_model::{Intent, Name, VtnId, rib::Rib};

use super::{
    Drift, Router,
    record::{self, Presence, Record},
    survey::Survey,
};
use crate::{
    Error, Result, Simulator,
    dataplane::{self, FORWARD, Meters, Objects},
    fib,
    linux::{self, Host, Instance, Stack, XdpMode, names},
    plan::{Plan, QueuePlan},
    stats::{Count, Stats},
    store::{Stored, write_snapshot},
};

/// From this layout on, the pins have today's names and the counters today's meaning.
const OLDEST_READABLE: u32 = 2;

/// An instance's links and queues as they were when the view was made, and its counters as they are.
pub struct View {
    instance: Instance,
    record: Record,
    host: Host,
    plan: Plan,
    vtn_names: BTreeMap<VtnId, Name>,
    pub(crate) objects: Objects,
    pub(crate) meters: Meters,
    stamp: record::Stamp,
    /// Its devices are in this thread's network namespace.
    pub(crate) here: bool,
}

impl Router {
    /// Stores what [`View::summary`] reads, if that has changed.
    pub(super) fn save_summary(&mut self) -> Result<()> {
        if self.summary_is_stale && self.is_running() {
            write_snapshot(&self.instance.file(names::RESOURCES), self.rib.structure())?;
            self.summary_is_stale = false;
        }
        Ok(())
    }
}

impl View {
    /// Reads an instance, from any network namespace, and with it every origin's objects.
    ///
    /// # Errors
    /// If it is not running, another release installed it, or privileges are missing.
    pub fn open(instance: &Instance) -> Result<(Self, Rib)> {
        Self::read(instance, || Ok(Stored::read(&instance.file(names::SOURCES))?.whole()?))
    }

    /// The same without routes, labels and the daemon's settings, and so as fast however many routes there are.
    ///
    /// # Errors
    /// As for [`View::open`].
    pub fn summary(instance: &Instance) -> Result<(Self, Rib)> {
        Self::read(instance, || match Stored::read(&instance.file(names::RESOURCES)).and_then(Stored::whole) {
            Ok(summary) if summary.version != 0 => Ok(summary),
            _ => Ok(Stored::read(&instance.file(names::SOURCES))?.whole()?),
        })
    }

    /// The same without any objects.
    ///
    /// # Errors
    /// As for [`View::open`].
    pub fn of(instance: &Instance) -> Result<Self> {
        Self::summary(instance).map(|(view, _)| view)
    }

    fn read(instance: &Instance, load: impl Fn() -> Result<Stored>) -> Result<(Self, Rib)> {
        let read = || {
            let stamp = record::stamp(instance);
            let (record, here) = match Record::find(instance)? {
                Presence::Absent => return Err(Error::NotRunning(instance.name().into())),
                Presence::Here(record) => (record, true),
                Presence::Elsewhere(record) => (record, false),
            };
            let stored = load()?;
            if record.misses(&stored) {
                return Err(Error::Damaged(instance.file(names::SOURCES)));
            }
            let rib = stored.rib;
            let host = record.host_for_reader(instance, rib.intent(), here)?;
            let view = Self::new(instance.clone(), record, rib.intent(), host, here)?;
            Ok((Self { stamp, ..view }, rib))
        };
        // The writer may just have unpinned the generation that the record named.
        read().or_else(|_| read())
    }

    /// Whether no file was applied since release 0.1 stored its objects, which left the daemon's settings out.
    pub fn lacks_settings(&self) -> bool {
        !self.record.has_settings
    }

    /// Reads the instance again if its links, VTNs, queues or host have changed, and says whether they have.
    ///
    /// # Errors
    /// As for [`View::open`].
    pub fn follow(&mut self) -> Result<bool> {
        let changed = record::stamp(&self.instance) != self.stamp;
        if changed {
            *self = Self::of(&self.instance)?;
        }
        Ok(changed)
    }

    pub(super) fn new(instance: Instance, record: Record, intent: &Intent, host: Host, here: bool) -> Result<Self> {
        if record.generation == 0 || !record.pins(&instance).exists() {
            return Err(Error::NotRunning(instance.name().into()));
        }
        if !(OLDEST_READABLE..=LAYOUT_VERSION).contains(&record.layout) || record.counters != COUNTERS_VERSION {
            return Err(Error::OtherRelease(instance.name().into()));
        }
        let objects = Objects::open(&record.pins(&instance))?;
        Ok(Self {
            plan: Plan::new(intent, &host, &record.slots)?,
            vtn_names: intent.vtn_names(),
            meters: if record.layout == LAYOUT_VERSION {
                Meters::new(&objects)
            } else {
                Meters::counters_alone(&objects)
            }?,
            stamp: record::stamp(&instance),
            objects,
            instance,
            record,
            host,
            here,
        })
    }

    /// Fails if its maps are those of an earlier release, of which only the counters can be read.
    pub(crate) fn require_current(&self) -> Result<()> {
        (self.record.layout == LAYOUT_VERSION)
            .then_some(())
            .ok_or_else(|| Error::OtherRelease(self.instance.name().into()))
    }

    /// Its instance.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// The host, as the tables were last written for it.
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Its links and queues, with every default worked out.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The names of the VTNs that have one.
    pub fn vtn_names(&self) -> &BTreeMap<VtnId, Name> {
        &self.vtn_names
    }

    /// Where the program runs on a link; `None` if the device is gone.
    pub fn xdp_mode(&self, link: &str) -> Option<XdpMode> {
        self.record.devices.ingress.iter().find(|ingress| &*ingress.device.name == link)?.mode
    }

    /// The id of the XDP program that its links should run.
    pub(crate) fn program_id(&self) -> Option<u32> {
        self.objects.id(FORWARD)
    }

    /// What it has installed on its devices and the kernel no longer has. Call this in its network namespace.
    pub(crate) fn drift(&self, intent: &Intent) -> Result<Vec<Drift>> {
        let (devices, (survey, _)) = (&self.record.devices, Survey::take(intent, &self.host)?);
        let mut drift = devices.drift(&survey, Some(&self.objects))?;
        drift.extend(devices.drift_of_queues(&survey.host, &self.plan.classes(), &devices.installed(&survey.host)?));
        let pinned = dataplane::is_pinned(&self.objects, &self.meters, &self.record.pins(&self.instance));
        drift.extend((!pinned).then(|| Drift::of_pins(&self.instance)));
        Ok(drift)
    }

    /// The devices below a link that the router has not set up.
    pub(crate) fn newcomers(&self, stack: &Stack, link: &Name) -> Vec<Name> {
        let all = self.record.devices.newcomers(stack).into_iter();
        all.filter_map(|(above, device)| (above == *link).then_some(device)).collect()
    }

    /// Whether a device's frames go through the kernel, because it cannot send what XDP redirects.
    pub fn is_slow(&self, device: &str) -> bool {
        self.host.devices.get(device).is_some_and(fib::is_slow)
    }

    /// A router off the wire that forwards as this one does, with this intent in effect.
    ///
    /// # Errors
    /// As for [`Simulator::new`].
    pub fn simulator(&self, intent: Intent) -> Result<Simulator> {
        Simulator::load(intent, self.host.clone(), Some(self.record.hash_seed))
    }

    /// The counters. Backlogs and device errors are 0 when read from another network namespace.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats::read(&self.meters, &self.vtn_names, &self.plan);
        for egress in self.record.devices.egress.iter().filter(|_| self.here) {
            let name = &egress.device.name;
            let uses_device = |queue: &QueuePlan| queue.devices().contains(name);
            // A device that has just gone has neither.
            let classes = linux::read_classes(&egress.device).unwrap_or_default();
            let (now, before) = (egress.device.tx_failures().unwrap_or_default(), egress.failures_before);

            for (queue, counters) in
                self.plan.queues.iter().zip(&mut stats.queues).filter(|(queue, _)| uses_device(queue))
            {
                let backlogs = queue.classes().filter_map(|minor| classes.get(&minor)).map(|class| class.stats);
                let counts = backlogs
                    .map(|class| Count { packets: class.backlog_packets.into(), bytes: class.backlog_bytes.into() });
                counters.backlog = counters.backlog + counts.sum();
            }
            let link = self.plan.queues.iter().find(|queue| uses_device(queue)).map(|queue| &queue.link);
            if let Some(link) = stats.links.iter_mut().find(|counters| Some(&counters.name) == link) {
                link.device_errors += (now.errors + now.dropped).saturating_sub(before.errors + before.dropped);
            }
        }
        stats
    }
}
