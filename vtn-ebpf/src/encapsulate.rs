//! Putting an IP packet into an outer IPv6 header (RFC 8986 5.1, 5.2) or under a label stack.

use vtn_common::{
    Verdict,
    action::{Action, flag, kind, outer_length},
    at,
    directory::Node,
    limits::{PUSHED_LABELS, SEGMENTS},
    wire::{mpls::LABEL_SHIFT, protocol},
};

use crate::{
    direct, flow,
    frame::{ETHERNET, Frame, View},
    icmp, ipv4, ipv6, mpls, options,
    packet::{Step, layer, state, subprogram, up_to},
    resolve, rewrite, route, srv6,
};

subprogram! {
    /// Takes the inner packet over a hop, and makes room before it. Returns its length, then its traffic class.
    fn wrap(frame, packet, room) {
        if packet.layer > layer::IPV6 {
            return Err(Verdict::Unsupported);
        }
        if packet.ttl <= 1 {
            return Err(Verdict::TtlExpired);
        }
        let (length, class) = if packet.layer == layer::IPV6 {
            let header: ipv6::Header = frame.at(packet.offset)?;
            header.set_u8(ipv6::HOP_LIMIT, packet.ttl - 1);
            (ipv6::total_length(header), (header.u16(0) >> 4) as u8)
        } else {
            let header: ipv4::Header = frame.at(packet.offset)?;
            ipv4::set_ttl(header, packet.ttl - 1);
            (header.u16(ipv4::TOTAL_LENGTH).into(), header.u8(1))
        };
        // The padding of a short Ethernet frame is not part of the packet.
        let padding = packet.remaining().saturating_sub(length);
        if padding != 0 {
            frame.move_end(-(padding as i32))?;
            packet.length -= padding;
        }

        let missing = (ETHERNET + room).saturating_sub(packet.offset.into());
        if missing != 0 {
            // An ICMP error goes back to the sender's MAC.
            let ethernet = frame.front::<12>()?;
            let macs: (u64, u32) = (ethernet.raw(0), ethernet.raw(8));
            rewrite::grow(frame, packet, missing)?;
            let ethernet = frame.front::<12>()?;
            ethernet.set_raw(0, macs.0);
            ethernet.set_raw(8, macs.1);
        }
        // An error is about the packet that came, unless headers of it were taken off and are now overwritten.
        if packet.has(state::WRAPPED) && packet.origin > packet.offset {
            packet.origin += missing as u16;
        } else {
            // It would go back into the core with a customer's address as its destination.
            let layer = if packet.has(state::CUSTOMER) { layer::UNQUOTABLE } else { packet.layer };
            (packet.origin, packet.origin_layer) = (packet.offset + missing as u16, layer);
        }
        packet.offset = packet.offset + missing as u16 - room as u16;
        packet.flags = packet.flags & !state::CUSTOMER | state::WRAPPED;
        Ok(length << 8 | u32::from(class))
    }
}

/// The flow label for a flow from a link and VLAN. Customers with equal addresses get labels of their own, and none
/// gets 0, which would mean no label (RFC 6437).
#[inline(always)]
pub fn flow_label(hash: u32, link: u8, vlan: u16) -> u32 {
    ((hash ^ (u32::from(link) << 12 | u32::from(vlan))).wrapping_mul(0x9e37_79b1) >> 12).max(1)
}

#[inline(always)]
pub fn first_segment(action: &Action) -> &'static [u64; 2] {
    direct::cell(action.list + u32::from(action.count) - 1).halves()
}

/// The segments in an action's SRH.
#[inline(always)]
fn listed(action: &Action) -> u32 {
    u32::from(action.count) - u32::from(action.flags & flag::REDUCED != 0)
}

/// The headers that go before a packet.
pub struct Outer<'a> {
    /// What has the segments.
    pub action: &'a Action,
    pub first_segment: &'a [u64; 2],
    /// The ID for the VTN option, if there is one.
    pub option: Option<u32>,
    /// Their length.
    pub room: u32,
    /// The inner packet's.
    pub family: u8,
    /// The inner packet's.
    pub length: u32,
    pub class: u8,
    pub label: u32,
    pub ttl: u8,
}

impl Outer<'_> {
    /// Writes them into the `bytes` at `start`. The inner packet follows, so the option's place is there in any case.
    #[inline(always)]
    pub fn write(&self, frame: Frame, bytes: View<48>, start: u32) -> Step<()> {
        let inner = if self.family == layer::IPV6 { protocol::IPV6 } else { protocol::IPV4 };
        let has_srh = self.room > outer_length(true, 0);
        let mut next = if has_srh { protocol::ROUTING } else { inner };
        let node = directory!(node);
        if let Some(id) = self.option {
            options::write(bytes.part(40), next, node.option_type, id);
            next = protocol::HOP_BY_HOP;
        }
        bytes.set_u32(0, 6 << 28 | u32::from(self.class) << 20 | self.label);
        bytes.set_u16(ipv6::PAYLOAD_LENGTH, (self.room + self.length) as u16 - ipv6::LENGTH);
        bytes.set_u8(ipv6::NEXT_HEADER, next);
        bytes.set_u8(ipv6::HOP_LIMIT, self.ttl);
        bytes.set_address(ipv6::SOURCE, node.address);
        bytes.set_address(ipv6::DESTINATION, *self.first_segment);
        if has_srh { self.write_srh(frame, start + self.room, inner) } else { Ok(()) }
    }

    #[inline(always)]
    fn write_srh(&self, frame: Frame, end: u32, inner: u8) -> Step<()> {
        let (action, listed) = (self.action, listed(self.action));
        let list = end - 16 * listed;
        let srh = frame.at::<8>(list - 8)?;
        let left = u32::from(action.count) - 1;
        srh.set_u32(0, u32::from(inner) << 24 | (2 * listed) << 16 | u32::from(srv6::SRH) << 8 | left);
        srh.set_u32(4, (listed - 1) << 24);
        for index in up_to(SEGMENTS) {
            if index >= listed {
                break;
            }
            let address = *direct::cell(action.list + index).halves();
            frame.at::<16>(list + 16 * index)?.set_address(0, address);
        }
        Ok(())
    }
}

subprogram! {
    /// Acts on a policy or a next hop with segments.
    pub fn encapsulate(frame, packet, id) {
        let hash = flow::hash(frame, packet);
        let label = flow_label(hash, packet.ingress, packet.vlan);
        if !packet.has(state::WRAPPED | state::TOUCHED) && icmp::may_cause_error(packet.ttl, packet.length, packet.protocol) {
            icmp::remember_sender(frame.front()?, packet.ingress, packet.vlan, hash, label);
        }

        let action = direct::action(id);
        // A next hop's tunnel stays within the packet's VTN.
        let with_option = action.flags & flag::OPTION != 0
            || action.kind == kind::TUNNEL && packet.vtn != 0 && directory!(node).option_type != Node::NO_OPTION;
        let (room, family) = (outer_length(with_option, listed(action)), packet.layer);
        let inner = wrap(frame, packet, room)?;
        let outer = Outer {
            action,
            first_segment: first_segment(action),
            option: with_option.then(|| at(directory!(vtns), packet.vtn).id),
            room,
            family,
            length: inner >> 8,
            class: inner as u8,
            label,
            ttl: packet.ttl - 1,
        };
        outer.write(frame, frame.at(packet.offset)?, packet.offset.into())?;
        packet.layer = layer::IPV6;
        Ok(resolve::NEW_DESTINATION)
    }
}

subprogram! {
    /// Acts on a policy with labels. The first of them picks the next hop if it has a rule here; otherwise the
    /// packet's route does.
    pub fn impose(frame, packet, id) {
        let action = direct::action(id);
        flow::hash(frame, packet);
        let by_label = mpls::rule(direct::list_word(action.list, 0) >> LABEL_SHIFT).is_some();
        let next = if by_label { resolve::NEXT_LABEL } else { route::route_again(frame, packet)? };

        wrap(frame, packet, 4 * u32::from(action.count))?;
        packet.layer = if by_label { layer::MORE_LABELS } else { layer::MPLS };
        // The labels, and a sub-stack of up to three words.
        for index in 0..PUSHED_LABELS + 3 {
            if index >= action.count.into() {
                break;
            }
            let ttl = if index < action.labels.into() { packet.ttl - 1 } else { 0 };
            let word = direct::list_word(action.list, index) | u32::from(ttl);
            frame.at::<4>(u32::from(packet.offset) + 4 * index)?.set_u32(0, word);
        }
        Ok(next)
    }
}
