//! Checks of what an object needs of the node, the links and the VTNs.

use foldhash::HashMap;

use super::fault::{Check, Checked, Findings, Walk, fault};
use crate::{Intent, InvalidKind, Key, Vtn, VtnId, did_you_mean};

impl Intent {
    pub(super) fn check_link_exists(&self, field: &str, name: &str) -> Check {
        if self.links.contains_key(name) {
            return Ok(());
        }
        let fix = did_you_mean(name, self.links.keys().map(|name| &**name), "add a [[link]] with that name");
        fault(field, format!("there is no link {name:?}"), fix).of_kind(InvalidKind::Dangling)
    }

    pub(super) fn check_vtn_exists(&self, field: &str, vtn: VtnId) -> Check {
        if self.has_vtn(vtn) {
            return Ok(());
        }
        let known: Vec<String> = self.vtns.keys().map(VtnId::to_string).collect();
        let fix =
            did_you_mean(&vtn.to_string(), known.iter().map(String::as_str), &format!("add a [[vtn]] with id = {vtn}"));
        // An ID is written without quotes.
        fault(field, format!("there is no VTN {vtn}"), fix.replace('"', "")).of_kind(InvalidKind::Dangling)
    }

    pub(super) fn check_has_address(&self, field: &str) -> Check {
        if self.node.address.is_some() {
            return Ok(());
        }
        fault(field, "the outer IPv6 header has no source address", "set `address` under [node]")
            .of_kind(InvalidKind::Unmet)
    }

    /// Of two VTNs that are given one selector, the later is at fault.
    pub(super) fn walk_selectors<'a>(
        &self,
        vtns: impl IntoIterator<Item = (&'a VtnId, &'a Vtn)>,
        findings: &mut Findings,
    ) -> Walk {
        let mut given = HashMap::default();
        for (id, selector) in vtns.into_iter().filter_map(|(id, vtn)| Some((*id, vtn.selector?))) {
            let namesake = Some(VtnId(selector))
                .filter(|other| *other != id && self.has_vtn(*other) && self.selector_of(*other) == Some(selector));
            if let Some(other) = Some(*given.entry(selector).or_insert(id)).filter(|first| *first != id).or(namesake) {
                let cause = format!("selector {selector} already stands for VTN {other}");
                let fix = "choose another; a VTN without a `selector` uses its ID";
                findings.note(fault("selector", cause, fix), || Key::Vtn(id))?;
            }
        }
        Ok(())
    }
}
