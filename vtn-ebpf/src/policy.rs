//! Edge policies. [`vtn_common::policy`] describes the classifier.

use core::mem::MaybeUninit;

use vtn_common::{
    action::kind,
    at, opaque,
    policy::*,
    trie::{Entry, Reach},
};

use crate::{
    direct,
    flow::{self, Fields, Flow},
    maps, options,
    packet::{layer, state, subprogram, up_to, zeroed},
    route::Address,
};

subprogram! {
    /// Gives a packet from an edge link its VTN. Returns the action that encapsulates it, or 0.
    pub fn apply_policy(frame, packet) {
        packet.flags = packet.flags & !state::EDGE | state::DECIDED;
        if packet.has(state::HAS_OPTION) {
            options::disarm(frame, packet)?;
        }
        packet.hash = directory!(node).hash_seed;
        flow::identify(frame, packet, packet.offset.into(), packet.layer.into())?;
        packet.flags |= state::HASHED;

        let header = Flow::at(frame, packet.offset.into(), packet.layer)?;
        let flow = Flow { protocol: packet.protocol, ports: packet.ports, ..header };
        let id = find(packet.ingress, packet.vlan, &flow, Reach::WHOLE).unwrap_or(0);
        let action = direct::action(id);
        packet.vtn = action.vtn;
        Ok(if action.kind == kind::CLASSIFY { 0 } else { id })
    }
}

/// The action of the first policy that matches, or 0. `addresses` is how far the tries for those are walked.
#[inline(always)]
pub fn find(link: u8, vlan: u16, flow: &impl Fields, addresses: Reach) -> Option<u32> {
    let classifier = directory!(node).policies;
    if classifier == 0 {
        return Some(0);
    }
    let cells = direct::line(classifier);
    let header = |word: u32| cells[word as usize / 4].words[word as usize % 4];
    let address_root = |field| if flow.family() == layer::IPV6 { header(field + IPV6) } else { header(field) };

    // A row's first cell holds its summary and the first 64 policies.
    let (mut summary, mut policies) = (!1, u64::MAX);
    let mut rows = MaybeUninit::<Rows>::uninit();
    // SAFETY: its fields are integers.
    let rows = unsafe { zeroed(&mut rows) };
    macro_rules! narrow_by {
        ($field:expr, $root:expr, $bits:literal, $key:expr) => {
            narrow_by!(
                $field,
                $root,
                Reach { bits: $bits, ..Reach::WHOLE },
                Address { high: $key << (64 - $bits), low: 0 }
            )
        };
        ($field:expr, $root:expr, $reach:expr, $key:expr) => {
            let root = $root;
            if root != UNUSED {
                let row = direct::longest_match(Entry(root), $reach.plain(), $key)?;
                let first = direct::cell(header(ROWS) + row).halves();
                (summary, policies) = (summary & first[0], policies & first[1]);
                // SAFETY: it comes from a reference. Volatile, so that the rows take no registers.
                unsafe { (&raw mut rows.cells[$field as usize]).write_volatile(row) };
            }
        };
    }
    narrow_by!(PORT, header(PORT), 20, u64::from(link) << 12 | u64::from(vlan));
    if header(NAMES_SERVICE) != 0 {
        narrow_by!(DSCP, header(DSCP), 6, u64::from(flow.class() >> 2));
        narrow_by!(PROTOCOL, header(PROTOCOL), 8, u64::from(flow.protocol()));
        narrow_by!(SOURCE_PORT, header(SOURCE_PORT), 17, flow.ports() >> 16);
        narrow_by!(DESTINATION_PORT, header(DESTINATION_PORT), 17, flow.ports() >> 32 << 16 | flow.ports() & 0xffff);
    }
    narrow_by!(SOURCE, address_root(SOURCE), addresses, flow.source());
    narrow_by!(DESTINATION, address_root(DESTINATION), addresses, flow.destination());

    if policies == 0 {
        core::hint::cold_path();
        rows.summary = summary;
        rows.start = header(ROWS);
        let position = if summary == 0 { 0 } else { later_policy(rows) };
        if position == 0 {
            return Some(0);
        }
        return Some(chosen(header(ACTIONS), position / 64, 1 << (position % 64)));
    }
    Some(chosen(header(ACTIONS), 0, policies))
}

/// The action of the first of the policies in one word of a row.
#[inline(always)]
fn chosen(actions: u32, word: u32, policies: u64) -> u32 {
    if let Some(trace) = maps::trace() {
        trace.policy = (word * 64 + lowest_bit(policies)) as u16;
    }
    direct::list_word(actions, word * 64 + action_place(policies))
}

/// The rows that a packet's fields have led to.
#[repr(C)]
struct Rows {
    /// A bit for each word past the first that is 0 in none of them.
    summary: u64,
    start: u32,
    cells: [u32; FIELDS],
}

/// The position of the first policy past the first 64 that is in all rows, or 0. Like a [`subprogram`], it is verified once.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn later_policy(rows: *const Rows) -> u32 {
    // SAFETY: the caller's reference. The verifier insists on the check for null.
    let Some(rows) = (unsafe { (opaque(rows.expose_provenance()) as *const Rows).as_ref() }) else { return 0 };
    let mut summary = rows.summary;
    for _ in up_to(64) {
        if summary == 0 {
            break;
        }
        let word = lowest_bit(summary);
        summary &= summary - 1;
        let mut policies = u64::MAX;
        for row in rows.cells {
            policies &= *at(direct::cell(rows.start + row + word.div_ceil(2)).halves(), word + 1);
        }
        if policies != 0 {
            return word * 64 + lowest_bit(policies);
        }
    }
    0
}

/// `trailing_zeros` without a branch or a table, both of which cost the verifier dear in a loop.
#[inline(always)]
fn lowest_bit(bits: u64) -> u32 {
    (opaque((!bits & bits.wrapping_sub(1)) as usize) as u64).count_ones()
}
