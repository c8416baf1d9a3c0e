//! MPLS network actions (RFC 9994), of which the NRP selectors name a VTN.

use vtn_common::{
    Verdict,
    limits::STACK_WORDS,
    opaque,
    wire::{
        mna::*,
        mpls::{BOTTOM, LABEL_SHIFT, NETWORK_ACTIONS},
    },
};

use crate::{
    packet::{Packet, Step, state, subprogram},
    route,
};

/// Act on a sub-stack whatever its scope: it has come to the top.
pub const ANY_SCOPE: u32 = 1;
const HOP_BY_HOP_ONLY: u32 = 0;

subprogram! {
    /// Acts on the topmost hop-by-hop sub-stack, if there is one within the readable depth.
    pub fn find_actions(frame, packet) {
        let mut at = u32::from(packet.offset);
        let end = at + 4 * STACK_WORDS;
        for _ in 0..STACK_WORDS {
            let mut word = frame.at::<4>(at)?.u32(0);
            if word >> LABEL_SHIFT == NETWORK_ACTIONS {
                let last = read_substack(frame, packet, at, HOP_BY_HOP_ONLY)?;
                if frame.at::<8>(at)?.u32(4) & SCOPE == HOP_BY_HOP {
                    break;
                }
                at = last;
                word = frame.at::<4>(at)?.u32(0);
            }
            at = packet.forget(at + 4);
            if word & BOTTOM != 0 || at >= end {
                break;
            }
        }
        Ok(0)
    }
}

subprogram! {
    /// Checks the sub-stack at an offset, acts on it if its scope says so, and returns where its last word is.
    pub fn read_substack(frame, packet, start, scopes) {
        if frame.at::<4>(start)?.u32(0) & BOTTOM != 0 {
            return Err(Verdict::Malformed);
        }
        let first = frame.at::<8>(start)?.u32(4);
        // If its range were known, the loop below would lose its constant bound, which the verifier of 6.1 needs.
        let further = opaque((first >> LENGTH_SHIFT & 15) as usize) as u32;
        let scope = first & SCOPE;
        if scope == RESERVED_SCOPE && first & DROP_IF_UNKNOWN != 0 {
            return Err(Verdict::Unsupported);
        }
        let acts = scope == HOP_BY_HOP || scopes == ANY_SCOPE && scope != RESERVED_SCOPE;

        let mut next_action = 0;
        for index in 0..16 {
            let at = start + 4 + 4 * index;
            let word = frame.at::<4>(at)?.u32(0);
            if index == next_action {
                next_action = packet.forget(index + 1 + (word & DATA_WORDS));
                if next_action > further + 1 {
                    return Err(Verdict::Malformed);
                }
                if acts {
                    act(frame, packet, word, index)?;
                }
            }
            if index == further {
                return Ok(at);
            }
            if word & BOTTOM != 0 {
                break;
            }
        }
        Err(Verdict::Malformed)
    }
}

subprogram! {
    /// Carries out the action in a format B word (index 0) or a format C word.
    fn act(_frame, packet, word, index) {
        let data = if index == 0 { word >> 12 & 0x1fff } else { (word >> 9 & 0xffff) << 4 | word >> 4 & 15 };
        match word >> OPCODE_SHIFT {
            SELECTOR_13 if index == 0 => select(packet, data)?,
            SELECTOR_20 if index != 0 => select(packet, data)?,
            NO_OP => {}
            FLAGS if data == 0 && word & DATA_WORDS == 0 => {}
            opcode if opcode == EXTENSION || word & DROP_IF_UNKNOWN != 0 => return Err(Verdict::Unsupported),
            _ => {}
        }
        Ok(0)
    }
}

/// The first selector wins.
#[inline(always)]
fn select(packet: &mut Packet, selector: u32) -> Step<()> {
    if !packet.has(state::DECIDED) {
        packet.name_vtn(directory!(selectors), selector);
    }
    route::refuse_host_only(packet)
}
