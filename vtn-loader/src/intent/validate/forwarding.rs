//! Checks of next hops, and of the labels, SIDs and locators that steer packets.

use std::{net::Ipv6Addr, sync::Arc};

use ipnet::Ipv6Net;
use vtn_common::{limits, wire::mpls};

use super::{Check, Locate, Seen, basics, fault};
use crate::intent::{Behavior, Csid, Intent, Label, LabelRule, Sid, Via, VtnId};

impl Intent {
    pub(super) fn check_route_hops(&self, hops: &[Via]) -> Check {
        if hops.is_empty() {
            return fault("via", "the route has no next hop", "add one to `via`, or write `action = \"drop\"` instead");
        }
        self.check_hops(hops, 0)
    }

    /// Checks the next hops of a label or a SID, where the packet may not be IP or is encapsulated already.
    fn check_plain_hops(&self, hops: &[Via], labels_below: usize) -> Check {
        match hops.iter().position(|hop| !hop.segments.is_empty()) {
            Some(index) => {
                fault(format!("via.{index}.segments"), "only a route's next hop can have `segments`", "remove them")
            }
            None => self.check_hops(hops, labels_below),
        }
    }

    fn check_hops(&self, hops: &[Via], labels_below: usize) -> Check {
        if hops.len() > limits::NEXT_HOPS as usize {
            let fix = format!("use at most {}, backups included", limits::NEXT_HOPS);
            return fault("via", format!("{} next hops are too many", hops.len()), fix);
        }
        for (index, hop) in hops.iter().enumerate() {
            self.check_hop(hop, labels_below).within(format_args!("via.{index}"))?;
        }
        if !hops.is_empty() && hops.iter().all(|hop| hop.backup) {
            return fault("via.0.backup", "every next hop is a backup", "add one without `backup = true`");
        }
        Ok(())
    }

    fn check_hop(&self, hop: &Via, labels_below: usize) -> Check {
        self.check_link_exists("link", &hop.link)?;
        match hop.gateway {
            Some(gateway) => basics::unicast("gateway", gateway)?,
            None if hop.mac.is_some() => {}
            None => return fault("gateway", "the next hop names no neighbour", "give it a `gateway` or a `mac`"),
        }
        if let Some(mac) = hop.mac.filter(|mac| mac.0[0] & 1 == 1 || mac.0 == [0; 6]) {
            let kind = if mac.0 == [0; 6] { "the zero" } else { "a multicast" };
            return fault(
                "mac",
                format!("{mac} is {kind} address"),
                "use the neighbour's own MAC, whose first byte is even",
            );
        }
        if !(1..=limits::WEIGHT).contains(&hop.weight) {
            return fault(
                "weight",
                format!("a weight of {} is out of range", hop.weight),
                format!("use 1 to {}", limits::WEIGHT),
            );
        }
        basics::pushed("labels", &hop.labels, labels_below)?;
        if hop.segments.is_empty() {
            return Ok(());
        }
        if !hop.labels.is_empty() {
            return fault("segments", "the next hop has both `labels` and `segments`", "keep one of them");
        }
        basics::segments(&hop.segments)?;
        self.check_has_address("segments")
    }

    pub(super) fn check_label(&self, label: Label, rule: &Arc<LabelRule>, seen: &mut Seen) -> Check {
        if label.get() < mpls::FIRST_UNRESERVED {
            let fix = "use 16 to 1048575; explicit null is popped without a rule";
            return fault("in", format!("label {label} is reserved"), fix);
        }
        if !seen.is_new(rule) {
            return Ok(());
        }
        self.check_vtn_exists("vtn", rule.vtn)?;
        basics::pushed("out", &rule.out, 0)?;
        if rule.via.is_empty() && !rule.out.is_empty() {
            return fault("out", "the label is swapped but has no next hop", "add `via`, or write `out = []` to pop");
        }
        if let Some(topology) = &rule.topology {
            basics::name("topology", topology)?;
            if !rule.via.is_empty() {
                return fault("topology", "a label with `via` looks nothing up", "remove `topology` or `via`");
            }
        }
        self.check_plain_hops(&rule.via, rule.out.len())
    }

    pub(super) fn check_locator(&self, prefix: &Ipv6Net, vtn: VtnId) -> Check {
        basics::prefix("prefix", &(*prefix).into())?;
        self.check_vtn_exists("vtn", vtn)
    }

    pub(super) fn check_sid(&self, address: Ipv6Addr, sid: &Sid) -> Check {
        use Behavior::{End, EndDt4, EndDt6, EndDt46, EndDx4, EndDx6, EndX};

        let behavior = sid.behavior;
        basics::unicast("address", address.into())?;
        sid.vtn.map_or(Ok(()), |vtn| self.check_vtn_exists("vtn", vtn))?;
        if (sid.psp || sid.usd || sid.next_csid.is_some()) && !matches!(behavior, End | EndX) {
            return fault("flavors", format!("{behavior} has no flavors"), "remove them, or use End or End.X");
        }
        sid.next_csid.map_or(Ok(()), |csid| check_csid(address, csid))?;
        if let Some(topology) = &sid.topology {
            basics::name("topology", topology)?;
            if !(matches!(behavior, EndDt4 | EndDt6 | EndDt46) || behavior == End && sid.usd) {
                let fix = "remove `topology`, or use End.DT4, End.DT6, End.DT46, or End with the usd flavor";
                return fault("topology", format!("{behavior} looks no inner packet up"), fix);
            }
        }
        match (matches!(behavior, EndX | EndDx4 | EndDx6), sid.via.is_empty()) {
            (true, true) => fault("behavior", format!("{behavior} needs a next hop"), "add `via`"),
            (false, false) => {
                fault("via", format!("{behavior} takes no next hop"), "remove `via`, or use End.X, End.DX4 or End.DX6")
            }
            _ => self.check_plain_hops(&sid.via, 0),
        }
    }
}

fn check_csid(address: Ipv6Addr, csid: Csid) -> Check {
    for (field, bits) in [("block_bits", csid.block), ("csid_bits", csid.length)] {
        if bits == 0 || !bits.is_multiple_of(8) {
            return fault(field, format!("`{field}` is {bits}"), "use a multiple of 8, from 8");
        }
    }
    let bits = u32::from(csid.block) + u32::from(csid.length);
    if bits > 120 {
        let cause = format!("`block_bits` and `csid_bits` take {bits} bits, and leave no room for the next CSID");
        return fault("block_bits", cause, "use at most 120 together");
    }
    let argument = address.to_bits() & u128::MAX >> bits;
    if argument != 0 {
        let fix =
            format!("write {}, or raise `block_bits` or `csid_bits`", Ipv6Addr::from(address.to_bits() - argument));
        return fault(
            "address",
            format!("a next-csid SID is matched on its first {bits} bits, and this one has more"),
            fix,
        );
    }
    Ok(())
}
