//! Checks that need other programs. Leave them out with `--skip tools::`.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapWriter};
use vtn_tests::frames::hex;
use vtn_tests::require_root;

use crate::bench::Entry;
use crate::packets::{Headers, v4, v6};
use crate::rig::{Rig, SENDER};

/// Within an error's quote, tshark checks UDP against the current segment and not the last, so that is left out.
const FAULTY: &str = "_ws.malformed || ip.checksum.status == 0 \
    || (udp.checksum.status == 0 && !(icmpv6 && ipv6.routing)) \
    || icmp.checksum.status == 0 || icmpv6.checksum.status == 0 || icmp.ext.checksum.status == 0";

/// The indexes of the frames that tshark finds malformed, or with a bad checksum.
fn faulty<'a>(frames: impl Iterator<Item = &'a Vec<u8>>) -> BTreeSet<usize> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut capture = PcapWriter::new(file.as_file()).unwrap();
    for frame in frames {
        capture.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame)).unwrap();
    }
    let settings =
        ["ip.check_checksum:TRUE", "udp.check_checksum:TRUE", "ip.defragment:FALSE", "ipv6.defragment:FALSE"];
    let mut tshark = Command::new("tshark");
    tshark.args(settings.iter().flat_map(|setting| ["-o", setting]));
    let output =
        tshark.args(["-n", "-Y", FAULTY, "-Tfields", "-eframe.number", "-r"]).arg(file.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).lines().map(|number| number.parse::<usize>().unwrap() - 1).collect()
}

#[test]
fn tshark_finds_no_fault_in_what_the_tables_send() {
    require_root!("tshark");
    let mut exchanges: Vec<_> =
        crate::tables::ALL.concat().into_iter().flat_map(|table| Rig::run(table, Entry::FastPath)).collect();
    let real = exchanges.len();
    // Faults of each kind, to show that the filter finds them.
    let spoiled = [
        v4(64).data().patched(10, &[1, 1]),
        v6(64).data().patched(46, &[1, 1]),
        v4(64).icmp(8, 0, 0, b"ping").patched(22, &[1, 1]),
        v6(64).icmp(128, 0, 0, b"ping").patched(42, &[1, 1]),
        v6(64).vtn(1).data().patched(41, &[99]),
    ];
    exchanges.extend(spoiled.iter().map(|packet| [v4(64).data(), packet.clone()].map(|p| p.frame(SENDER, SENDER))));

    let faulty = faulty(exchanges.iter().flatten());
    // Some tables feed in payloads that are not what their protocol says, and the router passes those on.
    let came_faulty = |index: &usize| faulty.contains(&(2 * index));
    let ours: Vec<_> = (0..exchanges.len()).filter(|i| faulty.contains(&(2 * i + 1)) && !came_faulty(i)).collect();
    let shown: Vec<_> = ours.iter().take(10).map(|&index| hex(&exchanges[index][1])).collect();
    assert_eq!(ours, Vec::from_iter(real..exchanges.len()), "{shown:#?}");
    let excused = (0..real).filter(came_faulty).count();
    println!("{real} frames decoded, of which {excused} were faulty when they came");
    assert!(excused * 50 < real, "{excused} of {real} frames were faulty when they came");
}
