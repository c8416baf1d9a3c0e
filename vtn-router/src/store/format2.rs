//! A record's body in format 2: a run of entries in postcard. It names each origin and target once, and stands alone.
//!
//! The entries hold only numbers, prefixes and text. An object's settings are JSON under the keys of the file, without
//! defaults, so a new key or table leaves the format as it is. Entries may be added at the end of [`Entry`].

use std::{error::Error, io, sync::Arc};

use foldhash::HashMap;
use ipnet::IpNet;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use vtn_model::{
    Change, Key, Label, LabelRule, Name, Object, Target,
    rib::{Origin, Rib},
};

#[derive(Serialize, Deserialize)]
enum Entry<'a> {
    /// The changes that follow are this origin's.
    From(&'a str),
    /// The routes that follow are in this topology.
    In(&'a str),
    /// Gives a route's settings the next number.
    Target(&'a str),
    /// Gives a label's settings the next number.
    Rule(&'a str),
    SetRoute(IpNet, u32),
    DeleteRoute(IpNet),
    SetLabel(u32, u32),
    /// A key and its settings.
    Set(&'a str, &'a str),
    Delete(&'a str),
}

/// A body that is being written.
#[derive(Default)]
pub struct Body<'a> {
    pub bytes: Vec<u8>,
    origin: Option<&'a Origin>,
    topology: Option<Name>,
    /// Numbers by address. The RIB that the objects come from keeps them alive meanwhile.
    targets: HashMap<*const Target, u32>,
    rules: HashMap<*const LabelRule, u32>,
}

/// The number of `key`, and whether it is new.
fn number<K: Eq + std::hash::Hash>(numbers: &mut HashMap<K, u32>, key: K) -> (u32, bool) {
    let next = numbers.len() as u32;
    let number = *numbers.entry(key).or_insert(next);
    (number, number == next)
}

fn settings_of(object: &Object) -> serde_json::Result<String> {
    serde_json::to_string(&object.settings().without_defaults())
}

impl<'a> Body<'a> {
    pub fn push(&mut self, origin: &'a Origin, change: &Change) -> io::Result<()> {
        if self.origin.replace(origin) != Some(origin) {
            self.write(&Entry::From(&origin.name()))?;
        }
        if let Change::Set(Object::Route(topology, ..)) | Change::Delete(Key::Route(topology, _)) = change
            && self.topology.as_ref() != Some(topology)
        {
            self.topology = Some(topology.clone());
            self.write(&Entry::In(topology))?;
        }
        match change {
            Change::Set(route @ Object::Route(_, prefix, target)) => {
                let (number, is_new) = number(&mut self.targets, Arc::as_ptr(target));
                if is_new {
                    self.write(&Entry::Target(&settings_of(route)?))?;
                }
                self.write(&Entry::SetRoute(*prefix, number))
            }
            Change::Set(object @ Object::Label(label, rule)) => {
                let (number, is_new) = number(&mut self.rules, Arc::as_ptr(rule));
                if is_new {
                    self.write(&Entry::Rule(&settings_of(object)?))?;
                }
                self.write(&Entry::SetLabel(label.get(), number))
            }
            Change::Delete(Key::Route(_, prefix)) => self.write(&Entry::DeleteRoute(*prefix)),
            Change::Set(object) => {
                self.write(&Entry::Set(&serde_json::to_string(&object.key())?, &settings_of(object)?))
            }
            Change::Delete(key) => self.write(&Entry::Delete(&serde_json::to_string(key)?)),
        }
    }

    fn write(&mut self, entry: &Entry<'_>) -> io::Result<()> {
        self.bytes = postcard::to_extend(entry, std::mem::take(&mut self.bytes)).map_err(io::Error::other)?;
        Ok(())
    }
}

/// JSON does not tell a list's length, so what is read from it has room to spare. Its clone has none.
fn compact<T: DeserializeOwned + Clone>(settings: &str) -> serde_json::Result<Arc<T>> {
    serde_json::from_str::<T>(settings).map(|roomy| Arc::new(roomy.clone()))
}

/// Makes the changes of a body.
pub fn replay(mut body: &[u8], rib: &mut Rib) -> Result<(), Box<dyn Error>> {
    const UNNAMED: &str = "an entry refers to one that is not there";
    let (mut targets, mut rules) = (Vec::<Arc<Target>>::new(), Vec::<Arc<LabelRule>>::new());
    let (mut origin, mut topology) = (None::<Origin>, None::<Name>);
    while !body.is_empty() {
        let entry;
        (entry, body) = postcard::take_from_bytes(body)?;
        let mut change = None;
        match entry {
            Entry::From(name) => origin = Some(name.parse()?),
            Entry::In(name) => topology = Some(name.into()),
            Entry::Target(settings) => targets.push(compact(settings)?),
            Entry::Rule(settings) => rules.push(compact(settings)?),
            Entry::SetRoute(prefix, number) => {
                let target = targets.get(number as usize).ok_or(UNNAMED)?.clone();
                change = Some(Change::Set(Object::Route(topology.clone().ok_or(UNNAMED)?, prefix, target)));
            }
            Entry::DeleteRoute(prefix) => {
                change = Some(Change::Delete(Key::Route(topology.clone().ok_or(UNNAMED)?, prefix)));
            }
            Entry::SetLabel(label, number) => {
                let (label, rule) = Label::new(label).zip(rules.get(number as usize)).ok_or(UNNAMED)?;
                change = Some(Change::Set(Object::Label(label, rule.clone())));
            }
            Entry::Set(key, settings) => {
                let settings = &mut serde_json::Deserializer::from_str(settings);
                change = Some(Change::Set(Object::from_settings(serde_json::from_str(key)?, settings)?));
            }
            Entry::Delete(key) => change = Some(Change::Delete(serde_json::from_str(key)?)),
        }
        if change.is_some() {
            rib.restore(origin.as_ref().ok_or(UNNAMED)?, change);
        }
    }
    Ok(())
}
