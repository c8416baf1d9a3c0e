//! `vtn traffic`.

mod formats;
mod streams;

use std::{
    collections::BTreeSet,
    fs::File,
    io::{BufWriter, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use clap::{ValueEnum, value_parser};
use serde_json::json;
use vtn_model::{Mac, Rate, Time, VtnId};

use self::streams::{Marking, Search, Stream};
use crate::{
    Global, file,
    output::{self, joined, row},
    progress,
    vtn_ref::VtnRef,
};

/// TRex keeps statistics for about this many streams.
const MOST_STREAMS: usize = 1_000;
const MOST_PCAP_FRAMES: u64 = 10_000_000;

/// Make test traffic for a configuration's VTNs: a pcap, a TRex profile or a pktgen script
///
/// Each VTN gets one stream of UDP. Its frames are tried on the real program first, so this needs root, as `replay`
/// does. It sends nothing itself.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vtn traffic router.toml --link in0 --format pktgen -o send.sh")]
pub struct Args {
    /// The configuration of the router under test
    file: PathBuf,
    /// The router's link on which the traffic will arrive
    #[arg(long, value_name = "LINK")]
    link: String,
    /// What to write
    #[arg(long, default_value = "pcap")]
    format: Format,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Only these VTNs [default: all that the link can carry]
    #[arg(long, value_name = "ID|NAME,...", value_delimiter = ',')]
    vtn: Vec<VtnRef>,
    /// What is to give the frames their VTN [default: the first of these that works]
    #[arg(long)]
    by: Option<Marking>,
    /// Each stream's rate, as a percentage of its share of its queue's guarantee
    #[arg(long, value_name = "PERCENT", default_value_t = 90, value_parser = value_parser!(u32).range(1..=100_000))]
    load: u32,
    /// Instead: each stream's rate as its queue is charged, such as 100mbit
    #[arg(long, conflicts_with = "load")]
    rate: Option<Rate>,
    /// The frames' length without the FCS; it grows to hold the headers and 16 bytes
    #[arg(long, value_name = "BYTES", default_value_t = 128, value_parser = value_parser!(u16).range(60..=9_216))]
    size: u16,
    /// Flows in each stream, to spread it over receive queues
    #[arg(long, value_name = "COUNT", default_value_t = 64, value_parser = value_parser!(u8).range(1..=250))]
    flows: u8,
    /// How long the pcap or the pktgen script lasts
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = duration)]
    duration: Duration,
    /// The link's MAC, if this host is not the router; TRex takes it from its own configuration
    #[arg(long)]
    mac: Option<Mac>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// Frames with their times, for tcpreplay and `vtn replay`
    Pcap,
    /// A stateless profile
    Trex,
    /// A shell script for the kernel's generator, which cannot write the VTN option
    Pktgen,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        if self.format == Format::Pktgen && self.by == Some(Marking::Option) {
            return Err(output::usage("pktgen cannot write a Hop-by-Hop header; use --by label or --by locator"));
        }
        file::require_output(&self.output, &[&self.file])?;
        let config = file::load(&self.file)?;
        let vtns: BTreeSet<_> = match self.vtn[..] {
            [] => config.intent.vtns.keys().copied().chain([VtnId::DEFAULT]).collect(),
            _ => VtnRef::ids(&self.vtn, || Ok(config.intent.vtn_names()))?.into_iter().collect(),
        };
        let unknown = joined(vtns.iter().filter(|&&vtn| !config.intent.has_vtn(vtn)), ", ");
        ensure!(unknown.is_empty(), "the configuration has no VTN {unknown}; give --vtn the ID of a [[vtn]] table");
        ensure!(vtns.len() <= MOST_STREAMS, "there are over {MOST_STREAMS} VTNs; choose among them with --vtn");

        let (simulator, real) = file::simulate(&config)?;
        file::require_link(&simulator, &self.link)?;
        let mac = self.mac.unwrap_or(simulator.host().devices[&*self.link].mac);
        let (mut search, mut streams) = (Search::new(&self, &config.intent, simulator), vec![]);
        let search_all = || vtns.into_iter().map(|vtn| Ok((vtn, search.stream(vtn)?))).collect::<Result<Vec<_>>>();
        for (vtn, found) in progress::during("finding each VTN's frames", search_all)? {
            match found {
                Ok(stream) => streams.push(stream),
                Err(why) => {
                    ensure!(self.vtn.is_empty(), "VTN {vtn} gets no traffic: {why}");
                    if vtn != VtnId::DEFAULT {
                        output::warn(format_args!("VTN {vtn} gets no traffic: {why}"));
                    }
                }
            }
        }
        ensure!(!streams.is_empty(), "no traffic from {} would be forwarded; try another --link", self.link);
        progress::during(format_args!("writing {}", self.output.display()), || self.write(&streams, mac))?;
        if self.mac.is_none() && self.format != Format::Trex && !real.devices.contains_key(&*self.link) {
            output::warn(format_args!("this host has no {}, so its MAC is made up; give it with --mac", self.link));
        }
        report(&streams, global)
    }

    fn write(&self, streams: &[Stream], mac: Mac) -> Result<()> {
        let frames = streams.iter().fold(0_u64, |sum, stream| sum.saturating_add(stream.packets));
        ensure!(
            self.format != Format::Pcap || frames <= MOST_PCAP_FRAMES,
            "that would be {frames} frames, and a pcap gets at most {MOST_PCAP_FRAMES}; lower --load, --rate or --duration"
        );
        let write = || -> Result<()> {
            let mut out = BufWriter::new(File::create(&self.output)?);
            match self.format {
                Format::Pcap => formats::pcap(&mut out, streams, mac),
                Format::Trex => formats::trex(&mut out, streams),
                Format::Pktgen => formats::pktgen(&mut out, streams, mac),
            }?;
            Ok(out.flush()?)
        };
        write().with_context(|| format!("cannot write {}", self.output.display()))
    }
}

fn duration(text: &str) -> Result<Duration> {
    let Time(time) = text.parse()?;
    ensure!((1..=86_400_000).contains(&time.as_millis()), "give a time from 1ms to 86400s");
    Ok(time)
}

fn report(streams: &[Stream], global: &Global) -> Result<()> {
    let rows = streams.iter().map(|it| (it, it.way.to_possible_value().unwrap_or_default(), it.frames[0].len()));
    if global.json {
        let streams = rows.map(|(it, way, bytes)| {
            json!({
                "vtn": it.vtn, "by": way.get_name(), "out": it.egress, "bytes": bytes, "flows": it.frames.len(),
                "pps": it.pps, "packets": it.packets,
            })
        });
        return output::json(&json!({ "streams": streams.collect::<Vec<_>>() }));
    }
    let rows = rows
        .map(|(it, way, bytes)| row![it.vtn, way.get_name(), it.egress, bytes, it.frames.len(), it.pps, it.packets]);
    output::print(|out| output::table(out, ["vtn", "by", "out", "bytes", "flows", "pps", "packets"], rows))
}
