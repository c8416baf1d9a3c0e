//! `vtn_loader::capture`.

use std::fmt::Debug;
use std::time::{Duration, SystemTime};

use vtn_common::Verdict;
use vtn_loader::View;
use vtn_loader::capture::{Capture, Filter, MAX_BYTES, Packet};
use vtn_loader::intent::{Name, VtnId};

use crate::Plain;

implements! { Capture: Send + Sync + Unpin }
const _: fn(View, Filter) -> vtn_loader::Result<Capture> = Capture::start;
const _: fn(&mut Capture, Duration) -> vtn_loader::Result<Vec<Packet>> = Capture::read;
const _: fn(&Capture) -> u64 = Capture::lost;
const _: fn(&Capture) -> &View = Capture::view;

fields! { Filter { vtn: Option<VtnId>, verdicts: Vec<Verdict>, bytes: u32 } }
implements! { Filter: Plain + Clone + Debug + Default }

const _: u32 = MAX_BYTES;

fields! { Packet {
    time: SystemTime, link: Name, vtn: VtnId, verdict: Verdict, device: Option<Name>, length: usize, frame: Vec<u8>
} }
implements! { Packet: Plain + Clone + Debug }
