//! The report as text.

use std::fmt::{self, Formatter};

use crate::cases::Method;
use crate::report::{Delays, Failure, FastPath, Measured, Ratio, Report, Spread};

/// A router that is busy for less of the time than this was waiting for the reflector, or for its CPU.
const SATURATED: f64 = 0.9;

impl fmt::Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { kernel, processor, cpus, rounds, seconds, .. } = self;
        let (router, reflector) = (cpus.router, cpus.reflector);
        writeln!(f, "\nLinux {kernel} on {processor}; router on CPU {router}, reflector on CPU {reflector}")?;
        writeln!(f, "Medians of {rounds} turns of {seconds} s, with quartiles in brackets")?;
        cases(f, &self.cases)?;
        ratios(f, self)?;
        fast_path(f, &self.fast_path)?;
        delays(f, &self.delays)?;
        for (list, word) in [(&self.not_run, "WAS NOT MEASURED"), (&self.failures, "FAILED")] {
            list.iter().try_for_each(|Failure { case, error }| writeln!(f, "\n{case} {word}: {error}"))?;
        }
        Ok(())
    }
}

/// A column that is 22 wide.
fn column(spread: Option<Spread>, decimals: usize) -> String {
    let Some(Spread { lower_quartile, median, upper_quartile, .. }) = spread else {
        return format!("{:>7}{:15}", "-", "");
    };
    format!("{median:7.decimals$} {:<14}", format!("({lower_quartile:.decimals$}-{upper_quartile:.decimals$})"))
}

fn cases(f: &mut Formatter<'_>, cases: &[Measured]) -> fmt::Result {
    let is_idle = |case: &Measured| case.method == Method::Loop && !case.capped && case.router_busy.median < SATURATED;
    if !cases.is_empty() {
        writeln!(f, "\ncase               Mpps              router ns                busy  reflector ns")?;
    }
    for case in cases {
        let Measured { name, about, .. } = case;
        let (mpps, router_ns) = (column((!case.is_paced()).then_some(case.mpps), 2), column(Some(case.router_ns), 1));
        let (busy, mark) = (100.0 * case.router_busy.median, if is_idle(case) { '*' } else { ' ' });
        let reflector_ns = case.reflector_ns.map_or("-".into(), |spread| format!("{:.1}", spread.median));
        writeln!(f, "{name:<15} {mpps} {router_ns} {busy:3.0}%{mark} {reflector_ns:>12}  {about}")?;
    }
    if cases.iter().any(is_idle) {
        writeln!(f, "* The router was often idle: the reflector or another load on the machine set this rate.")?;
    }
    for case in cases.iter().filter(|case| case.capped) {
        let (name, cap) = (case.name, case.cap_mpps.unwrap_or_default());
        writeln!(f, "{name} met its cap of {cap:.2} Mpps, just under its queues' rates: the router may be faster.")?;
    }
    Ok(())
}

fn ratios(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    if !report.ratios.is_empty() {
        writeln!(f, "\ncase            against         by rate                 by CPU                target")?;
    }
    for ratio @ Ratio { case, against, by_rate, by_cpu, target, met, lower_bound, .. } in &report.ratios {
        let outcome = match met {
            Some(true) => "met",
            _ if report.is_missed(ratio) => "MISSED",
            _ => "not needed: the other is met",
        };
        let target = target.map(|target| format!("{target:6.2}  {outcome}")).unwrap_or_default();
        let note = if *lower_bound { " (a lower bound)" } else { "" };
        let line = format!("{case:<15} {against:<15} {} {} {target}{note}", column(*by_rate, 2), column(*by_cpu, 2));
        writeln!(f, "{}", line.trim_end())?;
    }
    Ok(())
}

fn fast_path(f: &mut Formatter<'_>, cases: &[FastPath]) -> fmt::Result {
    if !cases.is_empty() {
        writeln!(f, "\ncase            fast path  target        punted, by reason")?;
    }
    for FastPath { case, share, packets, target, met } in cases {
        // Rounded down, so that 100% means every packet.
        let share = share.map_or("-".into(), |share| format!("{:.2}%", (1e4 * share).floor() / 100.0));
        let outcome = if *met == Some(true) { "met" } else { "MISSED" };
        let target = target.map(|target| format!("{:.0}%  {outcome}", 100.0 * target)).unwrap_or_default();
        let punts = packets.as_ref().map_or("this vtn does not count packets by path".into(), |packets| {
            Vec::from_iter(packets.punts.iter().map(|(reason, count)| format!("{reason} {count}"))).join(", ")
        });
        writeln!(f, "{}", format!("{case:<15} {share:>9}  {target:<13} {punts}").trim_end())?;
    }
    Ok(())
}

fn delays(f: &mut Formatter<'_>, delays: &[Delays]) -> fmt::Result {
    if !delays.is_empty() {
        writeln!(f, "\nThe delay of a lone frame through the router and both veths, on one CPU, over all turns")?;
        writeln!(f, "case              p50 ns   p99 ns  p99.9 ns      frames")?;
    }
    delays.iter().try_for_each(|Delays { name, about, frames, p50_ns, p99_ns, p99_9_ns }| {
        writeln!(f, "{name:<15} {p50_ns:8} {p99_ns:8} {p99_9_ns:9} {frames:11}  {about}")
    })
}
