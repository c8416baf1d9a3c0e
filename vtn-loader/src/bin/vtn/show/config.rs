//! `vtn show config`: a backup, and what becomes of its secrets.

use std::{
    io::{self, IsTerminal},
    os::unix::fs::MetadataExt,
};

use anyhow::Result;
use vtn_model::{
    Key,
    file::{Json, Printer, Secrets},
};

use super::Running;
use crate::output;

impl Running {
    pub(super) fn config(&self, show_secrets: bool) -> Result<()> {
        // TOML that goes to a file or a pipe is a backup, which has to restore the keys too.
        let is_shown = show_secrets || !(self.json || io::stdout().is_terminal());
        let secrets = if is_shown { Secrets::Shown } else { Secrets::Masked };
        output::print_long("writing the configuration", |out| {
            if self.json {
                output::write_json(out, &Json::of_rib(&self.rib, secrets))
            } else {
                Ok(Printer::new(out, secrets).backup(&self.rib)?)
            }
        })?;

        let has_secrets = self.rib.intent().get(&Key::Isis).is_some_and(|isis| !isis.fields().secrets().is_empty());
        if has_secrets && !is_shown {
            output::warn("the IS-IS keys are hidden, so this does not restore the router; add --secrets to show them");
        } else if has_secrets && output::file().is_some_and(|file| file.mode() & 0o044 != 0) {
            output::warn("the file holds IS-IS keys, and other users can read it; run `chmod 600` on it");
        }
        if self.view.lacks_settings() {
            output::warn(
                "an earlier release stored these objects, so [isis], [metrics], [api] and [[mirror]] are missing; \
                 restart the daemon or apply the file with this release, and then make the backup again",
            );
        }
        Ok(())
    }
}
