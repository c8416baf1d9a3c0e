//! Dropping a flood without looking at the time, which would cost more than all the rest of a packet's way.
//!
//! A CPU that keeps being refused by a queue drops the next few packets unseen, and then asks again. The queue's token
//! bucket fills meanwhile and holds a burst's worth, so the queue sends as much as it would have.

use super::{Admission, Decision, MILLISECOND, Ticks, TokenCache};

/// Refusals in one jiffy that make a flood. TCP loses far fewer packets, and would time out on a run of losses.
const REFUSALS: u16 = 256;
/// The most packets that are dropped unseen in a row.
pub const UNSEEN: u8 = 63;
/// The longest that a borrower goes unseen, which is well within a round of loans.
const BORROWERS_SPAN: Ticks = MILLISECOND / 40;

/// What one CPU knows of one queue's refusals.
///
/// A *jiffy* is the number of any period of 1 to 10 ms that costs nothing to read. Nothing here outlasts it.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Flood {
    refused_at: Ticks,
    jiffy: u32,
    queue: u16,
    refusals: u16,
    /// The packets to drop unseen after the last refusal, and how many of them are left.
    run: u8,
    left: u8,
    over_budget: bool,
}

impl Flood {
    /// The refusal of a packet that is to be dropped unseen.
    #[inline(always)]
    pub fn refuse(&mut self, queue: u16, jiffy: u32) -> Option<Decision> {
        if self.left == 0 || self.queue != queue || self.jiffy != jiffy {
            return None;
        }
        self.left -= 1;
        Some(if self.over_budget { Decision::OverBudget } else { Decision::Full })
    }

    /// Has the queue decide on a packet that [`Flood::refuse`] let by, and takes note of a refusal.
    #[inline(always)]
    pub fn decide(&mut self, admission: &Admission, cache: &mut TokenCache, bytes: u32, jiffy: u32) -> Decision {
        if self.queue != admission.id || self.jiffy != jiffy {
            (self.queue, self.jiffy) = (admission.id, jiffy);
            (self.refusals, self.run, self.left) = (0, 0, 0);
        }
        let decision = admission.decide_after(&self.run, cache, bytes);
        if matches!(decision, Decision::Full | Decision::OverBudget) {
            self.over_budget = decision == Decision::OverBudget;
            self.plan_run(admission);
        }
        decision
    }

    /// Runs double for as long as they take a small part of the queue's slack.
    #[inline(always)]
    fn plan_run(&mut self, &Admission { profile, now, .. }: &Admission) {
        let span = if profile.pir.cost.is_some() {
            (profile.pir.burst / 4).min(BORROWERS_SPAN)
        } else {
            (profile.cir.burst / 4).min(MILLISECOND / 4)
        };
        if self.refusals < REFUSALS {
            self.refusals += 1;
        } else {
            self.run = if now.wrapping_sub(self.refused_at) <= span { (2 * self.run + 1) & UNSEEN } else { 0 };
        }
        (self.refused_at, self.left) = (now, self.run);
    }
}
