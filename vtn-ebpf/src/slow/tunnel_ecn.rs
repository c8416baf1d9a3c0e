//! What a tunnel's ECN field does to the packet inside (RFC 6040 4.2).

use vtn_common::Verdict;

use crate::{packet::Packet, path::Slow, proto::ecn, sys::Step};

subprogram!(
    /// Hands ECT(1) or a congestion mark down to the IP header at the packet's offset.
    pub fn inherit_ecn(frame: Slow, packet: &mut Packet, outer: u32) -> Step<u32> {
        let inner = packet.ip(*frame);
        if outer == ecn::CONGESTED.into() {
            return if ecn::mark(inner)? { Ok(0) } else { Err(Verdict::Congested) };
        }
        let class = inner.class()?;
        if class & ecn::FIELD == ecn::ECT_0 {
            inner.set_class(class & !ecn::FIELD | ecn::ECT_1)?;
        }
        Ok(0)
    }
);
