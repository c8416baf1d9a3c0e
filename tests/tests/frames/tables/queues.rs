//! The three ways through a queue, and what a frame is charged.

use std::time::Duration;

use vtn_model::{Rate, VtnId};

use super::*;
use crate::bench::{Tally, miscounted};

tables![
    three_paths,
    devices_that_take_no_redirects,
    percentages,
    policing,
    floods,
    budget,
    jumbo_frames_are_charged_whole,
    congestion_marks
];

/// Gives VTN 300 a queue in which a byte takes a microsecond, and stops the clock.
fn configure(rig: &mut Rig, keys: &str) {
    rig.configure(&object("queue", &format!("link = 'core2'; vtns = [300]; rate = '8mbit'; {keys}")));
    rig.pause = Duration::ZERO;
}

/// A packet that is charged so many bytes.
fn costing(bytes: usize, ttl: u8, ecn: u8) -> Packet {
    v6(ttl).traffic_class(ecn).vtn(300).sized(bytes - 14 - 24)
}

#[track_caller]
fn offer(rig: &mut Rig, bytes: usize, verdicts: &[(vtn_router::Verdict, usize)]) {
    for &(verdict, count) in verdicts {
        for _ in 0..count {
            rig.check("core0", costing(bytes, 64, 0), ends(verdict).vtn(300).sending("core2", costing(bytes, 63, 0)));
        }
    }
}

fn three_paths(rig: &mut Rig) {
    configure(rig, "burst = 2900; delay = '10ms'");
    for _ in 0..2 {
        offer(rig, 1000, &[(Direct, 3), (Queued, 10), (QueueFull, 20)]);
        // Its neighbours on the link do not notice.
        rig.transit("core2", 100, |ttl| v6(ttl).vtn(100).data());
        rig.bench.wait(Duration::from_millis(3));
        offer(rig, 1000, &[(Queued, 3), (QueueFull, 1)]);
        rig.bench.wait(Duration::from_secs(1));
    }
}

fn devices_that_take_no_redirects(rig: &mut Rig) {
    rig.change(|_, host| host.devices.get_mut("core2").unwrap().takes_redirects = false);
    rig.slow(Punt::Device).transit("core2", 100, |ttl| v6(ttl).vtn(100).data());
    rig.transit("core3", 200, |ttl| v6(ttl).vtn(200).data());
}

/// Makes `core2` report a speed, and lets its queues drain.
fn set_speed(rig: &mut Rig, gbit: u64) {
    rig.change(|_, host| host.devices.get_mut("core2").unwrap().speed = Some(Rate(gbit * 1_000_000_000)));
}

fn percentages(rig: &mut Rig) {
    let queue = |keys: &str| object("queue", &format!("link = 'core2'; vtns = [300]; {keys}"));
    rig.pause = Duration::ZERO;
    // At 8 Mbit/s ten of these packets fit the delay, and one leaves each millisecond.
    rig.configure(&queue("rate = '0.08%'; burst = 2900; delay = '10ms'"));
    let carries = |rig: &mut Rig, times: usize| {
        offer(rig, 1000, &[(Direct, 3), (Queued, 10 * times), (QueueFull, 3)]);
        rig.bench.wait(Duration::from_millis(3));
        offer(rig, 1000, &[(Queued, 3 * times), (QueueFull, 1)]);
    };
    carries(rig, 1);
    set_speed(rig, 20);
    carries(rig, 2);
    // A link's `bandwidth` comes before its device's speed.
    rig.change(|intent, _| intent.links.get_mut("core2").unwrap().bandwidth = Some(Rate(10_000_000_000)));
    carries(rig, 1);

    for (gbit, percentage, rate) in [
        (10, "rate = '2.5%'", "rate = '250mbit'"),
        (10, "rate = '0.08%'; ceil = '100%'", "rate = '8mbit'; ceil = '10gbit'"),
        (25, "rate = '0.08%'; ceil = '100%'", "rate = '20mbit'; ceil = '25gbit'"),
        (25, "rate = '8mbit'; ceil = '0.1%'", "rate = '8mbit'; ceil = '25mbit'"),
        (40, "rate = '0%'; ceil = '33.3333%'", "rate = '0mbit'; ceil = '13333.32mbit'"),
    ] {
        // The debug form has all that the program is given: the default delay and burst, and every term of admission.
        let [relative, absolute] = [percentage, rate].map(|keys| {
            rig.configure("");
            set_speed(rig, gbit);
            rig.change(|intent, _| *intent = Rig::intent(&queue(keys)));
            let queues = &rig.bench.simulator().plan().queues;
            format!("{:?}", [0, 300].map(|vtn| &queues[rig.bench.queue("core2", VtnId(vtn))]))
        });
        assert_eq!(relative, absolute, "{percentage} of {gbit} Gbit/s");
    }
}

fn policing(rig: &mut Rig) {
    configure(rig, "burst = 2900; delay = '0'");
    offer(rig, 1000, &[(Direct, 3), (QueueFull, 3)]);
    for _ in 0..50 {
        rig.bench.wait(Duration::from_millis(1));
        offer(rig, 1000, &[(Direct, 1), (QueueFull, 1)]);
    }
}

/// A flood's packets count alike whether or not they meet the clock, and it holds up few that follow.
fn floods(rig: &mut Rig) {
    let queue = object("queue", "link = 'core2'; vtns = [300]; rate = '8mbit'; burst = 2900; delay = '0'");
    let encap = format!("encap = {{ segments = ['{FAR6}'] }}");
    rig.configure(&[queue, label(16, "vtn = 300; out = [17]; via = [{ @core2 }]"), policy("", 300, &encap)].concat());
    rig.pause = Duration::ZERO;
    let labelled = |label, ttl| v4(9).sized(100).labels(&[label], ttl);
    for (link, packet, out) in [
        ("core0", costing(150, 64, 0), costing(150, 63, 0)),
        ("core0", labelled(16, 64), labelled(17, 63)),
        ("edge0", v4(64).sized(100), outer(FAR6, 63).around(&v4(63).sized(100))),
    ] {
        let (direct, full) = [Direct, QueueFull].map(|end| ends(end).vtn(300).sending("core2", out.clone())).into();
        // A new jiffy ends a run of drops. It may begin in the short pause of one flood, but not of both.
        let unseen = [(); 2].map(|()| {
            rig.bench.wait(Duration::from_secs(1));
            rig.check(link, &packet, direct.clone());
            assert!((0..100).any(|_| rig.send(link, &packet).verdict == QueueFull));
            // After so many refusals, runs that double are dropped unseen, which takes no punt. The last is cut short.
            (0..255).for_each(|_| rig.check(link, &packet, full.clone()));
            for run in [1, 3, 7, 15, 31, 12] {
                rig.check(link, &packet, full.clone());
                (0..run).for_each(|_| rig.fast().check(link, &packet, full.clone()));
            }
            rig.bench.wait(Duration::from_micros(1100));
            let unseen = (0..100).position(|_| rig.fast().send(link, &packet).verdict == Direct).unwrap();
            rig.check(link, &packet, direct.clone());
            unseen
        });
        assert!((1..64).contains(&unseen[0].max(unseen[1])), "{unseen:?} were dropped although there was room");
    }
}

/// Past its budget a queue is policed, and still delivers its rate: 1,000 of these packets a second.
fn budget(rig: &mut Rig) {
    configure(rig, "burst = 2900; delay = '10ms'");
    rig.change(|intent, _| intent.node.queue_budget = 100);
    rig.pause = Duration::from_micros(500);
    let (packet, mut stats) = (costing(1000, 64, 0), rig.bench.simulator().stats());
    let (vtn, length) = (VtnId(300), packet.bytes.len() + 14);
    let queue = Some((rig.bench.queue("core2", vtn), length));
    // A policed queue also sends at once what is ahead of its guarantee, and only the slow path does that.
    let outcomes: Vec<_> = (0..4000).map(|_| rig.fast_or_slow(Punt::Queue).send("core0", &packet)).collect();
    for outcome in &outcomes {
        Tally { link: "core0", length, verdict: outcome.verdict, vtn, punt: outcome.punt, queue }.add_to(&mut stats);
    }
    assert_eq!(miscounted(&stats, &rig.bench.simulator().stats()), None);
    let [direct, queued, refused] =
        [Direct, Queued, OverBudget].map(|one| outcomes.iter().filter(|it| it.verdict == one).count());
    assert!((1960..=2020).contains(&(direct + queued)), "{direct} and {queued} packets left in two seconds");
    assert!((1..=200).contains(&queued) && refused > 0, "{queued} waited and {refused} were over the budget");
}

fn jumbo_frames_are_charged_whole(rig: &mut Rig) {
    configure(rig, "burst = 26000; delay = '18ms'");
    rig.set_mtu(9000);
    offer(rig, 9000, &[(Direct, 3), (Queued, 2), (QueueFull, 2)]);
}

fn congestion_marks(rig: &mut Rig) {
    for ecn in [1, 2] {
        configure(rig, "burst = 2900; delay = '10ms'");
        let through = |verdict, ecn| ends(verdict).vtn(300).sending("core2", costing(1000, 63, ecn));
        offer(rig, 1000, &[(Direct, 2)]);
        rig.check("core0", costing(1000, 64, ecn), through(Direct, ecn));
        rig.check("core0", costing(1000, 64, ecn), through(Queued, ecn));
        offer(rig, 1000, &[(Queued, 8)]);
        rig.check("core0", costing(1000, 64, ecn), through(Queued, 3).marked());
        rig.check("core0", costing(1000, 64, ecn), through(QueueFull, ecn));
    }
}
