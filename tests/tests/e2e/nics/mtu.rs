//! Jumbo frames.

use anyhow::Result;
use vtn_tests::nics::Driver;
use vtn_tests::require_nics;

use super::settings::Settings;
use super::wire::{ipv4, ipv6, of_size};
use super::{LINKS, Line, ROUTES, shown};
use crate::traffic::forwarded;

/// With XDP a frame must fit one of igb's buffers of 3,072 bytes, with its header, two tags and its FCS.
const IGB: usize = 3_046;
/// virtio_net takes any MTU, but gives XDP only frames of up to 18 buffers, and a buffer may have just 1,536 bytes.
const VIRTIO: usize = 27_000;
const VIRTIO_IN_ONE_BUFFER: usize = 3_506;

fn set_mtu(line: &Line, mtu: usize) -> Result<()> {
    line.cables
        .iter()
        .flat_map(|cable| [&cable.near, &cable.far])
        .try_for_each(|end| end.set(&format!("mtu {mtu}")))?;
    line.cables.iter().try_for_each(|cable| cable.await_carrier(true))
}

#[test]
#[ignore = "for cargo xtask vm"]
fn the_largest_mtu_works_and_a_larger_one_is_refused() -> Result<()> {
    require_nics!();
    let line = Line::new()?;
    let largest = match Driver::here() {
        Some(Driver::Igb) => IGB,
        _ if std::fs::read_to_string("/proc/sys/kernel/osrelease")?.starts_with("6.1.") => VIRTIO_IN_ONE_BUFFER,
        _ => VIRTIO,
    };
    set_mtu(&line, largest)?;
    one_more_is_refused(&line, largest)?;
    line.check(LINKS, || {
        assert_eq!(shown(&line.router, "xdp")?, ["native"; 2]);
        for (header, bytes) in [(ipv6(1, 2), 100), (ipv6(1, 2), largest / 2), (ipv4(1, 2), largest)] {
            line.west.crosses(&of_size(header.clone(), bytes), &line.east, &of_size(header.ttl(63), bytes))?;
        }
        assert_eq!(forwarded(&line.router.stats()?), [(0, 3)].into());
        Ok(())
    })
}

/// On the last link by name, so that there may be something to undo on the other.
fn one_more_is_refused(line: &Line, largest: usize) -> Result<()> {
    line.west.near.set(&format!("mtu {}", largest + 1))?;
    line.cables[0].await_carrier(true)?;
    let before = Settings::of(&line.namespace)?;
    let refused = line.router.attempt(&["apply", line.router.write_config(&format!("{LINKS}{ROUTES}"))?])?;
    let (said, fix) = (String::from_utf8(refused.stderr)?, format!("ip link set west mtu {largest}"));
    assert!(
        refused.status.code() == Some(1) && said.contains("MTU") && said.contains(&fix),
        "{}: {said}",
        refused.status
    );
    before.are_unchanged()?;
    line.namespace.output(&fix)?;
    line.cables[0].await_carrier(true)
}
