//! A thousand slow queues, each offered just under its rate.

use vtn_tests::Ip;
use vtn_tests::slices::OVERHEAD;
use vtn_tests::slow_queues::{CPUS, FRAME_LEN, rates};
use vtn_tests::xdp::Script;

use super::{DESTINATION, PREFIX, SOURCE, Workload, one_route, routed, script};

/// The most of its rate that a queue is offered.
const LOAD: f64 = 0.97;

/// A queue has a frame in the script for each Mbit/s of its rate, at even intervals, since its burst is only a few.
pub fn slow_queues() -> Workload {
    let (mut random, mut frames) = (fastrand::Rng::with_seed(9), vec![]);
    for (vtn, mbit) in rates() {
        // The script's first frames also fill the loop, out of turn. So they are left to queues with more burst.
        let phase = 0.25 + 0.75 * random.f64();
        frames.extend((0..mbit).map(|frame| ((f64::from(frame) + phase) / f64::from(mbit), vtn)));
    }
    frames.sort_by(|a, b| a.0.total_cmp(&b.0));

    let pace = LOAD * frames.len() as f64 * 1e6 / (8 * (FRAME_LEN + OVERHEAD)) as f64;
    let exchanges = frames.iter().map(|&(_, vtn)| routed(Ip::new(SOURCE, DESTINATION).vtn(vtn.into()), FRAME_LEN, 0));
    let queue =
        |(vtn, mbit)| format!("[[vtn]]\nid = {vtn}\n[[queue]]\nlink = 'out0'\nvtns = [{vtn}]\nrate = '{mbit}mbit'\n");
    Workload {
        config: rates().map(queue).collect(),
        online_cpus: Some(CPUS),
        ..one_route(PREFIX, Script { pace: Some(pace), ..script(exchanges) })
    }
}
