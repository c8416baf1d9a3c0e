//! Checks that an intent can be carried out.

mod basics;
mod counts;
mod fault;
mod forwarding;
mod limits;
mod policies;
mod queues;
mod references;
mod settings;

use std::{collections::BTreeSet, sync::Arc};

use ipnet::IpNet;

use self::fault::{Findings, Seen, Walk};
use crate::{Intent, Invalid, Key, Object, Rate, Routes, Target, did_you_mean};

impl Intent {
    /// Checks everything.
    ///
    /// # Errors
    /// The first fault.
    pub fn validate(&self) -> Result<(), Invalid> {
        Findings::first(|findings| self.walk_all(findings))
    }

    /// Checks everything, and goes on until it has found this many faults.
    pub fn faults(&self, wanted: usize) -> Vec<Invalid> {
        Findings::of(wanted, |findings| self.walk_all(findings))
    }

    /// Checks an intent that was valid before the objects with these keys were set or deleted.
    ///
    /// While the keys are those of routes and labels, the cost follows their number. All labels are walked only when a
    /// link or a VTN went, and all routes only when a link or the node's address went. Neighbours are not counted,
    /// since that takes such a walk: the FIB refuses one too many.
    ///
    /// # Errors
    /// The first fault.
    pub fn validate_keys(&self, keys: &[Key]) -> Result<(), Invalid> {
        self.validate_changes(keys, |_, routes, prefix| routes.get(prefix))
    }

    /// The same, for a caller that knows the target of the route with each key's index.
    pub(crate) fn validate_changes<'a>(
        &'a self,
        keys: &[Key],
        target: impl Fn(usize, &'a Routes, &IpNet) -> Option<&'a Arc<Target>>,
    ) -> Result<(), Invalid> {
        Findings::first(|findings| self.walk_changes(keys, target, findings))
    }

    /// Checks an object that need not be part of this intent: its values and references, but not whether it fits
    /// beside others of its kind.
    ///
    /// # Errors
    /// The first fault.
    pub fn validate_object(&self, object: &Object) -> Result<(), Invalid> {
        self.object_validator()(object)
    }

    /// The same for many objects. A target or a rule that they share is checked once, so keep them alive meanwhile.
    pub fn object_validator(&self) -> impl FnMut(&Object) -> Result<(), Invalid> {
        let mut seen = Seen::default();
        move |object| {
            let check = match object {
                Object::Node(node) => basics::node(node),
                Object::Link(name, link) => basics::link(name, link),
                Object::Vtn(_, vtn) => basics::vtn(vtn),
                Object::Queue(key, queue) => self.check_queue(key, queue),
                Object::Route(topology, prefix, target) => self.check_route(topology, prefix, target, &mut seen),
                Object::Locator(prefix, locator) => self.check_locator(prefix, locator),
                Object::Label(label, rule) => self.check_label(*label, rule, &mut seen),
                Object::Sid(address, sid) => self.check_sid(*address, sid),
                Object::Policy(_, policy) => self.check_policy(policy),
                Object::Api(api) => limits::declared(&**api, "api"),
                Object::Metrics(metrics) => settings::metrics(metrics),
                Object::Mirror(topology, mirror) => settings::mirror(topology, mirror),
                Object::Isis(isis) => self.check_isis(isis),
            };
            // The next object that shares the fault has to hear of it too.
            Findings::first(|findings| findings.note(check, || object.key())).inspect_err(|_| seen = Seen::default())
        }
    }

    /// Checks that a link's queues fit its effective bandwidth: the configured one, or the device's speed.
    ///
    /// # Errors
    /// The first queue that does not.
    pub fn check_bandwidth(&self, link: &crate::Name, bandwidth: Rate) -> Result<(), Invalid> {
        Findings::first(|findings| self.walk_queues(self.queues_on(link), |_| Some(bandwidth), findings))
    }

    /// The VTNs and queues that do not fit beside the others, if those that `yields` come last.
    pub(crate) fn misfits(&self, yields: impl Fn(&Key) -> bool, speed: impl Fn(&str) -> Option<Rate>) -> Vec<Key> {
        let (mut vtns, mut queues) = (Vec::from_iter(&self.vtns), Vec::from_iter(&self.queues));
        vtns.sort_by_cached_key(|(id, _)| yields(&Key::Vtn(**id)));
        queues.sort_by_cached_key(|(key, _)| yields(&Key::Queue((*key).clone())));
        let bandwidth = |name: &str| self.links.get(name)?.bandwidth.or_else(|| speed(name));
        let found = Findings::of(usize::MAX, |findings| {
            self.walk_selectors(vtns, findings)?;
            self.walk_queues(queues, bandwidth, findings)
        });
        found.into_iter().map(|invalid| invalid.key).filter(yields).collect()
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

    fn walk_all(&self, findings: &mut Findings) -> Walk {
        self.walk_structure(findings)?;
        self.walk_labels(findings)?;
        self.walk_routes(findings)?;
        if let Some((topology, prefix)) =
            self.routes.iter().rev().find_map(|(name, all)| Some((name, all.keys().next()?)))
        {
            findings.note(self.check_route_count(), || Key::Route(topology.clone(), *prefix))?;
        }
        self.walk_neighbour_count(findings)?;
        findings.note(self.check_topology_count(), || Key::Node)
    }

    fn walk_changes<'a>(
        &'a self,
        keys: &[Key],
        target: impl Fn(usize, &'a Routes, &IpNet) -> Option<&'a Arc<Target>>,
        findings: &mut Findings,
    ) -> Walk {
        let mut seen = Seen::default();
        let (mut structure, mut all_labels, mut all_routes) = (false, false, false);
        let (mut a_route, mut names_topology) = (None, None);
        for (index, key) in keys.iter().enumerate() {
            structure |= !key.is_fib_entry();
            match key {
                Key::Route(topology, prefix) => {
                    let Some(routes) = self.routes.get(topology) else { continue };
                    let Some(target) = target(index, routes, prefix) else { continue };
                    findings.note(self.check_route(topology, prefix, target, &mut seen), || key.clone())?;
                    a_route = Some(key);
                    // A topology with more routes than were changed is not new.
                    if routes.len() <= keys.len() {
                        names_topology = Some(key);
                    }
                }
                Key::Label(label) => {
                    let Some(rule) = self.labels.get(label) else { continue };
                    findings.note(self.check_label(*label, rule, &mut seen), || key.clone())?;
                    if rule.topology.as_ref().is_some_and(|name| !self.routes.contains_key(name)) {
                        names_topology = Some(key);
                    }
                }
                Key::Node => all_routes |= self.node.address.is_none(),
                Key::Link(name) if !self.links.contains_key(name) => (all_routes, all_labels) = (true, true),
                Key::Vtn(id) if !self.has_vtn(*id) => all_labels = true,
                Key::Vtn(_) | Key::Sid(_) => names_topology = Some(key),
                _ => {}
            }
        }
        if structure {
            self.walk_structure(findings)?;
        }
        if all_labels {
            self.walk_labels(findings)?;
        }
        if all_routes {
            self.walk_routes(findings)?;
        }
        a_route.map_or(Ok(()), |key| findings.note(self.check_route_count(), || key.clone()))?;
        names_topology.map_or(Ok(()), |key| findings.note(self.check_topology_count(), || key.clone()))
    }

    /// Checks all but routes and labels.
    fn walk_structure(&self, findings: &mut Findings) -> Walk {
        findings.note(basics::node(&self.node), || Key::Node)?;
        self.walk_counts(findings)?;
        for (name, link) in &self.links {
            findings.note(basics::link(name, link), || Key::Link(name.clone()))?;
        }
        for (id, vtn) in &self.vtns {
            findings.note(basics::vtn(vtn), || Key::Vtn(*id))?;
        }
        self.walk_selectors(&self.vtns, findings)?;
        self.walk_queues(&self.queues, |name| self.links.get(name)?.bandwidth, findings)?;
        for (prefix, locator) in &self.locators {
            findings.note(self.check_locator(prefix, locator), || Key::Locator(*prefix))?;
        }
        for (address, sid) in &self.sids {
            findings.note(self.check_sid(*address, sid), || Key::Sid(*address))?;
        }
        for (rank, policy) in &self.policies {
            findings.note(self.check_policy(policy), || Key::Policy(*rank))?;
        }
        self.walk_settings(findings)
    }

    fn walk_labels(&self, findings: &mut Findings) -> Walk {
        let mut seen = Seen::default();
        let mut labels = self.labels.iter();
        labels.try_for_each(|(label, rule)| {
            findings.note(self.check_label(*label, rule, &mut seen), || Key::Label(*label))
        })
    }

    fn walk_routes(&self, findings: &mut Findings) -> Walk {
        let mut seen = Seen::default();
        for (topology, routes) in &self.routes {
            for (prefix, target) in routes {
                let check = self.check_route(topology, prefix, target, &mut seen);
                findings.note(check, || Key::Route(topology.clone(), *prefix))?;
            }
        }
        Ok(())
    }
}
