//! Works out, from whole frames before and after a router, the least that the reflector must do to each.

use anyhow::{Context, Result, ensure};
use bytemuck::{Pod, Zeroable};

use super::layout::{FRAME_WORDS, HEAD_WORDS, MIX_HEAD, MIX_SHORT, Outcome, PACE_BATCH, Plan, Shape, TAG_LEN, Window};
use crate::Mac;

/// A frame keeps its shape unless they are mixed, and the loop must hold one of each.
const MAX_SHAPES: usize = 64;

/// The MACs that a frame leaves a router with, which tell its egress device and its next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    /// The egress device's.
    pub source: Mac,
    /// The next hop's.
    pub destination: Mac,
}

impl Path {
    pub(super) fn of(frame: &[u8]) -> Self {
        Self { source: Mac(words(&frame[6..])), destination: Mac(words(frame)) }
    }
}

/// A frame that goes into the router, and the frame that must come out. Both are zeros from byte 192 on.
#[derive(Clone, Debug)]
pub struct Exchange {
    /// What goes in. Four bytes of it are overwritten with a [tag](Script::tag).
    pub sent: Vec<u8>,
    /// What comes out.
    pub expected: Vec<u8>,
    /// If there are any, the router chooses one in place of the MACs in `expected`, and must keep to it. It must spread
    /// the exchanges that have the same paths over all of them.
    pub paths: Vec<Path>,
}

impl Exchange {
    fn growth(&self) -> isize {
        self.expected.len() as isize - self.sent.len() as isize
    }
}

/// The traffic of a closed loop.
///
/// Exchanges of one length, in any number, may differ within 16 adjacent bytes as they are sent, and every frame takes
/// the next on each lap. Of exchanges with several lengths there are at most 64, and a frame keeps its own. Either way
/// the router must change the length of all by the same amount. None of this holds for a [mix](Script::mixed).
#[derive(Clone, Debug, Default)]
pub struct Script {
    /// At least one. The loop is filled with the first ones.
    pub exchanges: Vec<Exchange>,
    /// Bits of the expected frames that the router may choose, as offsets and masks.
    pub free_bits: Vec<(usize, u8)>,
    /// The offset of four bytes that the router carries unchanged, in which the reflector numbers the exchanges. By
    /// default they are the last of the shortest frame, or in a mix of each frame.
    pub tag: Option<usize>,
    /// On each lap a frame becomes a random exchange of its own length, which is 78 bytes or at least 128; those two
    /// count as one. The exchanges may differ in any way within 128 bytes, which are all written each time.
    pub mixed: bool,
    /// The most frames a second that the loop may carry; at least 2 million.
    pub pace: Option<f64>,
}

pub(super) struct Compiled {
    pub plan: Plan,
    /// Each exchange's index in the other lists.
    pub tags: Vec<u32>,
    pub shapes: Vec<Shape>,
    pub windows: Vec<Window>,
    pub outcomes: Vec<Outcome>,
}

impl Compiled {
    /// The frame that starts an exchange.
    pub fn tagged(&self, exchange: &Exchange, tag: u32) -> Vec<u8> {
        let mut frame = exchange.sent.clone();
        frame[tag_offset(&self.plan, exchange)..][..TAG_LEN].copy_from_slice(&tag.to_ne_bytes());
        frame
    }
}

impl Script {
    pub(super) fn compile(&self) -> Result<Compiled> {
        let shortest = self.lengths().min().context("a script needs a frame")?;
        ensure!(shortest >= 60, "a frame has at least 60 bytes");
        let mut compiled = if self.mixed { self.compile_mix()? } else { self.compile_alike(shortest)? };

        let free: &mut [u8] = bytemuck::bytes_of_mut(&mut compiled.plan.free);
        for &(offset, mask) in &self.free_bits {
            *free.get_mut(offset).context("a free bit is out of reach")? |= mask;
        }
        if let Some(pace) = self.pace {
            ensure!(pace >= 2e6, "the reflector cannot wait long enough for a pace of {pace} frames a second");
            compiled.plan.batch_ns = (PACE_BATCH as f64 * 1e9 / pace).ceil() as u32;
        }
        compiled.outcomes = vec![Outcome::zeroed(); self.exchanges.len()];
        for (exchange, &tag) in self.exchanges.iter().zip(&compiled.tags) {
            compiled.outcomes[tag as usize] = outcome(exchange, tag_offset(&compiled.plan, exchange))?;
        }
        Ok(compiled)
    }

    fn lengths(&self) -> impl Iterator<Item = usize> {
        self.exchanges.iter().map(|exchange| exchange.sent.len())
    }

    /// Puts the exchanges that may follow each other side by side.
    fn compile_mix(&self) -> Result<Compiled> {
        ensure!(self.tag.is_none(), "the tag of a mix is at the end of each frame");
        let class = |&index: &usize| self.exchanges[index].sent.len().max(MIX_HEAD);
        let mut order = Vec::from_iter(0..self.exchanges.len());
        order.sort_by_key(class);
        let (mut tags, mut shapes) = (vec![0; order.len()], vec![]);
        for alike in order.chunk_by(|a, b| class(a) == class(b)) {
            let (first_successor, successors) = (shapes.len() as u32, alike.len() as u32);
            for &index in alike {
                let exchange = &self.exchanges[index];
                let len = exchange.sent.len();
                ensure!(
                    len == MIX_SHORT || len >= MIX_HEAD,
                    "a mix's frames have {MIX_SHORT} bytes, or {MIX_HEAD} or more"
                );
                ensure!(is_blank_from(&exchange.sent, MIX_HEAD), "a mix's frames are zeros from byte {MIX_HEAD} on");
                tags[index] = shapes.len() as u32;
                shapes.push(Shape { first_successor, successors, ..shape(exchange) });
            }
        }
        let plan = Plan { mixes: 1, shapes: shapes.len() as u32, ..Plan::zeroed() };
        Ok(Compiled { plan, tags, shapes, windows: vec![], outcomes: vec![] })
    }

    fn compile_alike(&self, shortest: usize) -> Result<Compiled> {
        let (growth, count) = (self.exchanges[0].growth(), self.exchanges.len());
        ensure!(self.exchanges.iter().all(|exchange| exchange.growth() == growth), "frames must grow alike");
        let (tag, restore) = (self.tag.unwrap_or(shortest - TAG_LEN), self.words_to_restore(growth)?);
        let restored = 8 * (u32::BITS - restore.leading_zeros()) as usize;
        ensure!(restored <= shortest - TAG_LEN, "the router changes the payload, or there is too little of it");
        ensure!(tag <= shortest - TAG_LEN, "the tag is beyond the end of a frame");
        let span = if count > 1 { shortest } else { restored };
        let mut plan = Plan { growth: growth as i32, restore, span: span as u32, tag: tag as u32, ..Plan::zeroed() };

        let (mut windows, mut shapes) = (vec![], &self.exchanges[..]);
        if count > 1 && self.lengths().all(|len| len == shortest) {
            let offset = self.window()?;
            windows = self.exchanges.iter().map(|exchange| words(&exchange.sent[offset..])).collect();
            (plan.window, shapes) = (offset as u32, &shapes[..1]);
        } else {
            ensure!(count <= MAX_SHAPES, "at most {MAX_SHAPES} frames of several lengths");
            ensure!(self.tag.is_none(), "only variants of one frame can have their tag among the headers");
        }
        (plan.shapes, plan.variants) = (shapes.len() as u32, windows.len() as u32);
        let (tags, shapes) = ((0..count as u32).collect(), shapes.iter().map(shape).collect());
        Ok(Compiled { plan, tags, shapes, windows, outcomes: vec![] })
    }

    /// A bit for each word that differs from what was sent, once the frame has its old length again.
    fn words_to_restore(&self, growth: isize) -> Result<u32> {
        let mut restore = 0;
        for Exchange { sent, expected, paths } in &self.exchanges {
            if !paths.is_empty() {
                restore |= 0b11;
            }
            for (offset, byte) in sent.iter().enumerate().take(8 * HEAD_WORDS) {
                let after = offset.checked_add_signed(growth);
                if after.is_none_or(|at| expected[at] != *byte || self.free_bits.iter().any(|free| free.0 == at)) {
                    restore |= 1 << (offset / 8);
                }
            }
            ensure!(is_blank_from(sent, 8 * HEAD_WORDS), "a frame is zeros from byte {} on", 8 * HEAD_WORDS);
        }
        Ok(restore)
    }

    /// The offset of the first window that covers all differences among the frames that are sent. A later one might
    /// reach into a cache line that the router would otherwise keep.
    fn window(&self) -> Result<usize> {
        let first = &self.exchanges[0].sent;
        let varies = |&at: &usize| self.exchanges.iter().any(|exchange| exchange.sent[at] != first[at]);
        let end = (0..first.len().min(8 * HEAD_WORDS)).rfind(varies).map_or(0, |last| last + 1);
        let offset = end.saturating_sub(size_of::<Window>());
        let before = (0..offset).find(varies);
        ensure!(before.is_none(), "frames of one length may differ only within {} bytes", size_of::<Window>());
        Ok(offset)
    }
}

/// Where the tag is in a frame as it is sent.
fn tag_offset(plan: &Plan, exchange: &Exchange) -> usize {
    if plan.mixes == 0 { plan.tag as usize } else { exchange.sent.len() - TAG_LEN }
}

fn shape(exchange: &Exchange) -> Shape {
    let (len, growth) = (exchange.sent.len() as u32, exchange.growth() as i32);
    Shape { len, growth, head: words(&exchange.sent), ..Shape::zeroed() }
}

fn outcome(exchange: &Exchange, tag_offset: usize) -> Result<Outcome> {
    let mut frame = exchange.expected.clone();
    ensure!(frame.len() <= 8 * FRAME_WORDS, "a frame has at most {} bytes", 8 * FRAME_WORDS);
    ensure!(is_blank_from(&frame, 8 * HEAD_WORDS), "a frame is zeros from byte {} on", 8 * HEAD_WORDS);
    let tag_offset = tag_offset.checked_add_signed(exchange.growth()).context("the router removes the tag")?;
    frame[tag_offset..][..TAG_LEN].fill(0);
    let multipath = u32::from(!exchange.paths.is_empty());
    Ok(Outcome { len: frame.len() as u64, multipath, compared: 0, head: words(&frame) })
}

fn is_blank_from(frame: &[u8], offset: usize) -> bool {
    frame.get(offset..).is_none_or(|rest| [0; 8 * FRAME_WORDS].starts_with(rest))
}

/// As many of these bytes as fit, then zeros.
fn words<T: Pod>(bytes: &[u8]) -> T {
    let mut value = T::zeroed();
    let len = bytes.len().min(size_of::<T>());
    bytemuck::bytes_of_mut(&mut value)[..len].copy_from_slice(&bytes[..len]);
    value
}
