//! The threads that watch the host. They act on a lost carrier at once, and gather the rest for the router's thread.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    thread,
    time::{Duration, Instant},
};

use vtn_model::{Escaped, Mac};

use super::{
    carriers::{Carrier, Carriers},
    notice::{Listener, Notice},
};
use crate::{
    Error, Result, Router,
    linux::{CarrierProbe, Event, LossDigest, Monitor, TcNotices, await_input},
};

/// The kernel holds back the notice of a NIC's lost carrier until a second after the one before, so those are also read.
const PROBE_INTERVAL: Duration = Duration::from_millis(15);
/// More NICs than this are read less often, and only if a [`LossDigest`] says so.
const FEW: usize = 32;
/// With this, a failover still takes well under 50 ms.
const INTERVAL_FOR_MANY: Duration = Duration::from_millis(25);
/// How often all carriers are read in any case.
const FULL_INTERVAL: Duration = Duration::from_secs(10);

/// The latest about a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Neighbour {
    At(Mac),
    /// The kernel has dropped the entry, or is resolving it.
    Forgotten,
    /// It did not answer.
    Failed,
}

/// What has happened since the router's thread last looked. However long that is, this grows no larger than the host.
#[derive(Default, PartialEq)]
pub struct News {
    /// Any device, of the router or not, has changed.
    pub devices: bool,
    /// The router's devices or the host's addresses have to be read again.
    pub survey: bool,
    pub neighbours: BTreeMap<(u32, IpAddr), Neighbour>,
}

/// Its threads end when it is dropped.
pub struct Watch {
    listener: Listener,
    carriers: Mutex<Carriers>,
    news: Mutex<News>,
}

/// Neither lock guards anything that a panic could leave half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Watch {
    pub fn start(router: &Router, listener: &Listener) -> Result<Arc<Self>> {
        let (mut monitor, mut probe) = (Monitor::open(None)?, CarrierProbe::open()?);
        let watch = Arc::new(Self {
            listener: listener.clone(),
            carriers: Carriers::new(router).into(),
            news: Mutex::default(),
        });
        watch.spawn("notices", move |watch| {
            let events = monitor.wait()?;
            events.into_iter().for_each(|event| watch.notice(event));
            Ok(())
        })?;
        let mut notices = TcNotices::open()?;
        watch.spawn("qdiscs", move |watch| {
            await_input(&notices);
            let changed = notices.read()?;
            if changed.is_none_or(|indexes| indexes.into_iter().any(|index| watch.carriers().watch(index))) {
                watch.tell(|news| news.survey = true);
            }
            Ok(())
        })?;
        let (mut all_read, mut digest) = (Instant::now(), None);
        watch.spawn("carriers", move |watch| {
            let mut carriers = watch.carriers();
            carriers.insist();
            let all = carriers.take_doubt() || all_read.elapsed() >= FULL_INTERVAL;
            let many = carriers.devices().values().filter(|device| device.told_late.is_some()).count() > FEW;
            drop(carriers);
            if all {
                all_read = Instant::now();
            }
            if !many || digest.get_or_insert_with(LossDigest::load).has_changed() || all {
                watch.probe(&mut probe, all)?;
            }
            thread::sleep(if many { INTERVAL_FOR_MANY } else { PROBE_INTERVAL });
            Ok(())
        })?;
        Ok(watch)
    }

    /// Repeats a step on a thread. A failure is the last that the listener hears of it.
    fn spawn(self: &Arc<Self>, name: &str, mut step: impl FnMut(&Self) -> Result<()> + Send + 'static) -> Result<()> {
        let (watch, listener) = (Arc::downgrade(self), self.listener.clone());
        let mut repeat = move || -> Option<Infallible> {
            loop {
                if let Err(error) = step(&*Weak::upgrade(&watch)?) {
                    listener(Notice::Failed(error));
                    return None;
                }
            }
        };
        thread::Builder::new().name(name.into()).spawn(move || _ = repeat()).map_err(Error::Thread)?;
        Ok(())
    }

    pub fn carriers(&self) -> MutexGuard<'_, Carriers> {
        lock(&self.carriers)
    }

    pub fn take_news(&self) -> News {
        std::mem::take(&mut lock(&self.news))
    }

    fn tell(&self, add: impl FnOnce(&mut News)) {
        let mut news = lock(&self.news);
        if *news == News::default() {
            (self.listener)(Notice::Wake);
        }
        add(&mut news);
    }

    fn notice(&self, event: Event) {
        match event {
            Event::Link(link) | Event::LinkGone(link) => {
                let ours = self.carriers().concern(&link);
                self.carrier(link.index(), link.up());
                if ours {
                    // A probe that is under way may write over this, and a device above it may follow with no notice.
                    self.carriers().doubt();
                }
                self.tell(|news| (news.devices, news.survey) = (true, news.survey || ours));
            }
            Event::Address { .. } | Event::LocalRoute(_) => self.tell(|news| news.survey = true),
            Event::Neighbour { index, address, mac } => {
                self.tell(|news| {
                    _ = news.neighbours.insert((index, address), mac.map_or(Neighbour::Forgotten, Neighbour::At))
                });
            }
            Event::NeighbourFailed { index, address } => {
                self.tell(|news| _ = news.neighbours.insert((index, address), Neighbour::Failed));
            }
            Event::Overrun => {
                tracing::warn!("the kernel's notices came too fast, so the host is read again");
                self.carriers().doubt();
                (self.listener)(Notice::Overrun);
                self.tell(|news| *news = News { devices: true, survey: true, neighbours: BTreeMap::new() });
            }
            Event::Route(_) | Event::NextHop(_) => {}
        }
    }

    /// Reads the carriers whose loss would be told late, or all.
    fn probe(&self, probe: &mut CarrierProbe, all: bool) -> Result<()> {
        // The lock is not held meanwhile, since the kernel may keep a probe waiting.
        let due = |(&index, device): (&u32, &Carrier)| {
            (all || device.up && device.told_late.is_some()).then(|| (index, device.told_late.clone(), device.up))
        };
        let devices: Vec<_> = self.carriers().devices().iter().filter_map(due).collect();
        for (index, source, was_up) in &devices {
            let mut is_up = || {
                let fed = source.as_ref().map_or(Ok(true), |(index, name)| probe.is_up_by_name(*index, name))?;
                if fed && all { probe.is_up(*index) } else { Ok(fed) }
            };
            // An answer that agrees with `was_up` may be older than a notice that came meanwhile.
            if is_up()? != *was_up {
                self.carrier(*index, !was_up);
            }
        }
        Ok(())
    }

    fn carrier(&self, index: u32, up: bool) {
        let mut carriers = self.carriers();
        let Some(name) = carriers.note(index, up) else { return };
        // Under the lock, so that the events of the two threads keep their order.
        (self.listener)(Notice::Device(name.clone(), up));
        drop(carriers);
        self.tell(|news| news.survey = true);
        tracing::info!("{} is {}", Escaped(&name), if up { "up" } else { "down" });
    }
}
