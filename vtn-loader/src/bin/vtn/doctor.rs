//! `vtn doctor`.

use std::{io::Write, path::PathBuf};

use anyhow::{Result, ensure};
use vtn_model::Escaped;
use vtn_router::doctor::{self, Finding, Level};

use crate::{
    Global, file,
    output::{self, Out, counted},
    progress,
};

/// Check the kernel, drivers, offloads, MTUs, veth peers and gateways, and name each fix
///
/// It changes nothing. The exit status is 1 if it finds a problem; warnings do not count.
#[derive(clap::Args)]
pub struct Args {
    /// Check for this configuration, instead of the running one or, without that, all Ethernet devices
    file: Option<PathBuf>,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let config = self.file.as_deref().map(file::load).transpose()?;
        let intent = config.as_ref().map(|config| &config.intent);
        let findings = progress::during("examining the host", || doctor::examine(&global.instance, intent))?;
        let count = |level| findings.iter().filter(|finding| finding.level == level).count();
        let summary = [counted(count(Level::Problem), "problem"), counted(count(Level::Warning), "warning")].join(", ");
        let printed = if global.json { output::json(&findings) } else { output::print(|out| write(out, &findings)) };
        ensure!(count(Level::Problem) == 0, "found {summary}");
        if global.json { printed } else { printed.and_then(|()| output::line(summary)) }
    }
}

fn write(out: &mut Out, findings: &[Finding]) -> Result<()> {
    for subject in findings.chunk_by(|a, b| a.subject == b.subject) {
        writeln!(out, "{}", Escaped(&subject[0].subject))?;
        for Finding { level, check, text, fix, .. } in subject {
            let level = match level {
                Level::Ok => "ok",
                Level::Warning => "warning",
                Level::Problem => "PROBLEM",
            };
            writeln!(out, "  {level:8} {check:14} {}", Escaped(text))?;
            fix.iter().try_for_each(|fix| writeln!(out, "  {:23} fix: {}", "", Escaped(fix)))?;
        }
    }
    Ok(())
}
