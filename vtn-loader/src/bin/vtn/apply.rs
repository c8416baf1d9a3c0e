//! `vtn apply`.

use std::{io::Write, path::PathBuf, time::Duration};

use anyhow::Result;
use serde::Serialize;
use vtn_loader::client::Session;
use vtn_model::Time;
use vtn_router::{Line, Options, Report};

use crate::{Global, confirm, file, output, progress, writer};

/// Start forwarding by a configuration, or change only what differs; forwarding goes on after it exits
#[derive(clap::Args)]
pub struct Args {
    /// The configuration, in TOML
    file: PathBuf,
    /// Print what would change, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Replace another XDP program or root qdisc on a link, instead of refusing
    #[arg(long)]
    force: bool,
    /// Also delete the objects of clients that the file does not name, so that the router is exactly as a backup has it
    #[arg(long)]
    exact: bool,
    /// Roll back unless `vtn confirm` is run within this time, such as 60s
    #[arg(long, value_name = "TIME", value_parser = confirm::time, conflicts_with = "dry_run")]
    pub confirm: Option<Duration>,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let config = file::load(&self.file)?;
        let mut options = Options::default();
        (options.force, options.confirm, options.dry_run) = (self.force, self.confirm, self.dry_run);
        options.exact = self.exact;
        if self.dry_run {
            let rehearse = || Session::for_dry_run(&global.instance)?.apply(&config, &options);
            let report = progress::during("comparing with the running router", rehearse).map_err(file::with_line)?;
            return print(&report, true, global);
        }
        let session = writer::open(&global.instance)?;
        let (has_daemon, settings) = (session.has_daemon(), &config.intent.settings);
        let mut report = writer::change(session, "applying", |session| session.apply(&config, &options))?;
        if !has_daemon && !settings.is_empty() {
            report.warnings.push("the file has tables that only `vtn run` acts on, and no daemon runs".into());
        }
        if !has_daemon && settings.isis.is_some() {
            report.warnings.push("[isis] needs `vtn run`: until then no route is learnt or advertised".into());
        }
        print(&report, false, global)?;
        if let Some(time) = self.confirm {
            output::note(format_args!("run `vtn confirm` within {}, or this is rolled back", Time(time)));
        }
        Ok(())
    }
}

/// Prints what a change did, with the warnings on standard error.
pub fn print(report: &Report, dry_run: bool, global: &Global) -> Result<()> {
    #[derive(Serialize)]
    struct Json<'a> {
        dry_run: bool,
        #[serde(flatten)]
        report: &'a Report,
    }
    report.warnings.iter().for_each(output::warn);
    if global.json {
        return output::json(&Json { dry_run, report });
    } else if report.changes.is_empty() && report.repairs.is_empty() {
        return output::line("no changes");
    }
    output::print(|out| {
        for Line { before, after } in &report.changes {
            before.iter().try_for_each(|object| writeln!(out, "- {object}"))?;
            after.iter().try_for_each(|object| writeln!(out, "+ {object}"))?;
        }
        for (kind, count) in &report.unlisted {
            writeln!(out, "  and {} not listed", output::counted(count, kind))?;
        }
        report.repairs.iter().try_for_each(|repair| writeln!(out, "! {repair}"))?;
        let Report { added, changed, removed, repairs, .. } = report;
        let repaired = if repairs.is_empty() { String::new() } else { format!(", {} put back", repairs.len()) };
        let remark = if dry_run { " (dry run: nothing was done)" } else { "" };
        Ok(writeln!(out, "{added} added, {changed} changed, {removed} removed{repaired}{remark}")?)
    })
}
