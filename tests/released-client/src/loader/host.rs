//! `vtn_loader::host`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use nix::errno::Errno;
use vtn_loader::host::{
    Attached, Class, ClassState, ClassStats, Device, DeviceId, Event, Host, HostError, IngressFilter, Instance,
    KernelTable, LinkChange, Lock, Mirror, Monitor, NeighbourKey, NextHopChange, Refusal, RootQdisc, RouteChange,
    TxFailures, VlanOffloads, XdpHook, XdpMode, XdpProgram, boot_id, check_privileges, delete_classes, device_names,
    grace_period, netns_cookie, read_classes, refresh, resolve, run_dir, set_classes, survey,
};
use vtn_loader::intent::{Change, Mac, Name, Rate, VlanId};

use crate::{Data, Plain, Serde};

literal! { Attached { mode: XdpMode, why_generic: Option<String> } }
implements! { Attached: Data + Eq }

literal! { Class { minor: u16, rate_bytes: u64, overhead: u16, bucket_ns: u64, priority: u8, limit_bytes: u32 } }
implements! { Class: Serde + Data + Copy + Eq }
const _: u16 = Class::MAX_MINOR;
const _: fn(u16) -> String = Class::name;
const _: fn(Class) -> Class = Class::rounded;

literal! { ClassState { class: Class, stats: ClassStats } }
implements! { ClassState: Serde + Data + Copy + Eq }

literal! { ClassStats { bytes: u64, packets: u64, drops: u32, backlog_bytes: u32, backlog_packets: u32 } }
implements! { ClassStats: Serde + Data + Copy + Default + Eq }

literal! { Device {
    index: u32, mac: Mac, mtu: u32, up: bool, speed: Option<Rate>, takes_redirects: bool, takes_multi_buffer: bool,
    generic_xdp: bool, addresses: Vec<IpAddr>
} }
implements! { Device: Serde + Data + Eq }

literal! { DeviceId { name: Name, index: u32 } }
implements! { DeviceId: Serde + Data + Eq + Display }
const _: fn(&str) -> Result<DeviceId, HostError> = DeviceId::find;
const _: fn(&DeviceId) -> Result<TxFailures, HostError> = DeviceId::tx_failures;

variants! { Event {
    Link(LinkChange), LinkGone(LinkChange), Address { index: u32, address: IpAddr, gone: bool }, LocalRoute(IpNet),
    Neighbour { index: u32, address: IpAddr, mac: Option<Mac> }, NeighbourFailed { index: u32, address: IpAddr },
    Route(RouteChange), NextHop(NextHopChange), Overrun
} }
implements! { Event: Data + Eq }

literal! { Host {
    devices: BTreeMap<Name, Device>, local: BTreeSet<IpNet>, neighbours: BTreeMap<NeighbourKey, Mac>,
    cpus: BTreeSet<u32>
} }
implements! { Host: Serde + Data + Default + Eq }

variants! { HostError {
    InstanceName { name: String, reason: &'static str }, Locked { path: PathBuf, holder: String, waited: Duration },
    Privilege { missing: Vec<&'static str> }, PinsWouldVanish { path: PathBuf, reason: String },
    NoDevice { device: Name }, NotEthernet { device: Name, hardware: u16 },
    ForeignXdp { device: Name, id: u32, name: String }, ForeignXdpLink { device: Name, id: u32, name: String },
    ForeignQdisc { device: Name, kind: String, major: u16 }, InvalidClass { minor: u16, reason: &'static str },
    KernelFeature { action: String, feature: &'static str }, Kernel { action: String, refusal: Refusal }
} }
implements! { HostError: Plain + Debug + std::error::Error + Display }
const _: fn(&HostError) -> Option<Errno> = HostError::errno;

implements! { IngressFilter: Serde + Data + Eq }
const _: u16 = IngressFilter::ETHERTYPE;
const _: fn(&DeviceId) -> Result<IngressFilter, HostError> = IngressFilter::plan;
const _: fn(&IngressFilter) -> Result<Option<u32>, HostError> = IngressFilter::running;
const _: fn(&IngressFilter) -> Result<bool, HostError> = IngressFilter::is_preceded;
const _: fn(&IngressFilter, BorrowedFd<'_>) -> Result<(), HostError> = IngressFilter::apply;
const _: fn(&IngressFilter) -> Result<(), HostError> = IngressFilter::undo;

implements! { Instance: Data + Eq }
const _: fn(&str) -> Result<Instance, HostError> = Instance::new;
const _: fn(&Path, &str) -> Result<Instance, HostError> = Instance::in_dir;
const _: fn(&Path) -> Result<Vec<Instance>, HostError> = Instance::list;
const _: fn(&Instance) -> &str = Instance::name;
const _: fn(&Instance) -> PathBuf = Instance::state_dir;
const _: fn(&Instance) -> bool = Instance::exists;
const _: fn(&Instance, Duration) -> Result<Lock, HostError> = Instance::lock;
const _: fn(&Instance) -> PathBuf = Instance::pin_dir;
const _: fn(&Instance) -> Result<PathBuf, HostError> = Instance::create_pin_dir;
const _: fn(&Instance) -> Result<Option<PathBuf>, HostError> = Instance::find_pin_dir;
const _: fn(&Instance, Lock) -> Result<(), HostError> = Instance::remove;

implements! { KernelTable: Plain + Debug + Default }
const _: fn(u32) -> Result<KernelTable, HostError> = KernelTable::dump;

implements! { LinkChange: Data + Eq }
const _: fn(&LinkChange) -> &Name = LinkChange::name;
const _: fn(&LinkChange) -> u32 = LinkChange::index;
const _: fn(&LinkChange) -> bool = LinkChange::up;

implements! { Lock: Plain + Debug }

implements! { Mirror: Plain + Debug }
const _: fn(u32, Name, BTreeSet<Name>) -> Mirror = Mirror::new;
const _: fn(&Mirror) -> bool = Mirror::is_stale;
const _: fn(&mut Mirror, KernelTable) -> Vec<Change> = Mirror::load;
const _: fn(&mut Mirror, BTreeSet<Name>) -> Vec<Change> = Mirror::set_links;
const _: fn(&mut Mirror, Event, &mut Vec<Change>) = Mirror::apply;

implements! { Monitor: Plain + Debug + AsFd + AsRawFd }
const _: fn(Option<u32>) -> Result<Monitor, HostError> = Monitor::open;
const _: fn(&mut Monitor) -> Result<Vec<Event>, HostError> = Monitor::read;

literal! { NeighbourKey { link: Name, vlan: Option<VlanId>, address: IpAddr } }
implements! { NeighbourKey: Serde + Data + Ord + Hash }

implements! { NextHopChange: Data + Eq }

implements! { Refusal: Data + Eq + Display + From<Errno> + From<io::Error> }

implements! { RootQdisc: Serde + Data + Eq }
const _: u16 = RootQdisc::MAJOR;
const _: u16 = RootQdisc::DEFAULT_CLASS;
const _: fn(&DeviceId, bool) -> Result<RootQdisc, HostError> = RootQdisc::plan;
const _: fn(&RootQdisc) -> Result<bool, HostError> = RootQdisc::is_applied;
const _: fn(&RootQdisc) -> Result<(), HostError> = RootQdisc::apply;
const _: fn(&RootQdisc) -> Result<(), HostError> = RootQdisc::undo;

implements! { RouteChange: Data + Eq }

literal! { TxFailures { errors: u64, dropped: u64 } }
implements! { TxFailures: Serde + Data + Copy + Default + Eq }

implements! { VlanOffloads: Serde + Data + Eq }
const _: fn(&DeviceId, bool) -> Result<VlanOffloads, HostError> = VlanOffloads::plan;
const _: fn(&VlanOffloads, bool) -> Result<VlanOffloads, HostError> = VlanOffloads::replan;
const _: fn(&VlanOffloads) -> Result<Vec<String>, HostError> = VlanOffloads::apply;
const _: fn(&VlanOffloads) -> Result<(), HostError> = VlanOffloads::undo;

implements! { XdpHook: Serde + Data + Eq }
const _: fn(&DeviceId, &Path, bool) -> Result<XdpHook, HostError> = XdpHook::plan;
const _: fn(&XdpHook) -> Result<Option<XdpProgram>, HostError> = XdpHook::running;
const _: fn(&XdpHook, BorrowedFd<'_>) -> Result<Attached, HostError> = XdpHook::apply;
const _: fn(&XdpHook) -> Result<(), HostError> = XdpHook::undo;

exhaustive! { XdpMode { Native = 0, Generic = 1 } }
implements! { XdpMode: Serde + Data + Copy + Eq }

literal! { XdpProgram { id: u32, mode: XdpMode } }
implements! { XdpProgram: Serde + Data + Copy + Eq }
const _: fn(&XdpProgram) -> Option<String> = XdpProgram::name;

const _: fn() -> Result<String, HostError> = boot_id;

const _: fn() -> Result<(), HostError> = check_privileges;

const _: fn(&DeviceId, &[u16]) -> Result<(), HostError> = delete_classes;

const _: fn() -> Result<Vec<Name>, HostError> = device_names;

const _: fn() -> Result<(), HostError> = grace_period;

const _: fn() -> Result<u64, HostError> = netns_cookie;

const _: fn(&DeviceId) -> Result<BTreeMap<u16, ClassState>, HostError> = read_classes;

const _: fn(&[NeighbourKey]) -> Result<(), HostError> = refresh;

const _: fn(&[NeighbourKey], Duration) -> Result<BTreeMap<NeighbourKey, Mac>, HostError> = resolve;

const _: fn() -> PathBuf = run_dir;

const _: fn(&DeviceId, &[Class]) -> Result<(), HostError> = set_classes;

fn calls_survey<'a>(names: impl IntoIterator<Item = &'a Name>) -> Result<Host, HostError> {
    survey(names)
}
