//! `vtn replay`, in a namespace without devices.

use std::fs;
use std::process::Command;

use vtn_tests::process::run;
use vtn_tests::{Mac, guard, require_root};

use super::*;

const ELSEWHERE: Mac = Mac([2, 9, 9, 9, 9, 9]);
const ROUTES: &str = "route = [
    { prefix = '::/0', via = [{ link = 'out0', mac = '02:00:00:00:00:bb' }] },
    { prefix = '10.0.0.0/8', via = [{ link = 'in0', gateway = '10.0.0.1' }] },
]";

/// These fields of each frame of a capture, as Wireshark reads them.
pub fn tshark(file: &Path, fields: &[&str]) -> Result<Vec<String>> {
    let mut command = Command::new("tshark");
    command
        .args(["-n", "-Tfields", "-Eseparator=|", "-r"])
        .arg(file)
        .args(fields.iter().flat_map(|field| ["-e", field]));
    Ok(run(&mut command)?.lines().map(String::from).collect())
}

/// A classic capture file, of frames with their time in microseconds and their length on the wire.
fn pcap(kind: u32, frames: &[(u32, &[u8], usize)]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, kind].map(u32::to_le_bytes).concat();
    for &(micros, frame, length) in frames {
        let header = [1_700_000_000 + micros / 1_000_000, micros % 1_000_000, frame.len() as u32, length as u32];
        file.extend([&header.map(u32::to_le_bytes).concat(), frame].concat());
    }
    file
}

fn offline() -> Result<Router> {
    let router = Router::new(&Namespace::new("empty")?)?;
    router.write_config(&format!(
        "{ROUTES}\n{}",
        RESOURCES.replace("'100mbit'", "'1mbit'\ndelay = '0'\nburst = '1600b'")
    ))?;
    Ok(router)
}

fn replay(router: &Router, capture: &[u8], flags: &[&str]) -> Result<Output> {
    fs::write(router.folder().join("in.pcap"), capture)?;
    router.attempt(&[&["replay", "vtn.toml", "in.pcap", "--link", "in0"], flags].concat())
}

fn verdicts(output: &Output) -> Result<Vec<String>> {
    ensure!(output.status.success(), "{}", stderr(output));
    let report: Value = serde_json::from_slice(&output.stdout)?;
    let packets = report["packets"].as_array().context("no packets")?.iter();
    Ok(packets.map(|packet| packet["verdict"].as_str().unwrap_or("skipped").into()).collect())
}

#[test]
fn timestamps_are_the_clock_and_each_link_gets_an_interface() -> Result<()> {
    require_root!("tshark");
    let router = offline()?;
    let big = ipv6().vtn(100).udp(1, 2, &[0; 1_200]).frame(ELSEWHERE, ELSEWHERE);
    let small = datagram(ipv4()).frame(ELSEWHERE, ELSEWHERE);
    // At 1 Mbit/s a big frame takes 10 ms.
    let frames = [(0, &big), (100, &big), (200, &big), (300, &small), (1_500_000, &big)];
    let capture = pcap(1, &frames.map(|(micros, frame)| (micros, &frame[..], frame.len())));
    let first = verdicts(&replay(&router, &capture, &["--json", "-o", "out.pcapng"])?)?;
    assert_eq!([&first[0], &first[2], &first[3], &first[4]], ["direct", "queue_full", "direct", "direct"]);

    let fields = ["frame.time_epoch", "frame.interface_name", "eth.dst", "ipv6.hlim", "ip.ttl", "frame.comment"];
    let written = tshark(&router.folder().join("out.pcapng"), &fields)?;
    let expected = [
        "1700000000.000300000|in0|02:01:0a:00:00:01||63|frame 4: direct, vtn 0",
        "1700000001.500000000|out0|02:00:00:00:00:bb|63||frame 5: direct, vtn 100",
    ];
    assert_eq!(written[written.len() - 2..], expected);

    // Wireshark's pcapng counts in microseconds.
    run(Command::new("tshark").current_dir(router.folder()).args(["-r", "in.pcap", "-w", "in.pcapng"]))?;
    assert_eq!(verdicts(&replay(&router, &fs::read(router.folder().join("in.pcapng"))?, &["--json"])?)?, first);
    Ok(())
}

#[test]
fn odd_captures_are_handled_or_refused_clearly() -> Result<()> {
    require_root!();
    let router = offline()?;
    let frame = ipv6().udp(1, 2, &[1; 500]).frame(ELSEWHERE, ELSEWHERE);
    let mut capture = pcap(
        1,
        &[(0, &frame[..96], frame.len()), (1, &frame[..9], 9), (2, &frame[..96], 96), (3, &frame, frame.len())],
    );
    capture.pop();
    let output = replay(&router, &capture, &["--json"])?;
    assert_eq!(verdicts(&output)?, ["direct", "skipped", "truncated"]);
    assert_says(
        &stderr(&output),
        &["snap length cut 1 frame", "shorter than an Ethernet header", "cut short after frame 3"],
    );

    assert_refused(&replay(&router, &pcap(113, &[(0, &frame, frame.len())]), &[])?, 1, &["LINUX_SLL", "Ethernet"]);
    assert_refused(&replay(&router, b"not a capture at all, but some text", &[])?, 1, &["not a pcap or pcapng"]);
    assert_refused(&replay(&router, &capture, &["-o", "./in.pcap"])?, 1, &["also the input"]);
    let mut redirected = Command::new(vtn_tests::router::binary()?);
    redirected.current_dir(router.folder()).args("replay vtn.toml - --link in0 -o in.pcap".split(' '));
    assert_refused(
        &redirected.stdin(fs::File::open(router.folder().join("in.pcap"))?).output()?,
        1,
        &["also the input"],
    );
    assert_eq!(fs::read(router.folder().join("in.pcap"))?, capture);
    assert!(verdicts(&replay(&router, &pcap(1, &[]), &["--json"])?)?.is_empty());
    Ok(())
}

#[test]
fn a_device_that_exists_keeps_its_mac() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.router.write_config(&line.config())?;
    let frames = [line.in0.mac, ELSEWHERE].map(|to| datagram(ipv6()).frame(line.a.mac, to));
    let capture = pcap(1, &frames.each_ref().map(|frame| (0, &frame[..], frame.len())));
    let output = replay(&line.router, &capture, &["--json"])?;
    assert_eq!(verdicts(&output)?, ["direct", "other_mac"]);
    assert_says(&stderr(&output), &["--any-mac"]);
    let report: Value = serde_json::from_slice(&output.stdout)?;
    assert_eq!([&report["packets"][1]["path"], &report["packets"][1]["punt"]], ["slow", "host"]);
    assert_eq!(report["paths"]["punts"]["host"], 1);
    assert_eq!(verdicts(&replay(&line.router, &capture, &["--json", "--any-mac"])?)?, ["direct", "direct"]);
    assert_eq!(line.program()?, None);
    Ok(())
}

#[test]
fn outside_captures_get_the_verdicts_that_their_frames_call_for() -> Result<()> {
    require_root!("tshark");
    let Some(folder) = guard::captures() else { return Ok(()) };
    let (router, mut replayed) = (offline()?, 0);
    for path in fs::read_dir(folder)?.flatten().map(|entry| entry.path()) {
        if !path.extension().is_some_and(|extension| extension == "pcap" || extension == "pcapng") {
            continue;
        }
        let output = replay(&router, &fs::read(&path)?, &["--json"])?;
        let frames = tshark(&path, &["eth.dst.ig", "frame.protocols"])?;
        if !frames[0].contains("|eth:") {
            assert_refused(&output, 1, &["no Ethernet frames"]);
            continue;
        }
        let expected = frames.iter().map(|frame| match frame {
            _ if frame.starts_with(['1', 'T']) => "multicast",
            _ if frame.contains(":ipv6") => "direct",
            _ => "not_ip",
        });
        assert_eq!(verdicts(&output)?, expected.collect::<Vec<_>>(), "{}", path.display());
        replayed += 1;
    }
    assert!(replayed > 0);
    Ok(())
}
