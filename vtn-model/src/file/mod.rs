//! The configuration file: from TOML to a validated [`Intent`](crate::Intent), and back.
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
//! let config = vtn_model::file::parse("router.toml", file)?;
//! assert_eq!(config.intent.route_count(), 1);
//! # Ok::<(), vtn_model::file::ConfigError>(())
//! ```

mod config;
mod deserializer;
mod document;
mod encoding;
mod error;
mod layout;
mod names;
mod piece;
mod places;
mod printer;
mod problem;
mod reader;
mod secrets;
mod split;
mod templates;
#[cfg(test)]
mod tests;

use std::{fs::File, io::Read, path::Path};

pub use config::Config;
pub use error::{ConfigError, MAX_MISTAKES};
pub use places::Places;
pub use printer::{Json, Printer, Secrets};

/// The size of the largest file, in bytes.
pub const MAX_FILE_SIZE: u64 = 512 << 20;

/// Reads and validates a configuration file. It needs no privileges and looks at no device.
///
/// # Errors
/// If it cannot be read, is empty or has mistakes.
pub fn load(path: impl AsRef<Path>) -> Result<Config, ConfigError> {
    let path = path.as_ref();
    parse_file(&path.to_string_lossy(), read(path)?)
}

/// Reads a file that [`Printer`] wrote of some origins' objects, which need not be valid without the others'.
///
/// # Errors
/// If it cannot be read, or is not such a file.
pub fn load_unchecked(path: &Path) -> Result<Config, ConfigError> {
    let name = path.to_string_lossy();
    document::read(&name, encoding::decode(&name, read(path)?)?, false)
}

fn read(path: &Path) -> Result<Vec<u8>, ConfigError> {
    let name = path.to_string_lossy();
    let unreadable = |error: std::io::Error| {
        ConfigError::in_file(&name, format!("cannot read it: {error}"), "check the path and the file's permissions")
    };
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    check_size(&name, size)?;
    let mut bytes = Vec::with_capacity(size as usize);
    // A pipe has no size to go by.
    file.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

/// Reads and validates what a file held.
///
/// # Errors
/// As for [`load`].
pub fn parse_file(name: &str, bytes: Vec<u8>) -> Result<Config, ConfigError> {
    // A failed export or a reload in the middle of a save must not take every link and route away.
    if bytes.trim_ascii().is_empty() {
        return Err(ConfigError::in_file(name, "it is empty", "if it is meant to have no objects, write [node] in it"));
    }
    check_size(name, bytes.len() as u64)?;
    document::read(name, encoding::decode(name, bytes)?, true)
}

/// Reads and validates a configuration, which may be empty. Messages call it `name`.
///
/// # Errors
/// If it has mistakes.
pub fn parse(name: &str, bytes: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
    check_size(name, bytes.as_ref().len() as u64)?;
    document::read(name, encoding::decode(name, bytes.as_ref().to_vec())?, true)
}

fn check_size(name: &str, size: u64) -> Result<(), ConfigError> {
    if size <= MAX_FILE_SIZE {
        return Ok(());
    }
    let cause = format!("it is larger than the limit of {} MiB", MAX_FILE_SIZE >> 20);
    Err(ConfigError::in_file(name, cause, "check that it is the right file, or add routes through the API"))
}
