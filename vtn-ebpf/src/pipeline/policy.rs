//! Edge policies. [`vtn_common::policy`] describes the classifier.

use core::{hint::unlikely, mem::MaybeUninit};

use vtn_common::{Punt, at, fib_entry::kind, opaque, policy::*, trie::Entry};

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

/// The FIB entry of the first policy that matches, or 0.
#[inline(always)]
fn find(frame: impl Path, packet: &Packet) -> Step<u32> {
    let classifier = config!(node).policies;
    if classifier == 0 {
        return Ok(0);
    }
    let (cells, ip) = (direct::line(classifier), packet.ip(*frame));
    let header = |word: u32| cells[word as usize / 4].words[word as usize % 4];
    let address_root = |field| if packet.layer == layer::IPV6 { header(field + IPV6) } else { header(field) };

    // The first 64 policies that are in all rows so far, and the overlap of the rows' first runs of later ones.
    let (mut policies, mut latest_run, mut runs_end) = (u64::MAX, Run(0), u32::MAX);
    let mut rows = MaybeUninit::<Rows>::uninit();
    // SAFETY: its fields are integers.
    let rows = unsafe { zeroed(&mut rows) };
    macro_rules! narrow_by {
        ($field:expr, $bits:literal, $value:expr) => {
            narrow_by!($field, header($field), $bits, Key { high: $value << (64 - $bits), low: 0 })
        };
        ($field:expr, $root:expr, $bits:expr, $key:expr) => {
            let root = $root;
            if root != UNUSED {
                let row = fib::longest_match(frame, Entry(root), $key, $bits, false)?;
                let first = direct::cell(header(ROWS) + row).halves();
                policies &= first[0];
                (latest_run, runs_end) = (Run(latest_run.0.max(first[1])), runs_end.min(Run(first[1]).last()));
                // SAFETY: it comes from a reference. Volatile, so that the rows take no registers.
                unsafe { (&raw mut rows.cells[$field as usize]).write_volatile(row) };
            }
        };
    }
    narrow_by!(PORT, 20, u64::from(packet.ingress) << 12 | u64::from(packet.vlan));
    if header(NAMES_SERVICE) != 0 {
        narrow_by!(DSCP, 6, u64::from(ip.class()? >> 2));
        narrow_by!(PROTOCOL, 8, u64::from(packet.protocol));
        narrow_by!(SOURCE_PORT, 17, packet.ports >> 16);
        narrow_by!(DESTINATION_PORT, 17, packet.ports >> 32 << 16 | packet.ports & 0xffff);
    }
    let bits = fib::address_bits(frame, packet.layer);
    narrow_by!(SOURCE, address_root(SOURCE), bits, ip.source()?);
    narrow_by!(DESTINATION, address_root(DESTINATION), bits, ip.destination()?);

    if policies != 0 {
        return Ok(chosen(header(FIB_ENTRIES), 0, policies));
    } else if latest_run.first() <= runs_end {
        note_policy(|| latest_run.first());
        return Ok(latest_run.fib_entry());
    } else if latest_run == Run::NONE {
        return Ok(0);
    }
    rows.start = header(ROWS);
    let position = later_policy(rows)?;
    Ok(if position == 0 { 0 } else { chosen(header(FIB_ENTRIES), position / 64, 1 << (position % 64)) })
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

/// The rows that a packet's fields have led to.
#[repr(C, align(8))]
struct Rows {
    start: u32,
    cells: [u32; FIELDS],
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
