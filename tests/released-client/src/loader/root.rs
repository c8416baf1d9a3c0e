//! The items at the top of `vtn_loader`.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use vtn_loader::host::{Host, HostError, Instance, NeighbourKey, XdpMode};
use vtn_loader::intent::{Change, Intent, Invalid, Mac, Name, VtnId};
use vtn_loader::plan::Plan;
use vtn_loader::simulator::Outcome;
use vtn_loader::sources::{Source, Sources, Staged, StoreError};
use vtn_loader::stats::Stats;
use vtn_loader::{Applied, BPF_OBJECT, Error, Options, Router, Simulator, View, Warning};

use crate::{Data, Plain};

fields! { Applied { changes: Staged, warnings: Vec<Warning> } }
implements! { Applied: Plain + Debug }

const _: fn() -> &'static [u8] = || BPF_OBJECT;

variants! { Error {
    Invalid(Invalid), Host(HostError), Store(StoreError), Full(&'static str), NotRunning(String),
    OtherNamespace(String), OtherRelease(String), Capturing(String), File { path: PathBuf, source: io::Error },
    Bpf { action: &'static str, cause: String }, NotUndone { failure: Box<Error>, undo: Box<Error> }
} }
implements! { Error:
    Send + Sync + Unpin + Debug + std::error::Error + Display + From<Invalid> + From<HostError> + From<StoreError>
}

fields! { Options { force: bool, neighbour_wait: Duration, keep_gateways: bool, lock_wait: Duration } }
implements! { Options: Plain + Clone + Debug + Default }

const _: fn(vtn_loader::Result<u8>) -> Result<u8, Error> = |same| same;

implements! { Router: Send + Sync + Unpin }
const _: fn(Instance, Options) -> vtn_loader::Result<Router> = Router::open;
const _: fn(&Instance, &Source, &Intent, bool) -> vtn_loader::Result<(Sources, Staged)> = Router::preview;
const _: fn(&Instance, Duration) -> vtn_loader::Result<bool> = Router::down;
const _: fn(&Router) -> &Instance = Router::instance;
const _: fn(&mut Router) -> &mut Options = Router::options_mut;
const _: fn(&Router) -> &Sources = Router::sources;
const _: fn(&Router) -> &Host = Router::host;
const _: fn(&Router) -> bool = Router::is_running;
const _: fn(&Router) -> Vec<NeighbourKey> = Router::gateways;
const _: fn(&mut Router, &Source, Vec<Change>) -> vtn_loader::Result<Applied> = Router::transact;
const _: fn(&mut Router, &Source, &Intent) -> vtn_loader::Result<Applied> = Router::replace;
const _: fn(&mut Router, &Source) = Router::mark;
const _: fn(&mut Router, &Source) = Router::unmark;
const _: fn(&mut Router, &Source) -> vtn_loader::Result<Applied> = Router::sweep;
const _: fn(&mut Router) -> vtn_loader::Result<Vec<Warning>> = Router::refresh;
const _: fn(&mut Router, &str, bool) -> vtn_loader::Result<()> = Router::set_carrier;
const _: fn(&mut Router, &NeighbourKey, Option<Mac>) -> vtn_loader::Result<()> = Router::set_neighbour;
const _: fn(&Router) -> vtn_loader::Result<View> = Router::view;

const _: fn(vtn_loader::simulator::Simulator) -> Simulator = |same| same;
implements! { Simulator: Send + Sync + Unpin }
const _: fn(&Intent, Host) -> Host = Simulator::imagine_host;
const _: fn(Intent, Host) -> vtn_loader::Result<Simulator> = Simulator::new;
const _: fn(&mut Simulator, bool) = Simulator::set_express;
const _: fn(&Simulator) -> &Intent = Simulator::intent;
const _: fn(&Simulator) -> &Host = Simulator::host;
const _: fn(&Simulator) -> &Plan = Simulator::plan;
const _: fn(&Simulator) -> Stats = Simulator::stats;
const _: fn(&mut Simulator, Intent, Host) -> vtn_loader::Result<()> = Simulator::update;
const _: fn(&mut Simulator, &str, &[u8], Duration) -> vtn_loader::Result<Outcome> = Simulator::run;

implements! { View: Send + Sync + Unpin }
const _: fn(&Instance) -> vtn_loader::Result<(View, Sources)> = View::open;
const _: fn(&Instance) -> vtn_loader::Result<View> = View::of;
const _: fn(&mut View) -> vtn_loader::Result<bool> = View::follow;
const _: fn(&View) -> &Instance = View::instance;
const _: fn(&View) -> &Host = View::host;
const _: fn(&View) -> &Plan = View::plan;
const _: fn(&View) -> &BTreeMap<VtnId, Name> = View::vtn_names;
const _: fn(&View, &str) -> Option<XdpMode> = View::xdp_mode;
const _: fn(&View, &str) -> bool = View::is_slow;
const _: fn(&View, Intent) -> vtn_loader::Result<Simulator> = View::simulator;
const _: fn(&View) -> Stats = View::stats;

variants! { Warning {
    GenericXdp { link: Name, why: String }, SlowEgress { device: Name }, Offload { link: Name, offload: String },
    PeerOffloads { link: Name, peer: Name }, EarlierFilter { link: Name }, DeviceGone { device: Name },
    Unresolved(NeighbourKey), NoTracepoint { why: String }, CountersLost
} }
implements! { Warning: Data + Eq + Display }
