//! From a file's bytes to its text.

use super::{error::ConfigError, problem::Problem};

const FIX: &str = "save the file as UTF-8";

/// Decodes UTF-8 or UTF-16, and drops the byte-order mark.
pub(super) fn decode(name: &str, bytes: Vec<u8>) -> Result<String, ConfigError> {
    // Without a mark, UTF-16 still shows: TOML starts with an ASCII character, and never holds a NUL.
    let mut text = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err(ConfigError::in_file(name, "it is UTF-32", FIX)),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(name, &bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(name, &bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let (bytes, at) = (error.as_bytes(), error.utf8_error().valid_up_to());
            let shown = String::from_utf8_lossy(&bytes[..bytes.len().min(at + 200)]);
            let cause = format!("byte {:#04x} is not UTF-8", bytes[at]);
            ConfigError::at(name, &shown, Problem::new(at..at, cause, FIX))
        })?,
    };
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    if !text.contains('\n') && text.contains('\r') {
        text = text.replace('\r', "\n");
    }
    Ok(text)
}

fn utf16(name: &str, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, ConfigError> {
    let (pairs, odd) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    let broken = || ConfigError::in_file(name, "it starts as UTF-16 but is not valid UTF-16", FIX);
    text.ok().filter(|_| odd.is_empty()).ok_or_else(broken)
}
