//! Routes, labels, SIDs, locators and policies.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use vtn_model::{Escaped, Key, LabelRule, Mac, Object, Via};
use vtn_router::NeighbourKey;

use super::Running;
use crate::output::{joined, maybe, row};

impl Running {
    pub(super) fn routes(&self, only: Option<&str>) -> Result<()> {
        let intent = self.rib.intent();
        if let Some(only) = only {
            let known = intent.topologies();
            let names = || joined(known.iter().map(|name| Escaped(name)), ", ");
            ensure!(known.contains(only), "there is no topology {only:?}; name one of these: {}", names());
        }
        let topologies = intent.routes.iter().filter(|(name, _)| only.is_none_or(|only| only == &***name));
        let routes = topologies.flat_map(|(name, routes)| sorted(routes).map(move |route| (name, route)));
        self.list(
            routes,
            ["topology", "prefix", "owner", "via"],
            |(topology, (&prefix, target))| {
                let via = match target.action {
                    None => self.describe(target.next_hops()),
                    Some(action) => json!(action).as_str().unwrap_or_default().into(),
                };
                row![topology, prefix, self.owner(&Key::Route(topology.clone(), prefix)), via]
            },
            |(topology, (&prefix, target))| {
                self.entry(Object::Route(topology.clone(), prefix, target.clone()), self.next_hops(target.next_hops()))
            },
        )
    }

    pub(super) fn labels(&self) -> Result<()> {
        self.list(
            sorted(&self.rib.intent().labels),
            ["in", "vtn", "out", "topology", "owner", "via"],
            |(&label, rule)| {
                let owner = self.owner(&Key::Label(label));
                row![label, rule.vtn, outgoing(rule), maybe(rule.topology.as_ref()), owner, self.describe(&rule.via)]
            },
            |(&label, rule)| self.entry(Object::Label(label, rule.clone()), self.next_hops(&rule.via)),
        )
    }

    pub(super) fn sids(&self) -> Result<()> {
        let intent = self.rib.intent();
        self.list(
            &intent.sids,
            ["address", "behavior", "flavors", "vtn", "topology", "owner", "via"],
            |(&address, sid)| {
                row![
                    address,
                    sid.behavior,
                    joined(&sid.flavors, ","),
                    intent.sid_vtn(address, sid),
                    maybe(sid.topology.as_ref()),
                    self.owner(&Key::Sid(address)),
                    self.describe(&sid.via),
                ]
            },
            |(&address, sid)| {
                let mut state = self.next_hops(&sid.via);
                state["effective"] = json!({ "vtn": intent.sid_vtn(address, sid) });
                self.entry(Object::Sid(address, sid.clone().into()), state)
            },
        )
    }

    pub(super) fn locators(&self) -> Result<()> {
        self.list(
            &self.rib.intent().locators,
            ["prefix", "vtn", "owner"],
            |(&prefix, locator)| row![prefix, locator.vtn, self.owner(&Key::Locator(prefix))],
            |(&prefix, &locator)| self.entry(Object::Locator(prefix, locator), json!({})),
        )
    }

    pub(super) fn policies(&self) -> Result<()> {
        let policies = self.rib.intent().policies.iter();
        self.list(
            policies.map(|(&rank, policy)| Object::Policy(rank, policy.clone().into())),
            ["rank", "vtn", "owner", "match", "encap"],
            |object| {
                let fields = object.fields();
                let field = |wanted| maybe(fields.given().find(|&(name, _)| name == wanted).map(|(_, value)| value));
                [field("rank"), field("vtn"), self.owner(&object.key()), field("match"), field("encap")]
            },
            |object| self.entry(object, json!({})),
        )
    }

    fn mac(&self, via: &Via) -> Option<Mac> {
        via.mac.or_else(|| {
            let key = NeighbourKey { link: via.link.clone(), vlan: via.vlan, address: via.gateway? };
            self.view.host().neighbours.get(&key).copied()
        })
    }

    fn is_up(&self, via: &Via) -> bool {
        self.view.host().devices.get(&via.link).is_some_and(|device| device.up)
            && self.rib.intent().links.get(&via.link).is_some_and(|link| !link.down)
    }

    /// The state of each next hop, in the order of `via`.
    fn next_hops(&self, vias: &[Via]) -> Value {
        let state = |via| json!({ "mac": self.mac(via), "usable": self.is_up(via) && self.mac(via).is_some() });
        json!({ "next_hops": vias.iter().map(state).collect::<Value>() })
    }

    fn describe(&self, vias: &[Via]) -> String {
        let describe = |via: &Via| {
            let words = [
                Some(via.link.to_string()),
                via.vlan.map(|vlan| format!("vlan {vlan}")),
                via.gateway.map(|gateway| gateway.to_string()),
                Some(self.mac(via).map_or("(unresolved)".into(), |mac| format!("at {mac}"))),
                (!via.labels.is_empty()).then(|| format!("labels {}", joined(&via.labels, "/"))),
                (!via.segments.is_empty()).then(|| format!("segments {}", joined(&via.segments, ","))),
                (via.weight != 1).then(|| format!("weight {}", via.weight)),
                via.backup.then(|| "backup".into()),
                (!self.is_up(via)).then(|| "(link down)".into()),
            ];
            joined(words.into_iter().flatten(), " ")
        };
        joined(vias.iter().map(describe), "; ")
    }
}

/// What takes an incoming label's place: once, or for each next hop if they differ.
fn outgoing(rule: &LabelRule) -> String {
    let stacks = rule.via.iter().map(|via| joined(via.labels.iter().chain(&rule.out), "/"));
    let stacks: Vec<_> = stacks.map(|stack| if stack.is_empty() { "pop".into() } else { stack }).collect();
    match &stacks[..] {
        [] => "pop".into(),
        [first, rest @ ..] if rest.iter().all(|stack| stack == first) => first.clone(),
        _ => stacks.join("; "),
    }
}

fn sorted<K: Ord + Copy, V>(entries: impl IntoIterator<Item = (K, V)>) -> impl Iterator<Item = (K, V)> {
    let mut entries: Vec<_> = entries.into_iter().collect();
    entries.sort_unstable_by_key(|&(key, _)| key);
    entries.into_iter()
}

#[test]
fn a_next_hops_labels_are_part_of_what_goes_out() {
    for (rule, expected) in [
        ("", "pop"),
        ("via = [{ HOP }]", "pop"),
        ("via = [{ HOP, labels = [20] }, { HOP, labels = [20] }]", "20"),
        ("via = [{ HOP }, { HOP, labels = [20], backup = true }]", "pop; 20"),
        ("out = [30, 31]\nvia = [{ HOP, labels = [20] }]", "20/30/31"),
    ] {
        let file = format!("[[link]]\nname = 'a'\n[[label]]\nin = 16\n{rule}");
        let config = vtn_model::file::parse("f", file.replace("HOP", "link = 'a', gateway = '::2'")).unwrap();
        assert_eq!(outgoing(config.intent.labels.values().next().unwrap()), expected);
    }
}
