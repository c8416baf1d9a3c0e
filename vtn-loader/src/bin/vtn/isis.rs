//! `vtn isis` and `vtn show isis`.

use std::{
    fmt::Display,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::Result;
use clap::Subcommand;
use serde::{Serialize, de::DeserializeOwned};
use vtn_isis::{
    SystemId,
    codec::Dialect,
    offline::{self, Options},
    views::{Database, Neighbors, Vtns},
};

use crate::{Global, output};

/// Read IS-IS from a capture; needs no root and no router
#[derive(Subcommand)]
pub enum Offline {
    /// Print every PDU and TLV
    Decode(Capture),
    /// Print one router's routes in each VTN, as it computes them from the LSPs
    Routes {
        #[command(flatten)]
        capture: Capture,
        /// The router's system ID, such as 0000.0000.0001
        #[arg(long, value_name = "SYSTEM_ID")]
        node: SystemId,
        /// List loop-free alternates too
        #[arg(long)]
        backups: bool,
        #[command(flatten)]
        scope: Scope,
    },
    /// Draw each VTN's topology, for `dot -Tsvg`
    Graph {
        #[command(flatten)]
        capture: Capture,
        #[command(flatten)]
        scope: Scope,
    },
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Capture {
    /// A pcap or pcapng file; - is standard input
    #[arg(value_name = "CAPTURE")]
    file: PathBuf,
    /// The draft that the network speaks: draft-07, draft-03 or aii
    #[arg(long, default_value = "draft-07")]
    dialect: Dialect,
    /// A type that differs from the default, such as vtn_definition=40; may be repeated
    #[arg(long, value_name = "NAME=N")]
    code_point: Vec<String>,
}

#[derive(clap::Args, Default)]
#[command(about = None, long_about = None)]
pub struct Scope {
    /// Only this VTN
    #[arg(long, value_name = "ID")]
    vtn: Option<u32>,
    /// The IS-IS level; by default 2, or 1 if only that has the LSPs
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=2))]
    level: Option<u8>,
}

impl Offline {
    pub fn run(self, global: &Global) -> Result<()> {
        let mut options = Options::default();
        options.json = global.json;
        match self {
            Self::Decode(capture) => capture.report(options, &Scope::default(), offline::decode),
            Self::Graph { capture, scope } => capture.report(options, &scope, offline::graph),
            Self::Routes { capture, node, backups, scope } => {
                options.backups = backups;
                capture.report(options, &scope, |file, options, out| offline::routes(file, node, options, out))
            }
        }
    }
}

impl Capture {
    fn report(
        self,
        mut options: Options,
        scope: &Scope,
        write: impl FnOnce(&Path, &Options, &mut dyn Write) -> Result<Vec<String>, offline::Error>,
    ) -> Result<()> {
        (options.codec.dialect, options.vtn, options.level) = (self.dialect, scope.vtn, scope.level);
        for assignment in &self.code_point {
            options.codec.code_points.set(assignment).map_err(output::usage)?;
        }
        output::print_long("reading the capture", |out| {
            let warnings = write(&self.file, &options, out).map_err(|error| match error {
                // Bare, so that a reader that has gone is no failure.
                offline::Error::Write(error) => anyhow::Error::from(error),
                offline::Error::CodePoints(error) => output::usage(error),
                other => other.into(),
            })?;
            warnings.iter().for_each(output::warn);
            Ok(())
        })
    }
}

/// What the daemon's IS-IS speaker knows
#[derive(Subcommand)]
pub enum Show {
    /// Each link's adjacency, and why a PDU was last refused
    #[command(alias = "neighbours")]
    Neighbors,
    /// The LSPs
    Database {
        /// With their TLVs
        #[arg(long)]
        detail: bool,
    },
    /// Each VTN's topology, routers and reservations, and what routers disagree on
    Vtns,
}

impl Show {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            Self::Neighbors => show::<Neighbors>(global, "isis/neighbors"),
            Self::Database { detail: false } => show::<Database>(global, "isis/database"),
            Self::Database { detail: true } => show::<Database>(global, "isis/database/detail"),
            Self::Vtns => show::<Vtns>(global, "isis/vtns"),
        }
    }
}

fn show<V: DeserializeOwned + Serialize + Display>(global: &Global, topic: &str) -> Result<()> {
    let view: V = serde_json::from_value(vtn_loader::client::inspect(&global.instance, topic)?)?;
    if global.json { output::json(&view) } else { output::print(|out| Ok(write!(out, "{view}")?)) }
}
