//! What an instance has installed, as its files hold it.

use std::{
    collections::BTreeSet,
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use vtn_common::{COUNTERS_VERSION, LAYOUT_VERSION};
use vtn_model::Intent;

use super::{
    Router, Warning,
    devices::Devices,
    salvage::{Salvage, salvage},
    survey::Survey,
};
use crate::{
    Error, Result,
    dataplane::OBJECT,
    fib::ShadowTables,
    linux::{
        self, Host, Instance, Pin,
        files::replace_file,
        names::{HOST, RECORD, RECORD_COPY, RESOURCES, SHADOW},
    },
    plan::{Plan, Slots},
    store::Stored,
};

/// The version of `router.json`. Every later release reads this one.
const FORMAT: u32 = 1;
/// Stands for the version of maps whose record is lost. No release has it, so nothing is taken over from them.
const UNKNOWN: u32 = u32::MAX;

/// All that is needed to take over or to remove an instance. It is saved before each step that it describes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    format: u32,
    boot: String,
    namespace: u64,
    pub hash_seed: u32,
    /// The number of the newest generation of programs and tables; 0 before the first.
    pub generation: u32,
    /// The versions that this generation's maps have.
    pub layout: u32,
    pub counters: u32,
    pub slots: Slots,
    pub devices: Devices,
    /// The stored objects include the daemon's settings, as they do once a file is applied. Release 0.1 left them out.
    #[serde(default)]
    pub has_settings: bool,
    /// How it was come by, if `router.json` could not be read.
    #[serde(skip)]
    pub recovery: Option<Warning>,
}

/// Whether an instance is there, seen from this thread.
pub enum Presence {
    /// It never was, or its pins or its network namespace are gone.
    Absent,
    Here(Record),
    Elsewhere(Record),
}

fn replace(path: &Path, parts: &[&[u8]]) -> Result<()> {
    replace_file(path, |file| parts.iter().try_for_each(|part| file.write_all(part)))
        .map(drop)
        .map_err(Error::file(path))
}

fn invalid(path: PathBuf, cause: impl ToString) -> Error {
    Error::file(path)(io::Error::new(io::ErrorKind::InvalidData, cause.to_string()))
}

impl Record {
    pub fn new() -> Result<Self> {
        let (boot, namespace) = (linux::boot_id()?, linux::netns_cookie()?);
        Ok(Self {
            format: FORMAT,
            hash_seed: crc32fast::hash(format!("{boot}{namespace}").as_bytes()),
            boot,
            namespace,
            generation: 0,
            layout: LAYOUT_VERSION,
            counters: COUNTERS_VERSION,
            slots: Slots::default(),
            devices: Devices::default(),
            has_settings: true,
            recovery: None,
        })
    }

    pub fn find(instance: &Instance) -> Result<Presence> {
        let is_hidden =
            fs::metadata(instance.file(RECORD)).is_err_and(|it| it.kind() == io::ErrorKind::PermissionDenied);
        if !is_hidden && !instance.owns_folder() {
            return Ok(Presence::Absent);
        }
        // This comes first, since it says more than that the files are closed to this user.
        linux::check_privileges()?;
        let Some(record) = Self::load(instance)? else { return Self::from_pins(instance) };
        if record.boot != linux::boot_id()? {
            Ok(Presence::Absent)
        } else if record.namespace == linux::netns_cookie()? {
            instance.find_pin_dir()?;
            Ok(Presence::Here(record))
        } else if instance.find_pin_dir()?.is_some() && record.devices.any_attached(instance) {
            Ok(Presence::Elsewhere(record))
        } else {
            Ok(Presence::Absent)
        }
    }

    /// The record or else its copy, unless both are damaged or missing.
    fn load(instance: &Instance) -> Result<Option<Self>> {
        if let Some(record) = Self::read(instance.file(RECORD))? {
            return Ok(Some(record));
        }
        let Some(copy) = Self::read(instance.file(RECORD_COPY))? else { return Ok(None) };
        // A release that keeps no copy may have written since, and it began with a generation of its own.
        let current = instance.find_pin_dir()?.and_then(|folder| generation_in_use(&folder));
        let recovery = Some(Warning::RecordRestored { path: instance.file(RECORD) });
        Ok(current.is_none_or(|current| current <= copy.generation).then_some(Self { recovery, ..copy }))
    }

    fn read(path: PathBuf) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Header {
            format: u32,
        }
        let text = match fs::read(&path) {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::IsADirectory) => {
                return Ok(None);
            }
            other => other.map_err(Error::file(&path))?,
        };
        match serde_json::from_slice(&text) {
            Ok(Header { format: FORMAT }) => Ok(serde_json::from_slice(&text).ok()),
            Ok(Header { format }) if format > FORMAT => {
                Err(invalid(path, format!("it has format {format}, of a later release; use that release")))
            }
            _ => Ok(None),
        }
    }

    /// As much of a record as the kernel can tell.
    fn from_pins(instance: &Instance) -> Result<Presence> {
        let pins = instance.pins()?;
        if pins.is_empty() {
            return Ok(Presence::Absent);
        }
        let Salvage { slots, devices, elsewhere, members_unknown } = salvage(instance, &pins)?;
        let names = devices.egress.iter().map(|egress| egress.device.name.clone()).collect();
        let record = Self {
            generation: pins.into_iter().filter_map(Pin::generation).max().unwrap_or(1),
            layout: UNKNOWN,
            counters: UNKNOWN,
            slots,
            devices,
            recovery: Some(Warning::RecordLost { path: instance.file(RECORD), devices: names, members_unknown }),
            ..Self::new()?
        };
        Ok(if elsewhere { Presence::Elsewhere(record) } else { Presence::Here(record) })
    }

    /// Whether these are not all of the objects that it was saved for.
    pub fn misses(&self, stored: &Stored) -> bool {
        stored.damage.is_some() || stored.version == 0 && !self.slots.links.is_empty()
    }

    /// Whether it was made from the pins, and no generation has been built since.
    pub fn is_salvaged(&self) -> bool {
        self.layout == UNKNOWN
    }

    /// The interface indexes that the other instances of this network namespace have in their records.
    pub(super) fn devices_of_others(instance: &Instance) -> Result<BTreeSet<u32>> {
        let (here, folder) = (Self::new()?, instance.state_dir());
        let others = Instance::list(folder.parent().unwrap_or(&folder))?.into_iter().filter(|other| other != instance);
        let records: Vec<_> = others.filter_map(|other| Self::load(&other).ok().flatten()).collect();
        let neighbours = records.iter().filter(|it| (&it.boot, it.namespace) == (&here.boot, here.namespace));
        Ok(neighbours.flat_map(|record| &record.devices.egress).map(|egress| egress.device.index).collect())
    }

    /// The host that a reader is to show: the stored one, or else the one that it can see. Fails if it takes a writer
    /// to make sense of the instance.
    pub fn host_for_reader(&self, instance: &Instance, intent: &Intent, here: bool) -> Result<Host> {
        if self.is_salvaged() {
            return Err(Error::Damaged(instance.file(RECORD)));
        }
        match load_binary(&instance.file(HOST)) {
            Some(host) => Ok(host),
            None if here => Ok(Survey::take(intent, &Host::default())?.0.host),
            // The counters can be read without it, and another release may store it in another way.
            None if self.layout != LAYOUT_VERSION || self.generation == 0 => Ok(Host::default()),
            None => Err(Error::Damaged(instance.file(HOST))),
        }
    }

    /// The record of an instance that this thread may change, if there is one.
    pub fn find_here(instance: &Instance) -> Result<Option<Self>> {
        // The kernel takes a moment to remove the devices of a namespace that was just deleted.
        for _ in 0..20 {
            match Self::find(instance)? {
                Presence::Absent => return Ok(None),
                Presence::Here(record) => return Ok(Some(record)),
                Presence::Elsewhere(_) => std::thread::sleep(Duration::from_millis(50)),
            }
        }
        Err(Error::OtherNamespace(instance.name().into()))
    }

    pub fn save(&self, instance: &Instance) -> Result<()> {
        let text = serde_json::to_vec(self).map_err(|error| invalid(instance.file(RECORD), error))?;
        // The copy is first, so that it never knows less than the record.
        [RECORD_COPY, RECORD].into_iter().try_for_each(|name| replace(&instance.file(name), &[&text]))
    }

    /// The links and queues as they were installed for this intent and host.
    pub fn plan(&self, intent: &Intent, host: &Host) -> Plan {
        Plan::new(intent, host, &self.slots).unwrap_or_default()
    }

    /// The folder of the newest generation's pins.
    pub fn pins(&self, instance: &Instance) -> PathBuf {
        Pin::Generation(self.generation).path(&instance.pin_dir())
    }

    /// Points `current` to the newest generation, and unpins the others.
    pub fn drop_older_generations(&self, instance: &Instance) -> Result<()> {
        let (folder, newest) = (instance.pin_dir(), Pin::Generation(self.generation));
        if generation_in_use(&folder) == Some(self.generation) {
            return Ok(());
        }
        for older in Pin::list(&folder).into_iter().filter(|&pin| pin.generation().is_some() && pin != newest) {
            // A packet that is still in the old program needs its program array.
            linux::grace_period()?;
            fs::remove_dir_all(older.path(&folder)).map_err(Error::file(older.path(&folder)))?;
        }
        let (name, link, draft) = (newest.to_string(), Pin::Current.path(&folder), Pin::Next.path(&folder));
        _ = fs::remove_file(&draft);
        std::os::unix::fs::symlink(name, &draft).and_then(|()| fs::rename(&draft, &link)).map_err(Error::file(&link))
    }

    /// What tells shadow tables that are for this generation, and for this build's programs, from others.
    fn fingerprint(&self) -> (String, u32, u32, u32) {
        let format = format!("{} {}", env!("CARGO_PKG_VERSION"), ShadowTables::FORMAT);
        (format, crc32fast::hash(OBJECT), self.layout, self.generation)
    }

    /// The shadow tables of a writer that ended in good order. They are removed, since they will not be right for long.
    pub fn take_shadow(&self, instance: &Instance) -> Result<Option<ShadowTables>> {
        let path = instance.file(SHADOW);
        let Ok(bytes) = fs::read(&path) else { return Ok(None) };
        fs::remove_file(&path).map_err(Error::file(path))?;
        let header = checked(&bytes)
            .and_then(|bytes| postcard::take_from_bytes(bytes).ok())
            .filter(|(found, _)| self.fingerprint().eq(found));
        Ok(header.and_then(|(_, rest)| postcard::from_bytes(rest).ok()))
    }

    pub fn save_shadow(&self, instance: &Instance, shadow: &ShadowTables) -> Result<()> {
        save_binary(instance.file(SHADOW), &(self.fingerprint(), shadow))
    }
}

impl Router {
    /// How [`Router::down`] or a change would make up for a damaged record, if it is damaged and can be looked at.
    pub fn damage(instance: &Instance) -> Option<Warning> {
        match Record::find(instance).ok()? {
            Presence::Here(record) | Presence::Elsewhere(record) => record.recovery,
            Presence::Absent => {
                let path = instance.file(RECORD);
                let is_lost = instance.owns_folder() && path.exists() && matches!(Record::load(instance), Ok(None));
                is_lost.then_some(Warning::RecordLost { path, devices: Vec::new(), members_unknown: true })
            }
        }
    }
}

fn generation_in_use(pins: &Path) -> Option<u32> {
    Pin::parse(fs::read_link(Pin::Current.path(pins)).ok()?.to_str()?)?.generation()
}

/// A checksum follows the value, since postcard takes most damage for another value.
fn save_binary(path: PathBuf, value: &impl Serialize) -> Result<()> {
    let bytes = postcard::to_stdvec(value).map_err(|error| invalid(path.clone(), error))?;
    replace(&path, &[&bytes, &crc32fast::hash(&bytes).to_le_bytes()])
}

/// The bytes before the checksum, if that is right.
fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (value, checksum) = bytes.split_last_chunk()?;
    (crc32fast::hash(value).to_le_bytes() == *checksum).then_some(value)
}

/// What [`save_binary`] stored. The first release added no checksum, so a value that fills the file will do too.
fn load_binary<T: DeserializeOwned>(path: &Path) -> Option<T> {
    let bytes = fs::read(path).ok()?;
    let (value, rest) = postcard::take_from_bytes(checked(&bytes).unwrap_or(&bytes)).ok()?;
    rest.is_empty().then_some(value)
}

/// The host as the tables were last written for it. It can be surveyed again, so an unreadable one is as none.
pub fn load_host(instance: &Instance) -> Host {
    load_binary(&instance.file(HOST)).unwrap_or_default()
}

pub fn save_host(instance: &Instance, host: &Host) -> Result<()> {
    save_binary(instance.file(HOST), host)
}

/// What changes whenever a view of the instance would.
pub type Stamp = [Option<SystemTime>; 3];

pub fn stamp(instance: &Instance) -> Stamp {
    [RECORD, HOST, RESOURCES].map(|name| fs::metadata(instance.file(name)).and_then(|it| it.modified()).ok())
}
