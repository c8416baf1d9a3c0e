//! What the programs and the test bed both know. The test bed includes this file, and no struct in it has padding.

/// The UDP destination port of stream 0.
pub const FIRST_PORT: u16 = 20_000;
/// A probe ends in its sequence number and the low half of its sending time in nanoseconds, both big-endian.
pub const PROBE_LEN: usize = 8;
/// The delay histogram splits each power of two into 2^this buckets.
pub const BUCKET_BITS: u32 = 4;
/// Enough buckets for any 32-bit delay.
pub const BUCKETS: usize = (33 - BUCKET_BITS as usize) << BUCKET_BITS;

/// What the sink saw of one stream.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Tally {
    pub packets: u64,
    pub bytes: u64,
    pub inversions: u64,
    pub marked: u64,
    pub first_ns: u64,
    pub last_ns: u64,
    pub highest_sequence: u64,
    pub delays: [u32; BUCKETS],
}

/// The longest frame of the closed loop, in 8-byte words.
pub const FRAME_WORDS: usize = 192;
/// How many words at the start of a frame the reflector can restore. All beyond them is zeros, but for the tag.
pub const HEAD_WORDS: usize = 24;
/// How many bytes at the start of a frame are written anew in a mix: two cache lines.
pub const MIX_HEAD: usize = 128;
/// The length of those frames of a mix that are shorter than that.
pub const MIX_SHORT: usize = 78;
/// A frame's tag is the index of its exchange, in this many bytes.
pub const TAG_LEN: usize = size_of::<u32>();
/// A paced loop reads the clock once in this many frames.
pub const PACE_BATCH: u64 = 16;
/// The adjacent bytes that may differ among the variants of a frame.
pub type Window = [u64; 2];

/// The reflector's constants. The verifier knows them, and removes the code that they leave unused.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Plan {
    /// Not zero if frames go back by the port that they came by.
    pub hairpin: u32,
    /// Not zero if the loop holds one frame, whose time away from the reflector is recorded.
    pub timed: u32,
    /// Not zero if frames are counted and dropped, and never go back.
    pub absorbs: u32,
    /// Not zero if a frame takes a random shape on each lap. Its tag is then at its end.
    pub mixes: u32,
    /// If not zero, the least time that [`PACE_BATCH`] frames take.
    pub batch_ns: u32,
    /// Bytes that the router adds to a frame, unless they are mixed.
    pub growth: i32,
    /// A bit for each word to restore.
    pub restore: u32,
    /// No word to restore, nor the window or the tag, ends beyond this offset.
    pub span: u32,
    /// With more than one shape, each exchange has its own.
    pub shapes: u32,
    /// With any variants, each exchange is the one shape with a window of its own.
    pub variants: u32,
    /// The offset of the tag in a frame as it is sent.
    pub tag: u32,
    /// The offset of the window in a frame as it is sent.
    pub window: u32,
    /// The bits of a frame that comes back which are not compared.
    pub free: [u64; HEAD_WORDS],
}

/// A frame as it is sent.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Shape {
    pub len: u32,
    /// Bytes that the router adds to it.
    pub growth: i32,
    /// In a mix, the first of the adjacent shapes that it may take next, and their number.
    pub first_successor: u32,
    pub successors: u32,
    pub head: [u64; HEAD_WORDS],
}

/// A frame as it must come back, with a tag of 0.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Outcome {
    pub len: u64,
    /// Not zero if the router chooses the MACs. Those that it chose first are kept in `head`.
    pub multipath: u32,
    /// Not zero once it has been compared.
    pub compared: u32,
    pub head: [u64; HEAD_WORDS],
}

/// The state of one run of the closed loop.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Run {
    pub frames: u64,
    /// Frames until one is next inspected: compared with what is expected, and timed.
    pub countdown: u64,
    /// The next variant, or in a mix the state of the random numbers.
    pub cursor: u64,
    /// When a paced loop may send its next batch.
    pub due_ns: u64,
    pub period: u64,
    /// When to start timing; then, when timing did start.
    pub start_ns: u64,
    pub start_frames: u64,
    /// When to stop; then, when the loop did stop.
    pub end_ns: u64,
    pub end_frames: u64,
    /// When a timed frame was last sent.
    pub sent_ns: u64,
    /// Frames taken out of the loop at its end.
    pub drained: u64,
    /// Outcomes that this run was the first to compare.
    pub newly_compared: u64,
    /// The length of the first wrong frame, which stays in `seen`.
    pub wrong_len: u64,
    pub seen_tag: u64,
    pub seen: [u64; FRAME_WORDS],
}

/// Repeated test runs look at the clock once in this many.
pub const STINT_STEP: u64 = 4_096;

/// One CPU's repeated test runs.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Stint {
    pub runs: u64,
    pub first_ns: u64,
    pub last_ns: u64,
    /// The start of the frame before the first run, to beyond an IPv6 hop limit.
    pub head: [u64; 3],
}
