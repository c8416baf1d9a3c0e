//! Checks of edge policies.

use super::{
    basics,
    fault::{Check, Checked, all, fault},
    limits,
};
use crate::{Encap, Intent, InvalidKind, Match, Numbered, Policy, Prefix, Span, VtnId};

/// TCP, UDP, SCTP and UDP-Lite.
const PROTOCOLS_WITH_PORTS: [u32; 4] = [6, 17, 132, 136];
/// The most values in one key's list.
const MAX_LIST: usize = 1_024;

impl Intent {
    pub(super) fn check_policy(&self, policy: &Policy) -> Check {
        all([
            limits::declared(policy, "policy"),
            self.check_match(&policy.matches).within("match"),
            self.check_vtn_exists("vtn", policy.vtn),
            policy.encap.as_ref().map_or(Ok(()), |encap| self.check_encap(encap, policy.vtn).within("encap")),
        ])
    }

    fn check_match(&self, matches: &Match) -> Check {
        all([
            self.check_ingress(matches),
            check_spans("vlan", &matches.vlan),
            check_prefixes("src", &matches.src),
            check_prefixes("dst", &matches.dst).and_then(|()| check_families(matches)),
            check_spans("dscp", &matches.dscp),
            check_spans("protocol", &matches.protocol),
            check_ports("src_port", &matches.src_port, matches),
            check_ports("dst_port", &matches.dst_port, matches),
        ])
    }

    fn check_ingress(&self, matches: &Match) -> Check {
        check_length("link", &matches.link)?;
        for name in matches.link.iter() {
            self.check_link_exists("link", name)?;
            if !self.links[name].edge {
                let cause = format!("policies apply on edge links, and {name:?} is not one");
                return fault("link", cause, "set `edge = true` on that [[link]]").of_kind(InvalidKind::Unmet);
            }
        }
        if matches.link.is_any() && !self.links.values().any(|link| link.edge) {
            let fix = "set `edge = true` on each [[link]] that faces customers";
            return fault("link", "policies apply on edge links, and there is none", fix).of_kind(InvalidKind::Unmet);
        }
        Ok(())
    }

    fn check_encap(&self, encap: &Encap, vtn: VtnId) -> Check {
        // A flag of the other encapsulation does no harm while it is off.
        let stray = |flags: &[(&str, bool)], own, other| {
            let on = flags.iter().filter(|(_, on)| *on);
            all(on
                .map(|(flag, _)| fault(*flag, format!("`{flag}` goes with `{own}`, not with `{other}`"), "remove it")))
        };
        match (&encap.segments, &encap.labels) {
            (None, None) => {
                fault("", "`encap` has neither `segments` nor `labels`", "add one, or remove `encap` to only classify")
            }
            (Some(_), Some(_)) => fault("labels", "`labels` cannot stand beside `segments`", "keep one of them"),
            (Some(segments), None) => {
                stray(&[("mna", encap.mna)], "labels", "segments")?;
                if segments.is_empty() {
                    return fault("segments", "the outer header has no destination", "list at least one segment");
                } else if encap.reduced && encap.srh {
                    return fault("srh", "`reduced` leaves out the segment that `srh` asks for", "keep one of them");
                } else if encap.option && self.node.option_type.is_none() {
                    let fix = "set `option_type` under [node]; 0x1e is set aside for experiments";
                    return fault("option", "the VTN option has no type, since none is allocated", fix)
                        .of_kind(InvalidKind::Unmet);
                }
                basics::segments(segments).and(self.check_has_address("segments"))
            }
            (None, Some(labels)) => {
                stray(
                    &[("option", encap.option), ("reduced", encap.reduced), ("srh", encap.srh)],
                    "segments",
                    "labels",
                )?;
                if labels.is_empty() {
                    return fault("labels", "the label stack is empty", "list at least one label, or remove `encap`");
                } else if encap.mna && self.selector_of(vtn).is_none() {
                    let cause = format!("the ID of VTN {vtn} does not fit the 20 bits of an NRP selector");
                    return fault("mna", cause, "give that [[vtn]] a `selector`").of_kind(InvalidKind::Unmet);
                }
                basics::pushed("labels", labels, 0)
            }
        }
    }
}

fn check_length<T>(field: &str, values: &[T]) -> Check {
    if values.len() <= MAX_LIST {
        return Ok(());
    }
    let fix = format!("list at most {MAX_LIST}, by using ranges or a second policy");
    fault(field, format!("`{field}` lists {} values", values.len()), fix)
}

fn check_prefixes(field: &str, prefixes: &[Prefix]) -> Check {
    check_length(field, prefixes)?;
    prefixes.iter().try_for_each(|Prefix(prefix)| basics::prefix(field, prefix))
}

fn check_families(Match { src, dst, .. }: &Match) -> Check {
    let has = |prefixes: &[Prefix], ipv4| prefixes.iter().any(|prefix| prefix.0.addr().is_ipv4() == ipv4);
    match src.first().zip(dst.first()) {
        Some((from, to)) if ![true, false].into_iter().any(|ipv4| has(src, ipv4) && has(dst, ipv4)) => {
            fault("dst", format!("no packet goes from {from} to {to}"), "write one policy for each address family")
        }
        _ => Ok(()),
    }
}

fn check_spans<T: Numbered>(field: &str, spans: &[Span<T>]) -> Check {
    check_length(field, spans)?;
    for span in spans {
        let (first, last) = span.numbers().into_inner();
        if first > last {
            return fault(field, format!("the range {span} runs backwards"), format!("write \"{last}-{first}\""));
        } else if last > T::RANGE.1 {
            let fix = format!("use at most {}", T::RANGE.1);
            return fault(field, format!("`{field}` is {span}, which is out of range"), fix);
        }
    }
    Ok(())
}

fn check_ports(field: &str, ports: &[Span<u16>], Match { protocol, .. }: &Match) -> Check {
    check_spans(field, ports)?;
    let has_ports = protocol.iter().any(|span| PROTOCOLS_WITH_PORTS.iter().any(|it| span.numbers().contains(it)));
    match protocol.first().filter(|_| !ports.is_empty() && !has_ports) {
        Some(protocol) => {
            let fix = format!("remove `{field}`, or match tcp, udp, sctp or udplite");
            fault(field, format!("protocol {protocol} has no ports"), fix)
        }
        None => Ok(()),
    }
}
