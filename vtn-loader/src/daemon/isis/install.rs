//! Installs as much of a result as the router can take. Other routers decide what is in it.

use std::{collections::BTreeSet, time::Duration};

use vtn_isis::Routing;
use vtn_model::{
    Intent, Invalid, Object,
    rib::{Edit, Origin, Rib},
};
use vtn_router::Error::{Full, Invalid as Refused};

use super::objects::{objects, own_vtns};
use crate::{
    daemon::control::Control,
    error::{Error, Result},
};

/// How many objects the router may refuse one by one, before they are left out by the quarter.
const SINGLY: usize = 4;

/// Returns a warning if something is left out.
pub fn install(control: &mut Control, routing: &Routing) -> Result<Option<String>> {
    let mut wanted = objects(routing, control.router().rib());
    let (total, mut reason, mut refusals) = (wanted.len(), None, 0);
    let installed = control.router().rib().intent_of(&Origin::Isis);
    loop {
        reason = reason.or(sift(&mut wanted, control.router().rib()).map(|invalid| invalid.to_string()));
        let intent: Intent = wanted.iter().cloned().collect();
        if intent == installed {
            break;
        }
        let error = match control.commit(Edit::Replace(Origin::Isis, &intent), Duration::ZERO, false) {
            Ok(_) => break,
            Err(Error::Router(error @ (Refused(_) | Full(_)))) if !wanted.is_empty() => error,
            Err(other) => return Err(other),
        };
        refusals += 1;
        match &error {
            Refused(invalid) if refusals <= SINGLY && intent.get(&invalid.key).is_some() => {
                wanted.retain(|object| object.key() != invalid.key);
            }
            _ => wanted.truncate(wanted.len() * 3 / 4),
        }
        reason.get_or_insert_with(|| error.to_string());
    }
    Ok(reason
        .map(|reason| format!("{} of the {total} objects from IS-IS are left out: {reason}", total - wanted.len())))
}

/// Takes out what can be seen not to fit, and returns the first reason.
fn sift(wanted: &mut Vec<Object>, rib: &Rib) -> Option<Invalid> {
    let mut frame = Intent::default();
    (frame.node, frame.links, frame.vtns) = (rib.intent().node.clone(), rib.intent().links.clone(), own_vtns(rib));
    let selectors: BTreeSet<_> = frame.vtns.values().filter_map(|vtn| vtn.selector).collect();
    let mut first = None;
    wanted.retain(|object| {
        let refuse = |cause: &str, fix: &str| Err(Invalid::new(object.key(), "", cause, fix));
        let verdict = match object {
            Object::Vtn(id, _) if frame.has_vtn(*id) => Ok(()),
            Object::Vtn(id, _) if selectors.contains(&id.0) => {
                refuse("its ID is the selector of another VTN here", "add a [[vtn]] for it with a `selector`")
            }
            Object::Vtn(..) if frame.vtn_count() >= Intent::most_vtns(frame.links.len()) => {
                refuse("the router has all the VTNs that it can", "add a [[vtn]] for each that it must carry")
            }
            Object::Vtn(..) => {
                frame.insert(object.clone());
                Ok(())
            }
            _ => frame.validate_object(object),
        };
        verdict.map_err(|invalid| _ = first.get_or_insert(invalid)).is_ok()
    });
    first
}
