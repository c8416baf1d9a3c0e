//! `vtn_loader::simulator`.

use std::net::IpAddr;

use vtn_common::Verdict;
use vtn_loader::intent::{Name, VtnId};
use vtn_loader::simulator::{MAX_FRAME, MIN_FRAME, Outcome};

use crate::Data;

const _: usize = MAX_FRAME;

const _: usize = MIN_FRAME;

fields! { Outcome {
    verdict: Verdict, vtn: VtnId, policy: Option<u32>, topology: Option<Name>, prefix_length: Option<u8>,
    queue: Option<usize>, gateway: Option<IpAddr>, device: Option<Name>, frame: Option<Vec<u8>>
} }
implements! { Outcome: Data + Eq }
