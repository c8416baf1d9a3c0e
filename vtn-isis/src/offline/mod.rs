//! `vtn isis decode`, `routes` and `graph`: IS-IS in pcap and pcapng files.
//!
//! Each function writes its report to `out`, and returns warnings for the standard error. The path `-` is the
//! standard input.
//!
//! ```no_run
//! use vtn_isis::offline::{self, Options};
//!
//! let mut options = Options::default();
//! options.json = true;
//! let node = "0000.0000.0001".parse()?;
//! for warning in offline::routes("lsps.pcap".as_ref(), node, &options, &mut std::io::stdout())? {
//!     eprintln!("warning: {warning}");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod capture;
mod graph;
mod routes;

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    time::Instant,
};

pub use graph::graph;
pub use routes::routes;
use serde::Serialize;
use serde_json::json;

use crate::{
    Network, SettingsError, SystemId,
    codec::{self, Codec, Header},
    db::{Lsdb, Stored},
    text,
};

/// The LLC header of an OSI PDU.
pub(crate) const LLC: [u8; 3] = [0xfe, 0xfe, 0x03];
/// Warnings of one kind that are given one by one.
const MAX_WARNINGS: usize = 10;

/// How to read a capture, and what to report.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The dialect and code points of the network.
    pub codec: Codec,
    /// Write JSON, rather than text or DOT.
    pub json: bool,
    /// The level of `routes` and `graph`. By default 2, or 1 if only that has the LSPs needed.
    pub level: Option<u8>,
    /// Report only this VTN.
    pub vtn: Option<u32>,
    /// Let `routes` list loop-free alternates too.
    pub backups: bool,
}

/// Why there is no report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file cannot be read.
    #[error("cannot read {}", path.display())]
    Read {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// It is some other kind of file.
    #[error("{} is neither pcap nor pcapng; if it is compressed, unpack it first", .0.display())]
    NotACapture(PathBuf),
    /// It has nothing to compute from.
    #[error("the capture holds no usable LSP{0}; capture while an adjacency comes up, when all are sent")]
    NoLsps(String),
    /// It has no LSP of the router asked for.
    #[error("the capture has no LSP of {0}; it has those of {1}")]
    UnknownNode(SystemId, String),
    /// No router defines the VTN asked for.
    #[error("no router in the capture defines VTN {0}; check the dialect and the code points")]
    UnknownVtn(u32),
    /// The code points clash.
    #[error(transparent)]
    CodePoints(#[from] SettingsError),
    /// The report cannot be written.
    #[error("cannot write the report")]
    Write(#[from] io::Error),
}

impl Options {
    fn check(&self) -> Result<(), Error> {
        self.codec.code_points.problems().into_iter().next().map_or(Ok(()), |problem| Err(problem.into()))
    }
}

/// A JSON array that is written as it grows, one element a line.
#[derive(Default)]
struct Array {
    started: bool,
}

impl Array {
    fn push(&mut self, out: &mut dyn Write, element: &impl Serialize) -> io::Result<()> {
        out.write_all(if std::mem::replace(&mut self.started, true) { b",\n" } else { b"[\n" })?;
        out.write_all(&serde_json::to_vec(element)?)
    }

    fn end(self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(if self.started { b"\n]\n" } else { b"[]\n" })
    }
}

/// Writes every IS-IS PDU of a capture. One that cannot be decoded is listed with the reason.
///
/// # Errors
/// The file is no capture, or cannot be read.
pub fn decode(capture: &Path, options: &Options, out: &mut dyn Write) -> Result<Vec<String>, Error> {
    options.check()?;
    let mut array = Array::default();
    let warnings = capture::read(capture, |frame, bytes| {
        let mut value = match options.codec.decode(bytes) {
            Ok(pdu) => serde_json::to_value(pdu)?,
            Err(error) => json!({ "type": "undecodable", "error": error.to_string() }),
        };
        if value["type"] == "lsp" {
            value["checksum_status"] = if codec::checksum_is_good(bytes) { "good" } else { "bad" }.into();
        }
        value["length"] = codec::trimmed(bytes).len().into();
        if options.json {
            value["frame"] = frame.into();
            return array.push(out, &value);
        }
        let mut lines = format!("frame {frame}: ");
        text::tree(&mut lines, &value, 0).map_err(io::Error::other)?;
        out.write_all(lines.as_bytes())
    })?;
    if options.json {
        array.end(out)?;
    }
    Ok(warnings)
}

/// The newest version of each LSP of one level, with warnings. Lifetimes do not run down.
fn network(capture: &Path, options: &Options, node: Option<SystemId>) -> Result<(Network, Vec<String>), Error> {
    options.check()?;
    let (mut levels, arrived) = ([Lsdb::default(), Lsdb::default()], Instant::now());
    let (mut skipped, mut reasons) = (0, Vec::new());
    let mut warnings = capture::read(capture, |frame, bytes| {
        let problem = match options.codec.decode(bytes).map(|pdu| pdu.header) {
            Ok(Header::Lsp { entry, .. }) if !codec::checksum_is_good(bytes) => {
                format!("LSP {} has a wrong checksum", entry.id)
            }
            Ok(Header::Lsp { level, entry, .. }) => {
                let lsdb = &mut levels[usize::from(level) - 1];
                if lsdb.lsps().get(&entry.id).is_none_or(|old| crate::db::freshness(&entry, &old.entry).is_gt()) {
                    lsdb.insert(Stored { bytes: codec::trimmed(bytes).into(), entry, arrived });
                }
                return Ok(());
            }
            Ok(_) => return Ok(()),
            Err(error) => error.to_string(),
        };
        skipped += 1;
        reasons.extend((skipped <= MAX_WARNINGS).then(|| format!("frame {frame} is ignored: {problem}")));
        Ok(())
    })?;
    warnings.extend(reasons);
    warnings.extend((skipped > MAX_WARNINGS).then(|| format!("{} more frames are ignored", skipped - MAX_WARNINGS)));
    let [first, second] = levels.map(|mut lsdb| lsdb.network(&options.codec).clone());
    let serves =
        |network: &Network| node.map_or(!network.routers.is_empty(), |node| network.routers.contains_key(&node.into()));
    let use_first =
        options.level.map_or(second.routers.is_empty() || !serves(&second) && serves(&first), |level| level == 1);
    let network = if use_first { first } else { second };
    if network.routers.is_empty() {
        return Err(Error::NoLsps(warnings.first().map(|warning| format!(" ({warning})")).unwrap_or_default()));
    }
    Ok((network, warnings))
}

/// The VTNs to report, in order: VTN 0 and those of `defined`, or only the one asked for.
fn chosen<T>(options: &Options, default: T, defined: impl Iterator<Item = (u32, T)>) -> Result<Vec<(u32, T)>, Error> {
    let all = [(0, default)].into_iter().chain(defined);
    let chosen: Vec<_> = all.filter(|(id, _)| options.vtn.is_none_or(|only| only == *id)).collect();
    match options.vtn {
        Some(vtn) if chosen.is_empty() => Err(Error::UnknownVtn(vtn)),
        _ => Ok(chosen),
    }
}
