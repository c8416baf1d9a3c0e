//! Section 3: network actions (RFC 9994).

use vtn_model::VtnId;
use vtn_router::Verdict::{Malformed, Truncated, UnknownVtn, Unsupported};

use super::mpls::{ACTION_INDICATOR, BOTTOM, READABLE};
use super::{Step, Walk, refuse_if};

const EACH_HOP: u32 = 1;
const RESERVED: u32 = 3;
const DROP_IF_UNKNOWN: u32 = 8;

fn scope(first: u32) -> u32 {
    first >> 9 & 3
}

impl Walk<'_> {
    pub(super) fn selector(&self, vtn: VtnId) -> Option<u32> {
        let given = self.router.intent.vtns.get(&vtn).and_then(|vtn| vtn.selector);
        given.or(Some(vtn.0).filter(|&id| id < 1 << 20))
    }

    /// Acts on the topmost hop-by-hop sub-stack, and checks those above it.
    pub(super) fn search_for_actions(&mut self, words: &[u32]) -> Step {
        let mut at = 0;
        while at < READABLE {
            let Some(word) = words.get(at) else {
                return refuse_if(words[words.len() - 1] & BOTTOM == 0, Truncated);
            };
            let is_sub_stack = word >> 12 == ACTION_INDICATOR;
            let length = if is_sub_stack { self.sub_stack(&words[at..], false)? } else { 1 };
            if is_sub_stack && scope(words[at + 1]) == EACH_HOP {
                break;
            }
            at += length;
        }
        Ok(())
    }

    /// Checks the sub-stack that `words` starts with, acts on it if its scope says so, and returns its length.
    pub(super) fn sub_stack(&mut self, words: &[u32], on_top: bool) -> Step<usize> {
        let short = if words[words.len() - 1] & BOTTOM == 0 { Truncated } else { Malformed };
        let first = *words.get(1).ok_or(short)?;
        refuse_if(scope(first) == RESERVED && first & DROP_IF_UNKNOWN != 0, Unsupported)?;
        let (length, mut at) = (2 + (first >> 4 & 15) as usize, 1);
        while at < length {
            let word = *words.get(at).ok_or(short)?;
            let next = at + 1 + (word & 7) as usize;
            refuse_if(next > length, Malformed)?;
            if scope(first) == EACH_HOP || on_top && scope(first) != RESERVED {
                self.act(word, at == 1)?;
            }
            at = next;
        }
        refuse_if(words.len() < length, short).map(|()| length)
    }

    /// Carries out the action in a format B word, which is the first, or a format C word.
    fn act(&mut self, word: u32, first: bool) -> Step {
        let data = if first { word >> 12 & 0x1fff } else { (word >> 9 & 0xffff) << 4 | word >> 4 & 15 };
        match (word >> 25, first) {
            (3, true) | (4, false) if !self.selected => {
                let mut vtns = self.router.intent.vtns.keys().copied().chain([VtnId::DEFAULT]);
                self.select(vtns.find(|&vtn| self.selector(vtn) == Some(data)));
                self.did("selector");
                refuse_if(self.unknown && self.strict, UnknownVtn)
            }
            (3, true) | (4, false) | (2, _) => Ok(()),
            (1, _) if data == 0 && word & 7 == 0 => Ok(()),
            (opcode, _) => refuse_if(opcode == 127 || word & DROP_IF_UNKNOWN != 0, Unsupported),
        }
    }
}
