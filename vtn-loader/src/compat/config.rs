//! The configuration file, as the objects of release 0.1. [`vtn_model::file`] reads and prints it.
//!
//! ```
//! let file = br#"
//! [[link]]
//! name = "out0"
//!
//! [[route]]
//! prefix = "2001:db8::/32"
//! via = [{ link = "out0", gateway = "fe80::2" }]
//! "#;
//! let config = vtn_loader::config::parse("router.toml", file)?;
//! assert_eq!(config.intent.route_count(), 1);
//! # Ok::<(), vtn_loader::config::ConfigError>(())
//! ```

use std::{collections::BTreeMap, fmt, io, net::SocketAddr, path::Path};

use ipnet::IpNet;
use serde::{Serialize, Serializer};
pub use vtn_model::file::{ConfigError, MAX_FILE_SIZE};
use vtn_model::{
    self as model,
    file::{self, MAX_MISTAKES, Printer, Secrets},
    rib,
};

use super::intent::{BadValue, Converter, Intent, Invalid, Name, Object};

/// A valid configuration. See [`vtn_model::file::Config`].
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Config {
    /// What the router is to do. Of a backup, these are the file's own objects.
    pub intent: Intent,
    /// What `vtn run` is to do besides.
    pub settings: Settings,
    /// What is allowed but is probably a mistake, and each object that `intent` cannot hold as it was written.
    pub warnings: Vec<ConfigError>,
    /// Where each object was written. It holds the whole file, so drop it once the intent is applied.
    pub origin: Origin,
}

/// A configuration file as it was read, and where each object stands in it.
#[derive(Default)]
pub struct Origin(pub(super) file::Config);

/// The settings of the daemon. See [`vtn_model::Settings`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The group, by name or number, whose members may use the API.
    pub api_group: Option<String>,
    /// Where metrics are served.
    pub metrics: Option<SocketAddr>,
    /// The kernel routing table that each topology mirrors.
    pub mirrors: BTreeMap<Name, u32>,
    /// How IS-IS is spoken, if it is.
    pub isis: Option<vtn_isis::Settings>,
    /// The tables as they were read.
    written: model::Settings,
}

impl Config {
    /// Shows a fault that was found later at its line in this file. The same as [`Origin::diagnose`].
    pub fn diagnose(&self, invalid: &Invalid) -> ConfigError {
        self.origin.diagnose(invalid)
    }

    fn from_model(whole: file::Config) -> Self {
        let own = whole.own();
        let intent = Converter::default().intent(own);
        let cause = "it uses what the types of `vtn_loader::intent` cannot hold, so they have only a part of it";
        let fix = "read the file with `vtn_model::file`, or apply it with `Writer::apply`, which keeps all of it";
        let altered = intent.to_model().diff(own);
        let altered = altered.iter().map(model::Change::key).filter(|key| !key.is_setting()).take(MAX_MISTAKES);
        let altered = altered.map(|key| whole.diagnose(&model::Invalid::new(key, "", cause, fix)).into_warning());
        let warnings = whole.warnings.iter().cloned().chain(altered).collect();
        Self { intent, settings: Settings::from_model(&own.settings), warnings, origin: Origin(whole) }
    }

    /// What to apply instead of the file, if the caller has changed what was read from it.
    pub(super) fn edited(&self) -> Option<model::Intent> {
        let (own, settings) = (self.origin.0.own(), self.settings.to_model());
        (settings != own.settings || self.intent != Converter::default().intent(own)).then(|| {
            let mut intent = self.intent.to_model_over(|key| own.get(key));
            intent.settings = settings;
            intent
        })
    }
}

impl Origin {
    /// Shows a fault at the line of its object and field, or without a line if the object is not in this file.
    pub fn diagnose(&self, invalid: &Invalid) -> ConfigError {
        self.0.diagnose(&invalid.to_model())
    }
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Origin").field("name", &self.0.places.name()).finish_non_exhaustive()
    }
}

impl Settings {
    /// Whether the file has none of these tables.
    pub fn is_empty(&self) -> bool {
        self.written.is_empty()
    }

    /// The tables that these settings were read from.
    pub fn to_toml(&self) -> String {
        let mut intent = model::Intent::default();
        intent.settings = self.written.clone();
        printed(|printer| printer.intent(&intent))
    }

    fn from_model(written: &model::Settings) -> Self {
        Self {
            api_group: written.api.as_ref().and_then(|api| Some(api.group.clone()?.0)),
            metrics: written.metrics.as_ref().map(|metrics| metrics.listen),
            mirrors: written.mirrors.iter().map(|(topology, mirror)| (topology.clone(), mirror.table.0)).collect(),
            isis: written.isis.clone(),
            written: written.clone(),
        }
    }

    /// The tables as they were read, but for those that the caller has changed.
    fn to_model(&self) -> model::Settings {
        let (mut new, read) = (self.written.clone(), Self::from_model(&self.written));
        if self.api_group != read.api_group {
            new.api.get_or_insert_default().group = self.api_group.clone().map(model::Group);
        }
        if self.metrics != read.metrics {
            new.metrics = self.metrics.map(Into::into);
        }
        if self.mirrors != read.mirrors {
            let mirrors = self.mirrors.iter();
            new.mirrors = mirrors.map(|(name, table)| (name.clone(), model::KernelTable(*table).into())).collect();
        }
        new.isis.clone_from(&self.isis);
        new
    }
}

/// Reads and validates a configuration file. It needs no privileges and looks at no device.
pub fn load(path: impl AsRef<Path>) -> Result<Config, ConfigError> {
    file::load(path).map(Config::from_model)
}

/// Reads and validates the contents of a configuration file. Messages call it `name`.
pub fn parse(name: &str, bytes: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
    file::parse(name, bytes).map(Config::from_model)
}

/// Reads a prefix as the file has it, or an address that stands for itself alone.
pub fn parse_prefix(text: &str) -> Option<IpNet> {
    text.parse().ok().map(|model::Prefix(prefix)| prefix)
}

/// Reads an IP protocol's name or number, as a policy's `protocol` is read.
pub fn parse_protocol(text: &str) -> Result<u8, BadValue> {
    text.parse().map(|model::Protocol(number)| number)
}

/// The JSON Schema of a configuration. It knows keys and types; only [`parse`] checks the rest.
pub fn schema() -> serde_json::Value {
    model::schema::json()
}

/// One object as a TOML table, without its defaults.
pub fn object_to_toml(object: &Object) -> String {
    printed(|mut printer| printer.object(&object.to_model(), &rib::Origin::File))
}

/// A file that parses to this intent, without defaults and in the order of the keys.
pub fn to_toml(intent: &Intent) -> String {
    printed(|printer| printer.intent(&intent.to_model()))
}

/// Writes what [`to_toml`] returns, without holding all of it.
pub fn write_toml(intent: &Intent, out: impl io::Write) -> io::Result<()> {
    Printer::new(out, Secrets::Shown).intent(&intent.to_model())
}

pub(super) fn printed(print: impl FnOnce(Printer<&mut Vec<u8>>) -> io::Result<()>) -> String {
    let mut text = Vec::new();
    print(Printer::new(&mut text, Secrets::Shown)).expect("a vector takes all that is written");
    String::from_utf8(text).expect("the printer writes strings")
}

/// Serialises an intent under the tables and keys of the file, with defaults spelled out and every table present.
/// For one object, serialise [`Object::fields`].
#[derive(Clone, Copy, Debug)]
pub struct Json<'a>(pub &'a Intent);

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        file::Json::of_intent(&self.0.to_model()).serialize(serializer)
    }
}
