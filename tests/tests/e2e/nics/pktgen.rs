//! The script of `vtn traffic --format pktgen`, through the NICs.

use std::time::Duration;

use anyhow::Result;
use vtn_tests::nics::{PATIENCE, cables};
use vtn_tests::{Mac, Namespace, PacketSocket, Router, require_nics};

use super::link_stats;
use crate::traffic::CONFIG;
use crate::vm::pktgen::send_and_compare;

/// The next hop behind `out` in the configuration.
const NEXT_HOP: Mac = Mac([2, 0, 0, 0, 1, 2]);

#[test]
#[ignore = "for cargo xtask vm"]
fn the_router_counts_and_delivers_what_pktgen_sent() -> Result<()> {
    require_nics!();
    let (middle, generator) = (Namespace::new("router")?, Namespace::new("generator")?);
    let mut cables = cables(["core", "edge", "out"].map(|name| [(&middle, name), (&generator, name)]))?;
    cables[2].far.set_mac(NEXT_HOP)?;
    let receiver = PacketSocket::open(&cables[2].far)?;
    let router = Router::start(&middle, CONFIG)?;
    let sent = send_and_compare(&router, &generator)?;

    let (mut packets, mut bytes) = (0, 0);
    while let Some(frame) = receiver.receive(if packets < sent { PATIENCE } else { Duration::from_millis(200) })? {
        assert_eq!(frame[..12], [NEXT_HOP.0, cables[2].near.mac.0].concat());
        (packets, bytes) = (packets + 1, bytes + frame.len() as u64);
    }
    let out = link_stats(&router, "out")?;
    assert_eq!((packets, out.sent.packets, out.sent.bytes, out.errors), (sent, sent, bytes, 0));
    Ok(())
}
