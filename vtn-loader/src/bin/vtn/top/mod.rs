//! `vtn top`.

mod rates;
#[cfg(feature = "tui")]
mod screen;

use std::{
    io::{self, IsTerminal, Write},
    time::Duration,
};

use anyhow::Result;
use vtn_model::Time;
use vtn_router::View;

use self::rates::{Meter, Rates, scaled};
use crate::{
    Global,
    interrupt::Interrupt,
    output::{self, Out, row},
};

/// Watch each queue's rate against its guarantee, its drops and its backlog
///
/// With --count or --json, or without a terminal, it prints one table or line of JSON for each interval.
#[derive(clap::Args)]
pub struct Args {
    /// The time between two readings
    #[arg(short, long, value_name = "TIME", default_value = "1s")]
    interval: Time,
    /// Print this many readings, and exit [default: 1 without a terminal]
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let interval = self.interval.0;
        if interval < Duration::from_millis(10) {
            return Err(output::usage("--interval must be at least 10ms"));
        }
        let (mut meter, interrupt) = (Meter::new(View::of(&global.instance)?), Interrupt::catch()?);
        let terminal = io::stdout().is_terminal();
        #[cfg(feature = "tui")]
        if terminal && self.count.is_none() && !global.json {
            return screen::run(global.instance.name(), meter, interval, &interrupt);
        }
        let count = self.count.unwrap_or(if terminal { u64::MAX } else { 1 });
        for _ in (0..count).take_while(|_| !interrupt.within(interval)) {
            let rates = meter.read()?;
            if global.json {
                output::line(serde_json::to_string(&rates)?)
            } else {
                output::print(|out| write(out, &rates))
            }?;
        }
        Ok(())
    }
}

fn write(out: &mut Out, rates: &Rates) -> Result<()> {
    let rows = rates.queues.iter().map(|it| {
        let [bits, rate, ceil, borrowed, packets, drops, backlog] =
            [it.sent_bits, it.rate, it.ceil, it.borrowed_bits, it.sent_packets, it.dropped_packets, it.backlog.bytes]
                .map(scaled);
        row![it.link, it.name, bits, rate, ceil, borrowed, packets, drops, backlog + "B"]
    });
    output::table(out, ["link", "queue", "bit/s", "rate", "ceil", "borrowed", "pkt/s", "drop/s", "backlog"], rows)?;
    Ok(writeln!(out)?)
}
