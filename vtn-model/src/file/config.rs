//! What a file says.

use std::collections::BTreeMap;

use super::{error::ConfigError, places::Places};
use crate::{Intent, Invalid, rib::Origin};

/// The first line of a backup. It changes nothing but which warnings the file draws.
pub(super) const BACKUP_HEADER: &str = "# A backup of a vtn router. `vtn apply` restores it.";

/// A valid configuration.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Config {
    /// The router that it describes. Of a backup, that is what its origins' objects come to together.
    pub intent: Intent,
    /// What is allowed but is probably a mistake.
    pub warnings: Vec<ConfigError>,
    /// Where each object was written. It holds the file's text, so drop it once the intent is applied.
    pub places: Places,
    /// Each origin's objects, if any has an `origin`.
    pub(super) backup: BTreeMap<Origin, Intent>,
}

impl Config {
    /// The objects of each origin that it names, and always the file's own.
    pub fn origins(&self) -> impl Iterator<Item = (&Origin, &Intent)> + Clone {
        self.backup.iter().chain(self.backup.is_empty().then_some((&Origin::File, &self.intent)))
    }

    /// The same, to keep.
    pub fn into_origins(self) -> BTreeMap<Origin, Intent> {
        if self.backup.is_empty() { [(Origin::File, self.intent)].into() } else { self.backup }
    }

    /// Whether it looks like a backup, of which the user expects the same router.
    pub fn is_backup(&self) -> bool {
        !self.backup.is_empty() || self.places.text().starts_with(BACKUP_HEADER)
    }

    /// The objects without an `origin`.
    pub fn own(&self) -> &Intent {
        self.backup.get(&Origin::File).unwrap_or(&self.intent)
    }

    /// Shows a fault that was found later at its line in this file. The same as [`Places::diagnose`].
    pub fn diagnose(&self, invalid: &Invalid) -> ConfigError {
        self.places.diagnose(invalid)
    }
}

impl From<Intent> for Config {
    fn from(intent: Intent) -> Self {
        Self { intent, ..Self::default() }
    }
}
