//! Edge policies. [`vtn_common::policy`] describes the classifier.

use core::{hint::unlikely, mem::MaybeUninit};

use vtn_common::{
    Punt, at,
    fib_entry::kind,
    opaque,
    policy::*,
    trie::{Cell, Entry, Reach},
};

use super::{fib, flow};
use crate::{
    packet::{Packet, layer, state},
    path::Path,
    slow::hop_by_hop,
    sys::{
        Step,
        direct::{self, Key},
        maps,
        verifier::{up_to, zeroed},
    },
};

stage!(
    /// Gives a packet from an edge link its VTN. Returns the FIB entry that encapsulates it, or 0.
    pub fn apply_policy(frame: impl Path, packet: &mut Packet) -> Step<u32> {
        if unlikely(packet.has(state::HAS_OPTION)) {
            hop_by_hop::disarm(frame.punt(Punt::Options)?, packet.offset)?;
        }
        packet.hash = config!(node).hash_seed;
        flow::hash_ip(frame, packet, packet.offset, packet.layer)?;
        packet.flags = packet.flags & !state::EDGE | state::DECIDED | state::HASHED;

        let id = find(frame, packet)?;
        if id == 0 {
            return Ok(0);
        }
        let entry = direct::fib_entry(id);
        packet.vtn = entry.vtn.into();
        packet.note_topology(entry.topology.into());
        Ok(if entry.kind == kind::CLASSIFY { 0 } else { id })
    }
);

/// The rows that a packet's fields have led to so far, and what they have in common.
#[repr(C, align(8))]
struct Rows {
    /// The first 64 policies.
    policies: u64,
    /// The overlap of the rows' first runs of later ones.
    latest_run: Run,
    runs_end: u32,
    /// The cell of row 0, and by field each row's distance from there.
    start: u32,
    cells: [u32; FIELDS],
}

impl Rows {
    #[inline(always)]
    fn narrow(&mut self, field: u32, row: u32) {
        let [policies, run] = *direct::cell(self.start + row).halves();
        self.policies &= policies;
        self.latest_run = Run(self.latest_run.0.max(run));
        self.runs_end = self.runs_end.min(Run(run).last());
        self.cells[field as usize] = row;
    }

    /// The same by a field of a few bits, if a policy names it.
    #[inline(always)]
    fn narrow_by(&mut self, classifier: Classifier, field: u32, bits: u32, value: u64) {
        let (root, key) = (classifier.word(field), Key { high: value << (64 - bits), low: 0 });
        if root != UNUSED {
            let reach = Reach { bits, packed: false, ..Reach::WHOLE };
            self.narrow(field, direct::longest_match(Entry(root), reach, key).unwrap_or(0));
        }
    }
}

#[derive(Clone, Copy)]
struct Classifier(&'static [Cell; 4]);

impl Classifier {
    #[inline(always)]
    fn word(self, index: u32) -> u32 {
        self.0[index as usize / 4].words[index as usize % 4]
    }
}

subprogram!(
    /// `class` is the traffic class, and above it the protocol.
    fn narrow_by_service(rows: &mut Rows, classifier: u32, class: u32, ports: u64) -> Step<u32> {
        let classifier = Classifier(direct::line(classifier));
        rows.narrow_by(classifier, DSCP, 6, u64::from(class as u8 >> 2));
        rows.narrow_by(classifier, PROTOCOL, 8, u64::from(class >> 8));
        rows.narrow_by(classifier, SOURCE_PORT, 17, ports >> 16);
        rows.narrow_by(classifier, DESTINATION_PORT, 17, ports >> 32 << 16 | ports & 0xffff);
        Ok(0)
    }
);

/// The FIB entry of the first policy that matches, or 0.
#[inline(always)]
fn find(frame: impl Path, packet: &Packet) -> Step<u32> {
    let first_cell = config!(node).policies;
    if first_cell == 0 {
        return Ok(0);
    }
    let (classifier, ip) = (Classifier(direct::line(first_cell)), packet.ip(*frame));
    let mut rows = MaybeUninit::<Rows>::uninit();
    // SAFETY: its fields are integers.
    let rows = unsafe { zeroed(&mut rows) };
    (rows.policies, rows.runs_end, rows.start) = (u64::MAX, u32::MAX, classifier.word(ROWS));

    if classifier.word(NAMES_SERVICE) != 0 {
        narrow_by_service(rows, first_cell, packet.protocol << 8 | u32::from(ip.class()?), packet.ports)?;
    }
    rows.narrow_by(classifier, PORT, 20, (packet.ingress << 12 | packet.vlan).into());
    macro_rules! narrow_by_address {
        ($field:expr, $address:expr) => {
            let root =
                if packet.layer == layer::IPV6 { classifier.word($field + IPV6) } else { classifier.word($field) };
            if root != UNUSED {
                let bits = fib::address_bits(packet.layer);
                rows.narrow($field, fib::longest_match(frame, Entry(root), $address, bits, false)?);
            }
        };
    }
    narrow_by_address!(SOURCE, ip.source()?);
    narrow_by_address!(DESTINATION, ip.destination()?);

    let Rows { policies, latest_run, runs_end, .. } = *rows;
    if policies != 0 {
        return Ok(chosen(classifier.word(FIB_ENTRIES), 0, policies));
    } else if latest_run.first() <= runs_end {
        note_policy(|| latest_run.first());
        return Ok(latest_run.fib_entry());
    } else if latest_run == Run::NONE {
        return Ok(0);
    }
    let position = later_policy(rows)?;
    Ok(if position == 0 { 0 } else { chosen(classifier.word(FIB_ENTRIES), position / 64, 1 << (position % 64)) })
}

#[inline(always)]
fn note_policy(position: impl FnOnce() -> u32) {
    if let Some(trace) = maps::trace() {
        trace.policy = position() as u16;
    }
}

/// The FIB entry of the first of the policies in one word of a row.
#[inline(always)]
fn chosen(fib_entries: u32, word: u32, policies: u64) -> u32 {
    note_policy(|| word * 64 + lowest_bit(policies));
    direct::list_word(fib_entries, word * 64 + entry_place(policies))
}

subprogram!(
    /// The position of the first policy past the first 64 that is in all rows, or 0.
    fn later_policy(rows: &mut Rows) -> Step<u32> {
        let in_all = |index: u32| {
            let word = |row: &u32| *at(direct::cell(rows.start + row + index / 2).halves(), index);
            rows.cells.iter().map(word).fold(u64::MAX, |all, word| all & word)
        };
        let mut summary = in_all(SUMMARY) & !1;
        for _ in up_to(64) {
            if summary == 0 {
                break;
            }
            let word = lowest_bit(summary);
            summary &= summary - 1;
            let policies = in_all(SUMMARY + word);
            if policies != 0 {
                return Ok(word * 64 + lowest_bit(policies));
            }
        }
        Ok(0)
    }
);

/// `trailing_zeros` without a branch or a table, both of which cost the verifier dear in a loop.
#[inline(always)]
fn lowest_bit(bits: u64) -> u32 {
    (opaque((!bits & bits.wrapping_sub(1)) as usize) as u64).count_ones()
}
