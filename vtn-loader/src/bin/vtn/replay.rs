//! `vtn replay`.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, bail};
use serde_json::{Value, json};
use vtn_model::{Escaped, Mac};
use vtn_pcap::{DataLink, Frame, Reader};
use vtn_router::{
    Punt, Simulator, Verdict,
    simulator::{MAX_FRAME, MIN_FRAME, Outcome},
    stats::Stats,
};

use crate::{
    Global, file,
    output::{self, counted},
    pcap::Writer,
    progress, stats,
};

/// Run a capture through the real program, off the wire; needs root, but no interfaces
///
/// The capture's timestamps are the clock, so queues admit and drop as they would have. A running router is not
/// touched. Devices and gateways that this host does not have are made up.
#[derive(clap::Args)]
pub struct Args {
    /// The configuration, in TOML
    file: PathBuf,
    /// Ethernet frames in pcap or pcapng; - is standard input
    #[arg(value_name = "IN.pcap")]
    capture: PathBuf,
    /// The link on which the frames arrive
    #[arg(long, value_name = "LINK")]
    link: String,
    /// Write the frames that leave, with an interface for each egress link
    #[arg(short, long, value_name = "OUT.pcapng")]
    output: Option<PathBuf>,
    /// Take every unicast frame as addressed to the link, as is done when its device does not exist
    #[arg(long)]
    any_mac: bool,
    /// Print only the summary
    #[arg(short, long)]
    quiet: bool,
}

struct Replay<'a> {
    args: &'a Args,
    simulator: Simulator,
    /// What replaces unicast destinations.
    mac: Option<Mac>,
    writer: Option<Writer>,
    start: Option<Duration>,
    frames: u64,
    padded: u64,
    skipped: BTreeMap<String, u64>,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        let config = file::load(&self.file)?;
        let reader = Reader::open(&self.capture)?;
        let (simulator, real) = file::simulate(&config)?;
        file::require_link(&simulator, &self.link)?;
        let any_mac = self.any_mac || !real.devices.contains_key(&*self.link);
        let mut replay = Replay {
            args: &self,
            mac: any_mac.then(|| simulator.host().devices[&*self.link].mac),
            writer: self.output.as_deref().map(|path| self.create(path, &simulator)).transpose()?,
            simulator,
            start: None,
            frames: 0,
            padded: 0,
            skipped: BTreeMap::new(),
        };
        output::print(|out| replay.run(reader, out, global.json))
    }

    fn create(&self, path: &Path, simulator: &Simulator) -> Result<Writer> {
        let capture = if self.capture == Path::new("-") { Path::new("/dev/stdin") } else { &self.capture };
        file::require_output(path, &[&self.file, capture])?;
        Writer::create(path, simulator.intent().device_names())
    }
}

impl Replay<'_> {
    fn run(&mut self, reader: Reader, out: &mut impl Write, json: bool) -> Result<()> {
        // Lines that come to a terminal are progress enough.
        let foreign = if self.args.quiet || output::file().is_some() {
            progress::during("replaying", || self.all_frames(reader, out, json))
        } else {
            self.all_frames(reader, out, json)
        }?;
        self.summarise(out, json)?;
        if foreign != 0 && foreign == self.frames {
            bail!("the capture holds no Ethernet frames; capture on an Ethernet device, not on `any` or a tunnel");
        }
        Ok(())
    }

    /// Runs and prints every frame, and returns how many were not Ethernet.
    fn all_frames(&mut self, reader: Reader, out: &mut impl Write, json: bool) -> Result<u64> {
        // The frames are printed as they come, so the document is framed by hand.
        let mut lines = Lines { out, closed: None };
        lines.write(if json { "{\"packets\":[" } else { "" });
        let mut foreign = 0;
        for frame in reader {
            let Ok(frame) = frame.map_err(output::warn) else { break };
            self.frames += 1;
            foreign += u64::from(frame.kind != DataLink::ETHERNET);
            let (length, result) = (frame.length, self.frame(frame)?);
            if json && !self.args.quiet {
                lines.write(&format!("{}\n{}", if self.frames == 1 { "" } else { "," }, self.entry(length, &result)));
            } else if !self.args.quiet {
                lines.write(&self.line(length, &result));
            }
            if lines.closed.is_some() && self.writer.is_none() {
                break;
            }
        }
        self.writer.as_mut().map(Writer::flush).transpose()?;
        lines.closed.map_or(Ok(foreign), |error| Err(error.into()))
    }

    /// Runs a frame, or says why it cannot be run.
    fn frame(&mut self, Frame { kind, time, mut data, length }: Frame) -> Result<Result<Outcome, String>> {
        let unfit = match () {
            () if kind != DataLink::ETHERNET => Some(format!("link type {kind:?}, not Ethernet")),
            () if data.len() < MIN_FRAME => Some("shorter than an Ethernet header".into()),
            () if length > MAX_FRAME => Some(format!("longer than {MAX_FRAME} bytes")),
            () => None,
        };
        if let Some(why) = unfit {
            *self.skipped.entry(why.clone()).or_default() += 1;
            return Ok(Err(why));
        }
        let missing = length - data.len();
        self.padded += u64::from(missing != 0);
        data.resize(length, 0);
        if let Some(mac) = self.mac.filter(|_| data[0] & 1 == 0) {
            data[..6].copy_from_slice(&mac.0);
        }
        let since_start = time.saturating_sub(*self.start.get_or_insert(time));
        let outcome = self.simulator.run(&self.args.link, &data, since_start)?;
        if let (Some(writer), Some(device), Some(frame)) = (&mut self.writer, &outcome.device, &outcome.frame) {
            let comment = format!("frame {}: {}, vtn {}", self.frames, outcome.verdict.name(), outcome.vtn);
            // The zeros that stood for what was not captured are not passed off as data.
            let known = frame.len().saturating_sub(missing).max(MIN_FRAME);
            writer.write(device, time, &frame[..known], frame.len(), &comment)?;
        }
        Ok(Ok(outcome))
    }

    fn line(&self, length: usize, result: &Result<Outcome, String>) -> String {
        let what = match result {
            Err(why) => format!("skipped: {why}"),
            Ok(outcome) => {
                let fate = stats::fate(outcome.verdict);
                let way = match outcome.device.as_deref().map(Escaped).zip(outcome.frame.as_ref()) {
                    Some((device, frame)) if fate == "forwarded" => format!("out {device}, {} bytes", frame.len()),
                    Some((device, _)) => format!("dropped, ICMP error out {device}"),
                    None => fate.replace('_', " "),
                };
                format!("vtn {:<5} {:<13} {way}", outcome.vtn, outcome.verdict.name())
            }
        };
        format!("{:>6} {length:>5} bytes  {what}\n", self.frames)
    }

    fn entry(&self, length: usize, result: &Result<Outcome, String>) -> Value {
        match result {
            Err(why) => json!({ "frame": self.frames, "bytes": length, "skipped": why }),
            Ok(outcome) => json!({
                "frame": self.frames, "bytes": length, "vtn": outcome.vtn, "verdict": outcome.verdict.name(),
                "fate": stats::fate(outcome.verdict), "device": outcome.device,
                "bytes_out": outcome.device.as_ref().and(outcome.frame.as_ref()).map(Vec::len),
                "path": stats::path(outcome.punt), "punt": outcome.punt.map(Punt::name),
            }),
        }
    }

    fn summarise(&self, out: &mut impl Write, json: bool) -> Result<()> {
        let counters: Stats = self.simulator.stats();
        if json {
            let summary = json!({
                "frames": self.frames, "skipped": self.skipped.values().sum::<u64>(), "padded": self.padded,
                "verdicts": counters.verdicts, "vtns": counters.vtns, "queues": counters.queues,
                "paths": counters.paths,
            });
            writeln!(out, "\n],{}", &summary.to_string()[1..])?;
        } else {
            writeln!(out, "{}{}", if self.args.quiet { "" } else { "\n" }, counted(self.frames, "frame"))?;
            stats::verdicts(out, |verdict| counters.verdict(verdict))?;
            stats::paths(out, &counters.paths)?;
        }
        out.flush()?;
        for (why, count) in &self.skipped {
            output::warn(format_args!("skipped {}: {why}", counted(count, "frame")));
        }
        if self.padded != 0 {
            let frames = counted(self.padded, "frame");
            output::warn(format_args!("the snap length cut {frames} short; zeros stood for the missing bytes"));
        }
        if let (None, 1..) = (self.mac, counters.verdict(Verdict::OtherMac).packets) {
            output::warn("some frames are addressed to another MAC than the link's; --any-mac routes them too");
        }
        Ok(())
    }
}

/// Keeps the first failure to print for later, so that `| head` does not cut the output file short.
struct Lines<'a, W> {
    out: &'a mut W,
    closed: Option<io::Error>,
}

impl<W: Write> Lines<'_, W> {
    fn write(&mut self, text: &str) {
        if self.closed.is_none() {
            self.closed = self.out.write_all(text.as_bytes()).err();
        }
    }
}
