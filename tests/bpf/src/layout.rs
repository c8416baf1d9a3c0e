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
/// How many words at the start of a frame the reflector can restore.
pub const HEAD_WORDS: usize = 24;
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
    /// Bytes that the router adds to a frame.
    pub growth: i32,
    /// A bit for each word to restore.
    pub restore: u32,
    /// No word to restore, nor the window or the tag, ends beyond this offset.
    pub span: u32,
    /// With more than one shape, a frame's tag is the index of its shape.
    pub shapes: u32,
    /// With any variants, a frame's tag is the index of its variant.
    pub variants: u32,
    /// The offset of the 32-bit tag in a frame as it is sent.
    pub tag: u32,
    /// The offset of the window in a frame as it is sent.
    pub sent_window: u32,
    /// The offset of the window in a frame as it comes back.
    pub expected_window: u32,
}

/// A frame of one length, before and after the router.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Shape {
    pub sent: [u64; HEAD_WORDS],
    pub expected_len: u64,
    pub expected: [u64; FRAME_WORDS],
    /// The bits of `expected` that must match.
    pub compared: [u64; FRAME_WORDS],
}

/// How one variant differs from its shape after the router.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Outcome {
    /// It holds the next hop's MAC.
    pub first_word: u64,
    pub window: Window,
}

/// The state of one run of the closed loop.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Run {
    pub frames: u64,
    /// Frames until one is next inspected: compared with what is expected, and timed.
    pub countdown: u64,
    pub next_variant: u64,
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
    /// The length of the first wrong frame, which stays in `seen`.
    pub wrong_len: u64,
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
