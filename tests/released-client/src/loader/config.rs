//! `vtn_loader::config`.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io;
use std::io::Write;
use std::net::SocketAddr;
use std::path::Path;

use ipnet::IpNet;
use miette::Diagnostic;
use serde::Serialize;
use vtn_loader::config::{
    Config, ConfigError, Json, MAX_FILE_SIZE, Origin, Settings, load, object_to_toml, parse, parse_prefix,
    parse_protocol, schema, to_toml, write_toml,
};
use vtn_loader::intent::{BadValue, Intent, Invalid, Name, Object};

use crate::{Data, Plain};

fields! { Config { intent: Intent, settings: Settings, warnings: Vec<ConfigError>, origin: Origin } }
implements! { Config: Plain + Debug + Default }
const _: fn(&Config, &Invalid) -> ConfigError = Config::diagnose;

implements! { ConfigError: Plain + Clone + Debug + Display + std::error::Error + Diagnostic }
const _: fn(&ConfigError) -> Option<usize> = ConfigError::line;
const _: fn(&ConfigError) -> &str = ConfigError::problem;
const _: fn(&ConfigError) -> &str = ConfigError::fix;
const _: fn(&ConfigError, bool) -> String = ConfigError::render;

const _: fn(&'static Intent) -> Json<'static> = Json;
implements! { Json<'static>: Plain + Clone + Copy + Debug + Serialize }

const _: u64 = MAX_FILE_SIZE;

implements! { Origin: Plain + Default + Debug }
const _: fn(&Origin, &Invalid) -> ConfigError = Origin::diagnose;

fields! { Settings {
    api_group: Option<String>, metrics: Option<SocketAddr>, mirrors: BTreeMap<Name, u32>,
    isis: Option<vtn_isis::Settings>
} }
implements! { Settings: Data + Default }
const _: fn(&Settings) -> bool = Settings::is_empty;
const _: fn(&Settings) -> String = Settings::to_toml;

fn calls_load(path: impl AsRef<Path>) -> Result<Config, ConfigError> {
    load(path)
}

const _: fn(&Object) -> String = object_to_toml;

fn calls_parse(name: &str, bytes: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
    parse(name, bytes)
}

const _: fn(&str) -> Option<IpNet> = parse_prefix;

const _: fn(&str) -> Result<u8, BadValue> = parse_protocol;

const _: fn() -> serde_json::Value = schema;

const _: fn(&Intent) -> String = to_toml;

fn calls_write_toml(intent: &Intent, out: impl Write) -> io::Result<()> {
    write_toml(intent, out)
}
