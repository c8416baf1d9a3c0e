//! MPLS network actions (RFC 9994) and the NRP selectors.

use super::*;

tables![selectors, removal, scopes, other_actions, unsound_sub_stacks];

const INDICATOR: u32 = 0x0000_4040;
const DROP_IF_UNKNOWN: u32 = 8;
const TO_EGRESS: u32 = 0;
const EACH_HOP: u32 = 1;
const SELECT: u32 = 2;
const RESERVED: u32 = 3;
const NO_OP: u32 = 2;

/// A format B word that so many more follow.
fn first(opcode: u32, data: u32, scope: u32, more: u32) -> u32 {
    opcode << 25 | data << 12 | scope << 9 | more << 4
}

/// A format C word.
fn next(opcode: u32, data: u32) -> u32 {
    opcode << 25 | data >> 4 << 9 | (data & 15) << 4
}

fn selecting(selector: u32) -> [u32; 2] {
    [INDICATOR, first(3, selector, EACH_HOP, 0)]
}

fn configure(rig: &mut Rig) {
    let swap = label(16, "vtn = 200; out = [17]; via = [{ @core2 }]");
    rig.configure(&[swap, label(30, "via = [{ @core2 }]"), label(31, "via = [{ @edge0 }]"), label(40, "")].concat());
}

/// Checks that a swap above these words leaves them alone, and happens in this VTN.
#[track_caller]
fn swapped(rig: &mut Rig, words: &[u32], vtn: u32) {
    rig.transit("core2", vtn, |ttl| v4(9).data().words(words).labels(&[if ttl == 64 { 16 } else { 17 }], ttl));
}

#[track_caller]
fn refused(rig: &mut Rig, words: &[u32], verdict: vtn_router::Verdict) {
    rig.check("core0", v4(9).data().words(words).labels(&[16], 64), ends(verdict));
}

fn selectors(rig: &mut Rig) {
    configure(rig);
    swapped(rig, &[0x0000_4040, 0x0606_4300], 100);
    swapped(rig, &[0x0000_4040, 0x0400_0210, 0x0824_6950], 0x12345);
    swapped(rig, &selecting(77), WIDE);
    swapped(rig, &selecting(0), 0);
    swapped(rig, &selecting(999), 0);
    swapped(rig, &[INDICATOR, first(NO_OP, 0, EACH_HOP, 1), next(4, WIDE & 0xf_ffff)], 0);
    swapped(rig, &[INDICATOR, first(3, 100, EACH_HOP, 1), next(4, 0x12345)], 100);
    swapped(rig, &[&selecting(100)[..], &[word(99, 0, 64)], &selecting(300)].concat(), 100);
    swapped(rig.slow(Punt::LabelStack), &[&[word(99, 0, 64); 29][..], &selecting(100)].concat(), 100);
    swapped(rig.slow(Punt::LabelStack), &[&[word(99, 0, 64); 31][..], &selecting(100)].concat(), 200);
    swapped(rig, &[&[word(7, 0, 64), word(999, 0, 0)][..], &selecting(100)].concat(), 100);
    rig.change(|intent, _| intent.node.unknown_vtn = vtn_model::UnknownVtn::Drop);
    refused(rig, &selecting(999), UnknownVtn);
    rig.check("core0", v4(9).data().words(&selecting(300)).labels(&[16], 64), ends(NoQueue).vtn(300));
}

fn removal(rig: &mut Rig) {
    configure(rig);
    for ip in FAMILIES {
        let below = || ip(9).data().words(&selecting(100));
        // The penultimate hop leaves it on top, and the egress takes it off.
        let popped = ip(9).data().words(&[word(4, 0, 63), selecting(100)[1]]);
        rig.check("core0", below().labels(&[30], 64), sent("core2", popped.clone()).vtn(100));
        rig.check("core0", popped, sent("core2", ip(62).data()).vtn(100));
        rig.check("core0", below().labels(&[40], 64), sent("core2", ip(63).data()).vtn(100));
        rig.slow(Punt::LabelStack).check("core0", below().labels(&[31], 64), sent("edge0", ip(63).data()).vtn(100));
        let between = ip(9).data().labels(&[16], 5).words(&selecting(100)).labels(&[40], 64);
        rig.check("core0", between, sent("core2", ip(9).data().labels(&[17], 63)).vtn(100));
    }
    let option = |ttl| v6(ttl).vtn(200).data();
    rig.check("core0", option(9).words(&selecting(0)), sent("core1", option(63)));
}

fn scopes(rig: &mut Rig) {
    configure(rig);
    for scope in [TO_EGRESS, SELECT] {
        let words = [INDICATOR, first(3, 100, scope, 0)];
        swapped(rig.slow(Punt::LabelStack), &words, 200);
        swapped(rig.slow(Punt::LabelStack), &[INDICATOR, first(99, 0, scope, 0) | DROP_IF_UNKNOWN], 200);
        swapped(rig.slow(Punt::LabelStack), &[words, selecting(300)].concat(), 300);
        rig.slow(Punt::LabelStack).check(
            "core0",
            v4(9).data().words(&words).labels(&[40], 64),
            sent("core2", v4(63).data()).vtn(100),
        );
    }
    let reserved = |flags| v4(9).data().words(&[INDICATOR, first(3, 100, RESERVED, 0) | flags]);
    rig.slow(Punt::LabelStack).check("core0", reserved(0), sent("core1", v4(63).data()));
    rig.check("core0", reserved(DROP_IF_UNKNOWN), ends(Unsupported));
}

fn other_actions(rig: &mut Rig) {
    configure(rig);
    let data = 0x8000_0000 | next(4, 300);
    swapped(rig, &[INDICATOR, first(NO_OP, 0, EACH_HOP, 0) | DROP_IF_UNKNOWN], 200);
    swapped(rig, &[INDICATOR, first(1, 0, EACH_HOP, 0) | DROP_IF_UNKNOWN], 200);
    swapped(rig.slow(Punt::LabelStack), &[INDICATOR, first(99, 100, EACH_HOP, 3) | 2, data, data, next(4, 100)], 100);
    swapped(
        rig.slow(Punt::LabelStack),
        &[INDICATOR, first(NO_OP, 0, EACH_HOP, 3), next(99, 0) | 1, data, next(4, 100)],
        100,
    );
    swapped(
        rig.slow(Punt::LabelStack),
        &[&[INDICATOR, first(NO_OP, 0, EACH_HOP, 15)][..], &[next(99, 0); 14], &[next(4, 100)]].concat(),
        100,
    );
    // A selector in the other format is an action that is not known.
    swapped(rig, &[INDICATOR, first(4, 100, EACH_HOP, 1), next(3, 100)], 200);
    refused(rig, &[INDICATOR, first(99, 0, EACH_HOP, 0) | DROP_IF_UNKNOWN], Unsupported);
    refused(rig, &[INDICATOR, first(1, 1, EACH_HOP, 0) | DROP_IF_UNKNOWN], Unsupported);
    refused(rig, &[INDICATOR, first(127, 0, EACH_HOP, 0)], Unsupported);
    refused(rig, &[INDICATOR, first(NO_OP, 0, EACH_HOP, 1), next(127, 0)], Unsupported);
    refused(rig, &[INDICATOR, first(NO_OP, 0, EACH_HOP, 1), next(5, 0) | DROP_IF_UNKNOWN], Unsupported);
}

fn unsound_sub_stacks(rig: &mut Rig) {
    configure(rig);
    let (data, label) = (0x8000_0000, word(99, 0, 64));
    for words in [
        &[INDICATOR][..],
        &[INDICATOR, first(NO_OP, 0, EACH_HOP, 1)],
        &[INDICATOR, first(NO_OP, 0, EACH_HOP, 2), next(99, 0)],
        &[INDICATOR, first(NO_OP, 0, EACH_HOP, 2), next(99, 0) | 1],
        &[INDICATOR, first(99, 0, EACH_HOP, 2) | 2, data],
        &[INDICATOR, first(99, 0, EACH_HOP, 0) | 1, label],
        &[INDICATOR, first(99, 0, EACH_HOP, 1) | 2, data, label],
        &[INDICATOR, first(NO_OP, 0, EACH_HOP, 2), next(99, 0) | 2, data, label],
    ] {
        refused(rig.slow_for_any_reason(), words, Malformed);
        rig.slow_for_any_reason().check("core0", v4(9).data().words(words), ends(Malformed));
    }
}
