//! Counts, orders and times probes. It does so in XDP because a veth reorders frames on their way up the stack.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::{maps::Array, programs::XdpContext};

use crate::frame::{ETHERNET, IPV4, IPV6, length, load, now};
use crate::layout::{BUCKET_BITS, FIRST_PORT, PROBE_LEN, Tally};

const VLAN: u16 = 0x8100;
const MPLS: u16 = 0x8847;
const HOP_BY_HOP: u8 = 0;
const IP_IN_IP: u8 = 4;
const UDP: u8 = 17;
const IPV6_IN_IP: u8 = 41;
const ROUTING: u8 = 43;
const DESTINATION_OPTIONS: u8 = 60;
const CONGESTION_EXPERIENCED: u8 = 3;

#[map]
static TALLIES: Array<Tally> = Array::with_max_entries(1, 0);

/// Consumes probes, and passes all else.
#[xdp(frags)]
pub fn sink(ctx: XdpContext) -> u32 {
    record(&ctx).map_or(XDP_PASS, |()| XDP_DROP)
}

#[inline(always)]
fn record(ctx: &XdpContext) -> Option<()> {
    let (port, marked) = udp_port(ctx, ip_offset(ctx)?)?;
    // SAFETY: a veth has one receive queue, so one CPU at a time runs this program.
    let tally = unsafe { &mut *TALLIES.get_ptr_mut(port.checked_sub(FIRST_PORT)?.into())? };
    let len = length(ctx);
    let probe = u64::from_be_bytes(load::<PROBE_LEN>(ctx, len as u32 - PROBE_LEN as u32)?);
    let (sequence, sent_ns) = (probe >> 32, probe as u32);
    let now = now();

    if tally.packets == 0 {
        tally.first_ns = now;
    }
    tally.last_ns = now;
    tally.packets += 1;
    tally.bytes += len;
    tally.marked += u64::from(marked);
    if sequence < tally.highest_sequence {
        tally.inversions += 1;
    } else {
        tally.highest_sequence = sequence;
    }
    *tally.delays.get_mut(bucket((now as u32).wrapping_sub(sent_ns)))? += 1;
    Some(())
}

/// A delay's top bits and their position, as in a floating-point number.
#[inline(always)]
pub fn bucket(delay: u32) -> usize {
    let shift = (delay | 1 << BUCKET_BITS).ilog2() - BUCKET_BITS;
    // Opaque, or the compiler drops the bounds check that the verifier needs.
    core::hint::black_box(((shift << BUCKET_BITS) + (delay >> shift)) as usize)
}

/// Skips Ethernet, a VLAN tag and a label stack.
#[inline(always)]
fn ip_offset(ctx: &XdpContext) -> Option<u32> {
    let mut offset = ETHERNET as u32;
    let mut ether_type = u16::from_be_bytes(load(ctx, offset - 2)?);
    if ether_type == VLAN {
        offset += 4;
        ether_type = u16::from_be_bytes(load(ctx, offset - 2)?);
    }
    if ether_type != MPLS {
        return matches!(ether_type, IPV4 | IPV6).then_some(offset);
    }
    for _ in 0..32 {
        offset += 4;
        if load::<1>(ctx, offset - 2)?[0] & 1 == 1 {
            return Some(offset);
        }
    }
    None
}

/// The innermost destination port, and whether any IP header on the way has an ECN mark.
#[inline(always)]
fn udp_port(ctx: &XdpContext, mut offset: u32) -> Option<(u16, bool)> {
    let mut next = IP_IN_IP;
    let mut marked = false;
    for _ in 0..8 {
        let header = load::<10>(ctx, offset)?;
        let len;
        (next, len) = match next {
            UDP => return Some((u16::from_be_bytes([header[2], header[3]]), marked)),
            IP_IN_IP | IPV6_IN_IP if header[0] >> 4 == 4 => {
                marked |= header[1] & 3 == CONGESTION_EXPERIENCED;
                (header[9], u32::from(header[0] & 0xf) * 4)
            }
            IP_IN_IP | IPV6_IN_IP => {
                marked |= header[1] >> 4 & 3 == CONGESTION_EXPERIENCED;
                (header[6], 40)
            }
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => (header[0], u32::from(header[1]) * 8 + 8),
            _ => return None,
        };
        offset += len;
    }
    None
}
