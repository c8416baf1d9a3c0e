//! The classes of the root qdisc, each with a byte FIFO. Changing one leaves the packets of all others alone.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};
use netlink_packet_route::tc::{TcHandle, TcHeader, TcStatsBasic, TcStatsQueue};
use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::{
    CREATE_OR_REPLACE, Qdisc, Qdiscs, RootQdisc, handle, header, qdiscs, root,
    shards::{self, class_id, major_of},
};
use crate::linux::{
    DeviceId,
    error::{Doing, HostError, Result},
    netlink::{Attributes, Message, Netlink, Request},
};

const TCA_HTB_PARMS: u16 = 1;
const TCA_HTB_RATE64: u16 = 6;
const TCA_HTB_CEIL64: u16 = 7;
const TCA_STATS_BASIC: u16 = 1;
const TCA_STATS_QUEUE: u16 = 3;
const TCA_STATS_PKT64: u16 = 8;
/// Naming the link layer spares the rate tables that old kernels needed.
const LINK_LAYER_ETHERNET: u8 = 1;
/// The unit of time in the kernel's interface.
const TICK_NS: u64 = 64;

/// `struct tc_ratespec`.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct RateSpec {
    cell_log: u8,
    link_layer: u8,
    overhead: u16,
    cell_align: i16,
    mpu: u16,
    rate: u32,
}

/// `struct tc_htb_opt`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Parameters {
    rate: RateSpec,
    ceil: RateSpec,
    buffer: u32,
    cbuffer: u32,
    quantum: u32,
    level: u32,
    priority: u32,
}

/// A class that borrows from no other. It gets the packets whose priority is `76:minor`.
///
/// From 0x400 on, `tc` shows it as `ffNN:minor`, in a further HTB qdisc for each 1,024 numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Class {
    /// The minor number of its id: 1 to [`Class::MAX_MINOR`].
    pub minor: u16,
    /// Its rate and ceiling, in bytes a second.
    pub rate_bytes: u64,
    /// Bytes charged a frame beyond its length.
    pub overhead: u16,
    /// How much unused time it may save up.
    pub bucket_ns: u64,
    /// 0 to 7. Of the classes within their rate, the lowest sends first. Towards the classes of other qdiscs, those
    /// of a further qdisc share the lowest priority among the ones last set.
    pub priority: u8,
    /// The bytes that may wait in it.
    pub limit_bytes: u32,
}

/// What a class has done since it was added.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClassStats {
    /// Bytes sent, overhead aside.
    pub bytes: u64,
    /// Packets sent.
    pub packets: u64,
    /// Packets that found it full. The count wraps.
    pub drops: u32,
    /// Bytes waiting now.
    pub backlog_bytes: u32,
    /// Packets waiting now.
    pub backlog_packets: u32,
}

/// A class as the kernel has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClassState {
    /// Its settings. `limit_bytes` is 0 if its FIFO is missing.
    pub class: Class,
    /// Its counters.
    pub stats: ClassStats,
}

impl Class {
    /// The highest minor number.
    pub const MAX_MINOR: u16 = 0xfeff;

    /// What `tc` calls the class with this minor number.
    pub fn name(minor: u16) -> String {
        format!("{:x}:{minor:x}", major_of(minor))
    }

    /// The class as [`read_classes`] will give it back: the kernel keeps `bucket_ns` in 32 bits of 64 ns.
    #[must_use]
    pub fn rounded(self) -> Self {
        Self { bucket_ns: u64::from(self.bucket_ticks()) * TICK_NS, ..self }
    }

    fn bucket_ticks(&self) -> u32 {
        self.bucket_ns.div_ceil(TICK_NS).try_into().unwrap_or(u32::MAX)
    }

    fn check(&self) -> Result<()> {
        let reason = match self {
            Self { minor, .. } if !(1..=Self::MAX_MINOR).contains(minor) => "its number must be from 1 to feff",
            Self { rate_bytes: 0, .. } => "its rate is zero",
            Self { priority: 8.., .. } => "its priority must be below 8",
            _ => return Ok(()),
        };
        Err(HostError::InvalidClass { minor: self.minor, reason })
    }

    pub(super) fn request(&self, device: &DeviceId, id: TcHandle) -> Request {
        let rate = RateSpec {
            link_layer: LINK_LAYER_ETHERNET,
            overhead: self.overhead,
            rate: self.rate_bytes.try_into().unwrap_or(u32::MAX),
            ..RateSpec::default()
        };
        let parameters = Parameters {
            rate,
            ceil: rate,
            buffer: self.bucket_ticks(),
            cbuffer: self.bucket_ticks(),
            // It counts only while the device is the bottleneck. A turn is then about a millisecond's worth.
            quantum: (self.rate_bytes / 1_000).clamp(1_600, 200_000) as u32,
            level: 0,
            priority: self.priority.into(),
        };
        Request::new(libc::RTM_NEWTCLASS, libc::NLM_F_CREATE, &header(device, handle(id.major, 0), id)).nested(
            libc::TCA_OPTIONS,
            |options| {
                options
                    .value(TCA_HTB_PARMS, parameters)
                    .value(TCA_HTB_RATE64, self.rate_bytes)
                    .value(TCA_HTB_CEIL64, self.rate_bytes)
            },
        )
    }

    fn requests(&self, device: &DeviceId) -> [Request; 2] {
        let id = class_id(self.minor);
        // Under the handle that it already has, a FIFO is changed rather than replaced, and keeps its packets.
        let major = if self.minor == RootQdisc::MAJOR { Self::MAX_MINOR + 1 } else { self.minor };
        let fifo = Request::new(libc::RTM_NEWQDISC, CREATE_OR_REPLACE, &header(device, id, handle(major, 0)))
            .text(libc::TCA_KIND, "bfifo")
            .value(libc::TCA_OPTIONS, self.limit_bytes);
        [self.request(device, id), fifo]
    }
}

/// Adds these classes, or changes them in place. After an error, some of them may have been set.
pub fn set_classes(device: &DeviceId, classes: &[Class]) -> Result<()> {
    classes.iter().try_for_each(Class::check)?;
    let mut netlink = Netlink::route()?;
    let mut classes = classes.to_vec();
    classes.sort_by_key(|class| class.minor);
    // The kernel looks a qdisc up among the newest first, so each shard is filled as soon as it is made.
    for shard in classes.chunk_by(|a, b| major_of(a.minor) == major_of(b.minor)) {
        let priority = shard.iter().map(|class| class.priority).min().unwrap_or(0);
        shards::prepare(&mut netlink, device, major_of(shard[0].minor), priority)?;
        netlink
            .execute_all(shard.iter().flat_map(|class| class.requests(device)), &[])
            .doing(format_args!("set the HTB classes of {device}"))
            .map_err(|error| error.or_lacking("bfifo (CONFIG_NET_SCH_FIFO)"))?;
    }
    Ok(())
}

/// Deletes those of these classes that exist, with their packets. [`RootQdisc::undo`] deletes all faster.
pub fn delete_classes(device: &DeviceId, minors: &[u16]) -> Result<()> {
    let request = |&minor| Request::new(libc::RTM_DELTCLASS, 0, &header(device, TcHandle::UNSPEC, class_id(minor)));
    let deleted = Netlink::route()?.execute_all(minors.iter().map(request), &[Errno::ENOENT, Errno::ENODEV]);
    deleted.doing(format_args!("delete HTB classes of {device}"))
}

/// The classes of the router's qdisc on a device, by minor number; none if it is not there.
pub fn read_classes(device: &DeviceId) -> Result<BTreeMap<u16, ClassState>> {
    let mut netlink = Netlink::route()?;
    let qdiscs = qdiscs(&mut netlink, device)?;
    Ok(classes(&mut netlink, device, &qdiscs)?.map(|(state, _)| (state.class.minor, state)).collect())
}

/// Each class, and whether its ceiling is its rate, as that of the router's classes is.
fn classes(
    netlink: &mut Netlink,
    device: &DeviceId,
    qdiscs: &[Qdisc],
) -> Result<impl Iterator<Item = (ClassState, bool)> + use<>> {
    let request = Request::new(libc::RTM_GETTCLASS, 0, &header(device, TcHandle::UNSPEC, TcHandle::UNSPEC));
    let classes = netlink.dump(&request, parse).doing(format_args!("list the HTB classes of {device}"))?;
    let fifos = qdiscs.iter().filter(|qdisc| qdisc.kind == "bfifo");
    let limits: BTreeMap<_, _> = fifos.map(|fifo| (u32::from(fifo.parent), fifo.limit.unwrap_or(0))).collect();
    Ok(classes.into_iter().map(move |(mut state, capped)| {
        state.class.limit_bytes = limits.get(&class_id(state.class.minor).into()).copied().unwrap_or(0);
        (state, capped)
    }))
}

impl Qdiscs {
    /// The classes on a device, unless the router's qdisc is not there. One that somebody has given another ceiling, or
    /// that its packets no longer reach, has a rate of zero, so that it equals no class that can be set.
    pub fn classes(&self, device: &DeviceId) -> Result<Option<BTreeMap<u16, Class>>> {
        let (mut netlink, qdiscs) = (Netlink::route()?, self.of(device));
        if !qdiscs.iter().any(|qdisc| root::is_ours(qdisc) && qdisc.like_root) {
            return Ok(None);
        }
        let classes: Vec<_> = classes(&mut netlink, device, qdiscs)?.collect();
        let in_shard = |state: &ClassState| major_of(state.class.minor) != RootQdisc::MAJOR;
        let cut_off = classes.iter().any(|(state, _)| in_shard(state)) && !shards::are_reached(&mut netlink, device)?;
        let judged = classes.into_iter().map(|(state, capped)| {
            let works = capped && !(cut_off && in_shard(&state));
            (state.class.minor, Class { rate_bytes: if works { state.class.rate_bytes } else { 0 }, ..state.class })
        });
        Ok(Some(judged.collect()))
    }
}

fn parse(message: Message<'_>) -> Option<(ClassState, bool)> {
    let (header, attributes) = message.parts(TcHeader::parse)?;
    if header.handle != class_id(header.handle.minor) || attributes.text(libc::TCA_KIND)? != "htb" {
        return None;
    }
    let options = attributes.nested(libc::TCA_OPTIONS);
    let parameters: Parameters = options.value(TCA_HTB_PARMS)?;
    let class = Class {
        minor: header.handle.minor,
        rate_bytes: options.value(TCA_HTB_RATE64).unwrap_or(parameters.rate.rate.into()),
        overhead: parameters.rate.overhead,
        bucket_ns: u64::from(parameters.buffer) * TICK_NS,
        priority: parameters.priority as u8,
        limit_bytes: 0,
    };
    let capped = options.value(TCA_HTB_CEIL64).unwrap_or(u64::from(parameters.ceil.rate)) == class.rate_bytes;
    Some((ClassState { class, stats: stats(attributes.nested(libc::TCA_STATS2)).unwrap_or_default() }, capped))
}

fn stats(attributes: Attributes<'_>) -> Option<ClassStats> {
    let basic = TcStatsBasic::parse(attributes.bytes(TCA_STATS_BASIC)?).ok()?;
    let queue = TcStatsQueue::parse(attributes.bytes(TCA_STATS_QUEUE)?).ok()?;
    let (bytes, packets) = (basic.bytes, attributes.value(TCA_STATS_PKT64).unwrap_or(basic.packets.into()));
    Some(ClassStats { bytes, packets, drops: queue.drops, backlog_bytes: queue.backlog, backlog_packets: queue.qlen })
}
