//! The short way for the packets that make up the load: untagged, without unusual headers, and within their rate.
//!
//! It does what the other steps would, at fixed offsets and with its state in registers, in a fraction of the
//! instructions. It changes nothing until it is sure. A packet that it does not know starts over the long way; one that
//! needs more than a next hop and leased credit goes on there from its action, unless it is part of a flood.

/// Returns `None` unless the condition holds, which it nearly always does.
macro_rules! expect {
    ($condition:expr) => {
        if !$condition {
            core::hint::cold_path();
            return None;
        }
    };
}

mod edge;
mod endpoint;
mod handover;
mod headers;
mod lookup;
mod send;
mod transit;

use core::mem::MaybeUninit;

pub use handover::{Classified, take_classified};
use vtn_common::{directory::Station, opaque, wire::ethertype};

use self::handover::Notes;
use crate::{
    frame::{ETHERNET, Frame},
    maps::Counters,
    packet::layer,
    receive,
};

/// Where the first header after Ethernet starts.
const IP: usize = ETHERNET as usize;

/// A frame on the express way. Each step returns what XDP is to return, if it sent the frame.
#[derive(Clone, Copy)]
struct Way {
    frame: Frame,
    counters: Counters,
    /// The slot of the link that it came by.
    ingress: u8,
    /// Its whole length.
    length: u32,
    notes: Notes,
}

/// Returns what XDP is to return, unless the frame has to go the long way.
#[inline(always)]
pub fn forward(frame: Frame) -> Option<u32> {
    // The frame is not in this CPU's cache. So it is asked for first, and all that does not need it is done meanwhile.
    let destination = frame.front::<18>().ok()?.raw(0);
    let counters = Counters::own()?;
    expect!(shared!(capture).verdicts.get() == 0);
    let arrival = receive::arrival(frame);
    expect!(arrival.station.is(destination));

    let mut sheet = MaybeUninit::uninit();
    let way = Way { frame, counters, ingress: arrival.link, length: arrival.length, notes: Notes::start(&mut sheet) };
    let done = way.by_type(arrival.station.flags()).or_else(|| {
        core::hint::cold_path();
        way.drop_flood().or_else(|| {
            way.notes.hand_over();
            None
        })
    });
    done.inspect(|_| counters.cpu().paths.fast += 1)
}

impl Way {
    #[inline(always)]
    fn by_type(self, link_flags: u16) -> Option<u32> {
        let ethernet = self.frame.front::<18>().ok()?;
        let kind = ethernet.raw::<u16>(12);
        let role = link_flags & (Station::ACTIVE | Station::EDGE);
        if role == Station::ACTIVE {
            if kind == ethertype::IPV6.to_be() {
                return self.ipv6();
            } else if opaque(kind.into()) == ethertype::MPLS.to_be().into() {
                return self.mpls(ethernet);
            }
            expect!(opaque(kind.into()) == ethertype::IPV4.to_be().into());
            return self.ipv4();
        }
        expect!(opaque(role.into()) == (Station::ACTIVE | Station::EDGE).into());
        if kind == ethertype::IPV6.to_be() {
            return self.customer::<{ layer::IPV6 }>();
        }
        expect!(opaque(kind.into()) == ethertype::IPV4.to_be().into());
        self.customer::<{ layer::IPV4 }>()
    }
}
