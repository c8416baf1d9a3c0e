//! `stats`, `explain`, `capture`, `top` and `doctor` on a running router.

use std::fs::{self, File};

use nix::sys::signal::Signal;
use serde_json::json;
use vtn_router::{Punt, stats::Stats};
use vtn_tests::process::{Daemon, wait_for};
use vtn_tests::require_root;
use vtn_tests::traffic::{Pace, send_frames};

use super::{replay::tshark, *};

fn digits(bytes: &[u8]) -> String {
    hex(bytes).replace(' ', "")
}

#[test]
fn stats_count_each_packet_under_its_path() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    line.send(&datagram(Ip::new(A6, "2001:db8:7::1").vtn(100)))?;
    (0..20).try_for_each(|_| line.exchange(&datagram(ipv6().vtn(100)), &line.b).map(drop))?;

    let paths = wait_for("the paths to add up to the verdicts", PATIENCE, || {
        let Stats { verdicts, paths, .. } = serde_json::from_value(line.router.stats()?)?;
        Ok((paths.fast + paths.slow == verdicts.values().map(|count| count.packets).sum::<u64>()).then_some(paths))
    })?;
    assert!(paths.fast > 0 && paths.punted(Punt::Dropped) == 1, "{paths:?}");
    assert_eq!(Punt::ALL.iter().map(|punt| paths.punts[punt.name()]).sum::<u64>(), paths.slow);
    let text = line.router.output(&["stats"])?;
    assert_says(&text, &[&format!("% on the fast path: {} fast", paths.fast), Punt::Dropped.meaning()]);
    assert!(!text.contains(Punt::Headroom.meaning()), "{text}");
    Ok(())
}

#[test]
fn explain_tells_what_the_wire_shows_and_moves_no_counter() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let explain = |args: &str| {
        line.router.json(&[&["explain", "--link", "in0"][..], &args.split(' ').collect::<Vec<_>>()].concat())
    };
    let packet = ipv6().vtn(100).ttl(9).traffic_class(46 << 2).udp(5, 6, &[0; 44]);
    let way = explain(&format!(
        "--src {A6} --dst 2001:db8:2::99 --vtn 100 --ttl 9 --dscp 46 --src-port 5 --dst-port 6 --size 100"
    ))?;
    assert_eq!(
        [&way["vtn"], &way["verdict"], &way["route"]["prefix"]],
        [&json!(100), &json!("direct"), &json!("2001:db8:2::/48")]
    );
    assert_eq!(way["next_hop"], json!({ "device": "out0", "gateway": null, "mac": line.b.mac.to_string() }));
    assert_eq!(way["queue"]["rate"], 100_000_000);
    let plain = ipv4().udp(49_152, 9, &[]);
    let described = explain(&format!("--src {A4} --dst 10.2.0.99"))?;
    let raw = explain(&format!("--hex {}", digits(&plain.frame(line.a.mac, line.b.mac))))?;
    assert_eq!([&way["path"], &way["punt"]], [&json!("fast"), &Value::Null]);
    let lost = explain("--dst 2001:db8:7::1 --vtn 100")?;
    assert_eq!(
        ["verdict", "path", "punt", "punt_meaning"].map(|key| &lost[key]),
        ["no_route", "slow", "dropped", Punt::Dropped.meaning()]
    );
    let text = line.router.output(&["explain", "--link=in0", "--dst=2001:db8:7::1", "--vtn=100"])?;
    assert_says(&text, &[&format!("path      slow (dropped): {}", Punt::Dropped.meaning())]);
    assert_eq!(explain("--dst 2001:db8:2::1 --vtn 5 --strict")?["verdict"], "unknown_vtn");
    assert_eq!(explain("--dst 10.2.0.1 --labels 99,100")?["verdict"], "unknown_label");
    assert_eq!(explain("--dst 10.2.0.1 --protocol tcp --vlan 3")?["verdict"], "other_vlan");
    assert_eq!((line.router.forwarded()?, line.counter("/links/0/dropped/packets")?), (0, 0));

    assert_eq!(way["frame_out"], digits(&line.exchange(&packet, &line.b)?));
    assert_eq!(raw["frame_out"], digits(&line.exchange(&plain, &line.b)?));
    // The two differ in the IPv4 header's flags at most.
    assert_eq!(
        described["frame_out"].as_str().map(|frame| &frame[52..]),
        raw["frame_out"].as_str().map(|frame| &frame[52..])
    );
    assert_refused(&line.router.attempt(&["explain", "--link", "in9", "--dst", B6])?, 1, &["in9", "in0, out0"]);
    assert_refused(&line.router.attempt(&["explain", "--link", "in0", "--dst", B6, "--src", A4])?, 2, &["both"]);
    Ok(())
}

#[test]
fn explain_follows_a_policy_in_a_file() -> Result<()> {
    require_root!();
    let router = Router::new(&Namespace::new("empty")?)?;
    let text =
        router.output(&["explain", &example("router.toml"), "--link=in0", "--dst=2001:db8:2::1", "--dscp=46"])?;
    let expected = [
        "vtn       100 (control)",
        "policy    10: ",
        "route     2001:db8:ff::3/128 in low-delay",
        "next hop  out0 2001:db8:a::2",
        "queue     100 on out0: rate 100mbit",
        "path      fast",
        "IPv6 2001:db8:ff::1 > 2001:db8:ff::3 ttl 63",
    ];
    assert_says(&text, &expected);
    Ok(())
}

impl Line {
    /// Starts `vtn capture`, and waits until it is ready. What it prints goes to `out` and `err` in the folder.
    fn capture(&self, args: &[&str]) -> Result<Daemon> {
        let mut command = self.router.command(&[&["capture"], args].concat());
        let [out, err] = ["out", "err"].map(|name| File::create(self.router.folder().join(name)));
        let daemon = Daemon::spawn(command.stdout(out?).stderr(err?))?;
        wait_for("the capture to start", PATIENCE, || Ok(self.printed("err")?.contains("capturing").then_some(())))?;
        Ok(daemon)
    }

    fn printed(&self, name: &str) -> Result<String> {
        Ok(fs::read_to_string(self.router.folder().join(name))?)
    }

    /// The first word of the shared map, which is 0 while nothing is copied.
    fn is_capturing(&self) -> Result<bool> {
        let pin = self.pin_dir().join("current/shared");
        let map = aya::maps::MapData::from_pin(pin)?;
        let (length, flags) = (std::num::NonZero::new(8).context("not zero")?, nix::sys::mman::MapFlags::MAP_SHARED);
        // SAFETY: a new mapping of a map that is longer than this, which is read once and removed.
        unsafe {
            let word = nix::sys::mman::mmap(None, length, nix::sys::mman::ProtFlags::PROT_READ, flags, map.fd(), 0)?;
            let verdicts = word.cast::<u64>().read_volatile();
            nix::sys::mman::munmap(word, 8)?;
            Ok(verdicts != 0)
        }
    }
}

#[test]
fn capture_copies_one_vtn_as_it_leaves() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.router
        .apply(&line.config().replace("rate = '100mbit'", "rate = '1mbit'\nburst = '1600b'\ndelay = '500ms'"))?;
    let capture = line.capture(&["--vtn", "control", "--count", "20", "--json"])?;
    assert_refused(&line.router.attempt(&["capture"])?, 1, &["another capture"]);
    let packet = |number, ttl| ipv6().vtn(100).ttl(ttl).udp(number, 9, &[7; 1_000]);
    let (socket, other) = (PacketSocket::sender(&line.a)?, datagram(ipv6()).frame(line.a.mac, line.in0.mac));
    let frames: Vec<_> = (0..21).map(|number| packet(number, 64).frame(line.a.mac, line.in0.mac)).collect();
    frames.iter().try_for_each(|frame| socket.send(&other).and_then(|()| socket.send(frame)))?;
    assert!(wait_for("the capture to end", PATIENCE, || capture.status())?.success());

    let packets = line.printed("out")?.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
    let expected = (0..20).map(|number| digits(&packet(number, 63).frame(line.out0.mac, line.b.mac)));
    assert_eq!(packets.iter().map(|packet| packet["frame"].clone()).collect::<Vec<_>>(), expected.collect::<Vec<_>>());
    assert!(packets[0]["verdict"] == "direct" && packets.iter().any(|packet| packet["verdict"] == "queued"));
    assert!(!line.is_capturing()?);
    assert_refused(&line.router.attempt(&["capture", "--vtn", "5"])?, 1, &["no such VTN"]);
    assert_refused(&line.router.attempt(&["capture", "--verdict", "noroute"])?, 2, &["no_route"]);
    assert_eq!(line.router.output(&["capture", "--drops", "--duration", "50ms"])?, "");
    Ok(())
}

#[test]
fn a_capture_leaves_all_traffic_on_the_fast_path() -> Result<()> {
    require_root!();
    const EACH: u16 = 20;
    let line = Line::new()?;
    // The queue's burst covers all that is sent, so nothing is punted to wait.
    line.router.apply(&line.config().replace("rate = '100mbit'", "rate = '100mbit'\nburst = '100000b'"))?;
    let capture = line.capture(&["--vtn", "control", "--count", &EACH.to_string(), "--json"])?;
    let wanted = |number, ttl| ipv6().vtn(100).ttl(ttl).udp(number, 9, &[7; 1_400]);
    // The last wanted frame ends the capture, so it comes last.
    for number in 0..EACH {
        line.expect(&datagram(ipv6()), &datagram(ipv6().ttl(63)))?;
        line.expect(&wanted(number, 64), &wanted(number, 63))?;
    }
    assert!(wait_for("the capture to end", PATIENCE, || capture.status())?.success());

    let packets = line.printed("out")?.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
    let expected = (0..EACH).map(|number| digits(&wanted(number, 63).frame(line.out0.mac, line.b.mac)));
    assert_eq!(packets.iter().map(|packet| packet["frame"].clone()).collect::<Vec<_>>(), expected.collect::<Vec<_>>());
    // The hosts' own chatter is for the kernel, and so never counts as fast.
    line.counts("/paths/fast", (2 * EACH).into())
}

#[test]
fn capture_writes_drops_to_pcapng_across_a_change() -> Result<()> {
    require_root!("tshark");
    let line = Line::start()?;
    let capture = line.capture(&["--drops", "-o", "drops.pcapng", "--snaplen", "64"])?;
    line.send(&datagram(Ip::new(A6, "2001:db8:7::1").vtn(100)))?;
    // This needs the next generation of the tables.
    line.router.apply(&(line.config() + "[[label]]\nin = 1000000"))?;
    line.send(&datagram(ipv4()).labels(&[99], 64))?;
    line.forwards()?;
    assert!(capture.stop(Signal::SIGINT)?.success());
    assert_says(&line.printed("err")?, &["2 packets captured"]);
    assert_eq!(
        tshark(
            &line.router.folder().join("drops.pcapng"),
            &["frame.interface_name", "frame.cap_len", "frame.len", "frame.comment"]
        )?,
        ["in0|64|94|no_route, vtn 100, in in0", "in0|64|70|unknown_label, vtn 0, in in0"]
    );
    Ok(())
}

#[test]
fn a_capture_that_falls_behind_says_so_and_one_that_is_killed_turns_itself_off() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let capture = line.capture(&["-o", "/dev/null"])?;
    let signal = |signal| nix::sys::signal::kill(nix::unistd::Pid::from_raw(capture.id().cast_signed()), signal);
    let frames = [ipv6().blank_udp(9, 1_400).frame(line.a.mac, line.in0.mac)];
    signal(Signal::SIGSTOP)?;
    // More than twice what the rings hold.
    let flood = send_frames(&line.a, &frames, Pace::flood(PATIENCE).at_most(30_000));
    signal(Signal::SIGCONT)?;
    flood?;
    send_frames(&line.a, &frames, Pace::packets_per_second(200.0, Duration::from_secs(1)))?;
    assert!(capture.stop(Signal::SIGTERM)?.success());
    assert_says(&line.printed("err")?, &["came too fast"]);

    line.capture(&[])?.stop(Signal::SIGKILL)?;
    wait_for("the capture to lapse", PATIENCE, || {
        line.forwards().and(line.is_capturing()).map(|on| (!on).then_some(()))
    })
}

#[test]
fn top_shows_a_full_queue_at_its_guarantee() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.router.apply(&line.config().replace("rate = '100mbit'", "rate = '200kbit'\ndelay = '500ms'"))?;
    let out = File::create(line.router.folder().join("out"))?;
    let top = Daemon::spawn(line.router.command(&["top", "--json", "--interval=500ms", "--count=100"]).stdout(out))?;
    let frames = [ipv6().vtn(100).blank_udp(9, 100).frame(line.a.mac, line.in0.mac)];
    let is_full = |rates: &Value| {
        let number = |pointer| rates.pointer(pointer).and_then(Value::as_u64).unwrap_or(0);
        // Without the 24 bytes of overhead it would be 175,000.
        (190_000..210_000).contains(&number("/queues/2/sent_bits"))
            && number("/paths/fast") + number("/paths/slow") > number("/queues/2/sent_packets")
            && ["/queues/2/dropped_packets", "/queues/2/backlog/bytes", "/drops/queue_full"]
                .into_iter()
                .all(|it| number(it) > 0)
    };
    wait_for("a reading at the guarantee", 2 * PATIENCE, || {
        send_frames(&line.a, &frames, Pace::packets_per_second(2_000.0, Duration::from_millis(1_500)))?;
        Ok(line.printed("out")?.lines().filter_map(|text| serde_json::from_str(text).ok()).find(is_full))
    })?;
    assert!(top.stop(Signal::SIGTERM)?.success());
    assert_says(&line.router.output(&["top", "--interval=10ms"])?, &["100 control", "200k", "best-effort"]);
    Ok(())
}

#[test]
fn doctor_names_each_fault_and_its_fix() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    let doctor = |args: &[&str]| {
        let output = line.router.attempt(&[&["doctor", "--json"], args].concat())?;
        let findings: Vec<Value> = serde_json::from_slice(&output.stdout)?;
        let text =
            |it: &Value| ["level", "subject", "check", "fix"].map(|key| it[key].as_str().unwrap_or("")).join(" ");
        let faults: Vec<_> = findings.iter().filter(|finding| finding["level"] != "ok").map(text).collect();
        anyhow::Ok((output.status.code(), faults.join("\n")))
    };
    let (file, before) = (line.router.write_config(&line.config())?, line.snapshot()?);
    assert_eq!([doctor(&[file])?, doctor(&[])?], [(Some(0), String::new()), (Some(0), String::new())]);
    assert_eq!(line.snapshot()?, before);

    line.a.offloads("tx on txvlan on")?;
    assert_says(&line.warnings(&line.config())?, &["ethtool -K a0 tx off txvlan off"]);
    line.b.offloads("gro off")?;
    line.b.set("mtu 1400")?;
    line.inside().set_forwarding(true)?;
    let expected = [
        "warning host forwarding unless that is wanted, run `sysctl net.ipv4.ip_forward=0",
        "problem in0 checksum run `ethtool -K a0 tx off`",
        "warning in0 vlan run `ethtool -K a0 txvlan off`",
        "warning out0 redirect run `ethtool -K b0 gro on`",
        "warning out0 mtu run `ip link set b0 mtu 1500`",
        "problem out0 stale run `vtn apply` again",
    ];
    let (status, faults) = doctor(&[])?;
    assert_says(&faults, &expected);
    assert_eq!((status, faults.lines().count()), (Some(1), expected.len()), "{faults}");

    let more = "[[link]]\nname = 'out1'\n[[route]]\nprefix = '::/0'\nvia = [{ link = 'out0', gateway = 'fe80::dead' }]";
    let (_, faults) = doctor(&[line.router.write_config(&(line.config() + more))?])?;
    assert_says(&faults, &["problem out1 device did you mean \"out0\"", "problem out0 gateway check that it is up"]);
    Ok(())
}
