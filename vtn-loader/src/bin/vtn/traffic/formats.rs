//! Writes streams for those who send them.

use std::{cmp::Reverse, collections::BinaryHeap, io::Write, time::Duration};

use anyhow::{Context, Result};
use pcap_file::{
    TsResolution,
    pcap::{PcapHeader, PcapPacket, PcapWriter},
};
use vtn_model::Mac;

use super::streams::{Marking, Stream, ip_offset, plus};
use crate::output::joined;

/// The line of a template that the streams replace.
const PLACE: &str = "# The streams go here.\n";

pub fn pcap(out: &mut impl Write, streams: &[Stream], mac: Mac) -> Result<()> {
    let header = PcapHeader { ts_resolution: TsResolution::NanoSecond, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(out, header)?;
    let mut due: BinaryHeap<_> = (0..streams.len()).map(|index| Reverse((Duration::ZERO, index, 0))).collect();
    while let Some(Reverse((time, index, number))) = due.pop() {
        let Stream { frames, pps, packets, .. } = &streams[index];
        let frame = [&mac.0[..], &frames[number as usize % frames.len()][6..]].concat();
        writer.write_packet(&PcapPacket::new(time, frame.len() as u32, &frame))?;
        if number + 1 < *packets {
            due.push(Reverse((Duration::from_nanos((number + 1) * 1_000_000_000 / pps), index, number + 1)));
        }
    }
    Ok(())
}

pub fn trex(out: &mut impl Write, streams: &[Stream]) -> Result<()> {
    let line = |Stream { vtn, packet, frames, pps, .. }: &Stream| {
        let (ip, ipv4) = (ip_offset(packet), packet.dst.is_some_and(|dst| dst.is_ipv4()));
        let (source_end, udp) = if ipv4 { (15, 20) } else { (23, if packet.vtn.is_some() { 48 } else { 40 }) };
        let mut frame = frames[0].clone();
        // TRex changes the source without mending the UDP checksum, so there is none.
        frame[ip + udp + 6..][..2].fill(0);
        let hex = joined(frame.iter().map(|byte| format!("{byte:02x}")), "");
        let header = if ipv4 { ip.to_string() } else { "None".into() };
        format!("STREAMS.append(Stream({vtn}, {pps}, {}, {}, {header}, \"{hex}\"))\n", frames.len(), ip + source_end)
    };
    let text = include_str!("trex_profile.py").replace(PLACE, &joined(streams.iter().map(line), ""));
    Ok(out.write_all(text.as_bytes())?)
}

pub fn pktgen(out: &mut impl Write, streams: &[Stream], mac: Mac) -> Result<()> {
    let mut lines = String::new();
    for stream in streams {
        let settings = pktgen_settings(stream, mac).context("a stream lacks its addresses")?;
        lines += &format!("stream {} {}\n", stream.vtn, joined(settings.iter().map(|it| format!("'{it}'")), " "));
    }
    Ok(out.write_all(include_str!("pktgen.sh").replace(PLACE, &lines).as_bytes())?)
}

fn pktgen_settings(Stream { way, packet, frames, pps, packets, .. }: &Stream, mac: Mac) -> Option<Vec<String>> {
    let (src, dst, class, more_flows) = (packet.src?, packet.dst?, packet.dscp.0 << 2, (frames.len() - 1) as u8);
    let mut settings = vec![format!("dst_mac {mac}"), format!("count {packets}"), format!("ratep {pps}")];
    let mut last_port = packet.src_port;
    settings.extend(if dst.is_ipv4() {
        let sources = [format!("src_min {src}"), format!("src_max {}", plus(src, more_flows)?)];
        [&sources[..], &[format!("dst_min {dst}"), format!("dst_max {dst}"), format!("tos {class:02x}")]].concat()
    } else {
        // pktgen has no range of IPv6 sources. Ports stand in, unless a policy might look at them.
        last_port += if *way == Marking::Policy { 0 } else { u16::from(more_flows) };
        vec![format!("src6 {src}"), format!("dst6 {dst}"), format!("traffic_class {class:02x}")]
    });
    settings.extend([
        format!("pkt_size {}", frames[0].len()),
        format!("udp_src_min {}", packet.src_port),
        format!("udp_src_max {last_port}"),
        format!("udp_dst_min {}", packet.dst_port),
        format!("udp_dst_max {}", packet.dst_port),
    ]);
    // pktgen sets the bottom-of-stack bit itself.
    settings.extend(packet.labels.first().map(|label| format!("mpls {:05x}0{:02x}", label.get(), packet.ttl)));
    settings.extend(packet.vlan.map(|vlan| format!("vlan_id {}", vlan.get())));
    Some(settings)
}
