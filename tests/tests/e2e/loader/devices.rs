//! Devices that are less than ideal.

use vtn_tests::slices::cpus;
use vtn_tests::{require, require_root};

use super::*;

/// What XDP would hand to tc for IPv6 in the best-effort queue of `out0`.
pub(super) const FORGED_TAG: [u8; 8] = [0xfb, 1, 0, 4, 0, 0, 0x88, 0xb5];

impl Line {
    /// Checks that frames arrive whole and in order, some at once and some after a wait.
    pub(super) fn queues(&self, payload: usize) -> Result<()> {
        let rate = format!("rate = '{}kbit'\nburst = '{}b'\ndelay = '500ms'", payload, payload + 600);
        self.router.apply(&self.config().replace("rate = '100mbit'", &rate))?;
        let (sender, receiver) = (PacketSocket::sender(&self.a)?, PacketSocket::open(&self.b)?);
        let bytes: Vec<_> = (0..payload).map(|index| (index % 251) as u8).collect();
        let packet = |number, ttl| ipv6().vtn(100).ttl(ttl).udp(number, 9, &bytes);
        let frames: Vec<_> = (0..20).map(|number| packet(number, 64).frame(self.a.mac, self.in0.mac)).collect();
        let before = self.counter("/links/1/sent/bytes")?;
        frames.iter().try_for_each(|frame| sender.send(frame))?;
        for number in 0..20 {
            let expected = packet(number, 63).frame(self.out0.mac, self.b.mac);
            ensure!(receiver.receive(PATIENCE)? == Some(expected), "frame {number} is missing or wrong");
        }
        assert_eq!(self.counter("/links/1/sent/bytes")? - before, frames.concat().len() as u64);
        assert!(self.counter("/queues/2/queued/packets")? > 0);
        assert_eq!(self.counter("/links/1/errors")?, 0);
        self.router.apply(&self.config()).map(drop)
    }

    /// A veth runs XDP on the CPU that sends.
    fn forwards_on(&self, cpu: usize) -> Result<()> {
        self.a.namespace.run(|| {
            let mut only = nix::sched::CpuSet::new();
            only.set(cpu)?;
            nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &only)?;
            self.forwards()
        })
    }

    pub(super) fn shown(&self, link: usize, key: &str) -> Result<Value> {
        Ok(self.router.json(&["show", "links"])?[link][key].clone())
    }
}

#[test]
fn a_peer_that_cannot_take_redirects_is_served_through_the_kernel() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.b.offloads("gro off")?;
    assert_says(&line.warnings(&line.config())?, &["out0 cannot send", "slower", "gro on"]);
    assert_eq!(line.shown(1, "egress")?, "kernel");
    line.forwards()?;
    line.queues(1_000)?;
    line.carries_tcp(B6, Some(100))?;

    line.b.enable_gro()?;
    assert_eq!(line.warnings(&line.config())?, "");
    assert_eq!(line.shown(1, "egress")?, "redirect");
    line.carries_tcp(B4, None)
}

/// Puts a macvlan, which has no native XDP, in the place of a veth.
pub(super) fn cover(port: &mut Port, peer: &Port) -> Result<()> {
    let (name, mac) = (port.name.clone(), port.mac);
    let steps = format!(
        "link set {name} down\nlink set {name} name {name}-low address 02:ab:00:00:00:01 up
        link add {name} link {name}-low address {mac} up type macvlan"
    );
    port.namespace.ip(&steps)?;
    port.index = port.namespace.run(|| Ok(nix::net::if_::if_nametoindex(&*name)?))?;
    for port in [peer, port] {
        let is_up = || Ok(port.namespace.ip(&format!("link show {}", port.name))?.contains("state UP").then_some(()));
        vtn_tests::process::wait_for("a carrier", PATIENCE, is_up)?;
    }
    // The peer has lost its permanent neighbour with the carrier.
    peer.add_neighbour("fe80::1", mac)
}

#[test]
fn a_driver_without_xdp_runs_it_in_generic_mode() -> Result<()> {
    require_root!();
    for egress in ["native", "generic"] {
        let mut line = Line::new()?;
        cover(&mut line.in0, &line.a)?;
        if egress == "generic" {
            cover(&mut line.out0, &line.b)?;
        }
        assert_says(&line.warnings(&line.config())?, &["in0 runs XDP in generic mode"]);
        assert_eq!([line.shown(0, "xdp")?, line.shown(1, "xdp")?], ["generic", egress]);
        // In this mode tc may get a frame without its Ethernet header, and must not take the payload for one.
        let forged = [&line.b.mac.0[..], &FORGED_TAG, &datagram(ipv6()).bytes].concat();
        let receiver = PacketSocket::open(&line.b)?;
        line.send(&Packet { ether_type: 0x88b5.into(), bytes: forged })?;
        line.forwards()?;
        assert_eq!(receiver.receive(PATIENCE)?.map(|frame| frame[21]), Some(63));
        line.queues(1_000)?;
        line.carries_tcp(B6, Some(100))?;
        line.carries_tcp(B4, None)?;
    }
    Ok(())
}

#[test]
fn jumbo_frames_are_forwarded_and_charged_whole() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    [&line.a, &line.in0, &line.out0, &line.b].iter().try_for_each(|port| port.set("mtu 9000"))?;
    line.router.apply(&line.config())?;
    assert_eq!(line.shown(0, "xdp")?, "native");
    line.queues(9_000 - 56)?;
    line.carries_tcp(B6, Some(100))?;
    line.carries_tcp(B4, None)
}

#[test]
fn frames_that_the_kernel_fails_to_send_show_as_errors() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    // Nothing tells the router of either change, since no daemon runs.
    line.b.set("mtu 1280")?;
    line.send(&ipv6().udp(1, 2, &[0; 1_400]))?;
    line.counts("/links/1/device_errors", 1)?;
    line.counts("/links/1/errors", 1)?;
    line.out0.set("down")?;
    (0..5).try_for_each(|_| line.send(&datagram(ipv6())))?;
    line.counts("/links/1/errors", 6)?;
    assert_eq!(line.router.forwarded()?, 6);
    Ok(())
}

#[test]
fn a_tag_that_is_forged_on_the_wire_reaches_no_queue() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let (sender, receiver) = (PacketSocket::sender(&line.a)?, PacketSocket::open(&line.b)?);
    for destination in [line.in0.mac.0, line.b.mac.0, [0xff; 6]] {
        sender.send(&[&destination[..], &FORGED_TAG, &datagram(ipv6()).bytes].concat())?;
    }
    line.counts("/verdicts/martian/packets", 3)?;
    line.send(&datagram(ipv4()))?;
    let first = receiver.receive_if(PATIENCE, |frame| frame.ends_with(b"some length"))?;
    assert_eq!(first, Some(datagram(ipv4().ttl(63)).frame(line.out0.mac, line.b.mac)));
    Ok(())
}

#[test]
fn tagged_frames_are_never_taken_for_untagged() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.in0.offloads("rxvlan on")?;
    let config = line.config().replace("name = 'in0'", "name = 'in0'\nvlans = [5]");
    line.router.apply(&config.replace("link = 'out0', mac", "link = 'out0', vlan = 7, mac"))?;
    line.send(&datagram(ipv4()).vlan(6))?;
    line.expect(&datagram(ipv6()).vlan(5), &datagram(ipv6().ttl(63)).vlan(7))?;
    assert_eq!((line.router.verdict("other_vlan")?, line.router.forwarded()?), (1, 1));
    Ok(())
}

#[test]
fn maps_are_sized_for_the_machine_and_not_for_the_process() -> Result<()> {
    require_root!("taskset");
    let line = Line::new()?;
    let apply = line.router.command(&["apply", line.router.write_config(&line.config())?]);
    let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0))?;
    let cpus: Vec<_> = (0..nix::sched::CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).collect();
    let mut pinned = line.inside().command("taskset");
    pinned.args(["-c", &cpus[0].to_string()]).arg(apply.get_program()).args(apply.get_args());
    vtn_tests::process::run(pinned.current_dir(line.router.folder()))?;
    cpus.iter().try_for_each(|&cpu| line.forwards_on(cpu))?;
    assert_eq!(line.router.forwarded()?, cpus.len() as u64);
    Ok(())
}

#[test]
fn a_cpu_that_the_counters_have_no_room_for_forwards_and_gets_room() -> Result<()> {
    require_root!("unshare");
    let [first, last] = cpus()?;
    require!(first == 0 && last != 0, "it needs CPU 0 and another");
    let line = Line::new()?;
    // So that the BPF file system is mounted outside the mount namespace below.
    line.router.apply(&line.config())?;
    line.router.output(&["down"])?;
    std::fs::write(line.router.folder().join("one"), "0\n")?;
    let apply = line.router.command(&["apply", "vtn.toml"]);
    let pretend =
        "for list in possible present online; do mount --bind one /sys/devices/system/cpu/$list; done; exec \"$@\"";
    let mut on_one_cpu = line.inside().command("unshare");
    on_one_cpu.args(["--mount", "sh", "-ec", pretend, "sh"]).arg(apply.get_program()).args(apply.get_args());
    vtn_tests::process::run(on_one_cpu.current_dir(line.router.folder()))?;

    for round in 1..=2 {
        [first, last].into_iter().try_for_each(|cpu| line.forwards_on(cpu))?;
        assert_eq!((line.router.forwarded()?, line.counter("/links/1/sent/packets")?), (2 * round, 2 * round));
        assert_eq!(line.doctor(false)?.contains("CPUs were added"), round == 1);
        line.router.apply(&line.config())?;
    }
    Ok(())
}

#[test]
fn an_interface_that_is_not_known_is_no_link() -> Result<()> {
    require_root!("bpftool");
    let line = Line::start()?;
    // As a bond's new slave is, until the next apply.
    let (_, other) = veth((&line.a.namespace, "a1"), (line.inside(), "other0"))?;
    let _has_receive_queues = vtn_tests::xdp::Program::pass(&other)?;
    let frame = datagram(ipv6()).frame(line.a.mac, line.in0.mac);
    assert_eq!(line.run_program(&frame, other.index, frame.len())?, "pass");
    assert_eq!(line.router.forwarded()?, 0);
    assert_eq!(line.run_program(&frame, line.in0.index, frame.len())?, "redirect");
    Ok(())
}

#[test]
fn a_frame_whose_headers_are_not_in_its_first_buffer_reaches_the_host() -> Result<()> {
    require_root!("bpftool");
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let version = release.split(|c: char| !c.is_ascii_digit()).map(|part| part.parse().unwrap_or(0));
    require!(version.ge([6, 18]), "only Linux 6.18 and later run a program on such a frame");
    let line = Line::start()?;
    let frame = datagram(ipv6()).frame(line.a.mac, line.in0.mac);
    assert_eq!(line.run_program(&frame, line.in0.index, 14)?, "pass");
    assert_eq!(line.run_program(&frame[..40], line.in0.index, 40)?, "drop");
    let verdicts = &line.router.stats()?["verdicts"];
    assert_eq!([&verdicts["split"]["bytes"], &verdicts["truncated"]["bytes"]], [frame.len(), 40]);
    Ok(())
}
