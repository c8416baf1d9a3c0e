//! What an instance has installed, as its files hold it.

use std::{
    fs, io,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};
use vtn_common::{COUNTERS_VERSION, LAYOUT_VERSION};

use super::devices::Devices;
use crate::{
    Error, Result,
    dataplane::OBJECT,
    host::{self, Host, Instance},
    intent::Intent,
    plan::{Plan, Slots},
    tables::Books,
};

/// The version of `router.json`. Every later release reads this one.
const FORMAT: u32 = 1;
const RECORD: &str = "router.json";
const HOST: &str = "host";
const RESOURCES: &str = "resources";
const BOOKS: &str = "books";
const OBJECTS: &str = "objects";
/// The symbolic link to the pins of the generation in use.
const CURRENT: &str = "current";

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
}

/// Whether an instance is there, seen from this thread.
pub enum Presence {
    /// It never was, or its pins or its network namespace are gone.
    Absent,
    Here(Record),
    Elsewhere(Record),
}

/// Replaces a file at once.
fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let draft = path.with_extension("new");
    fs::write(&draft, bytes).and_then(|()| fs::rename(&draft, path)).map_err(Error::file(path))
}

fn invalid(path: PathBuf, cause: impl ToString) -> Error {
    Error::file(path)(io::Error::new(io::ErrorKind::InvalidData, cause.to_string()))
}

impl Record {
    pub fn new() -> Result<Self> {
        let (boot, namespace) = (host::boot_id()?, host::netns_cookie()?);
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
        })
    }

    pub fn find(instance: &Instance) -> Result<Presence> {
        let path = instance.state_dir().join(RECORD);
        let text = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Presence::Absent),
            other => other.map_err(Error::file(&path))?,
        };
        let record = Self::parse(&text).map_err(|cause| invalid(path, cause))?;
        host::check_privileges()?;
        if record.boot != host::boot_id()? {
            Ok(Presence::Absent)
        } else if record.namespace == host::netns_cookie()? {
            instance.find_pin_dir()?;
            Ok(Presence::Here(record))
        } else if instance.find_pin_dir()?.is_some() && record.devices.any_attached(instance) {
            Ok(Presence::Elsewhere(record))
        } else {
            Ok(Presence::Absent)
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

    pub(super) fn parse(text: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Header {
            format: u32,
        }
        match serde_json::from_slice(text).map_err(|error| error.to_string())? {
            Header { format: FORMAT } => serde_json::from_slice(text).map_err(|error| error.to_string()),
            Header { format } => Err(format!("it has format {format}, of a later release; use that release")),
        }
    }

    pub fn save(&self, instance: &Instance) -> Result<()> {
        let path = instance.state_dir().join(RECORD);
        replace(&path, &serde_json::to_vec(self).map_err(|error| invalid(path.clone(), error))?)
    }

    /// The links and queues as they were installed for this intent and host.
    pub fn plan(&self, intent: &Intent, host: &Host) -> Plan {
        Plan::new(intent, host, &self.slots).unwrap_or_default()
    }

    /// The folder of the newest generation's pins.
    pub fn pins(&self, instance: &Instance) -> PathBuf {
        instance.pin_dir().join(format!("generation-{}", self.generation))
    }

    /// Points `current` to the newest generation, and unpins the others.
    pub fn drop_older_generations(&self, instance: &Instance) -> Result<()> {
        let (folder, newest) = (instance.pin_dir(), self.pins(instance));
        let (link, draft) = (folder.join(CURRENT), folder.join("next"));
        let name = newest.file_name().unwrap_or_default();
        if fs::read_link(&link).is_ok_and(|target| target == name) {
            return Ok(());
        }
        for entry in fs::read_dir(&folder).map_err(Error::file(&folder))?.flatten() {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) && entry.path() != newest {
                // A packet that is still in the old program needs its program array.
                host::grace_period()?;
                fs::remove_dir_all(entry.path()).map_err(Error::file(entry.path()))?;
            }
        }
        _ = fs::remove_file(&draft);
        std::os::unix::fs::symlink(name, &draft).and_then(|()| fs::rename(&draft, &link)).map_err(Error::file(&link))
    }

    /// What tells books that are for this generation, and for this build's programs, from others.
    fn fingerprint(&self) -> (String, u32, u32, u32) {
        (env!("CARGO_PKG_VERSION").into(), crc32fast::hash(OBJECT), self.layout, self.generation)
    }

    /// The books of a writer that ended in good order. They are removed, since they will not be right for long.
    pub fn take_books(&self, instance: &Instance) -> Result<Option<Books>> {
        let path = instance.state_dir().join(BOOKS);
        let Ok(bytes) = fs::read(&path) else { return Ok(None) };
        fs::remove_file(&path).map_err(Error::file(path))?;
        let header = postcard::take_from_bytes(&bytes).ok().filter(|(found, _)| self.fingerprint().eq(found));
        Ok(header.and_then(|(_, rest)| postcard::from_bytes(rest).ok()))
    }

    pub fn save_books(&self, instance: &Instance, books: &Books) -> Result<()> {
        save_binary(instance.state_dir().join(BOOKS), &(self.fingerprint(), books))
    }
}

fn save_binary(path: PathBuf, value: &impl Serialize) -> Result<()> {
    replace(&path, &postcard::to_stdvec(value).map_err(|error| invalid(path.clone(), error))?)
}

/// The folder of the sources' objects.
pub fn objects_dir(instance: &Instance) -> PathBuf {
    instance.state_dir().join(OBJECTS)
}

/// Removes what an instance that is [`Presence::Absent`] has left.
pub fn discard(instance: &Instance) -> Result<()> {
    let files = [RECORD, HOST, RESOURCES, BOOKS].map(|name| instance.state_dir().join(name));
    let folders = [Some(objects_dir(instance)), instance.find_pin_dir()?];
    for path in files.into_iter().chain(folders.into_iter().flatten()).filter(|path| path.exists()) {
        if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) }.map_err(Error::file(path))?;
    }
    Ok(())
}

/// The host as the tables were last written for it. It can be surveyed again, so an unreadable one is as none.
pub fn load_host(instance: &Instance) -> Host {
    fs::read(instance.state_dir().join(HOST))
        .ok()
        .and_then(|bytes| postcard::from_bytes(&bytes).ok())
        .unwrap_or_default()
}

pub fn save_host(instance: &Instance, host: &Host) -> Result<()> {
    save_binary(instance.state_dir().join(HOST), host)
}

/// Stores an intent's links, VTNs and queues, so that reading the counters need not load a million routes.
pub fn save_resources(instance: &Instance, intent: &Intent) -> Result<()> {
    let resources = (env!("CARGO_PKG_VERSION"), &intent.links, &intent.vtns, &intent.queues);
    save_binary(instance.state_dir().join(RESOURCES), &resources)
}

/// What [`save_resources`] of this release stored.
pub fn load_resources(instance: &Instance) -> Option<Intent> {
    let bytes = fs::read(instance.state_dir().join(RESOURCES)).ok()?;
    let (_, rest) = postcard::take_from_bytes::<&str>(&bytes).ok().filter(|it| it.0 == env!("CARGO_PKG_VERSION"))?;
    let (links, vtns, queues) = postcard::from_bytes(rest).ok()?;
    Some(Intent { links, vtns, queues, ..Intent::default() })
}

/// What changes whenever a view of the instance would.
pub type Stamp = [Option<SystemTime>; 3];

pub fn stamp(instance: &Instance) -> Stamp {
    [RECORD, HOST, RESOURCES]
        .map(|name| fs::metadata(instance.state_dir().join(name)).and_then(|it| it.modified()).ok())
}
