//! `vtn_loader::daemon`.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io;
use std::path::Path;
use std::time::Duration;

use serde::Serialize;
use tonic::Status;
use vtn_loader::api::proto;
use vtn_loader::config::{Config, ConfigError};
use vtn_loader::daemon::{ApplyOptions, DaemonError, Line, Report, Writer, await_rollback, down, inspect, run};
use vtn_loader::host::Instance;
use vtn_loader::intent::{Change, Intent};
use vtn_loader::sources::Staged;

use crate::Plain;

fields! { ApplyOptions { force: bool, confirm: Option<Duration> } }
implements! { ApplyOptions: Plain + Clone + Debug + Default }

variants! { DaemonError {
    Router(vtn_loader::Error), Config(ConfigError), Refused(Status), Io { action: String, cause: io::Error }, Panicked
} }
implements! { DaemonError:
    Send + Sync + Unpin + Debug + std::error::Error + Display + From<vtn_loader::Error> + From<ConfigError> +
    From<Status>
}
implements! { Status: From<DaemonError> }

literal! { Line { before: Option<String>, after: Option<String> } }
implements! { Line: Plain + Debug + Serialize }

fields! { Report {
    added: u64, changed: u64, removed: u64, changes: Vec<Line>, unlisted: BTreeMap<String, u64>, warnings: Vec<String>
} }
implements! { Report: Plain + Debug + Default + Serialize + From<proto::Report> }
const _: fn(&Staged, &Intent) -> Report = Report::new;

implements! { Writer: Send + Sync + Unpin }
const _: fn(&Instance) -> Result<Writer, DaemonError> = Writer::open;
const _: fn(&Writer) -> bool = Writer::has_daemon;
const _: fn(&mut Writer, &Config, &ApplyOptions) -> Result<Report, DaemonError> = Writer::apply;
const _: fn(&mut Writer) -> Result<(), DaemonError> = Writer::confirm;
const _: fn(&mut Writer, Vec<Change>) -> Result<Report, DaemonError> = Writer::transact;
const _: fn(&mut Writer, &str, bool) -> Result<Report, DaemonError> = Writer::set_link;

const _: fn(&Instance) -> Result<(), DaemonError> = await_rollback;

const _: fn(&Instance) -> Result<bool, DaemonError> = down;

const _: fn(&Instance, &str) -> Result<serde_json::Value, DaemonError> = inspect;

const _: fn(&Instance, &Path, bool) -> Result<(), DaemonError> = run;
