//! The end of a packet that is not forwarded: it goes to the kernel, or is dropped and may be answered.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use vtn_common::{Fate, Verdict, shared::Trace, tag};

use crate::{
    icmp,
    packet::{Packet, layer, state},
    path::Slow,
    pipeline::account::account,
    proto::{ethernet, ip},
    sys::{Step, frame::Frame, maps::Counters},
};

/// A first buffer of this length has room for the headers of an ordinary packet.
const HEADERS: u32 = 256;

/// What XDP is to return for a frame from a link that is not routed. The tc program may be there already.
#[inline(always)]
pub fn not_routed(frame: Frame) -> u32 {
    if is_forged(frame) { XDP_DROP } else { XDP_PASS }
}

/// Ends the way of a packet with a verdict, and returns what XDP is to return.
#[inline(always)]
pub fn finish(frame: Slow, packet: &mut Packet, verdict: Verdict) -> Step<u32> {
    let is_relayed = verdict == Verdict::Local && icmp::relay(frame, packet) == Ok(1);
    let verdict = if is_relayed { Verdict::IcmpRelayed } else { verdict };
    let verdict = Verdict::from_number(settle(frame, packet, verdict as u32)? as u8);
    if verdict.fate() == Fate::Host { Ok(XDP_PASS) } else { icmp::answer(frame, packet, verdict) }
}

subprogram!(
    /// Makes a packet for the kernel ready for it, if it may go there. Counts it, and returns its final verdict.
    fn settle(frame: Slow, packet: &mut Packet, number: u32) -> Step<u32> {
        let mut verdict = Verdict::from_number(number as u8);
        if verdict == Verdict::Truncated && !packet.has(state::TOUCHED | state::ENCAPSULATED) && is_split(*frame) {
            (verdict, packet.received) = (Verdict::Split, frame.length());
        }
        if verdict.fate() == Fate::Host {
            if is_forged(*frame) || packet.has(state::IN_VRF) {
                verdict = Verdict::Martian;
            } else if packet.has(state::ENCAPSULATED) {
                verdict = Verdict::NoRoute;
            } else if packet.has(state::TOUCHED) && strip(frame, packet).is_err() {
                verdict = Verdict::Failed;
            }
        }
        account(frame, Counters::get()?, packet, verdict, Trace::NONE.into());
        Ok(verdict as u32)
    }
);

/// Whether the tc program could take this frame for one of ours.
#[inline(always)]
fn is_forged(frame: Frame) -> bool {
    if let Ok(start) = frame.front::<{ ethernet::SOURCE + 1 }>() {
        return start.u8(ethernet::SOURCE) == tag::MARK;
    }
    let mut first = 0_u8;
    frame.load(ethernet::SOURCE as u32, &mut first, 1).is_ok() && first == tag::MARK
}

/// Whether the driver has put too little of the frame into its first buffer, as mlx5 does at a large MTU.
#[inline(always)]
fn is_split(frame: Frame) -> bool {
    let linear = frame.linear_length();
    linear < HEADERS && linear < frame.length()
}

subprogram!(
    /// Drops the headers that were taken off a packet that goes to the kernel.
    fn strip(frame: Slow, packet: &mut Packet) -> Step<u32> {
        let old: ethernet::TaggedHeader = frame.front()?;
        let is_tagged = old.raw::<u16>(ethernet::TYPE) == ethernet::VLAN;
        let excess = packet.offset - if is_tagged { ethernet::TAGGED_LENGTH } else { ethernet::LENGTH };
        let kept = old.address(0);
        frame.move_start(excess as i32)?;
        packet.length -= excess;

        let kind = if packet.layer <= layer::IPV6 { ip::ethernet_type(packet.layer) } else { ethernet::MPLS };
        let new: ethernet::TaggedHeader = frame.front()?;
        new.set_raw(0, kept[0]);
        if is_tagged {
            new.set_raw(8, kept[1]);
            new.set_raw(ethernet::TYPE + 4, kind);
        } else {
            new.set_raw(8, kept[1] as u32);
            new.set_raw(ethernet::TYPE, kind);
        }
        Ok(0)
    }
);
