//! One link: admission as XDP calls it, then the cpumap's thread, the HTB classes and the wire.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, VecDeque},
    ops::Range,
};

use vtn_common::{
    Word,
    admission::{
        Admission, Budget, Decision, Flood, LinkProfile, LinkSettings, LinkState, MILLISECOND, Pace, Profile,
        QueueState, Settings, Ticks, TokenCache,
    },
    tag::Tag,
};

use crate::source::{LARGE, Outcome, Source};

const MICROSECOND: Ticks = MILLISECOND / 1000;
/// How long the cpumap's thread takes to wake, and then for each frame.
const WAKE: Ticks = 20 * MICROSECOND;
const SERVICE: Ticks = 3 * MICROSECOND;
const JIFFY: Ticks = 4 * MILLISECOND;
pub const BUDGET: u32 = 200_000;

pub fn span(milliseconds: f64) -> Ticks {
    (milliseconds * MILLISECOND as f64) as Ticks
}

pub fn link(bandwidth: f64) -> LinkSettings {
    LinkSettings { bandwidth: bandwidth as u64, frame: LARGE.into(), cpus: 4 }
}

pub fn borrower(rate: f64, ceil: f64) -> Settings {
    Settings { rate: rate as u64, ceil: ceil as u64, delay_ns: None, burst: None, stepped: false }
}

pub fn fixed(rate: f64) -> Settings {
    borrower(rate, rate)
}

pub fn best_effort(unreserved: f64, bandwidth: f64) -> Settings {
    Settings { delay_ns: Some(10_000_000), stepped: true, ..borrower(unreserved, bandwidth) }
}

#[derive(Clone, Copy)]
struct Frame {
    source: usize,
    number: u64,
    offered_at: Ticks,
}

#[derive(Default)]
struct Class {
    frames: VecDeque<Frame>,
    /// When it has tokens again.
    ready_at: Ticks,
}

struct Queue {
    profile: Profile,
    state: QueueState,
    epoch: Word,
    /// By CPU.
    lanes: Vec<(TokenCache, Flood)>,
    classes: [Class; Pace::STEPS as usize + 1],
}

struct Stream {
    source: Source,
    sent: u64,
    highest: u64,
    waited: bool,
    outcome: Outcome,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Offer(usize),
    Serve,
    Dequeue(usize, Pace),
}

pub struct Model {
    /// When the CPU that serves the queues does nothing, rising, in milliseconds.
    pub stalls: Vec<Range<f64>>,
    /// The cpumap loses this many of the next frames.
    pub lose: u64,
    /// The frames that tc has given up.
    pub given_up: u64,
    /// The machine's uptime at the start.
    pub uptime: Ticks,
    /// Whether a frame that its token cache does not cover meets `conforms` before `decide`, as on the fast path.
    pub asks_conforms: bool,
    elapsed: Ticks,
    settings: LinkSettings,
    link_profile: LinkProfile,
    link: LinkState,
    budget: Budget,
    queues: Vec<Queue>,
    streams: Vec<Stream>,
    ring: VecDeque<(Frame, Tag)>,
    wire_free_at: f64,
    events: BinaryHeap<Reverse<(Ticks, Event)>>,
    random: u64,
}

impl Model {
    pub fn new(link: LinkSettings, queues: &[Settings], sources: &[Source]) -> Self {
        let queue = |settings| Queue {
            profile: Profile::new(settings, &link, 0),
            state: QueueState::default(),
            epoch: Word::default(),
            lanes: vec![Default::default(); link.cpus as usize],
            classes: Default::default(),
        };
        let stream = |source: &Source| Stream {
            source: source.clone(),
            sent: 0,
            highest: 0,
            waited: false,
            outcome: Outcome::default(),
        };
        let starts = sources.iter().enumerate().flat_map(|(index, source)| {
            (0..source.window.max(1)).map(move |_| Reverse((span(source.during.start), Event::Offer(index))))
        });
        Self {
            stalls: vec![],
            lose: 0,
            given_up: 0,
            uptime: span(3.6e6),
            asks_conforms: true,
            elapsed: 0,
            settings: link,
            link_profile: LinkProfile::new(&link),
            link: LinkState::default(),
            budget: Budget::default(),
            queues: queues.iter().map(queue).collect(),
            streams: sources.iter().map(stream).collect(),
            ring: VecDeque::new(),
            wire_free_at: 0.0,
            events: starts.collect(),
            random: 1,
        }
    }

    /// Changes a queue as the loader does.
    pub fn change(&mut self, queue: usize, settings: &Settings) {
        let queue = &mut self.queues[queue];
        queue.profile = Profile::new(settings, &self.settings, 0);
        queue.state.change_profile(&queue.epoch, &queue.profile, self.uptime + self.elapsed);
    }

    /// Goes on for so many milliseconds, and tells what became of each source meanwhile.
    pub fn run(&mut self, milliseconds: f64) -> Vec<Outcome> {
        let end = self.elapsed + span(milliseconds);
        while self.events.peek().is_some_and(|next| next.0.0 < end) {
            let Reverse((time, event)) = self.events.pop().unwrap();
            self.elapsed = time;
            match event {
                Event::Offer(source) => self.offer(source),
                Event::Serve => self.serve(),
                Event::Dequeue(queue, pace) => self.dequeue(queue, pace),
            }
        }
        self.elapsed = end;
        let outcomes = self.streams.iter_mut().map(|stream| std::mem::take(&mut stream.outcome));
        outcomes.map(|outcome| Outcome { rate: outcome.rate * 1e3 / milliseconds, ..outcome }).collect()
    }

    /// Where all token buckets, epochs and token caches stand.
    pub fn state(&self) -> Vec<u64> {
        let mut words = vec![self.link.token_bucket.lead(0)];
        for Queue { state, epoch, lanes, .. } in &self.queues {
            words.extend([state.cir.lead(0), state.pir.lead(0), epoch.get()]);
            words.extend(lanes.iter().flat_map(|(cache, _)| [cache.epoch, cache.credit.into(), cache.lent.into()]));
        }
        words
    }

    fn random(&mut self, below: u64) -> u64 {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.random >> 33) % below
    }

    /// Has the serving CPU do something, as soon after `time` as it is not stalled.
    fn schedule(&mut self, time: Ticks, event: Event) {
        let stall = self.stalls.get(self.stalls.partition_point(|stall| span(stall.end) <= time));
        let time = stall.filter(|stall| span(stall.start) <= time).map_or(time, |stall| span(stall.end));
        self.events.push(Reverse((time, event)));
    }

    fn offer(&mut self, index: usize) {
        let Source { rate, bytes, burst, window, during, .. } = self.streams[index].source.clone();
        if self.elapsed >= span(during.end) {
            return;
        }
        (0..=self.random(burst)).for_each(|_| self.admit(index));
        if window == 0 {
            let gap = (self.streams[index].sent * 8 * u64::from(bytes)) as f64 / rate * 1e3;
            // Without jitter, sources would lock into step with each other.
            let jitter = self.random(1000) as f64 * 8.0 * f64::from(bytes) / rate;
            self.events.push(Reverse((span(during.start + gap + jitter).max(self.elapsed), Event::Offer(index))));
        }
    }

    fn admit(&mut self, index: usize) {
        let stream = &mut self.streams[index];
        let Source { queue: id, bytes, cpus, window, .. } = stream.source;
        stream.sent += 1;
        let frame = Frame { source: index, number: stream.sent, offered_at: self.elapsed };
        let Queue { profile, state, epoch, lanes, .. } = &mut self.queues[id];
        let (cache, flood) = &mut lanes[stream.sent as usize % cpus];
        let admission = Admission {
            id: id as u16,
            profile,
            state,
            epoch,
            link_profile: &self.link_profile,
            link: &self.link,
            budget: &self.budget,
            capacity: Budget::per_window(BUDGET),
            now: self.uptime + self.elapsed,
        };
        let jiffy = (admission.now / JIFFY) as u32;
        let decision = if cache.spend(epoch, bytes) {
            Decision::Direct
        } else if let Some(refusal) = flood.refuse(id as u16, jiffy) {
            stream.outcome.unseen += 1;
            refusal
        } else if self.asks_conforms && admission.conforms(cache, bytes) {
            Decision::Direct
        } else {
            stream.outcome.punted += 1;
            flood.decide(&admission, cache, bytes, jiffy)
        };
        let outcome = &mut stream.outcome;
        match decision {
            Decision::Direct => {
                outcome.direct += 1;
                outcome.borrowed += u64::from(cache.lent);
                stream.waited = false;
                self.transmit(frame);
            }
            Decision::Queued { pace, sequence, congested } => {
                outcome.queued += 1;
                outcome.borrowed += u64::from(cache.lent);
                outcome.congested += u64::from(congested);
                outcome.switches += u64::from(!std::mem::replace(&mut stream.waited, true));
                assert!(profile.has(pace), "the queue has no class for {pace:?}");
                if self.lose > 0 {
                    self.lose -= 1;
                    return;
                }
                if self.ring.is_empty() {
                    self.schedule(self.elapsed + WAKE, Event::Serve);
                }
                self.ring.push_back((frame, Tag::new(id as u16, 0, 0).waiting(pace, sequence)));
            }
            Decision::Full | Decision::OverBudget => {
                outcome.dropped += 1;
                if window != 0 {
                    let retry = self.elapsed + 5 * MILLISECOND + self.random(5 * MILLISECOND);
                    self.events.push(Reverse((retry, Event::Offer(index))));
                }
            }
        }
    }

    fn serve(&mut self) {
        let (frame, tag) = self.ring.pop_front().unwrap();
        let (id, pace, now) = (usize::from(tag.queue()), tag.pace().unwrap(), self.uptime + self.elapsed);
        let queue = &mut self.queues[id];
        queue.state.backlog.pace_frame(&queue.profile, pace, self.streams[frame.source].source.bytes, now);
        self.given_up += queue.state.backlog.arrive(tag.sequence(), now);
        let frames = &mut queue.classes[usize::from(pace.number())].frames;
        frames.push_back(frame);
        if frames.len() == 1 {
            self.dequeue(id, pace);
        }
        if !self.ring.is_empty() {
            self.schedule(self.elapsed + SERVICE, Event::Serve);
        }
    }

    fn dequeue(&mut self, id: usize, pace: Pace) {
        let now = self.uptime + self.elapsed;
        loop {
            let Queue { profile, classes, .. } = &mut self.queues[id];
            let class = &mut classes[usize::from(pace.number())];
            if class.ready_at > now && !class.frames.is_empty() {
                let time = class.ready_at - self.uptime;
                return self.schedule(time, Event::Dequeue(id, pace));
            }
            let Some(frame) = class.frames.pop_front() else { return };
            let cost = profile.cost(pace).of(self.streams[frame.source].source.bytes);
            class.ready_at = class.ready_at.max(now - profile.bucket) + cost;
            self.transmit(frame);
        }
    }

    fn transmit(&mut self, frame: Frame) {
        let Stream { source, highest, outcome, .. } = &mut self.streams[frame.source];
        let (now, bits) = (self.elapsed as f64 / MILLISECOND as f64, 8.0 * f64::from(source.bytes));
        outcome.rate += bits;
        outcome.inversions += u64::from(frame.number < *highest);
        *highest = frame.number.max(*highest);
        outcome.wait = outcome.wait.max((self.elapsed - frame.offered_at) as f64 / MILLISECOND as f64);
        outcome.wire_wait = outcome.wire_wait.max(self.wire_free_at - now);
        self.wire_free_at = self.wire_free_at.max(now) + bits * 1e3 / self.settings.bandwidth as f64;
        if source.window != 0 {
            self.events.push(Reverse((self.elapsed + 100 * MICROSECOND, Event::Offer(frame.source))));
        }
    }
}
