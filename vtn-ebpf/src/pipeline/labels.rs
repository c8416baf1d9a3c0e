//! Looking labels up and popping them (RFC 3032, RFC 4182, RFC 6790).

use core::hint::unlikely;

use vtn_common::{
    Punt, Verdict,
    fib_entry::{FibEntry, flag, kind},
    limits::STACK_WORDS,
};

use super::{fib, mna, parse};
use crate::{
    packet::{Packet, layer, next, state},
    path::Path,
    proto::{ip, mpls},
    sys::{
        Step, direct,
        verifier::{barrier, forget, up_to},
    },
};

/// The labels that the fast path pops after the top one. An entropy label or a sub-stack counts as one.
const FAST_POPS: u32 = 4;

/// Reads a labelled frame's top label, and returns its FIB entry.
#[inline(always)]
pub fn top_label(frame: impl Path, packet: &mut Packet) -> Step<u32> {
    let top = mpls::word(*frame, packet.offset)?;
    packet.ttl = top & mpls::TTL;
    if !mpls::is_bottom(top) && mpls::label(top) != mpls::ROUTER_ALERT {
        mna::find_substack(frame, packet)?;
    }
    if unlikely(mpls::label(top) < mpls::FIRST_UNRESERVED) {
        if mpls::label(top) == mpls::ROUTER_ALERT {
            return Err(Verdict::RouterAlert);
        }
        frame.unless_shortcut()?;
        barrier();
        packet.layer = layer::MORE_LABELS;
        return Ok(next::LABEL);
    }
    take_label(packet, top)
}

/// Pops a label that has a rule. A swap is that and its next hop's push.
#[inline(always)]
fn take_label(packet: &mut Packet, word: u32) -> Step<u32> {
    let Some((id, vtn)) = fib::label(mpls::label(word)) else {
        core::hint::cold_path();
        return Err(Verdict::UnknownLabel);
    };
    packet.suggest_vtn(vtn);
    packet.label_class = word & mpls::TRAFFIC_CLASS;
    take_word(packet, word);
    Ok(id)
}

#[inline(always)]
fn take_word(packet: &mut Packet, word: u32) {
    packet.offset += 4;
    packet.layer = if mpls::is_bottom(word) { layer::PAYLOAD } else { layer::MORE_LABELS };
}

/// Acts on a rule that pops and goes on.
#[inline(always)]
pub fn pop(packet: &mut Packet, entry: &FibEntry) -> u32 {
    packet.flags &= !state::IN_VRF;
    if entry.flags & flag::VRF != 0 {
        packet.enter_vrf(entry.topology);
    }
    next::LABEL
}

stage!(
    /// Pops the next word if it is a special-purpose label, with what belongs to it, and says whether it did.
    fn take_special(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        let mut word = mpls::word(*frame, packet.offset)?;
        match mpls::label(word) {
            mpls::IPV4_EXPLICIT_NULL | mpls::IPV6_EXPLICIT_NULL => {}
            mpls::ENTROPY_INDICATOR if mpls::is_bottom(word) => return Err(Verdict::Malformed),
            mpls::ENTROPY_INDICATOR => {
                packet.offset += 4;
                word = mpls::word(*frame, packet.offset)?;
            }
            mpls::NETWORK_ACTIONS => {
                packet.offset = mna::read_substack(frame, packet, packet.offset, mna::ANY_SCOPE)?;
                word = mpls::word(*frame, packet.offset)?;
            }
            _ => return Ok(0),
        }
        take_word(packet, word);
        Ok(1)
    }
);

stage!(
    /// Goes down the stack to the first label that does more than pop, or to the IP packet.
    pub fn next_label(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        packet.flags |= state::TOUCHED;
        for _ in up_to(frame.limit(FAST_POPS, STACK_WORDS) + 1) {
            (packet.offset, packet.flags) = (forget(packet.offset), forget(packet.flags));
            if packet.layer == layer::PAYLOAD {
                (packet.layer, packet.label_class) = (ip::family_at(*frame, packet.offset)?, 0);
                return Ok(next::INNER_PACKET);
            }
            let word = mpls::word(*frame, packet.offset)?;
            if mpls::label(word) < mpls::FIRST_UNRESERVED && take_special(frame, packet)? != 0 {
                continue;
            }
            let id = take_label(packet, word)?;
            let entry = direct::fib_entry(id);
            if entry.kind != kind::POP {
                return Ok(id);
            }
            pop(packet, entry);
        }
        frame.punt(Punt::LabelStack)?;
        Err(Verdict::Unsupported)
    }
);

stage!(
    /// Looks at what a penultimate pop leaves on top. A sub-stack or an entropy label stays for the next router
    /// (RFC 9994 9.3), unless the packet leaves the network here.
    pub fn check_below_pop(frame: impl Path, packet: &mut Packet, to_edge: u32) -> Step<u32> {
        for _ in 0..STACK_WORDS {
            if to_edge == 0 || packet.layer == layer::PAYLOAD {
                break;
            }
            let is_special = mpls::label(mpls::word(*frame, packet.offset)?) < mpls::FIRST_UNRESERVED;
            if !is_special || take_special(frame.punt(Punt::LabelStack)?, packet)? == 0 {
                break;
            }
        }
        if packet.layer == layer::MORE_LABELS {
            packet.layer = layer::MPLS;
            return mpls::word(*frame, packet.offset).map(|_| 0);
        }
        check_payload(frame, packet).map(|()| 0)
    }
);

/// Makes sure that a sound IP header is at the packet's offset, and notes its family.
#[inline(always)]
pub fn check_payload(frame: impl Path, packet: &mut Packet) -> Step<()> {
    packet.layer = ip::family_at(*frame, packet.offset)?;
    parse::check_ip(frame, packet, packet.length).map(drop)
}
