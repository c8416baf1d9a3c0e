//! Each stage's decision, through aya-log, in a build with the feature `log`. Any other build has no trace of it.

/// A decision, and the numbers that go with it.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Decision {
    /// The VTN's slot, and the FIB entry.
    Classified,
    /// The FIB entry that changed the headers, and the one that the packet goes on with.
    Followed,
    /// The slots of the link and the neighbour.
    NextHop,
    /// The slots of the queue and the device.
    Queue,
    /// The frame's length, and the ticket.
    Admitted,
    /// The reason's number, and whether the packet has passed a checkpoint.
    Punted,
    /// The verdict's number, and whether this is the fast path.
    Counted,
}

impl Decision {
    #[inline(always)]
    pub fn log(self, _first: u32, _second: u32) {
        #[cfg(feature = "log")]
        let _ = enabled::log_decision(self as u32, _first, _second);
    }
}

#[cfg(feature = "log")]
mod enabled {
    use aya_log_ebpf::debug;

    use super::Decision::*;
    use crate::sys::Step;

    subprogram!(
        /// One copy serves all stages: the fast path has no room for one at each place.
        pub fn log_decision(decision: u32, first: u32, second: u32) -> Step<u32> {
            let is = |wanted| decision == wanted as u32;
            if is(Classified) {
                debug!((), "classify: VTN slot {}, FIB entry {}", first, second);
            } else if is(Followed) {
                debug!((), "resolve: FIB entry {} leads to {}", first, second);
            } else if is(NextHop) {
                debug!((), "next hop: link slot {}, neighbour slot {}", first, second);
            } else if is(Queue) {
                debug!((), "queue: slot {}, device slot {}", first, second);
            } else if is(Admitted) {
                debug!((), "admit: {} bytes, {}", first, if second == 0 { "direct" } else { "queued" });
            } else if is(Punted) {
                debug!((), "punt: reason {}, {}", first, if second == 0 { "starting over" } else { "resuming" });
            } else {
                debug!((), "account: verdict {}, {} path", first, if second == 0 { "slow" } else { "fast" });
            }
            Ok(0)
        }
    );
}
