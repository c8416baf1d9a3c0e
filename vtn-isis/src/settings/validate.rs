//! The checks that the types cannot make.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Debug,
    ops::RangeInclusive,
    time::Duration,
};

use ipnet::IpNet;

use super::{Behavior, Settings, ranges::*};
use crate::{
    Local,
    codec::{Dialect, KeyAlgorithm},
    compute::MAX_FIRST_HOPS,
    originate,
};

/// A setting that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {problem}; {fix}")]
#[non_exhaustive]
pub struct SettingsError {
    /// The path of the key, such as `isis.link[0].metric`. Lists count from 0.
    pub key: String,
    /// What is wrong.
    pub problem: String,
    /// What to do about it.
    pub fix: String,
}

impl SettingsError {
    pub(crate) fn new(key: impl AsRef<str>, problem: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { key: format!("isis.{}", key.as_ref()), problem: problem.into(), fix: fix.into() }
    }
}

/// So many fit one TLV, and the smallest hello.
const MAX_TOPOLOGIES: usize = 127;

struct Checker<'a> {
    settings: &'a Settings,
    errors: Vec<SettingsError>,
    /// For each kind of value that must be unique, the key that has it.
    taken: BTreeMap<String, String>,
}

impl Settings {
    /// Checks everything that needs neither a device nor a neighbour.
    ///
    /// # Errors
    /// Every problem found, each with its key and its fix.
    pub fn validate(&self) -> Result<(), Vec<SettingsError>> {
        self.check()?;
        originate::check_size(self, &Local::default()).map_err(|error| vec![error])
    }

    pub(crate) fn check(&self) -> Result<(), Vec<SettingsError>> {
        let mut checker = Checker { settings: self, errors: self.code_points.problems(), taken: BTreeMap::new() };
        checker.node();
        checker.timers();
        checker.links();
        checker.vtns();
        checker.prefixes();
        checker.sids();
        if checker.errors.is_empty() { Ok(()) } else { Err(checker.errors) }
    }
}

impl Checker<'_> {
    fn refuse_if(&mut self, wrong: bool, key: &str, problem: &str, fix: &str) {
        if wrong {
            self.errors.push(SettingsError::new(key, problem, fix));
        }
    }

    fn within<T: PartialOrd + Debug>(
        &mut self,
        key: &str,
        values: impl IntoIterator<Item = T>,
        range: RangeInclusive<T>,
    ) {
        for value in values.into_iter().filter(|value| !range.contains(value)) {
            let fix = format!("use {:?} to {:?}", range.start(), range.end());
            self.errors.push(SettingsError::new(key, format!("{value:?} is out of range"), fix));
        }
    }

    fn unique(&mut self, key: &str, kind: &str, value: impl Debug) {
        let what = format!("{kind} {value:?}");
        if let Some(first) = self.taken.insert(what.clone(), key.to_owned()) {
            let problem = format!("{what} is also used by isis.{first}");
            self.errors.push(SettingsError::new(key, problem, "change or remove one of them"));
        }
    }

    fn topology(&mut self, table: &str, mt_id: u16, algorithm: u8) {
        self.within(&format!("{table}.mt_id"), [mt_id], MT_IDS);
        self.algorithm(&format!("{table}.algorithm"), algorithm);
    }

    fn algorithm(&mut self, key: &str, algorithm: u8) {
        let fix = "use 0 (shortest path), 1 (strict) or a Flexible Algorithm from 128 to 255";
        self.refuse_if(
            algorithm > 1 && !FLEX_ALGORITHMS.contains(&algorithm),
            key,
            "this algorithm is not supported",
            fix,
        );
    }

    fn network(&mut self, key: &str, prefix: IpNet) {
        let fix = format!("write {}", prefix.trunc());
        self.refuse_if(prefix != prefix.trunc(), key, "it has bits set beyond its length", &fix);
    }

    fn local_label(&mut self, key: &str, label: u32) {
        let srgb = self.settings.srgb;
        let global = label.checked_sub(srgb.start).is_some_and(|index| index < srgb.size);
        self.within(key, [label], LABELS);
        self.refuse_if(global, key, "the label lies in the SRGB", "choose a label outside isis.srgb");
        self.unique(key, "label", label);
    }

    fn active_link(&mut self, key: &str, name: &str) {
        let found = self.settings.links.iter().any(|link| link.name == name && !link.passive);
        let problem = format!("IS-IS does not run on {name:?}");
        self.refuse_if(!found, key, &problem, "name an [[isis.link]] that is not passive");
    }

    fn node(&mut self) {
        let settings = self.settings;
        self.refuse_if(settings.system_id.0 == [0; 6], "system_id", "it is zero", "choose one such as 0000.0000.0001");
        let unfit = |name: &String| !(1..=64).contains(&name.len()) || name.chars().any(char::is_control);
        let fix = "use 1 to 64 bytes without control characters";
        self.refuse_if(settings.hostname.as_ref().is_some_and(unfit), "hostname", "it cannot be advertised", fix);
        self.within("srgb.start", [settings.srgb.start], LABELS);
        let room = (LABELS.end() + 1).saturating_sub(settings.srgb.start);
        self.within("srgb.size", [settings.srgb.size], *SRGB_SIZES.start()..=room.max(*SRGB_SIZES.start()));
        self.within("limits.lsp_size", [settings.limits.lsp_size], LSP_SIZES);
        self.within("limits.lsps", [settings.limits.lsps], LSP_COUNTS);
        self.within("limits.database_bytes", [settings.limits.database_bytes], DATABASE_SIZES);
        let many = settings.topologies().len() > MAX_TOPOLOGIES;
        self.refuse_if(many, "vtn", "more than 127 MT-IDs are named", "let VTNs share topologies");
        settings.algorithms.iter().for_each(|algorithm| self.algorithm("algorithms", *algorithm));
        for (at, key) in settings.keys.iter().enumerate() {
            self.refuse_if(key.secret.0.is_empty(), &format!("key[{at}].secret"), "it is empty", "give the shared key");
            if key.algorithm != KeyAlgorithm::HmacMd5 {
                self.unique(&format!("key[{at}].id"), &format!("for scope {:?}, key ID", key.scope), key.id);
            }
        }
        for (at, definition) in settings.flex_algos.iter().enumerate() {
            let key = |name| format!("flex_algo[{at}].{name}");
            self.within(&key("algorithm"), [definition.algorithm], FLEX_ALGORITHMS);
            self.unique(&key("algorithm"), "algorithm", definition.algorithm);
            let many = definition.exclude_srlg.len() > 32;
            self.refuse_if(many, &key("exclude_srlg"), "it has more than 32 groups", "exclude a colour instead");
            let empty = !definition.exclude.is_disjoint(&definition.include_all);
            self.refuse_if(empty, &key("exclude"), "it shares a colour with include_all", "keep it in one of them");
        }
    }

    fn timers(&mut self) {
        let timers = self.settings.timers;
        for (name, value, [least, most]) in timers.list() {
            self.within(&format!("timers.{name}"), [value], least..=most);
        }
        let whole = "write a whole number of seconds";
        self.refuse_if(timers.hold.subsec_nanos() != 0, "timers.hold", "a hello carries it in seconds", whole);
        let fix = "make hold at least twice hello";
        self.refuse_if(timers.hold / 2 < timers.hello, "timers.hold", "one lost hello would end an adjacency", fix);
        let late = timers.lsp_refresh.saturating_add(Duration::from_secs(2)) > timers.lsp_lifetime;
        let fix = "make it at least 2s shorter than lsp_lifetime";
        self.refuse_if(late, "timers.lsp_refresh", "LSPs would expire before they are renewed", fix);
    }

    fn links(&mut self) {
        let settings = self.settings;
        self.refuse_if(settings.links.len() > MAX_FIRST_HOPS, "link", "there are more than 256", "use fewer links");
        let vtns: BTreeSet<_> = settings.vtns.iter().map(|vtn| vtn.id).collect();
        for (at, link) in settings.links.iter().enumerate() {
            let key = |name| format!("link[{at}].{name}");
            let unfit = !(1..128).contains(&link.name.len()) || link.name.contains(['/', '\0', ' ']);
            self.refuse_if(unfit, &key("name"), "no device can have this name", "use the name that `ip link` shows");
            self.unique(&key("name"), "link", &link.name);
            self.within(&key("metric"), [link.metric], LINK_METRICS);
            self.within(&key("te_metric"), link.te_metric, LINK_METRICS);
            self.within(&key("delay"), link.delay, Duration::from_micros(1)..=Duration::from_micros(0xff_ffff));
            self.within(&key("weight"), [link.weight], WEIGHTS);
            self.within(&key("topologies"), link.topologies.iter().flatten().copied(), MT_IDS);
            let none = link.topologies.as_ref().is_some_and(BTreeSet::is_empty);
            self.refuse_if(none, &key("topologies"), "the link is in no topology", "list one, or leave the key out");
            link.adj_sid.into_iter().for_each(|label| self.local_label(&key("adj_sid"), label));
            if let Some(aiis) = &link.aii {
                let other = settings.dialect != Dialect::Aii;
                self.refuse_if(other, &key("aii"), "only the AII dialect has it", "set dialect = \"aii\"");
                let unknown = !aiis.is_subset(&vtns);
                self.refuse_if(unknown, &key("aii"), "it names a VTN that is not defined", "add an [[isis.vtn]]");
            }
        }
    }

    fn vtns(&mut self) {
        let settings = self.settings;
        for (at, vtn) in settings.vtns.iter().enumerate() {
            let key = |name| format!("vtn[{at}].{name}");
            let built_in = !DEFINED_VTNS.contains(&vtn.id);
            self.refuse_if(built_in, &key("id"), "VTN 0 always exists, on the default topology", "use 1 or more");
            self.unique(&key("id"), "VTN", vtn.id);
            self.topology(&format!("vtn[{at}]"), vtn.mt_id, vtn.algorithm);
            if let Some(locator) = vtn.locator {
                self.network(&key("locator"), locator.into());
                self.unique(&key("locator"), "locator", locator);
            }
            for (link, label) in &vtn.adj_sids {
                self.active_link(&key("adj_sids"), link);
                self.local_label(&key("adj_sids"), *label);
                let topologies = settings.links.iter().find(|l| l.name == *link).and_then(|l| l.topologies.as_ref());
                let outside = topologies.is_some_and(|topologies| !topologies.contains(&vtn.mt_id));
                let problem = format!("{link:?} is not in MT {}", vtn.mt_id);
                self.refuse_if(outside, &key("adj_sids"), &problem, "add the MT-ID to the link's topologies");
            }
        }
        for (at, locator) in settings.locators.iter().enumerate() {
            self.topology(&format!("locator[{at}]"), locator.mt_id, locator.algorithm);
            self.network(&format!("locator[{at}].prefix"), locator.prefix.into());
            self.unique(&format!("locator[{at}].prefix"), "locator", locator.prefix);
        }
    }

    fn prefixes(&mut self) {
        let settings = self.settings;
        let vtns: BTreeMap<_, _> = settings.vtns.iter().map(|vtn| (vtn.id, vtn.mt_id)).collect();
        for (at, prefix) in settings.prefixes.iter().enumerate() {
            let key = |name: &str| format!("prefix[{at}].{name}");
            self.network(&key("prefix"), prefix.prefix);
            self.unique(&key("prefix"), "prefix", prefix.prefix);
            self.within(&key("metric"), [prefix.metric], PREFIX_METRICS);
            self.within(&key("topologies"), prefix.topologies.iter().flatten().copied(), MT_IDS);
            for (at, sid) in prefix.sids.iter().enumerate() {
                let table = key(&format!("sids[{at}]"));
                let index = format!("{table}.index");
                self.within(&index, [sid.index], 0..=settings.srgb.size.saturating_sub(1));
                self.unique(&index, "index", sid.index);
                self.topology(&table, sid.mt_id, sid.algorithm);
                let purpose = match sid.vtn {
                    Some(vtn) => format!("VTN {vtn}"),
                    None => format!("MT {} algorithm {}", sid.mt_id, sid.algorithm),
                };
                self.unique(&table, &format!("in {purpose}, the SID of"), prefix.prefix);
                let mt_id = sid.vtn.map_or(Some(sid.mt_id), |vtn| vtns.get(&vtn).copied());
                let fix = "add an [[isis.vtn]] with this id";
                self.refuse_if(mt_id.is_none(), &format!("{table}.vtn"), "this VTN is not defined", fix);
                let both = sid.vtn.is_some() && (sid.mt_id, sid.algorithm) != (0, 0);
                self.refuse_if(both, &table, "a VTN has its own topology", "remove mt_id and algorithm");
                let outside = mt_id.zip(prefix.topologies.as_ref()).is_some_and(|(id, list)| !list.contains(&id));
                self.refuse_if(outside, &table, "the prefix is not in its topology", "add the MT-ID to topologies");
                let popped = sid.explicit_null && sid.php == Some(true);
                self.refuse_if(popped, &table, "a popped label cannot become explicit null", "remove php");
            }
        }
    }

    fn sids(&mut self) {
        let settings = self.settings;
        let locators: Vec<_> = settings.all_locators().map(|(locator, _)| locator.prefix).collect();
        for (at, sid) in settings.sids.iter().enumerate() {
            let key = |name| format!("sid[{at}].{name}");
            self.unique(&key("address"), "SID", sid.address);
            let held = locators.iter().any(|locator| locator.contains(&sid.address));
            let fix = "add an [[isis.locator]], or a VTN's locator, that holds it";
            self.refuse_if(!held, &key("address"), "it is in none of this router's locators", fix);
            let fix = "give it for End.X, End.DX4 and End.DX6, and for nothing else";
            self.refuse_if(sid.needs_link() != sid.link.is_some(), &key("link"), "it does not suit the behavior", fix);
            sid.link.iter().for_each(|link| self.active_link(&key("link"), link));
            let stray = sid.vtn.is_some() && !sid.needs_link();
            self.refuse_if(stray, &key("vtn"), "this kind of SID has its locator's VTN", "remove the key");
            let flavored = !sid.flavors.is_empty() && !matches!(sid.behavior, Behavior::End | Behavior::EndX);
            self.refuse_if(flavored, &key("flavors"), "only End and End.X have flavors", "remove the key");
            let parts = [sid.csid.block, sid.csid.length].map(u16::from);
            let unfit = parts.iter().any(|bits| !CSID_BITS.contains(bits) || bits % 8 != 0)
                || parts[0] + parts[1] > MAX_CSID_BITS;
            self.refuse_if(unfit, &key("csid"), "it cannot be used", "use multiples of 8, 120 at most together");
            let shadowed = sid.needs_link() && settings.code_points.aii_list == 43;
            let fix = "change isis.code_points.aii_list";
            self.refuse_if(shadowed, &key("behavior"), "its sub-TLV type, 43, is given to the AII list", fix);
        }
    }
}
