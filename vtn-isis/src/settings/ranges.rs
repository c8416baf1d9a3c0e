//! The numbers that keys may hold. The schema and the validation both take them from here.

use std::ops::RangeInclusive;

use crate::compute::{MAX_LABEL, MAX_LINK_METRIC, MAX_PATH_METRIC};

/// Labels below 16 are reserved (RFC 3032).
pub(super) const LABELS: RangeInclusive<u32> = 16..=MAX_LABEL;
/// The indexes of the largest SRGB. The SRGB that is set narrows them.
pub(super) const SID_INDEXES: RangeInclusive<u32> = 0..=*LABELS.end() - *LABELS.start();
/// The sizes of an SRGB that starts at the first label. A later start narrows them.
pub(super) const SRGB_SIZES: RangeInclusive<u32> = 1..=*SID_INDEXES.end() + 1;
pub(super) const MT_IDS: RangeInclusive<u16> = 0..=4_095;
pub(super) const FLEX_ALGORITHMS: RangeInclusive<u8> = 128..=255;
/// VTN 0 exists without being defined.
pub(super) const DEFINED_VTNS: RangeInclusive<u32> = 1..=u32::MAX;
pub(super) const LINK_METRICS: RangeInclusive<u32> = 1..=MAX_LINK_METRIC;
pub(super) const PREFIX_METRICS: RangeInclusive<u32> = 0..=MAX_PATH_METRIC;
pub(super) const WEIGHTS: RangeInclusive<u32> = 1..=1_000;
pub(super) const RISK_GROUPS: RangeInclusive<u32> = 0..=u32::MAX;
pub(super) const LSP_SIZES: RangeInclusive<usize> = 1_024..=1_497;
pub(super) const LSP_COUNTS: RangeInclusive<usize> = 16..=1_000_000;
pub(super) const DATABASE_SIZES: RangeInclusive<usize> = 16_384..=1 << 30;
/// The most bits of a locator block and one compressed SID together.
pub(super) const MAX_CSID_BITS: u16 = 120;
/// The bits of either of the two, which leave a byte for the other.
pub(super) const CSID_BITS: RangeInclusive<u16> = 8..=MAX_CSID_BITS - 8;
