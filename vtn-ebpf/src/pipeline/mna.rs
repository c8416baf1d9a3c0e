//! MPLS network actions (RFC 9994), of which the NRP selectors name a VTN.

use core::hint::unlikely;

use vtn_common::{Punt, Verdict, limits::STACK_WORDS, opaque, wire::mna::*};

use crate::{
    packet::{Packet, state},
    path::Path,
    proto::mpls,
    sys::{
        Step,
        verifier::{forget, up_to},
    },
};

/// Act on a sub-stack whatever its scope: it has come to the top.
pub const ANY_SCOPE: u32 = 1;
const HOP_BY_HOP_ONLY: u32 = 0;
/// The labels that the fast path looks through for a sub-stack.
const FAST_LABELS: u32 = 12;
/// The words that follow a sub-stack's indicator, at most.
const WORDS: u32 = 16;
/// Those on the fast path: enough for either selector.
const FAST_WORDS: u32 = 2;

stage!(
    /// Acts on the topmost hop-by-hop sub-stack, if there is one within the readable depth.
    pub fn find_substack(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        let (mut at, end) = (packet.offset, packet.offset + 4 * STACK_WORDS);
        for _ in up_to(frame.limit(FAST_LABELS, STACK_WORDS)) {
            let mut word = mpls::word(*frame, at)?;
            if mpls::label(word) == mpls::NETWORK_ACTIONS {
                frame.unless_shortcut()?;
                let last = read_substack(frame, packet, at, HOP_BY_HOP_ONLY)?;
                if mpls::word(*frame, at + 4)? & SCOPE == HOP_BY_HOP {
                    return Ok(0);
                }
                frame.punt(Punt::LabelStack)?;
                (at, word) = (last, mpls::word(*frame, last)?);
            }
            at = forget(at + 4);
            if mpls::is_bottom(word) || at >= end {
                return Ok(0);
            }
        }
        frame.punt(Punt::LabelStack).map(|_| 0)
    }
);

stage!(
    /// Checks the sub-stack at an offset, acts on it if its scope says so, and returns where its last word is.
    pub fn read_substack(frame: impl Path, packet: &mut Packet, start: u32, scopes: u32) -> Step<u32> {
        if unlikely(mpls::is_bottom(mpls::word(*frame, start)?)) {
            return Err(Verdict::Malformed);
        }
        let first = mpls::word(*frame, start + 4)?;
        // If its range were known, the loop below would lose its constant bound, which the verifier of 6.1 needs.
        let further = opaque((first >> LENGTH_SHIFT & 15) as usize) as u32;
        let scope = first & SCOPE;
        if unlikely(scope == RESERVED_SCOPE && first & DROP_IF_UNKNOWN != 0) {
            return Err(Verdict::Unsupported);
        }
        let acts = scope == HOP_BY_HOP || scopes == ANY_SCOPE && scope != RESERVED_SCOPE;

        let mut next_action = 0;
        for index in 0..frame.limit(FAST_WORDS, WORDS) {
            let at = start + 4 + 4 * index;
            let word = mpls::word(*frame, at)?;
            if index == next_action {
                next_action = forget(index + 1 + (word & DATA_WORDS));
                if unlikely(next_action > further + 1) {
                    return Err(Verdict::Malformed);
                }
                if acts {
                    network_action(frame, packet, word, index)?;
                }
            }
            if index == further {
                return Ok(at);
            }
            if unlikely(mpls::is_bottom(word)) {
                return Err(Verdict::Malformed);
            }
        }
        frame.punt(Punt::LabelStack)?;
        Err(Verdict::Malformed)
    }
);

stage!(
    /// Carries out the action in a format B word (index 0) or a format C word.
    fn network_action(_frame: impl Path, packet: &mut Packet, word: u32, index: u32) -> Step<u32> {
        let data = if index == 0 { word >> 12 & 0x1fff } else { (word >> 9 & 0xffff) << 4 | word >> 4 & 15 };
        let (opcode, selector) = (word >> OPCODE_SHIFT, if index == 0 { SELECTOR_13 } else { SELECTOR_20 });
        if opcode == selector {
            // The first selector wins.
            if !packet.has(state::DECIDED) {
                packet.name_vtn(config!(selectors), data);
            }
            return packet.refuse_host_only().map(|()| 0);
        }
        let does_nothing = opcode == NO_OP || opcode == FLAGS && data == 0 && word & DATA_WORDS == 0;
        if unlikely(!does_nothing && (opcode == EXTENSION || word & DROP_IF_UNKNOWN != 0)) {
            return Err(Verdict::Unsupported);
        }
        Ok(0)
    }
);
