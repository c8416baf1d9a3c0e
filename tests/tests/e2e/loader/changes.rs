//! `apply` changes only what differs, and `down` puts everything back.

use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, thread};

use vtn_tests::process::run;
use vtn_tests::require_root;
use vtn_tests::traffic::{Pace, send_frames, stream_port};
use vtn_tests::xdp::Sink;

use super::*;

#[test]
fn applying_again_changes_nothing_and_down_restores_everything() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.in0.offloads("rxvlan on")?;
    let before = line.snapshot()?;
    let dry = line.router.output(&["apply", line.router.write_config(&line.config())?, "--dry-run"])?;
    assert_says(&dry, &["+ link in0", "9 added", "dry run"]);
    assert_eq!(line.snapshot()?, before);

    assert_says(&line.router.apply(&line.config())?, &["+ queue of vtn 100 on out0: rate = \"100mbit\"", "9 added"]);
    let (running, program) = (line.snapshot()?, line.program()?);
    assert!(program.is_some());
    assert_says(&running, &["qdisc htb 76:", "vtn_pace"]);
    assert!(!running.contains("rx-vlan-offload: on"));
    line.forwards()?;
    assert_eq!(line.router.apply(&line.config())?, "no changes\n");
    assert_eq!(line.router.apply(&line.router.output(&["show", "config"])?)?, "no changes\n");
    assert_eq!((line.snapshot()?, line.program()?, line.router.forwarded()?), (running, program, 1));

    assert_eq!(line.router.json(&["down"])?["was_running"], true);
    assert_eq!(line.snapshot()?, before);
    assert_eq!(line.router.json(&["down"])?["was_running"], false);
    assert_refused(&line.router.attempt(&["stats"])?, 1, &["is not running", "vtn apply"]);
    Ok(())
}

#[test]
fn a_change_touches_only_the_difference_and_keeps_the_counters() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    line.forwards()?;
    let (program, class) = (line.program()?, line.router.json(&["show", "queues"])?[2]["classes"][0].clone());
    let classes = || line.inside().output("tc class show dev out0");

    let changed = line.config().replace("100mbit", "30mbit").replace("10.2.0.0/16", "10.3.0.0/16");
    let report = line.router.json(&["apply", line.router.write_config(&changed)?])?;
    assert_eq!([&report["added"], &report["changed"], &report["removed"]], [1, 1, 1]);
    let class = format!("class htb {} ", class.as_str().context("no class")?);
    assert!(classes()?.lines().any(|line| line.starts_with(&class) && line.contains("rate 30Mbit")), "{}", classes()?);
    line.forwards()?;
    line.expect(&datagram(Ip::new(A4, "10.3.0.1")), &datagram(Ip::new(A4, "10.3.0.1").ttl(63)))?;
    line.send(&datagram(ipv4()))?;
    line.counts("/verdicts/kernel_route/packets", 1)?;
    assert_eq!((line.program()?, line.counter("/queues/2/direct/packets")?), (program, 2));

    // A VTN that takes the place of another starts from zero, and the link keeps what was sent.
    line.router.apply(&changed.replace("= 100", "= 200").replace("[100]", "[200]"))?;
    line.router.apply(&changed)?;
    assert_eq!((line.counter("/vtns/1/forwarded/packets")?, line.counter("/links/1/sent/packets")?), (0, 3));
    assert_eq!(classes()?.matches("rate 30Mbit").count(), 1);
    Ok(())
}

#[test]
fn a_link_that_is_removed_is_restored_and_one_that_is_made_anew_is_taken_up() -> Result<()> {
    require_root!();
    let mut line = Line::new()?;
    let before = line.inside().output("ip link show out0")? + &line.inside().output("tc qdisc show dev out0")?;
    line.router.apply(&line.config())?;
    line.router.apply("[[link]]\nname = 'in0'")?;
    assert_eq!(line.inside().output("ip link show out0")? + &line.inside().output("tc qdisc show dev out0")?, before);
    line.router.apply(&line.config())?;
    line.forwards()?;

    line.inside().ip("link delete out0")?;
    assert_says(&line.warnings(&line.config())?, &["out0 no longer exists"]);
    assert_eq!(line.router.json(&["show", "links"])?[1]["state"], "gone");
    line.send(&datagram(ipv6()))?;
    line.counts("/verdicts/link_down/packets", 1)?;
    (line.out0, line.b) = veth((line.inside(), "out0"), (&line.b.namespace, "b0"))?;
    line.b.enable_gro()?;
    assert_eq!(line.warnings(&line.config())?, "");
    line.forwards()
}

/// Makes changes while probes of VTN 100 flow, and checks that every one arrives.
pub(super) fn loses_nothing(line: &Line, change: impl FnOnce() -> Result<()>) -> Result<()> {
    let sent = delivers_all(line, change)?;
    assert_eq!(line.counter("/vtns/1/forwarded/packets")?, sent);
    Ok(())
}

/// The same for a change that may lose the counters. Returns the number of packets.
pub(super) fn delivers_all(line: &Line, change: impl FnOnce() -> Result<()>) -> Result<u64> {
    let sink = Sink::attach(&line.b, 1)?;
    // One probe for the fast path, and one for the slow path.
    let probe = |ip: Ip| ip.blank_udp(stream_port(0), 8).frame(line.a.mac, line.in0.mac);
    let frames = [
        probe(ipv6().vtn(100)),
        probe(ipv6().hop_by_hop(&[&[0x3e, 2, 0, 0][..], &VtnOption::Short(100).bytes()].concat())),
    ];
    let done = AtomicBool::new(false);
    let sent = thread::scope(|scope| {
        let sender = scope.spawn(|| {
            let mut sent = 0;
            // At most a minute, in rounds that are too short to fill a ring after a stall.
            for _ in (0..1_200).take_while(|_| !done.load(Ordering::Relaxed)) {
                sent +=
                    send_frames(&line.a, &frames, Pace::packets_per_second(2_000.0, PATIENCE).at_most(100))?.packets;
                sink.wait_for(0, sent)?;
            }
            anyhow::Ok(sent)
        });
        let changed = sink.wait_for(0, 1).and_then(|_| change());
        done.store(true, Ordering::Relaxed);
        changed.and(sender.join().expect("the sender does not panic"))
    })?;
    assert_eq!(sink.stream(0)?.packets, sent);
    Ok(sent)
}

#[test]
fn changing_one_customer_loses_no_packet_of_another() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    loses_nothing(&line, || {
        for rate in ["10mbit", "500mbit", "1mbit"] {
            let other = format!("[[vtn]]\nid = 50\n[[queue]]\nlink = 'out0'\nvtns = [50]\nrate = '{rate}'\n");
            line.router.apply(&(line.config() + &other))?;
        }
        line.router.apply(&line.config()).map(drop)
    })
}

#[test]
fn tables_that_are_outgrown_are_replaced_under_traffic() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let (program, mut config) = (line.program()?, line.config());
    // The table of labels starts with room for 16 bits.
    write!(config, "[[label]]\nin = 1000000\nout = [17]\nvia = [{{ link = 'out0', mac = '{}' }}]\n", line.b.mac)?;
    config.extend((0..2_000).map(|number| route(&format!("2001:db9:{number:x}::1/128"), "out0", &line.b)));
    loses_nothing(&line, || {
        let printed = line.router.apply(&config)?;
        assert_says(&printed, &["and 1950 routes not listed", "2001 added"]);
        Ok(())
    })?;
    assert_ne!(line.program()?, program);
    assert_eq!(fs::read_link(line.pin_dir().join("current"))?, Path::new("generation-2"));
    assert!(!line.pin_dir().join("generation-1").exists());
    let last = Ip::new(A6, "2001:db9:7cf::1");
    line.expect(&datagram(last.clone()), &datagram(last.ttl(63)))?;
    line.expect(&datagram(ipv4()).labels(&[1_000_000], 9), &datagram(ipv4()).labels(&[17], 8))
}

#[test]
fn maps_of_another_layout_are_replaced_under_traffic() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let (program, path, pins) = (line.program()?, line.state_dir().join("router.json"), line.pin_dir().join("current"));
    let mut record: Value = serde_json::from_slice(&fs::read(&path)?)?;
    record["layout"] = 0.into();
    fs::write(&path, record.to_string())?;
    // A map with another value size under the same name.
    fs::remove_file(pins.join("shared"))?;
    fs::rename(pins.join("trace"), pins.join("shared"))?;
    assert_refused(&line.router.attempt(&["stats"])?, 1, &["another release", "vtn apply"]);
    loses_nothing(&line, || line.router.apply(&line.config()).map(drop))?;
    assert_ne!(line.program()?, program);
    Ok(())
}

#[test]
fn the_released_layouts_counters_and_objects_are_read_before_the_upgrade() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let state = line.state_dir().join("router.json");
    line.forwards()?;
    let mut record: Value = serde_json::from_slice(&fs::read(&state)?)?;
    record["layout"] = 2.into();
    fs::write(&state, record.to_string())?;
    assert_eq!((line.router.forwarded()?, line.shown(1, "state")?), (1, "up".into()));
    assert_says(&line.doctor(false)?, &["an earlier release"]);
    assert_refused(&line.router.attempt(&["capture"])?, 1, &["another release", "restart its daemon"]);
    Ok(())
}

#[test]
fn a_record_of_format_1_can_still_be_taken_over_and_down() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    [&line.in0, &line.out0].iter().try_for_each(|port| port.offloads("rxvlan on"))?;
    let (before, path) = (line.snapshot()?, line.state_dir().join("router.json"));
    line.router.apply(&line.config())?;
    let real: Value = serde_json::from_slice(&fs::read(&path)?)?;
    let mut text = include_str!("router-format-1.json").replace("/default/", &format!("/{}/", line.router.instance()));
    for (port, index) in [(&line.in0, 3), (&line.out0, 5)] {
        let device = |index| format!("\"{}\", \"index\": {index}", port.name);
        text = text.replace(&device(index), &device(port.index));
    }
    let mut record: Value = serde_json::from_str(&text)?;
    for pointer in ["/boot", "/namespace", "/devices/ingress/0/xdp/pin", "/devices/ingress/1/xdp/pin"] {
        *record.pointer_mut(pointer).context(pointer)? = real.pointer(pointer).context(pointer)?.clone();
    }
    fs::write(&path, record.to_string())?;
    assert_eq!(line.router.apply(&line.config())?, "no changes\n");
    line.forwards()?;
    line.router.output(&["down"])?;
    assert_eq!(line.snapshot()?, before);
    Ok(())
}

#[test]
fn it_works_under_ip_netns_exec() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    let (before, file) = (line.snapshot()?, line.router.folder().join(line.router.write_config(&line.config())?));
    // So that dropping the router runs `down`, whatever happens.
    line.router.output(&["show", "instances"])?;
    let vtn = |args: &[&str]| {
        run(line.inside().exec(vtn_tests::router::binary()?).args(args).args(["--instance", line.router.instance()]))
    };
    vtn(&["apply", &file.to_string_lossy()])?;
    line.forwards()?;
    assert_eq!(serde_json::from_str::<Value>(&vtn(&["stats", "--json"])?)?["verdicts"]["direct"]["packets"], 1);
    assert_eq!(vtn(&["apply", &file.to_string_lossy()])?, "no changes\n");
    vtn(&["down"])?;
    assert_eq!(line.snapshot()?, before);
    Ok(())
}

#[test]
fn two_instances_in_one_namespace_keep_apart() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let (c, port) = veth((&Namespace::new("c")?, "c0"), (line.inside(), "other0"))?;
    c.enable_gro()?;
    let config = format!("[[link]]\nname = 'other0'\n{}", route("::/0", "other0", &c));
    let other = Router::start(line.inside(), &config)?;
    let socket = PacketSocket::open(&c)?;
    socket.send(&datagram(ipv6()).frame(c.mac, port.mac))?;
    assert_eq!(socket.receive(PATIENCE)?, Some(datagram(ipv6().ttl(63)).frame(port.mac, c.mac)));
    assert_eq!((other.forwarded()?, line.router.forwarded()?), (1, 0));
    assert_says(&other.output(&["show", "instances"])?, &[other.instance(), line.router.instance()]);

    let (before, greedy) = (line.snapshot()?, other.write_config(&(config + "[[link]]\nname = 'in0'"))?);
    assert_refused(&other.attempt(&["apply", greedy])?, 1, &["in0", "vtn_forward"]);
    assert_refused(&other.attempt(&["apply", greedy, "--force"])?, 1, &["in0", "another instance"]);
    other.output(&["down"])?;
    assert_eq!(line.snapshot()?, before);
    line.forwards()
}
