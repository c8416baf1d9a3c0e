//! Copies of a running router's packets, chosen by VTN and verdict.
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use vtn_router::{Verdict, View, capture::{Capture, Filter}, linux::Instance};
//!
//! let mut filter = Filter::default();
//! filter.verdicts = vec![Verdict::NoRoute];
//! let mut capture = Capture::start(View::of(&Instance::new("default")?)?, filter)?;
//! for packet in capture.read(std::time::Duration::from_secs(1))? {
//!     println!("VTN {} has no route for {:02x?}", packet.vtn, packet.frame);
//! }
//! # Ok(())
//! # }
//! ```

use std::{
    os::fd::AsFd,
    time::{Duration, SystemTime},
};

use aya::maps::{
    Map, MapData, PerfEventArray,
    perf::{PerfEvent, PerfEventArrayBuffer},
};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use vtn_common::{
    Fate, Verdict,
    shared::Record,
    tag::{self, Tag},
};
use vtn_model::{Invalid, Key, Name, VtnId};

use crate::{
    Error, Result, View,
    dataplane::monotonic_ns,
    linux::{HostError, Lock},
};

/// The most bytes of a frame that can be copied.
pub const MAX_BYTES: u32 = 32_768;
/// The programs stop copying this long after the last read, so a reader that is killed leaves no cost behind.
const LEASE: Duration = Duration::from_secs(3);
/// The pages of all CPUs' rings together, and the fewest of one.
const PAGES: (usize, usize) = (4096, 128);

/// Which packets are copied.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Filter {
    /// Only those of this VTN.
    pub vtn: Option<VtnId>,
    /// Only those with one of these verdicts. By default all are listed.
    pub verdicts: Vec<Verdict>,
    /// The most bytes of each, up to [`MAX_BYTES`].
    pub bytes: u32,
}

impl Default for Filter {
    fn default() -> Self {
        Self { vtn: None, verdicts: Verdict::ALL.into(), bytes: MAX_BYTES }
    }
}

/// A packet at its verdict.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Packet {
    /// When it got its verdict.
    pub time: SystemTime,
    /// The link that it came from.
    pub link: Name,
    /// Its VTN.
    pub vtn: VtnId,
    /// What became of it.
    pub verdict: Verdict,
    /// The device that it was forwarded to.
    pub device: Option<Name>,
    /// The frame's whole length.
    pub length: usize,
    /// The start of the frame: as it leaves if it is forwarded, and otherwise as far as it had got.
    pub frame: Vec<u8>,
}

/// A capture in progress. An instance can have one at a time. It needs Linux 6.1, and `CAP_PERFMON`.
pub struct Capture {
    view: View,
    filter: Filter,
    rings: Vec<PerfEventArrayBuffer<MapData>>,
    lost: u64,
    _lock: Lock,
}

impl Capture {
    /// Starts copying.
    ///
    /// # Errors
    /// If another capture runs, the VTN does not exist, or the kernel refuses.
    pub fn start(view: View, mut filter: Filter) -> Result<Self> {
        const ACTION: &str = "open the rings for captured packets";
        view.require_current()?;
        let _lock = view.instance().lock_capture().map_err(|error| match error {
            HostError::Locked { .. } => Error::Capturing(view.instance().name().into()),
            other => other.into(),
        })?;
        filter.bytes = filter.bytes.min(MAX_BYTES);
        let array = PerfEventArray::try_from(Map::PerfEventArray(view.objects.map("captured")?));
        let mut array = array.map_err(Error::bpf(ACTION))?;
        let cpus = &view.host().cpus;
        let pages = Some((PAGES.0 / cpus.len().next_power_of_two()).max(PAGES.1));
        let rings =
            cpus.iter().map(|&cpu| array.open(cpu, pages).map_err(Error::bpf(ACTION))).collect::<Result<_>>()?;
        let capture = Self { view, filter, rings, lost: 0, _lock };
        capture.renew()?;
        Ok(capture)
    }

    fn renew(&self) -> Result<()> {
        let slot = match self.filter.vtn {
            None => u64::MAX,
            Some(id) if id == VtnId::DEFAULT || self.view.plan().slots.vtns.contains_key(&id) => {
                self.view.plan().slots.vtn(id).into()
            }
            Some(id) => {
                let fix = "name one that `vtn show vtns` lists";
                return Err(Invalid::new(Key::Vtn(id), "", "the router has no such VTN", fix).into());
            }
        };
        let shared = &self.view.meters.shared().capture;
        shared.deadline_ns.set(monotonic_ns() + LEASE.as_nanos() as u64);
        shared.vtn.set(slot);
        shared.bytes.set(self.filter.bytes.into());
        shared.verdicts.set(self.filter.verdicts.iter().fold(0, |bits, &verdict| bits | 1 << verdict as u32));
        Ok(())
    }

    /// The packets since the last call, oldest first. Waits for the first up to `wait`, and at most a second. Copying
    /// pauses if this is not called for three seconds.
    ///
    /// # Errors
    /// If the instance or the VTN has been removed.
    pub fn read(&mut self, wait: Duration) -> Result<Vec<Packet>> {
        self.view.follow()?;
        self.renew()?;
        let mut fds: Vec<_> = self.rings.iter().map(|ring| PollFd::new(ring.as_fd(), PollFlags::POLLIN)).collect();
        // A signal only ends the wait early.
        _ = poll(&mut fds, PollTimeout::from(wait.as_millis().min(1000) as u16));

        let mut samples = Vec::new();
        for ring in &mut self.rings {
            ring.for_each(|event| match event {
                PerfEvent::Sample { head, tail } => samples.push([head, tail].concat()),
                PerfEvent::Lost { count } => self.lost += count,
            });
        }
        let boot = SystemTime::now() - Duration::from_nanos(monotonic_ns());
        let mut packets: Vec<_> = samples.iter().filter_map(|sample| self.packet(sample, boot)).collect();
        packets.sort_by_key(|packet| packet.time);
        Ok(packets)
    }

    /// How many packets found a ring full. The kernel tells of them with the next one that fits.
    pub fn lost(&self) -> u64 {
        self.lost
    }

    /// Its instance, as of the last read.
    pub fn view(&self) -> &View {
        &self.view
    }

    fn packet(&self, sample: &[u8], boot: SystemTime) -> Option<Packet> {
        let (record, rest) = sample.split_at_checked(size_of::<Record>())?;
        let record: Record = bytemuck::pod_read_unaligned(record);
        let mut frame = rest.get(..record.length.min(self.filter.bytes) as usize)?.to_vec();
        let (slots, verdict) = (&self.view.plan().slots, Verdict::from_number(record.verdict));
        let named = |wanted| slots.devices().find(|&(_, slot)| slot == wanted).map(|(name, _)| name.clone());
        let device = named(record.device).filter(|_| verdict.fate() == Fate::Forwarded);

        // A frame on its way to a queue has a tag where its source and type will be.
        let facts = device.as_ref().and_then(|name| self.view.host().devices.get(name));
        if let Some((field, facts)) = frame.get_mut(6..).and_then(<[u8]>::first_chunk_mut::<8>).zip(facts)
            && field[6..] == tag::ETHERTYPE.to_be_bytes()
        {
            let ethertype = Tag(u64::from_le_bytes(*field)).ethertype();
            field[..6].copy_from_slice(&facts.mac.0);
            field[6..].copy_from_slice(&ethertype.to_be_bytes());
        }
        Some(Packet {
            time: boot + Duration::from_nanos(record.time_ns),
            link: named(record.ingress.into()).unwrap_or_else(|| "unknown".into()),
            vtn: slots.vtns.iter().find(|&(_, &slot)| slot == record.vtn).map_or(VtnId::DEFAULT, |(&id, _)| id),
            verdict,
            device,
            length: record.length as usize,
            frame,
        })
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.view.meters.shared().capture.verdicts.set(0);
    }
}
