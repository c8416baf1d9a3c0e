//! `vtn_loader::doctor`.

use std::fmt::Debug;

use serde::Serialize;
use vtn_loader::doctor::{Finding, Level, examine};
use vtn_loader::host::Instance;
use vtn_loader::intent::{Intent, Name};

use crate::{Data, Plain};

fields! { Finding { level: Level, subject: Name, check: &'static str, text: String, fix: Option<String> } }
implements! { Finding: Plain + Clone + Debug + Serialize }

exhaustive! { Level { Ok = 0, Warning = 1, Problem = 2 } }
implements! { Level: Data + Copy + Ord + Serialize }

const _: fn(&Instance, Option<&Intent>) -> vtn_loader::Result<Vec<Finding>> = examine;
