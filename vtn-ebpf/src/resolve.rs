//! From any action to a next hop that can be used: what a packet goes through unless its first action is one.

use vtn_common::{Verdict, action::kind, trie::MAX_VALUES};

use crate::{
    direct, encapsulate, icmp, mpls, next_hop,
    packet::{state, subprogram},
    route, srv6,
};

// In place of an action: what to look up next. Steps return these rather than call each other, which keeps the
// stack shallow.
pub const NEXT_LABEL: u32 = MAX_VALUES;
pub const INNER_PACKET: u32 = MAX_VALUES + 1;
pub const NEW_DESTINATION: u32 = MAX_VALUES + 2;

/// Enough for several SIDs of this node in a row.
const STEPS: u32 = 24;

subprogram! {
    /// Follows an action, and returns that of a usable next hop.
    pub fn resolve(frame, packet, first) {
        let mut id = first;
        for _ in 0..STEPS {
            id = match id {
                NEXT_LABEL => mpls::next_label(frame, packet)?,
                INNER_PACKET => route::classify_inner(frame, packet)?,
                NEW_DESTINATION => route::route_again(frame, packet)?,
                _ => {
                    let action = direct::action(id);
                    match action.kind {
                        kind::HOP | kind::TUNNEL => match next_hop::usable(action) {
                            Ok(_) if action.kind == kind::HOP => return Ok(id),
                            Ok(_) => return encapsulate::encapsulate(frame, packet, id).map(|_| id),
                            Err(verdict) if action.next == 0 => return Err(verdict),
                            Err(_) => action.next,
                        },
                        kind::GROUP => next_hop::choose_member(frame, packet, id)?,
                        kind::SID => srv6::endpoint(frame, packet, id)?,
                        kind::ENCAPSULATE => encapsulate::encapsulate(frame, packet, id)?,
                        kind::IMPOSE => encapsulate::impose(frame, packet, id)?,
                        kind::POP => {
                            mpls::pop(packet, action);
                            NEXT_LABEL
                        }
                        kind::LOCAL => return icmp::relay_or_keep(frame, packet),
                        kind::DROP => return Err(Verdict::Blackhole),
                        _ if packet.vtn == 0 && !packet.has(state::HAS_OPTION | state::TOUCHED | state::WRAPPED) => {
                            return Err(Verdict::KernelRoute);
                        }
                        _ => return Err(Verdict::NoRoute),
                    }
                }
            };
        }
        Err(Verdict::Unsupported)
    }
}
