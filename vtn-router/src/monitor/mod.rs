//! Keeps a router in step with its host: devices, what it has installed on them, addresses and gateways.

mod carriers;
mod notice;
mod watch;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

pub use notice::Notice;
use vtn_model::{Escaped, Mac};

use self::{
    notice::Listener,
    watch::{Neighbour, News, Watch},
};
use crate::{
    Drift, Options, Result, Router, Warning,
    linux::{self, NeighbourKey, Ports},
};

/// The least time from the end of one survey to the next, so that a storm of notices leaves time for transactions.
const SURVEY_PAUSE: Duration = Duration::from_millis(10);
/// After a survey that failed, if only on one device.
const SURVEY_RETRY: Duration = Duration::from_secs(5);
/// More surveys with repairs than this, in this time, mean that something else manages a device too.
const CONTEST: (usize, Duration) = (20, Duration::from_secs(20));
/// The pause between surveys then.
const CONTEST_PAUSE: Duration = Duration::from_millis(500);
/// How often the router looks for what the kernel sends no notice of, such as a program that was detached.
const AUDIT: Duration = Duration::from_millis(500);
/// How often it looks whether a device that could not take redirected frames now can.
const SLOW_AUDIT: Duration = Duration::from_secs(5);
/// How often the kernel is told that the gateways are in use. It probes them by its own timers.
const KEEP_FRESH: Duration = Duration::from_secs(5);
/// The same while one has no MAC.
const KEEP_ASKING: Duration = Duration::from_secs(1);

/// Follows the kernel's notices for a [`Router`].
///
/// Its threads take a link that has lost its carrier out of use at once, whatever the router is busy with. All else is
/// done by [`NetlinkMonitor::step`], which the router's thread calls after each [`Notice::Wake`], and when it is due.
pub struct NetlinkMonitor {
    listener: Listener,
    watch: Arc<Watch>,
    ports: Ports,
    /// As last announced.
    gateways: BTreeMap<NeighbourKey, Option<Mac>>,
    survey_at: Option<Instant>,
    no_survey_before: Instant,
    ask_at: Instant,
    audit_at: Instant,
    /// Set while a device cannot take redirected frames.
    slow_audit_at: Option<Instant>,
    /// When the latest surveys with repairs were.
    repaired_at: Vec<Instant>,
    /// The last survey failed as a whole, so the next waits for its time whatever an audit finds.
    failed: bool,
    /// What the last survey had to say, which is not said again.
    complaints: BTreeSet<String>,
}

impl NetlinkMonitor {
    /// Starts the threads, which end when it is dropped. Any of them may call `listener`.
    ///
    /// # Errors
    /// If a socket or a thread cannot be had.
    pub fn start(router: &Router, listener: impl Fn(Notice) + Send + Sync + 'static) -> Result<Self> {
        let listener: Listener = Arc::new(listener);
        Ok(Self {
            watch: Watch::start(router, &listener)?,
            listener,
            ports: Ports::new(),
            gateways: BTreeMap::new(),
            survey_at: None,
            no_survey_before: Instant::now(),
            ask_at: Instant::now(),
            audit_at: Instant::now() + AUDIT,
            slow_audit_at: None,
            repaired_at: Vec::new(),
            failed: false,
            complaints: BTreeSet::new(),
        })
    }

    /// When [`NetlinkMonitor::step`] has work even without news.
    pub fn next_due(&self) -> Instant {
        self.survey_at.into_iter().fold(self.ask_at.min(self.audit_at), Instant::min)
    }

    /// Watches the devices that the router has now.
    pub fn adopt(&mut self, router: &Router) {
        self.watch.carriers().adopt(router);
        self.find_ports(router);
        self.ask_at = Instant::now();
    }

    /// Takes note of warnings that were given already.
    pub fn heard(&mut self, warnings: &[String]) {
        self.complaints.extend(warnings.iter().cloned());
        // A device that came with the change may have changed before it was watched.
        self.survey_soon();
    }

    /// Does what the news and the time call for. Says whether the host was surveyed.
    pub fn step(&mut self, router: &mut Router) -> bool {
        let news = self.watch.take_news();
        if let Err(error) = self.absorb(router, news) {
            self.warn(error.to_string());
        }
        if self.audit_at <= Instant::now() {
            match self.audit(router) {
                Ok(false) if !self.failed => self.survey_soon(),
                Ok(_) => {}
                Err(error) => tracing::warn!("{error}"),
            }
            self.audit_at = Instant::now() + AUDIT;
        }
        let surveyed = self.survey_at.take_if(|at| *at <= Instant::now()).is_some();
        if surveyed {
            self.survey(router);
        }
        if self.ask_at <= Instant::now() {
            let gateways = router.gateways();
            if let Err(error) = if gateways.is_empty() { Ok(()) } else { linux::refresh(&gateways) } {
                tracing::warn!("{error}");
            }
            self.ask_at = Instant::now() + KEEP_FRESH;
            self.announce_gateways(router);
        }
        router.take_repairs().into_iter().for_each(|drift| (self.listener)(Notice::Repaired(drift)));
        surveyed
    }

    fn warn(&self, warning: String) {
        (self.listener)(Notice::Warning(warning));
    }

    /// Says whether all is as the router left it.
    fn audit(&mut self, router: &Router) -> Result<bool> {
        if self.slow_audit_at.is_some_and(|at| at <= Instant::now()) {
            self.slow_audit_at = Some(Instant::now() + SLOW_AUDIT);
            if router.is_stale()? {
                return Ok(false);
            }
        }
        router.is_intact()
    }

    fn survey_soon(&mut self) {
        self.survey_at = Some(self.no_survey_before);
    }

    fn find_ports(&mut self, router: &Router) {
        match linux::find_ports(|name| router.host().devices.contains_key(name)) {
            Ok(ports) => self.ports = ports,
            Err(error) => tracing::warn!("{error}"),
        }
    }

    fn absorb(&mut self, router: &mut Router, news: News) -> Result<()> {
        if news.devices {
            let before = self.ports.clone();
            self.find_ports(router);
            if self.ports != before {
                self.survey_soon();
            }
        }
        let mut result = Ok(());
        if news.survey {
            self.survey_soon();
            // The survey may fail for the sake of another device.
            let carriers = self.watch.carriers().devices().clone();
            for device in carriers.values() {
                result = result.and(router.set_carrier(&device.name, device.up));
            }
        }
        let mut gateways = None;
        for ((index, address), state) in news.neighbours {
            let Some((link, vlan)) = self.ports.get(&index).cloned() else { continue };
            let key = NeighbourKey { link, vlan, address };
            let mac = if let Neighbour::At(mac) = state { Some(mac) } else { None };
            if router.host().neighbours.get(&key) == mac.as_ref() {
                continue;
            }
            let gateways = gateways.get_or_insert_with(|| BTreeSet::from_iter(router.gateways()));
            if state == Neighbour::Forgotten && gateways.contains(&key) {
                self.ask_at = Instant::now();
            } else {
                result = result.and(router.set_neighbour(&key, mac));
            }
        }
        if gateways.is_some() {
            self.announce_gateways(router);
        }
        result
    }

    fn survey(&mut self, router: &mut Router) {
        let start = Instant::now();
        let result = router.refresh(&Options::monitored());
        self.failed = result.is_err();
        let (complaints, again): (BTreeSet<_>, _) = match result {
            Ok(mut warnings) => {
                if let Some(drift) = warnings.iter().find_map(Warning::repair) {
                    self.note_repair(drift);
                }
                // These are logged each time that they happen.
                warnings.retain(|it| {
                    !matches!(it, Warning::Unresolved(_) | Warning::DeviceDown { .. } | Warning::Repaired(_))
                });
                let slow = warnings.iter().any(|warning| matches!(warning, Warning::SlowEgress { .. }));
                self.slow_audit_at = slow.then(|| Instant::now() + SLOW_AUDIT);
                let failed = warnings.iter().any(|warning| matches!(warning, Warning::DeviceFailed { .. }));
                (warnings.iter().map(ToString::to_string).collect(), failed)
            }
            Err(error) => ([format!("cannot follow a change of the host: {error}")].into(), true),
        };
        complaints.difference(&self.complaints).for_each(|complaint| self.warn(complaint.clone()));
        self.complaints = complaints;
        self.adopt(router);
        self.repaired_at.retain(|at| at.elapsed() < CONTEST.1);
        let pause = if self.repaired_at.len() > CONTEST.0 { CONTEST_PAUSE } else { SURVEY_PAUSE };
        self.no_survey_before = Instant::now() + pause.max(start.elapsed());
        self.survey_at = again.then(|| self.no_survey_before + SURVEY_RETRY);
    }

    fn note_repair(&mut self, drift: &Drift) {
        if self.repaired_at.len() == CONTEST.0 {
            let device = Escaped(&drift.device);
            self.warn(format!("something else keeps changing {device}; stop it, or have it leave the device alone"));
        }
        self.repaired_at.push(Instant::now());
    }

    fn announce_gateways(&mut self, router: &Router) {
        let known = &router.host().neighbours;
        let now: BTreeMap<_, _> =
            router.gateways().into_iter().map(|key| (key.clone(), known.get(&key).copied())).collect();
        for (key, &mac) in now.iter().filter(|&(key, mac)| self.gateways.get(key).copied().flatten() != *mac) {
            match mac {
                Some(mac) => tracing::info!("the gateway {} on {} is at {mac}", key.address, key.link),
                None => tracing::warn!("the gateway {} on {} no longer answers", key.address, key.link),
            }
            (self.listener)(Notice::Gateway(key.clone(), mac));
        }
        let unresolved = now.values().filter(|mac| mac.is_none()).count();
        if unresolved > 0 {
            self.ask_at = self.ask_at.min(Instant::now() + KEEP_ASKING);
        }
        (self.listener)(Notice::Unresolved(unresolved));
        self.gateways = now;
    }
}
