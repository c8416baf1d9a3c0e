//! Checks that an intent can be carried out.

mod basics;
mod forwarding;
mod policies;
mod queues;
mod room;

use std::{collections::BTreeSet, sync::Arc};

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;
pub(crate) use room::most_vtns;
use vtn_common::limits;

use super::{Intent, Invalid, Key, LabelRule, Name, Object, Routes, Target, VtnId, did_you_mean};

/// An [`Invalid`] that does not know its object yet.
struct Fault {
    field: String,
    cause: String,
    fix: String,
}

type Check = Result<(), Fault>;

fn fault(field: impl Into<String>, cause: impl Into<String>, fix: impl Into<String>) -> Check {
    Err(Fault { field: field.into(), cause: cause.into(), fix: fix.into() })
}

trait Locate {
    /// Says that the fault lies within this field.
    fn within(self, field: impl std::fmt::Display) -> Check;
    /// Says which object has the fault.
    fn of(self, key: impl FnOnce() -> Key) -> Result<(), Invalid>;
}

impl Locate for Check {
    fn within(self, outer: impl std::fmt::Display) -> Check {
        self.map_err(|fault| Fault { field: format!("{outer}.{}", fault.field), ..fault })
    }

    fn of(self, key: impl FnOnce() -> Key) -> Result<(), Invalid> {
        self.map_err(|fault| Invalid::new(key(), fault.field, fault.cause, fault.fix))
    }
}

/// The shared allocations that have been checked already.
#[derive(Default)]
struct Seen {
    last: usize,
    all: HashSet<usize>,
}

impl Seen {
    fn is_new<T>(&mut self, shared: &Arc<T>) -> bool {
        let address = Arc::as_ptr(shared).addr();
        std::mem::replace(&mut self.last, address) != address
            && (Arc::strong_count(shared) == 1 || self.all.insert(address))
    }
}

fn at_most(count: usize, limit: u32, what: &str) -> Check {
    if count <= limit as usize {
        return Ok(());
    }
    let fix = format!("remove at least {}", count - limit as usize);
    fault("", format!("there would be {count} {what}, and the limit is {limit}"), fix)
}

impl Intent {
    /// Checks everything, and returns the first fault.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.validate_settings()?;
        self.validate_labels()?;
        self.validate_routes()?;
        let last = self.routes.iter().rev().find_map(|(name, routes)| Some((name, routes.keys().next()?)));
        if let Some((topology, prefix)) = last {
            at_most(self.route_count(), limits::ROUTES, "routes").of(|| Key::Route(topology.clone(), *prefix))?;
        }
        self.validate_neighbour_count()?;
        self.check_topology_count().of(|| Key::Node)
    }

    /// Checks an intent that was valid before the objects with these keys were set or deleted.
    ///
    /// While the keys are those of routes and labels, the cost follows their number. All labels are walked only when a
    /// link or a VTN went, and all routes only when a link or the node's address went. Neighbours are not counted,
    /// since that takes such a walk: the tables refuse one too many.
    pub fn validate_keys(&self, keys: &[Key]) -> Result<(), Invalid> {
        self.validate_changes(keys, |_, routes, prefix| routes.get(prefix))
    }

    /// The same, for a caller that knows the target of the route with each key's index.
    pub(crate) fn validate_changes<'a>(
        &'a self,
        keys: &[Key],
        target: impl Fn(usize, &'a Routes, &IpNet) -> Option<&'a Arc<Target>>,
    ) -> Result<(), Invalid> {
        let mut seen = Seen::default();
        let (mut settings, mut all_labels, mut all_routes) = (false, false, false);
        let (mut a_route, mut names_topology) = (None, None);
        for (index, key) in keys.iter().enumerate() {
            match key {
                Key::Route(topology, prefix) => {
                    let Some(routes) = self.routes.get(topology) else { continue };
                    let Some(target) = target(index, routes, prefix) else { continue };
                    self.check_route(topology, prefix, target, &mut seen).of(|| key.clone())?;
                    a_route = Some(key);
                    // A topology with more routes than were changed is not new.
                    if routes.len() <= keys.len() {
                        names_topology = Some(key);
                    }
                }
                Key::Label(label) => {
                    let Some(rule) = self.labels.get(label) else { continue };
                    self.check_label(*label, rule, &mut seen).of(|| key.clone())?;
                    if rule.topology.as_ref().is_some_and(|name| !self.routes.contains_key(name)) {
                        names_topology = Some(key);
                    }
                }
                _ => {
                    settings = true;
                    match key {
                        Key::Node => all_routes |= self.node.address.is_none(),
                        Key::Link(name) if !self.links.contains_key(name) => (all_routes, all_labels) = (true, true),
                        Key::Vtn(id) if !self.has_vtn(*id) => all_labels = true,
                        Key::Vtn(_) | Key::Sid(_) => names_topology = Some(key),
                        _ => {}
                    }
                }
            }
        }
        if settings {
            self.validate_settings()?;
        }
        if all_labels {
            self.validate_labels()?;
        }
        if all_routes {
            self.validate_routes()?;
        }
        if let Some(key) = a_route {
            at_most(self.route_count(), limits::ROUTES, "routes").of(|| key.clone())?;
        }
        names_topology.map_or(Ok(()), |key| self.check_topology_count().of(|| key.clone()))
    }

    /// Checks an object that need not be part of this intent: its values and references, but not whether it fits
    /// beside others of its kind.
    pub fn validate_object(&self, object: &Object) -> Result<(), Invalid> {
        match object {
            Object::Node(node) => basics::node(node),
            Object::Link(name, link) => basics::link(name, link),
            Object::Vtn(_, vtn) => basics::vtn(vtn),
            Object::Queue(key, queue) => self.check_queue(key, queue),
            Object::Route(topology, prefix, target) => self.check_route(topology, prefix, target, &mut Seen::default()),
            Object::Locator(prefix, vtn) => self.check_locator(prefix, *vtn),
            Object::Label(label, rule) => self.check_label(*label, rule, &mut Seen::default()),
            Object::Sid(address, sid) => self.check_sid(*address, sid),
            Object::Policy(_, policy) => self.check_policy(policy),
        }
        .of(|| object.key())
    }

    /// What is allowed but is probably a mistake.
    pub fn warnings(&self) -> Vec<Invalid> {
        /// Each suggestion compares with every topology in use.
        const MOST: usize = 20;
        let mut warnings = Vec::new();
        if let Some(kind) = self.node.option_type.filter(|kind| kind >> 5 != 0) {
            let cause =
                format!("option type {kind:#04x} tells other routers to drop the packet, or that the option changes");
            let fix = "use a type whose top three bits are zero, such as the experimental 0x1e";
            warnings.push(Invalid::new(Key::Node, "option_type", cause, fix));
        }
        let used: BTreeSet<&str> = self.used_topologies().collect();
        for (topology, routes) in self.routes.iter().filter(|(name, _)| !used.contains(&***name)).take(MOST) {
            let Some(prefix) = routes.keys().min() else { continue };
            warnings.push(Invalid::new(
                Key::Route(topology.clone(), *prefix),
                "topology",
                format!("no VTN, SID or label uses topology {topology:?}, so its routes carry nothing"),
                did_you_mean(topology, used.iter().copied(), "name it as the `topology` of a [[vtn]]"),
            ));
        }
        warnings
    }

    /// Checks all but routes and labels.
    fn validate_settings(&self) -> Result<(), Invalid> {
        basics::node(&self.node).of(|| Key::Node)?;
        for (index, (name, link)) in self.links.iter().enumerate() {
            let count = if index < limits::LINKS as usize { 0 } else { self.links.len() };
            at_most(count, limits::LINKS, "links").and(basics::link(name, link)).of(|| Key::Link(name.clone()))?;
        }
        self.validate_vtn_count()?;
        self.vtns.iter().try_for_each(|(id, vtn)| basics::vtn(vtn).of(|| Key::Vtn(*id)))?;
        self.validate_selectors()?;
        self.validate_queues()?;
        for (prefix, vtn) in &self.locators {
            self.check_locator(prefix, *vtn).of(|| Key::Locator(*prefix))?;
        }
        for (address, sid) in &self.sids {
            self.check_sid(*address, sid).of(|| Key::Sid(*address))?;
        }
        if let Some(last) = self.policies.keys().next_back() {
            at_most(self.policies.len(), limits::POLICIES, "policies").of(|| Key::Policy(*last))?;
        }
        self.policies.iter().try_for_each(|(rank, policy)| self.check_policy(policy).of(|| Key::Policy(*rank)))
    }

    fn validate_selectors(&self) -> Result<(), Invalid> {
        let mut given = HashMap::default();
        for (id, selector) in self.vtns.iter().filter_map(|(id, vtn)| Some((*id, vtn.selector?))) {
            let namesake = Some(VtnId(selector))
                .filter(|other| *other != id && self.has_vtn(*other) && self.selector_of(*other) == Some(selector));
            if let Some(other) = given.insert(selector, id).or(namesake) {
                let cause = format!("selector {selector} already stands for VTN {other}");
                let fix = "choose another; a VTN without a `selector` uses its ID";
                return Err(Invalid::new(Key::Vtn(id), "selector", cause, fix));
            }
        }
        Ok(())
    }

    fn validate_labels(&self) -> Result<(), Invalid> {
        let mut seen = Seen::default();
        self.labels.iter().try_for_each(|(label, rule): (_, &Arc<LabelRule>)| {
            self.check_label(*label, rule, &mut seen).of(|| Key::Label(*label))
        })
    }

    fn validate_routes(&self) -> Result<(), Invalid> {
        let mut seen = Seen::default();
        for (topology, routes) in &self.routes {
            for (prefix, target) in routes {
                self.check_route(topology, prefix, target, &mut seen).of(|| Key::Route(topology.clone(), *prefix))?;
            }
        }
        Ok(())
    }

    fn check_route(&self, topology: &Name, prefix: &IpNet, target: &Arc<Target>, seen: &mut Seen) -> Check {
        basics::name("topology", topology)?;
        basics::prefix("prefix", prefix)?;
        match &**target {
            Target::Via(hops) if seen.is_new(target) => self.check_route_hops(hops),
            _ => Ok(()),
        }
    }

    fn check_topology_count(&self) -> Check {
        let upper_bound = 1 + self.routes.len() + self.vtns.len() + self.sids.len() + self.labels.len();
        if upper_bound <= limits::TOPOLOGIES as usize {
            return Ok(());
        }
        at_most(self.topologies().len(), limits::TOPOLOGIES, "topologies with the default one")
    }

    fn check_link_exists(&self, field: &str, name: &str) -> Check {
        if self.links.contains_key(name) {
            return Ok(());
        }
        let fix = did_you_mean(name, self.links.keys().map(|name| &**name), "add a [[link]] with that name");
        fault(field, format!("there is no link {name:?}"), fix)
    }

    fn check_vtn_exists(&self, field: &str, vtn: VtnId) -> Check {
        if self.has_vtn(vtn) {
            return Ok(());
        }
        let known: Vec<String> = self.vtns.keys().map(VtnId::to_string).collect();
        let fix =
            did_you_mean(&vtn.to_string(), known.iter().map(String::as_str), &format!("add a [[vtn]] with id = {vtn}"));
        // An ID is written without quotes.
        fault(field, format!("there is no VTN {vtn}"), fix.replace('"', ""))
    }

    fn check_has_address(&self, field: &str) -> Check {
        match self.node.address {
            Some(_) => Ok(()),
            None => fault(field, "the outer IPv6 header has no source address", "set `address` under [node]"),
        }
    }
}
