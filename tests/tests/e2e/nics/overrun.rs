//! A burst that the egress NIC's transmit ring cannot hold.

use std::time::Duration;

use anyhow::Result;
use vtn_tests::nics::{Cable, Driver, PATIENCE};
use vtn_tests::process::wait_for;
use vtn_tests::{Router, require_nics};

use super::wire::{Wire, datagram, ipv6};
use super::{LINKS, Line, link_stats};

/// Over twice the 256 frames of a ring.
const FRAMES: u64 = 600;
/// So few at a time that the rings on their way in hold them.
const BATCH: u64 = 100;

#[test]
#[ignore = "for cargo xtask vm"]
fn what_a_full_ring_loses_is_counted() -> Result<()> {
    require_nics!();
    let line = Line::new()?;
    line.check(LINKS, || overrun(&line.router, &line.west, &line.east, &line.cables[1]))
}

/// Sends from host 1 to host 2, and checks that each frame either arrives or is an error of the link.
///
/// An emulated NIC sends at once, so its ring fills only if the driver does not learn of that. igb learns it by an
/// interrupt, which is held back here. virtio_net looks whenever it sends, so it may well lose nothing.
/// igb may log a "Tx Unit Hang" when it finds the old frames.
pub fn overrun(router: &Router, from: &Wire, to: &Wire, egress: &Cable) -> Result<()> {
    let counts = || link_stats(router, &to.near.name).map(|link| (link.sent.packets, link.errors));
    let (before, masked) = (counts()?, egress.mask_interrupts()?);
    for sent in (BATCH..=FRAMES).step_by(BATCH as usize) {
        (0..BATCH).try_for_each(|_| from.send(&datagram(ipv6(1, 2))))?;
        wait_for("the router to admit a batch", PATIENCE, || Ok((counts()?.0 - before.0 == sent).then_some(())))?;
    }
    drop(masked);

    let (mut arrived, mut errors) = (0, 0);
    let settled = wait_for("every frame to be accounted for", PATIENCE, || {
        while let Some(frame) = to.receive(Duration::from_millis(200))? {
            assert_eq!(frame, to.outbound(&datagram(ipv6(1, 2).ttl(63))));
            arrived += 1;
        }
        errors = counts()?.1 - before.1;
        Ok((arrived + errors >= FRAMES).then_some(()))
    });
    assert_eq!(arrived + errors, FRAMES, "{arrived} arrived, and {errors} are errors");
    assert!(errors > 0 || Driver::here() == Some(Driver::Virtio), "the ring never filled");
    settled?;
    from.await_way(ipv6(1, 2), to)
}
