//! The label stack (RFC 3032, RFC 4182, RFC 6790).

use vtn_common::{
    Verdict,
    action::{flag, kind},
    directory::whole,
    limits::STACK_WORDS,
    wire::mpls::*,
};

use crate::{
    direct,
    frame::Frame,
    ipv4, ipv6, mna,
    packet::{Packet, Step, layer, state, subprogram},
    resolve,
};

/// Reads a labelled frame's top label, and returns its action.
#[inline(always)]
pub fn receive(frame: Frame, packet: &mut Packet) -> Step<u32> {
    let top = frame.at::<4>(packet.offset)?.u32(0);
    packet.ttl = top as u8;
    if top >> LABEL_SHIFT == ROUTER_ALERT {
        return Err(Verdict::RouterAlert);
    }
    if top & BOTTOM == 0 {
        mna::find_actions(frame, packet)?;
    }
    if top >> LABEL_SHIFT < FIRST_UNRESERVED {
        packet.layer = layer::MORE_LABELS;
        return Ok(resolve::NEXT_LABEL);
    }
    take_label(packet, top)
}

/// The action and the VTN of a label.
#[inline(always)]
pub fn rule(label: u32) -> Option<(u32, u16)> {
    let entry = whole(direct::label(label)?);
    (entry >> 32 != 0).then_some(((entry >> 32) as u32, entry as u16))
}

#[inline(always)]
fn take_label(packet: &mut Packet, word: u32) -> Step<u32> {
    let (action, vtn) = rule(word >> LABEL_SHIFT).ok_or(Verdict::UnknownLabel)?;
    packet.suggest_vtn(vtn);
    take_off(packet, word);
    Ok(action)
}

/// Steps over a label that has a rule.
#[inline(always)]
pub fn take_off(packet: &mut Packet, word: u32) {
    packet.label_class = (word & TRAFFIC_CLASS) as u16;
    take_word(packet, word);
}

#[inline(always)]
fn take_word(packet: &mut Packet, word: u32) {
    packet.offset += 4;
    packet.layer = if word & BOTTOM == 0 { layer::MORE_LABELS } else { layer::PAYLOAD };
}

/// Tells IPv4 from IPv6 below the stack.
#[inline(always)]
pub fn payload_layer(frame: Frame, offset: u32) -> Step<u8> {
    match frame.at::<1>(offset)?.u8(0) >> 4 {
        4 => Ok(layer::IPV4),
        6 => Ok(layer::IPV6),
        _ => Err(Verdict::Malformed),
    }
}

/// Acts on a rule that pops and goes on.
#[inline(always)]
pub fn pop(packet: &mut Packet, action: &vtn_common::action::Action) {
    packet.flags &= !state::CUSTOMER;
    if action.flags & flag::CUSTOMER != 0 {
        packet.flags |= state::CUSTOMER;
        packet.topology = action.topology;
    }
}

subprogram! {
    /// Takes off the next word if it is a special-purpose label, with what belongs to it, and says whether it did.
    fn take_special(frame, packet) {
        let word = frame.at::<4>(packet.offset)?.u32(0);
        match word >> LABEL_SHIFT {
            IPV4_EXPLICIT_NULL | IPV6_EXPLICIT_NULL => take_word(packet, word),
            ENTROPY_INDICATOR if word & BOTTOM != 0 => return Err(Verdict::Malformed),
            ENTROPY_INDICATOR => {
                packet.offset += 4;
                take_word(packet, frame.at::<4>(packet.offset)?.u32(0));
            }
            NETWORK_ACTIONS => {
                let last = mna::read_substack(frame, packet, packet.offset.into(), mna::ANY_SCOPE)?;
                packet.offset = last as u16;
                take_word(packet, frame.at::<4>(last)?.u32(0));
            }
            _ => return Ok(0),
        }
        Ok(1)
    }
}

subprogram! {
    /// Goes down the stack to the first label that does more than pop, or to the IP packet.
    pub fn next_label(frame, packet) {
        packet.flags |= state::TOUCHED;
        for _ in 0..=STACK_WORDS {
            if packet.layer == layer::PAYLOAD {
                packet.layer = payload_layer(frame, packet.offset.into())?;
                packet.label_class = 0;
                return Ok(resolve::INNER_PACKET);
            }
            let word = frame.at::<4>(packet.offset)?.u32(0);
            if word >> LABEL_SHIFT < FIRST_UNRESERVED && take_special(frame, packet)? != 0 {
                continue;
            }
            let id = take_label(packet, word)?;
            let action = direct::action(id);
            if action.kind != kind::POP {
                return Ok(id);
            }
            pop(packet, action);
        }
        Err(Verdict::Unsupported)
    }
}

subprogram! {
    /// Looks at what a pop leaves on top of a packet that is sent on. A sub-stack or an entropy label stays for
    /// the next router (RFC 9994 9.3), unless the packet leaves the network here.
    pub fn uncover(frame, packet, to_edge) {
        for _ in 0..STACK_WORDS {
            if to_edge == 0 || packet.layer == layer::PAYLOAD || take_special(frame, packet)? == 0 {
                break;
            }
        }
        if packet.layer == layer::MORE_LABELS {
            packet.layer = layer::MPLS;
            return frame.at::<4>(packet.offset).map(|_| 0);
        }
        check_payload(frame, packet).map(|()| 0)
    }
}

/// Makes sure that a sound IP header is at the packet's offset, and notes its family.
#[inline(always)]
pub fn check_payload(frame: Frame, packet: &mut Packet) -> Step<()> {
    packet.layer = payload_layer(frame, packet.offset.into())?;
    if packet.layer == layer::IPV6 {
        ipv6::header(frame, packet).map(drop)
    } else {
        ipv4::header(frame, packet).map(drop)
    }
}

subprogram! {
    /// Where the stack that starts at an offset ends.
    pub fn stack_end(frame, _packet, start) {
        for index in 0..STACK_WORDS {
            let at = start + 4 * index;
            if frame.at::<4>(at)?.u32(0) & BOTTOM != 0 {
                return Ok(at + 4);
            }
        }
        Err(Verdict::Unsupported)
    }
}
