//! Every frame that was admitted arrives, or is counted as an error.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use vtn_tests::process::wait_for;
use vtn_tests::require_root;
use vtn_tests::xdp::Program;

use super::devices::FORGED_TAG;
use super::*;

impl Line {
    /// Starts with a queue in which nearly all of 30 frames wait, for up to a second.
    fn with_slow_queue(self) -> Result<Self> {
        self.router.apply(&self.config().replace("'100mbit'", "'300kbit'\nburst = '2000b'\ndelay = '1s'"))?;
        Ok(self)
    }

    /// Sends frames of VTN 100, does something, and waits until each frame that `out0` admitted meanwhile has come to
    /// `b` or is among its errors. Returns the errors.
    fn lost_of(&self, frames: usize, meanwhile: impl FnOnce() -> Result<()>) -> Result<u64> {
        let counts = || anyhow::Ok([self.counter("/links/1/sent/packets")?, self.counter("/links/1/errors")?]);
        let (sender, receiver, before) = (PacketSocket::sender(&self.a)?, PacketSocket::open(&self.b)?, counts()?);
        let frame = ipv6().vtn(100).udp(1, 9, &[7; 1_000]).frame(self.a.mac, self.in0.mac);
        (0..frames).try_for_each(|_| sender.send(&frame))?;
        wait_for("the frames to be admitted", PATIENCE, || {
            Ok((counts()?[0] == before[0] + frames as u64).then_some(()))
        })?;
        meanwhile()?;
        let arrived = AtomicU64::new(0);
        let settled = wait_for("every frame to arrive or be counted", PATIENCE, || {
            while receiver.receive_if(Duration::ZERO, |frame| frame.ends_with(&[7; 1_000]))?.is_some() {
                arrived.fetch_add(1, Relaxed);
            }
            let errors = counts()?[1] - before[1];
            Ok((arrived.load(Relaxed) + errors == frames as u64).then_some(errors))
        });
        settled.with_context(|| {
            format!("{arrived:?} of {frames} arrived, and the counts went from {before:?} to {:?}", counts())
        })
    }
}

#[test]
fn frames_that_find_no_filter_are_counted_and_do_not_jam_their_queue() -> Result<()> {
    require_root!();
    let line = Line::new()?.with_slow_queue()?;
    line.inside().output("tc filter del dev in0 ingress")?;
    let lost = line.lost_of(30, || Ok(()))?;
    assert_eq!((line.counter("/queues/2/errors")?, line.counter("/queues/2/queued/packets")?), (lost, lost));
    assert!(lost > 0);
    // Once the queue has paid for those, a frame need not wait, and so needs no filter.
    std::thread::sleep(Duration::from_millis(1_100));
    line.forwards()
}

#[test]
fn so_are_those_for_a_device_that_takes_no_redirects() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.b.offloads("gro off")?;
    line.router.apply(&line.config())?;
    line.inside().output("tc filter del dev in0 ingress")?;
    assert_eq!(line.lost_of(5, || Ok(()))?, 5);
    Ok(())
}

#[test]
fn frames_that_go_with_their_qdisc_or_overflow_it_are_counted_once() -> Result<()> {
    require_root!();
    let line = Line::new()?.with_slow_queue()?;
    // At this rate no frame but the first leaves the class while the test runs.
    line.inside().output("tc class change dev out0 classid 76:202 htb rate 100bit burst 1")?;
    line.inside().output("tc qdisc change dev out0 parent 76:202 handle 202: bfifo limit 10000")?;
    let lost = line.lost_of(30, || {
        wait_for("the class to overflow", PATIENCE, || Ok((line.counter("/queues/2/errors")? > 0).then_some(())))?;
        assert!(line.counter("/queues/2/backlog/packets")? > 0);
        line.inside().output("tc qdisc del dev out0 root").map(drop)
    })?;
    assert_eq!(line.counter("/queues/2/errors")?, lost);
    Ok(())
}

#[test]
fn frames_that_a_driver_refuses_are_counted() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    // A veth then gives longer frames back, as a NIC does any frame while its transmit ring is full.
    line.b.set("mtu 1000")?;
    assert_eq!(line.lost_of(5, || Ok(()))?, 5);

    // Another program's redirects to the same device are not the router's to count.
    let (c, other) = veth((&line.a.namespace, "a1"), (line.inside(), "other0"))?;
    let (_program, failed) = (Program::redirect(&other, &line.out0)?, line.counter("/links/1/device_errors")?);
    PacketSocket::sender(&c)?.send(&ipv6().udp(1, 9, &[7; 1_400]).frame(c.mac, other.mac))?;
    line.counts("/links/1/device_errors", failed + 1)?;
    assert_eq!(line.counter("/links/1/errors")?, 5);
    Ok(())
}

#[test]
fn a_forged_tag_that_is_dropped_is_no_loss() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let forged = [&line.in0.mac.0[..], &FORGED_TAG, &datagram(ipv6()).bytes].concat();
    PacketSocket::sender(&line.a)?.send(&forged)?;
    line.send(&Packet { ether_type: 0x88b5.into(), bytes: vec![0; 50] })?;
    line.counts("/verdicts/martian/packets", 1)?;
    line.counts("/verdicts/not_ip/packets", 1)?;
    assert_eq!([line.counter("/links/0/errors")?, line.counter("/links/1/errors")?], [0, 0]);
    Ok(())
}
