//! An intent's links and queues on one host: every default worked out, every slot given. Needs no kernel.

mod slots;

use std::{collections::BTreeMap, time::Duration};

pub(crate) use slots::Slots;
use vtn_common::{
    admission::{LinkProfile, LinkSettings, Profile, Settings, bytes_in, ticks},
    limits, tag,
};

use crate::{
    Result,
    linux::{Class, Host},
};
use vtn_model::{Intent, Invalid, Key, Link, Name, Queue, Rate, Time, VtnId};

/// What the kernel may add to a link's MTU: an Ethernet header and a VLAN tag.
const FRAMING: u64 = 18;

/// A link as it will run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkPlan {
    /// What its queues share; `None` if neither the configuration nor the device says, and nothing is limited.
    pub bandwidth: Option<Rate>,
    /// The sum of its queues' guarantees.
    pub reserved: Rate,
    /// The CPU that serves its queues.
    pub cpu: u32,
    /// Bytes charged a frame beyond its length.
    pub overhead: u32,
    pub(crate) slot: u8,
    pub(crate) settings: LinkSettings,
    pub(crate) profile: LinkProfile,
}

/// A queue as it will run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QueuePlan {
    /// Its link.
    pub link: Name,
    /// Its VTNs; none for the link's best-effort queue.
    pub vtns: Vec<VtnId>,
    /// What is guaranteed.
    pub rate: Rate,
    /// How far it may borrow.
    pub ceil: Rate,
    /// The longest wait.
    pub delay: Duration,
    /// The bytes that may leave at once.
    pub burst: u64,
    /// The devices that it leaves by, if not the link's own.
    pub members: Vec<Name>,
    pub(crate) slot: u16,
    settings: Settings,
    pub(crate) profile: Profile,
}

impl QueuePlan {
    /// The devices that it leaves by.
    pub fn devices(&self) -> &[Name] {
        if self.members.is_empty() { std::slice::from_ref(&self.link) } else { &self.members }
    }

    /// The minor numbers of its HTB classes: one for its rate, and one for its ceiling if it borrows. A best-effort
    /// queue also has some between the two.
    pub fn classes(&self) -> impl Iterator<Item = u16> {
        self.profile.paces().map(|pace| tag::class(self.slot, pace))
    }
}

/// The links and queues of a router.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Plan {
    /// The links.
    pub links: BTreeMap<Name, LinkPlan>,
    /// The queues by link, the best-effort one first.
    pub queues: Vec<QueuePlan>,
    pub(crate) slots: Slots,
}

impl Plan {
    /// Plans a valid intent. It does not look whether the intent suits the host, since a running router has to go on
    /// when the host changes under it: see [`Plan::check`].
    pub(crate) fn new(intent: &Intent, host: &Host, previous: &Slots) -> Result<Self> {
        let mut plan = Self { slots: previous.renew(intent)?, ..Self::default() };
        for (name, link) in &intent.links {
            let link = plan.link(intent, host, name, link);
            let bandwidth = Rate(link.settings.bandwidth);
            let mut best_effort = Queue::new([], Rate(bandwidth.0.saturating_sub(link.reserved.0)));
            best_effort.ceil = Some(bandwidth.into());
            // The default for a slow queue would make all that borrows wait long too.
            best_effort.delay = Some(Time(Duration::from_nanos(settings(bandwidth, None).delay() / ticks(1))));
            plan.queues.push(queue(name, &link, link.slot.into(), &best_effort));
            for (key, configured) in intent.queues_on(name) {
                plan.queues.push(queue(name, &link, plan.slots.queues[key], configured));
            }
            plan.links.insert(name.clone(), link);
        }
        Ok(plan)
    }

    fn link(&self, intent: &Intent, host: &Host, name: &Name, link: &Link) -> LinkPlan {
        let device = host.devices.get(name);
        let bandwidth = link.bandwidth.or(device.and_then(|device| device.speed));
        let settings = LinkSettings {
            bandwidth: bandwidth.map_or(limits::MAX_RATE, |rate| rate.0),
            frame: u64::from(device.map_or(1500, |device| device.mtu) + link.overhead) + FRAMING,
            cpus: host.cpus.len() as u64,
        };
        LinkPlan {
            bandwidth,
            reserved: Rate(intent.queues_on(name).map(|(_, queue)| queue.rate.of(Rate(settings.bandwidth)).0).sum()),
            cpu: link.cpu.filter(|cpu| host.cpus.contains(cpu)).or(host.cpus.last().copied()).unwrap_or(0),
            slot: self.slots.links[name] as u8,
            overhead: link.overhead,
            settings,
            profile: LinkProfile::new(&settings),
        }
    }

    /// Checks that the intent suits the host.
    pub(crate) fn check(&self, intent: &Intent, host: &Host) -> Result<(), Invalid> {
        self.links.keys().try_for_each(|name| self.check_link(intent, host, name))
    }

    /// The same for one link and its queues.
    pub(crate) fn check_link(&self, intent: &Intent, host: &Host, name: &Name) -> Result<(), Invalid> {
        let link = &self.links[name];
        let fault = |field, cause: String, fix| Err(Invalid::new(Key::Link(name.clone()), field, cause, fix));
        match link.bandwidth {
            Some(bandwidth) => intent.check_bandwidth(name, bandwidth)?,
            None if intent.queues_on(name).next().is_none() => {}
            None => return fault("name", format!("{name} has queues and reports no speed"), "give it a `bandwidth`"),
        }
        if let Some(cpu) = intent.links[name].cpu.filter(|&cpu| cpu != link.cpu) {
            return fault("cpu", format!("CPU {cpu} is not online"), "name one that `lscpu` lists as online");
        }
        let mtu = |name: &Name| host.devices.get(name).filter(|device| device.index != 0).map(|device| device.mtu);
        for (key, queue) in intent.queues_on(name) {
            let is_less = |member: &&Name| mtu(member).zip(mtu(name)).is_some_and(|(own, link)| own < link);
            if let Some(member) = queue.member_devices().iter().find(is_less) {
                let cause = format!("the MTU of {member} is less than that of {name}");
                return Err(Invalid::new(Key::Queue(key.clone()), "member", cause, "give both the same MTU"));
            }
        }
        Ok(())
    }

    /// The HTB classes of each device, by minor number.
    pub(crate) fn classes(&self) -> BTreeMap<Name, BTreeMap<u16, Class>> {
        let mut devices: BTreeMap<Name, BTreeMap<u16, Class>> = BTreeMap::new();
        for queue in &self.queues {
            let link = &self.links[&queue.link];
            let class = |minor, rate: Rate, bucket: u64, priority, wait| {
                // XDP keeps the backlog within the delay. This limit is met only if HTB has fallen behind.
                let limit = bytes_in(wait, rate.0) * 3 / 2 + queue.burst + 4 * link.settings.frame;
                let class = Class {
                    minor,
                    rate_bytes: rate.0 / 8,
                    overhead: link.overhead as u16,
                    bucket_ns: bucket / ticks(1),
                    priority,
                    limit_bytes: limit.min(1 << 30) as u32,
                };
                (minor, class.rounded())
            };
            for device in queue.devices() {
                let classes = devices.entry(device.clone()).or_default();
                // The host's class may send at the link's whole bandwidth, before all others.
                let host =
                    class(tag::HOST_CLASS, Rate(link.settings.bandwidth), ticks(2_000_000), 0, ticks(50_000_000));
                classes.entry(host.0).or_insert(Class { limit_bytes: host.1.limit_bytes.max(1 << 18), ..host.1 });
                let Profile { bucket, delay, .. } = queue.profile;
                for (pace, minor) in queue.profile.paces().zip(queue.classes()) {
                    classes.extend([class(minor, Rate(queue.settings.rate_at(pace)), bucket, 1, delay)]);
                }
            }
        }
        devices
    }
}

fn settings(rate: Rate, ceil: Option<Rate>) -> Settings {
    Settings {
        rate: rate.0,
        ceil: ceil.map_or(rate, |ceil| ceil.max(rate)).0,
        delay_ns: None,
        burst: None,
        stepped: false,
    }
}

fn queue(name: &Name, link: &LinkPlan, slot: u16, queue: &Queue) -> QueuePlan {
    let delay_ns = queue.delay.map(|Time(delay)| delay.as_nanos() as u64);
    let (stepped, bandwidth) = (queue.vtns.is_empty(), Rate(link.settings.bandwidth));
    let (rate, ceil) = (queue.rate.of(bandwidth), queue.ceil.map(|ceil| ceil.of(bandwidth)));
    let settings = Settings { delay_ns, burst: queue.burst.map(|size| size.0), stepped, ..settings(rate, ceil) };
    QueuePlan {
        link: name.clone(),
        vtns: queue.vtns.iter().copied().collect(),
        rate,
        ceil: Rate(settings.ceil),
        delay: Duration::from_nanos(settings.delay() / ticks(1)),
        burst: settings.burst_at(settings.rate, &link.settings),
        members: queue.member_devices().to_vec(),
        slot,
        settings,
        profile: Profile::new(&settings, &link.settings, link.slot),
    }
}
