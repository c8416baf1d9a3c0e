//! Checks of next hops, and of the labels, SIDs and locators that steer packets.

use std::{net::Ipv6Addr, sync::Arc};

use ipnet::{IpNet, Ipv6Net};
use vtn_common::{limits, wire::mpls};

use super::{
    basics,
    fault::{Check, Checked, Seen, all, fault},
    limits::declared,
};
use crate::{Behavior, Csid, Flavor, Intent, Label, LabelRule, Locator, Name, Sid, Target, Via};

impl Intent {
    pub(super) fn check_route(&self, topology: &Name, prefix: &IpNet, target: &Arc<Target>, seen: &mut Seen) -> Check {
        let own = basics::name("topology", topology).also(basics::prefix("prefix", prefix));
        if seen.is_new(target) { own.also(self.check_target(target)) } else { own }
    }

    fn check_target(&self, target: &Target) -> Check {
        match (&target.via, target.action) {
            (Some(_), Some(_)) => fault("via", "`via` cannot stand beside `action`", "keep one of them"),
            (_, None) if target.next_hops().is_empty() => {
                fault("via", "the route has no next hop", "add one to `via`, or write `action = \"drop\"` instead")
            }
            _ => self.check_hops(target.next_hops(), 0).also(declared(target, "route")),
        }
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
        let each = |(index, hop)| self.check_hop(hop, labels_below).within(format_args!("via.{index}"));
        all(hops.iter().enumerate().map(each))?;
        if !hops.is_empty() && hops.iter().all(|hop| hop.backup) {
            return fault("via.0.backup", "every next hop is a backup", "add one without `backup = true`");
        }
        Ok(())
    }

    fn check_hop(&self, hop: &Via, labels_below: usize) -> Check {
        let added = basics::pushed("labels", &hop.labels, labels_below).also(self.check_segments(hop));
        self.check_link_exists("link", &hop.link).also(check_neighbour(hop)).also(added)
    }

    fn check_segments(&self, hop: &Via) -> Check {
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
        self.check_vtn_exists("vtn", rule.vtn).also(self.check_rule(rule)).also(declared(&**rule, "label"))
    }

    fn check_rule(&self, rule: &LabelRule) -> Check {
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

    pub(super) fn check_locator(&self, prefix: &Ipv6Net, locator: &Locator) -> Check {
        let own = basics::prefix("prefix", &(*prefix).into()).also(declared(locator, "locator"));
        own.also(self.check_vtn_exists("vtn", locator.vtn))
    }

    pub(super) fn check_sid(&self, address: Ipv6Addr, sid: &Sid) -> Check {
        let vtn = sid.vtn.map_or(Ok(()), |vtn| self.check_vtn_exists("vtn", vtn));
        all([basics::unicast("address", address.into()), vtn, self.check_behavior(address, sid), declared(sid, "sid")])
    }

    fn check_behavior(&self, address: Ipv6Addr, sid: &Sid) -> Check {
        use Behavior::{End, EndDt4, EndDt6, EndDt46, EndDx4, EndDx6, EndX};

        let behavior = sid.behavior;
        if !sid.flavors.is_empty() && !behavior.advances() {
            return fault("flavors", format!("{behavior} has no flavors"), "remove them, or use End or End.X");
        }
        match (sid.next_csid(), sid.block_bits.map(|_| "block_bits").or(sid.csid_bits.map(|_| "csid_bits"))) {
            (Some(csid), _) => check_csid(address, csid)?,
            (None, Some(field)) => {
                return fault(field, format!("`{field}` needs the next-csid flavor"), "add \"next-csid\" to `flavors`");
            }
            (None, None) => {}
        }
        if let Some(topology) = &sid.topology {
            basics::name("topology", topology)?;
            if !(matches!(behavior, EndDt4 | EndDt6 | EndDt46) || behavior == End && sid.has(Flavor::Usd)) {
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

fn check_neighbour(hop: &Via) -> Check {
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
    Ok(())
}

fn check_csid(address: Ipv6Addr, csid: Csid) -> Check {
    for (field, bits) in [("block_bits", csid.block), ("csid_bits", csid.length)] {
        if bits == 0 || !bits.is_multiple_of(8) {
            return fault(field, format!("`{field}` is {bits}"), "use a multiple of 8, from 8");
        }
    }
    let bits = u32::from(csid.block) + u32::from(csid.length);
    if bits > Csid::MAX_BITS.into() {
        let cause = format!("`block_bits` and `csid_bits` take {bits} bits, and leave no room for the next CSID");
        return fault("block_bits", cause, format!("use at most {} together", Csid::MAX_BITS));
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
