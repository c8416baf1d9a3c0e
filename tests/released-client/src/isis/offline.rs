//! `vtn_isis::offline`.

use std::fmt::{Debug, Display};
use std::io;
use std::io::Write;
use std::path::{Path, PathBuf};

use vtn_isis::codec::Codec;
use vtn_isis::offline::{Error, Options, decode, graph, routes};
use vtn_isis::{SettingsError, SystemId};

use crate::Plain;

variants! { Error {
    Read { path: PathBuf, source: io::Error }, NotACapture(PathBuf), NoLsps(String), UnknownNode(SystemId, String),
    UnknownVtn(u32), CodePoints(SettingsError), Write(io::Error)
} }
implements! { Error: Send + Sync + Unpin + Debug + std::error::Error + Display + From<SettingsError> + From<io::Error> }

fields! { Options { codec: Codec, json: bool, level: Option<u8>, vtn: Option<u32>, backups: bool } }
implements! { Options: Plain + Clone + Debug + Default }

const _: fn(&Path, &Options, &mut dyn Write) -> Result<Vec<String>, Error> = decode;

const _: fn(&Path, &Options, &mut dyn Write) -> Result<Vec<String>, Error> = graph;

const _: fn(&Path, SystemId, &Options, &mut dyn Write) -> Result<Vec<String>, Error> = routes;
