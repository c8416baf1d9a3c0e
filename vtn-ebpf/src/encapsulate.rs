//! Putting an IP packet into an outer IPv6 header (RFC 8986 5.1, 5.2) or under a label stack.

use vtn_common::{
    Verdict,
    action::{Action, flag, kind},
    at,
    directory::Node,
    limits::{PUSHED_LABELS, SEGMENTS},
    wire::{mpls::LABEL_SHIFT, protocol},
};

use crate::{
    direct, flow,
    frame::{ETHERNET, Frame},
    icmp, ipv4, ipv6, mpls, options,
    packet::{Step, layer, state, subprogram, up_to},
    resolve, rewrite,
    route::{self, Address},
    srv6,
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
    (flow::finish(flow::mix(hash.into(), u64::from(link) << 44 | u64::from(vlan) << 32)) >> 12).max(1)
}

#[inline(always)]
fn segment(action: &Action, index: u32) -> Step<[u64; 2]> {
    Ok(*direct::cell(action.list + index)?.halves())
}

#[inline(always)]
pub fn first_segment(action: &Action) -> Step<Address> {
    let [high, low] = segment(action, u32::from(action.count) - 1)?;
    Ok(Address { high: u64::from_be(high), low: u64::from_be(low) })
}

/// The headers that go before a packet.
pub struct Outer<'a> {
    /// What has the segments.
    pub action: &'a Action,
    pub with_option: bool,
    pub vtn: u16,
    /// The inner packet's.
    pub family: u8,
    /// The inner packet's.
    pub length: u32,
    pub class: u8,
    pub label: u32,
    pub ttl: u8,
}

impl Outer<'_> {
    /// The segments in the SRH.
    #[inline(always)]
    fn listed(&self) -> u32 {
        u32::from(self.action.count) - u32::from(self.action.flags & flag::REDUCED != 0)
    }

    /// Their length.
    #[inline(always)]
    pub fn room(&self) -> u32 {
        let option = if self.with_option { options::LENGTH } else { 0 };
        u32::from(ipv6::LENGTH + option) + if self.listed() == 0 { 0 } else { 8 + 16 * self.listed() }
    }

    #[inline(always)]
    pub fn write(&self, frame: Frame, start: u32) -> Step<()> {
        let (action, listed) = (self.action, self.listed());
        let inner = if self.family == layer::IPV6 { protocol::IPV6 } else { protocol::IPV4 };
        let after_option = if listed == 0 { inner } else { protocol::ROUTING };
        let destination = segment(action, u32::from(action.count) - 1)?;

        // The inner packet follows, so the option's place is there with or without it.
        let bytes = frame.at::<48>(start)?;
        bytes.set_u32(0, 6 << 28 | u32::from(self.class) << 20 | self.label);
        bytes.set_u16(ipv6::PAYLOAD_LENGTH, (self.room() + self.length) as u16 - ipv6::LENGTH);
        bytes.set_u8(ipv6::NEXT_HEADER, if self.with_option { protocol::HOP_BY_HOP } else { after_option });
        bytes.set_u8(ipv6::HOP_LIMIT, self.ttl);
        bytes.set_address(ipv6::SOURCE, directory!(node).address);
        bytes.set_address(ipv6::DESTINATION, destination);
        if self.with_option {
            options::write(
                bytes.part(40),
                after_option,
                directory!(node).option_type,
                at(directory!(vtns), self.vtn).id,
            );
        }
        if listed == 0 {
            return Ok(());
        }

        let list = start + self.room() - 16 * listed;
        let srh = frame.at::<8>(list - 8)?;
        let left = u32::from(action.count) - 1;
        srh.set_u32(0, u32::from(inner) << 24 | (2 * listed) << 16 | u32::from(srv6::SRH) << 8 | left);
        srh.set_u32(4, (listed - 1) << 24);
        for index in up_to(SEGMENTS) {
            if index >= listed {
                break;
            }
            let address = segment(action, index)?;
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
            icmp::remember_sender(frame, packet.ingress, packet.vlan, hash, label)?;
        }

        let action = direct::action(id)?;
        // A next hop's tunnel stays within the packet's VTN.
        let with_option = action.flags & flag::OPTION != 0
            || action.kind == kind::TUNNEL && packet.vtn != 0 && directory!(node).option_type != Node::NO_OPTION;
        let (vtn, family) = (packet.vtn, packet.layer);
        let outer = Outer { action, with_option, vtn, family, length: 0, class: 0, label, ttl: packet.ttl.wrapping_sub(1) };
        let inner = wrap(frame, packet, outer.room())?;
        Outer { length: inner >> 8, class: inner as u8, ..outer }.write(frame, packet.offset.into())?;
        packet.layer = layer::IPV6;
        Ok(resolve::NEW_DESTINATION)
    }
}

subprogram! {
    /// Acts on a policy with labels. The first of them picks the next hop if it has a rule here; otherwise the
    /// packet's route does.
    pub fn impose(frame, packet, id) {
        let action = direct::action(id)?;
        flow::hash(frame, packet);
        let by_label = mpls::rule(direct::list_word(action.list, 0)? >> LABEL_SHIFT).is_some();
        let next = if by_label { resolve::NEXT_LABEL } else { route::route_again(frame, packet)? };

        wrap(frame, packet, 4 * u32::from(action.count))?;
        packet.layer = if by_label { layer::MORE_LABELS } else { layer::MPLS };
        // The labels, and a sub-stack of up to three words.
        for index in 0..PUSHED_LABELS + 3 {
            if index >= action.count.into() {
                break;
            }
            let ttl = if index < action.labels.into() { packet.ttl - 1 } else { 0 };
            let word = direct::list_word(action.list, index)? | u32::from(ttl);
            frame.at::<4>(u32::from(packet.offset) + 4 * index)?.set_u32(0, word);
        }
        Ok(next)
    }
}
