//! Checks that need no other object.

use std::{
    fmt::Display,
    net::{IpAddr, Ipv6Addr},
};

use ipnet::IpNet;
use vtn_common::limits;

use super::{Check, fault};
use crate::intent::{Label, Link, MAX_SELECTOR, Node, Rate, Vtn};

/// The longest name of a topology or a VTN, in bytes.
const MAX_NAME: usize = 255;
/// The longest alternative name: the kernel's ALTIFNAMSIZ, less the NUL.
const MAX_DEVICE_NAME: usize = 127;

pub(super) fn node(node: &Node) -> Check {
    node.address.map_or(Ok(()), |address| unicast("address", address.into()))?;
    node.address4.map_or(Ok(()), |address| unicast("address4", address.into()))?;
    let taken = [(0, "Pad1"), (1, "PadN"), (5, "Router Alert")];
    if let Some((kind, name)) = taken.into_iter().find(|(kind, _)| node.option_type == Some(*kind)) {
        let fix = "use the type that the rest of the network uses; 0x1e is set aside for experiments";
        return fault("option_type", format!("option type {kind} is {name}"), fix);
    }
    if node.queue_budget == 0 {
        let fix = "use at least 1; to police a queue, give it `delay = \"0\"`";
        return fault("queue_budget", "a `queue_budget` of 0 lets no packet wait", fix);
    }
    Ok(())
}

pub(super) fn link(name: &str, link: &Link) -> Check {
    device("name", name)?;
    link.bandwidth.map_or(Ok(()), |bandwidth| rate("bandwidth", bandwidth))?;
    up_to("overhead", link.overhead, limits::MAX_OVERHEAD)
}

pub(super) fn vtn(vtn: &Vtn) -> Check {
    vtn.name.as_ref().map_or(Ok(()), |text| name("name", text))?;
    name("topology", &vtn.topology)?;
    up_to("selector", vtn.selector.unwrap_or(0), MAX_SELECTOR)
}

pub(super) fn up_to<T: PartialOrd + Display>(field: &str, value: T, limit: T) -> Check {
    if value <= limit {
        return Ok(());
    }
    fault(field, format!("`{field}` is {value}, which is too much"), format!("use at most {limit}"))
}

pub(super) fn name(field: &str, name: &str) -> Check {
    if (1..=MAX_NAME).contains(&name.len()) {
        return Ok(());
    }
    fault(field, format!("`{field}` is {} bytes long", name.len()), format!("use a name of 1 to {MAX_NAME} bytes"))
}

pub(super) fn device(field: &str, name: &str) -> Check {
    let forbidden = |c: char| c == '/' || c == ':' || c.is_whitespace() || c.is_control();
    if (1..=MAX_DEVICE_NAME).contains(&name.len()) && !name.contains(forbidden) && name != "." && name != ".." {
        return Ok(());
    }
    let fix = format!("use the name that `ip link` shows: 1 to {MAX_DEVICE_NAME} bytes, without spaces, '/' or ':'");
    fault(field, format!("{name:?} cannot be the name of a device"), fix)
}

pub(super) fn rate(field: &str, rate: Rate) -> Check {
    if rate.0 < limits::MIN_RATE {
        let fix = format!("use at least {}; a number without a unit counts bits a second", Rate(limits::MIN_RATE));
        return fault(field, format!("`{field}` is {rate}, which is too slow"), fix);
    }
    up_to(field, rate, Rate(limits::MAX_RATE))
}

pub(super) fn prefix(field: &str, prefix: &IpNet) -> Check {
    if prefix.addr() == prefix.network() {
        return Ok(());
    }
    let fix =
        format!("write {} for the network, or {} for the one address", prefix.trunc(), IpNet::from(prefix.addr()));
    fault(field, format!("{prefix} has bits set beyond its length"), fix)
}

pub(super) fn unicast(field: &str, address: IpAddr) -> Check {
    let kind = match address {
        _ if address.is_multicast() => "a multicast",
        _ if address.is_unspecified() => "the unspecified",
        _ if address.is_loopback() => "a loopback",
        IpAddr::V4(address) if address.is_broadcast() => "the broadcast",
        _ => return Ok(()),
    };
    fault(field, format!("{address} is {kind} address"), "use a unicast address that other nodes can reach")
}

pub(super) fn segments(segments: &[Ipv6Addr]) -> Check {
    if segments.len() > limits::SEGMENTS as usize {
        let fix = format!("use at most {}; NEXT-CSID packs several hops into one", limits::SEGMENTS);
        return fault("segments", format!("{} segments are too many", segments.len()), fix);
    }
    segments.iter().try_for_each(|segment| unicast("segments", (*segment).into()))
}

/// Checks labels that are pushed on top of `below` others.
pub(super) fn pushed(field: &str, labels: &[Label], below: usize) -> Check {
    if labels.contains(&Label::IMPLICIT_NULL) {
        return fault(field, "label 3, implicit null, never appears in a packet", "leave it out");
    }
    let count = labels.len() + below;
    if count > limits::PUSHED_LABELS as usize {
        return fault(
            field,
            format!("{count} labels would be pushed"),
            format!("push at most {}", limits::PUSHED_LABELS),
        );
    }
    Ok(())
}
