//! Checks that need no other object.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use vtn_common::limits;

use super::{
    fault::{Check, all, fault},
    limits::declared,
};
use crate::{Label, Link, Node, Rate, Vtn};

/// The longest name of a topology or a VTN, in bytes.
const MAX_NAME: usize = 255;
/// The longest alternative name: the kernel's ALTIFNAMSIZ, less the NUL.
const MAX_DEVICE_NAME: usize = 127;

pub(super) fn node(node: &Node) -> Check {
    let taken = [(0, "Pad1"), (1, "PadN"), (5, "Router Alert")];
    let taken = taken.into_iter().find(|(kind, _)| node.option_type == Some(*kind));
    all([
        node.address.map_or(Ok(()), |address| unicast("address", address.into())),
        node.address4.map_or(Ok(()), |address| unicast("address4", address.into())),
        taken.map_or(Ok(()), |(kind, name)| {
            let fix = "use the type that the rest of the network uses; 0x1e is set aside for experiments";
            fault("option_type", format!("option type {kind} is {name}"), fix)
        }),
        declared(node, "node"),
    ])
}

pub(super) fn link(name: &str, link: &Link) -> Check {
    all([device("name", name), link.bandwidth.map_or(Ok(()), |all| rate("bandwidth", all)), declared(link, "link")])
}

pub(super) fn vtn(vtn: &Vtn) -> Check {
    let named = vtn.name.as_ref().map_or(Ok(()), |text| name("name", text));
    all([named, name("topology", &vtn.topology), declared(vtn, "vtn")])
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
    Ok(())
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
