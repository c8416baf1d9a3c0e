//! `vtn capture`.

use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
    time::{Duration, Instant, UNIX_EPOCH},
};

use anyhow::Result;
use clap::{
    builder::{PossibleValuesParser, TypedValueParser},
    value_parser,
};
use serde_json::json;
use vtn_model::{Escaped, Time};
use vtn_router::{
    Fate, Verdict, View,
    capture::{Capture, Filter, MAX_BYTES, Packet},
};

use crate::{
    Global,
    headers::{Headers, hex},
    interrupt::Interrupt,
    output::{self, Out, counted},
    pcap::Writer,
    vtn_ref::VtnRef,
};

/// How soon a signal or the end of the duration is noticed.
const TICK: Duration = Duration::from_millis(100);

/// Copy live packets, by VTN or by verdict, to pcapng or to the screen
///
/// tcpdump sees none of what XDP forwards or drops; this does. A forwarded frame is shown as it leaves. It runs until
/// Ctrl-C, or until --count or --duration is reached.
#[derive(clap::Args)]
pub struct Args {
    /// Only packets of this VTN
    #[arg(long, value_name = "ID|NAME")]
    vtn: Option<VtnRef>,
    /// Only packets with one of these verdicts
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', ignore_case = true, value_parser = verdict())]
    verdict: Vec<Verdict>,
    /// Only packets that are dropped, and those that --verdict names
    #[arg(long)]
    drops: bool,
    /// Stop after this many packets
    #[arg(short, long, value_name = "N")]
    count: Option<u64>,
    /// Stop after this time, such as 10s
    #[arg(short, long, value_name = "TIME")]
    duration: Option<Time>,
    /// The most bytes to keep of each frame
    #[arg(short, long, value_name = "BYTES", default_value_t = MAX_BYTES)]
    #[arg(value_parser = value_parser!(u32).range(14..=i64::from(MAX_BYTES)))]
    snaplen: u32,
    /// Write pcapng instead of printing a line for each packet; - is standard output
    #[arg(short, long, short_alias = 'w', value_name = "OUT.pcapng")]
    output: Option<PathBuf>,
}

fn verdict() -> impl TypedValueParser<Value = Verdict> {
    PossibleValuesParser::new(Verdict::ALL.iter().map(|verdict| verdict.name())).try_map(|name| {
        Verdict::ALL.iter().copied().find(|verdict| verdict.name().eq_ignore_ascii_case(&name)).ok_or("not a verdict")
    })
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        if self.output.as_deref().is_some_and(|path| path == "-") && io::stdout().is_terminal() {
            return Err(output::usage("pcapng is not for a terminal; pipe it into `tshark -r -`, or name a file"));
        }
        let view = View::of(&global.instance)?;
        let filter = self.filter(&view)?;
        let mut capture = Capture::start(view, filter)?;
        let links = capture.view().plan().links.keys();
        let mut writer = self.output.as_deref().map(|path| Writer::create(path, links)).transpose()?;
        let (interrupt, start, mut count) = (Interrupt::catch()?, Instant::now(), 0);
        output::note("capturing; Ctrl-C stops");

        let mut last = false;
        while !last && self.count != Some(count) {
            // One more read after the end takes what is still in the rings.
            let left = self.duration.map_or(TICK, |duration| duration.0.saturating_sub(start.elapsed()));
            last = left.is_zero() || interrupt.within(Duration::ZERO);
            let mut packets = capture.read(if last { Duration::ZERO } else { left.min(TICK) })?;
            packets.truncate(self.count.map_or(usize::MAX, |limit| (limit - count) as usize));
            count += packets.len() as u64;
            match &mut writer {
                Some(writer) => {
                    packets.iter().try_for_each(|packet| save(writer, packet)).and_then(|()| writer.flush())
                }
                None => output::print(|out| packets.iter().try_for_each(|packet| print(out, packet, global.json))),
            }?;
        }
        output::note(format_args!("{} captured", counted(count, "packet")));
        if capture.lost() != 0 {
            let lost = counted(capture.lost(), "more packet");
            output::warn(format_args!("at least {lost} came too fast to copy; narrow the filter, or lower --snaplen"));
        }
        Ok(())
    }

    fn filter(&self, view: &View) -> Result<Filter> {
        let vtn = self.vtn.as_ref().map(|vtn| vtn.id(view.vtn_names())).transpose()?;
        let mut filter = Filter::default();
        (filter.vtn, filter.bytes) = (vtn, self.snaplen);
        if self.drops || !self.verdict.is_empty() {
            filter.verdicts.retain(|it| self.verdict.contains(it) || self.drops && it.fate() == Fate::Dropped);
        }
        Ok(filter)
    }
}

fn summary(Packet { link, vtn, verdict, device, .. }: &Packet) -> String {
    let out = device.as_deref().map(|device| format!(", out {}", Escaped(device)));
    format!("{}, vtn {vtn}, in {}{}", verdict.name(), Escaped(link), out.unwrap_or_default())
}

fn save(writer: &mut Writer, packet: &Packet) -> Result<()> {
    let (interface, time) = (packet.device.as_ref().unwrap_or(&packet.link), packet.time.duration_since(UNIX_EPOCH)?);
    writer.write(interface, time, &packet.frame, packet.length, &summary(packet))
}

fn print(out: &mut Out, packet: &Packet, json: bool) -> Result<()> {
    let time = packet.time.duration_since(UNIX_EPOCH)?;
    if json {
        let entry = json!({
            "time": time.as_secs_f64(), "link": packet.link, "vtn": packet.vtn, "verdict": packet.verdict.name(),
            "device": packet.device, "bytes": packet.length, "frame": hex(&packet.frame),
        });
        return Ok(writeln!(out, "{entry}")?);
    }
    let (seconds, micros) = (time.as_secs(), time.subsec_micros());
    let clock = format!("{:02}:{:02}:{:02}.{micros:06}Z", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    let headers = output::joined(Headers::of(&packet.frame).lines.iter().skip(1), " | ");
    Ok(writeln!(out, "{clock} {}, {} bytes: {headers}", summary(packet), packet.length)?)
}
