//! Queues by themselves: their rate, their order, and how long many take to set up.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use vtn_tests::slices::{Bed, COPIES, Counters, Link, Load, OVERHEAD, Queue, beside, cpus};
use vtn_tests::xdp::Received;
use vtn_tests::{Router, slow_queues};

use crate::Contestant;
use crate::table::{Table, median, rate_name};

/// Seconds for a queue to fill, so that its burst is not counted.
const FILL: f64 = 0.2;
/// Seconds. A virtual machine that is paused delivers nothing, which the median of such slices tells from a wrong rate.
const SLICE: f64 = 0.1;

pub fn rate(seconds: f64) -> Result<Table> {
    let mut table = Table::new(
        "The rate of a queue that is offered twice as much",
        "delivered rate within 2%",
        &["delivered, % of the rate: median", "mean", "offered %"],
    );
    const RATES: [f64; 4] = [1e6, 1e7, 1e8, 1e9];
    let link = Link::new(1e10, (1..).zip(RATES).map(|(vtn, rate)| Queue::new(vtn, rate)));
    for bytes in [78, 1500, 9000] {
        for (contestant, senders) in [(Contestant::Vtn, 1), (Contestant::Vtn, 2), (Contestant::Linux, 1)] {
            let bed = Bed::new()?;
            if bytes > 1500 {
                bed.allow_jumbo_frames()?;
            }
            let bed = contestant.start(bed, &link)?;
            // The slower queues cost so little that they share a run.
            for queues in [&[(1, RATES[0]), (2, RATES[1]), (3, RATES[2])][..], &[(4, RATES[3])]] {
                for (&(_, rate), figures) in queues.iter().zip(overload(&bed, queues, bytes, senders, seconds)?) {
                    let from = if senders == 1 { "one CPU" } else { "two CPUs" };
                    let case = format!("{}, {bytes} bytes, {from}", rate_name(rate));
                    table.add(&case, contestant, &figures, (figures[1] - 100.0).abs() <= 2.0);
                }
            }
        }
    }
    Ok(table)
}

pub fn slow(seconds: f64) -> Result<Table> {
    let mut table = Table::new(
        "Some of 1,000 queues that are sized for 32 CPUs, each offered twice its rate in 1,500-byte frames",
        "delivered rate within 2%",
        &["delivered, % of the rate: median", "mean", "offered %"],
    );
    let all: Vec<_> = slow_queues::rates().map(|(vtn, mbit)| (vtn, 1e6 * f64::from(mbit))).collect();
    let sample = [1e7, 2.5e7, 5e7, 1e8].map(|rate| all[all.partition_point(|queue| queue.1 < rate)]);
    let serving = cpus()?[1];
    let link = Link::new(1e11, all.iter().map(|&(vtn, rate)| Queue::new(vtn, rate))).served_by(serving);
    for (senders, from) in [(1, "one CPU"), (2, "two CPUs")] {
        let bed = Bed::new()?;
        let router = Router::new(bed.inside())?.as_for_cpus(slow_queues::CPUS, serving, "out0")?;
        router.apply(&bed.config(&link))?;
        for ((_, rate), figures) in
            sample.iter().zip(overload(&bed, &sample, slow_queues::FRAME_LEN, senders, seconds)?)
        {
            let case = format!("{}, {from}", rate_name(*rate));
            table.add(&case, Contestant::Vtn, &figures, (figures[1] - 100.0).abs() <= 2.0);
        }
    }
    Ok(table)
}

/// What each of these queues delivers, in its median slice of time and in all, and is offered; in percent of its rate.
fn overload(bed: &Bed, queues: &[(u16, f64)], bytes: usize, senders: u8, seconds: f64) -> Result<Vec<[f64; 3]>> {
    let load = |&(vtn, rate): &(u16, f64)| {
        let load = Load::new(vtn, bytes, 2.0 * rate / f64::from(senders));
        let frames = rate / (8 * bytes) as f64;
        if frames > f64::from(COPIES) * 3e3 { load.multiplied() } else { load }
    };
    let loads: Vec<_> = queues.iter().map(load).collect();
    let cpus = cpus()?;
    let offer = |entry: usize| match entry < senders.into() {
        true => bed.offer_from(cpus[entry], 1 - entry, &loads, seconds + 2.0 * FILL),
        false => Ok(vec![]),
    };
    let look_after = |seconds| {
        thread::sleep(Duration::from_secs_f64(seconds));
        queues.iter().map(|queue| bed.sink.stream(queue.0)).collect::<Result<Vec<_>>>()
    };
    let pauses = [FILL].into_iter().chain((0..(seconds / SLICE) as u32).map(|_| SLICE));
    let (looks, sent) =
        beside(|| pauses.map(look_after).collect::<Result<Vec<_>>>(), || beside(|| offer(0), || offer(1)))?;
    let figures = queues.iter().enumerate().map(|(at, &(_, rate))| {
        let between = |before: &[Received], after: &[Received]| {
            let bits = 8 * (bytes + OVERHEAD) as u64 * (after[at].packets - before[at].packets);
            bits as f64 / (after[at].span - before[at].span).as_secs_f64().max(1e-9)
        };
        let typical = median(looks.windows(2).map(|pair| between(&pair[0], &pair[1])));
        let offered: f64 = [&sent.0, &sent.1].iter().filter_map(|sent| sent.get(at)).map(|sent| sent.rate).sum();
        [typical, between(&looks[0], &looks[looks.len() - 1]), offered].map(|found| 100.0 * found / rate)
    });
    Ok(figures.collect())
}

pub fn order(seconds: f64) -> Result<Table> {
    let mut table = Table::new(
        "Bursts over a steady load, which keep moving four queues between direct and queued",
        "0 inversions in a million packets, judged in the sink's XDP program",
        &["inversions", "packets received", "sent direct", "sent queued", "bursts sent"],
    );
    // A class sets a timer for each packet that it paces. Where those are dear, as in a virtual machine, twice this load
    // can be more than the serving CPU takes, and then no queue ever drains.
    const BURST: u32 = 125;
    let bed = Bed::new()?.start(&Link::new(1e9, (1..=4).map(|vtn| Queue::new(vtn, 1e8))))?;
    let loads = (1..=4).flat_map(|vtn| {
        let bursts = Load::new(vtn, 400, 4e7 + 1e6 * f64::from(vtn)).in_bursts(BURST);
        [bursts, Load::new(vtn, 400, 1e7)]
    });
    let sent = bed.offer(&loads.collect::<Vec<_>>(), 10.0 * seconds)?;
    let bursts = sent.iter().step_by(2).map(|sent| sent.packets).sum::<u64>() / u64::from(BURST);
    let mut sums = [0, 0, 0, 0, bursts];
    for vtn in 1..=4 {
        let (received, Counters { direct, queued, .. }) = (bed.received(vtn)?, bed.counters(vtn)?);
        sums.iter_mut()
            .zip([received.inversions, received.packets, direct, queued])
            .for_each(|(sum, more)| *sum += more);
    }
    let [inversions, packets, direct, queued, _] = sums;
    let telling = packets >= 1_000_000 && direct.min(queued) > packets / 20;
    let met = if inversions > 0 { Some(false) } else { telling.then_some(true) };
    table.add("100 Mbit/s, 400 bytes", Contestant::Vtn, &sums.map(|sum| sum as f64), met);
    Ok(table)
}

pub fn apply(_: f64) -> Result<Table> {
    let mut table = Table::new("10,000 VTNs, each with its own queue", "applied in under 5 s", &["seconds"]);
    let link = |first: f64, ceil: f64| {
        Link::new(1e11, (2..=10_000).map(|vtn| Queue::new(vtn, 1e6).ceil(ceil)).chain([Queue::new(1, first)]))
    };
    for (case, ceil) in [("", 1e6), (", each with a ceiling", 1e9)] {
        let bed = Bed::new()?;
        let router = Router::new(bed.inside())?;
        for (step, first) in [("first apply", 1e6), ("one rate changed", 2e6)] {
            let (config, start) = (bed.config(&link(first, ceil)), Instant::now());
            router.apply(&config)?;
            let seconds = start.elapsed().as_secs_f64();
            table.add(&format!("{step}{case}"), Contestant::Vtn, &[seconds], seconds < 5.0);
        }
    }
    Ok(table)
}
