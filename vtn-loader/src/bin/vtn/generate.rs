//! `vtn generate`, for packagers.

use std::{fs, io::Write, path::PathBuf};

use anyhow::{Context, Result};
use clap::{CommandFactory, Subcommand};
use clap_complete::Shell;

use crate::{Cli, output};

/// Print the man page, shell completions or the configuration's JSON Schema
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(Subcommand)]
enum What {
    /// Print vtn.1, or write it and a page for each subcommand into a folder
    Man { folder: Option<PathBuf> },
    /// Print the completions for a shell
    Completions { shell: Shell },
    /// Print the JSON Schema of the configuration
    Schema,
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.what {
            What::Man { folder: None } => output::print(|out| Ok(clap_mangen::Man::new(Cli::command()).render(out)?)),
            What::Man { folder: Some(folder) } => fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
                .with_context(|| format!("cannot write to {}", folder.display())),
            What::Completions { shell } => {
                // The generator panics if it cannot write.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "vtn", &mut script);
                output::print(|out| Ok(out.write_all(&script)?))
            }
            What::Schema => output::json(&vtn_model::schema::json()),
        }
    }
}
