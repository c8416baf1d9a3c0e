//! What the released objects ask the model: defaults, rules and words.

use std::{fmt, net::Ipv6Addr, str::FromStr};

use vtn_common::limits;
use vtn_model as model;

use super::{
    BadValue, Behavior, Change, Converter, DEFAULT_TOPOLOGY, Fields, Intent, Invalid, Key, Link, Name, Node, Object,
    Rate, Sid, VtnId,
};

impl Intent {
    /// Whether the VTN exists.
    pub fn has_vtn(&self, vtn: VtnId) -> bool {
        self.excerpt([Key::Vtn(vtn)]).has_vtn(vtn)
    }

    /// Where a VTN's packets are looked up. An unknown VTN is forwarded as the default one.
    pub fn topology_of(&self, vtn: VtnId) -> &str {
        let ids = [vtn, VtnId::DEFAULT];
        let excerpt = self.excerpt(ids.map(Key::Vtn));
        // The answer has to be borrowed from this intent rather than from the excerpt.
        let mut names = ids.iter().filter_map(|id| Some(&*self.vtns.get(id)?.topology));
        names.find(|name| *name == excerpt.topology_of(vtn)).unwrap_or(DEFAULT_TOPOLOGY)
    }

    /// A VTN's MPLS NRP selector: the one it is given, or else its ID if that has at most 20 bits.
    pub fn selector_of(&self, vtn: VtnId) -> Option<u32> {
        self.excerpt([Key::Vtn(vtn)]).selector_of(vtn)
    }

    /// A SID's VTN: its own, or that of the longest locator that holds it, or the default VTN.
    pub fn sid_vtn(&self, address: Ipv6Addr, sid: &Sid) -> VtnId {
        let locators = self.locators.keys().filter(|prefix| prefix.contains(&address));
        self.excerpt(locators.copied().map(Key::Locator)).sid_vtn(address, &sid.to_model())
    }

    /// The changes that turn this intent into `new`, in the order of [`vtn_model::Intent::diff`].
    pub fn diff(&self, new: &Self) -> Vec<Change> {
        let changes = self.to_model().diff(&new.to_model());
        let keys = changes.iter().filter_map(|change| Key::from_model(&change.key()));
        keys.map(|key| new.get(&key).map_or(Change::Delete(key), Change::Set)).collect()
    }

    /// Checks everything, and returns the first fault.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.to_model().validate().map_err(Invalid::from_model)
    }

    /// Checks an intent that was valid before the objects with these keys were set or deleted. While the keys are
    /// those of routes and labels, the other routes cost nothing.
    pub fn validate_keys(&self, keys: &[Key]) -> Result<(), Invalid> {
        let changed: Vec<_> = keys.iter().map(Key::to_model).collect();
        // Only all routes can show that there are too many.
        let intent = if changed.iter().all(model::Key::is_fib_entry) && self.route_count() <= limits::ROUTES as usize {
            // Topologies are counted too, so each has to be named.
            let routes =
                self.routes.iter().filter_map(|(name, all)| Some(Key::Route(name.clone(), *all.keys().next()?)));
            let labels =
                self.labels.iter().filter_map(|(label, rule)| rule.topology.as_ref().map(|_| Key::Label(*label)));
            self.excerpt(self.structure().chain(routes).chain(labels).chain(keys.iter().cloned()))
        } else {
            self.to_model()
        };
        intent.validate_keys(&changed).map_err(Invalid::from_model)
    }

    /// Checks an object that need not be part of this intent: its values and references, but not whether it fits
    /// beside others of its kind.
    pub fn validate_object(&self, object: &Object) -> Result<(), Invalid> {
        self.excerpt(self.structure()).validate_object(&object.to_model()).map_err(Invalid::from_model)
    }

    /// Checks that a link's queues fit its effective bandwidth: the configured one, or the device's speed.
    pub fn check_bandwidth(&self, link: &Name, bandwidth: Rate) -> Result<(), Invalid> {
        self.excerpt(self.structure()).check_bandwidth(link, bandwidth).map_err(Invalid::from_model)
    }

    /// What is allowed but is probably a mistake.
    pub fn warnings(&self) -> Vec<Invalid> {
        self.to_model().warnings().into_iter().map(Invalid::from_model).collect()
    }
}

impl Key {
    /// The configuration table that holds objects of this kind.
    pub fn table(&self) -> &'static str {
        self.to_model().table()
    }
}

impl Object {
    /// Its keys and their values, as a file has them.
    pub fn fields(&self) -> Fields {
        self.to_model().fields()
    }
}

impl Behavior {
    /// Every behaviour.
    pub const ALL: [Self; 7] =
        [Self::End, Self::EndX, Self::EndDt4, Self::EndDt6, Self::EndDt46, Self::EndDx4, Self::EndDx6];

    /// Its name in RFC 8986.
    pub const fn name(self) -> &'static str {
        // A const fn cannot ask the model, so a test compares the two.
        ["End", "End.X", "End.DT4", "End.DT6", "End.DT46", "End.DX4", "End.DX6"][self as usize]
    }
}

impl FromStr for Behavior {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        Self::from_model(&text.parse()?)
            .ok_or_else(|| BadValue::new(text, "is a later behavior than this type has", "use vtn_model::Behavior"))
    }
}

impl Default for Node {
    fn default() -> Self {
        Self::from_model(&Default::default())
    }
}

impl Default for Link {
    fn default() -> Self {
        Self::from_model(&Default::default())
    }
}

impl fmt::Display for Behavior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_model().fmt(f)
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_model().fmt(f)
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Converter::default().model_change(self).fmt(f)
    }
}
