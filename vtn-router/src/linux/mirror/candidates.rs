//! The routes to one prefix, kept in the kernel's order: the first usable one wins.

use super::notices::{Hop, Operation, Path, Route};

/// Does to `routes` what the kernel did. A notice that is already reflected, as after a dump, changes nothing.
pub fn edit(routes: &mut Vec<Route>, operation: Operation, route: Route, is_ipv6: bool) {
    let start = routes.partition_point(|other| other.metric < route.metric);
    let end = routes.partition_point(|other| other.metric <= route.metric);
    let find = |matches: &dyn Fn(&Route) -> bool| (start..end).find(|&at| matches(&routes[at]));
    let same = find(&|other| is_same(other, &route, is_ipv6));
    match (operation, same) {
        (Operation::Delete, None) => {}
        (Operation::Delete, Some(at)) => {
            if let (true, Path::Hops(hops), Path::Hops(gone)) = (is_ipv6, &mut routes[at].path, &route.path) {
                hops.retain(|hop| !has_exit(gone, hop));
                if !hops.is_empty() {
                    return;
                }
            }
            routes.remove(at);
        }
        (_, Some(at)) => routes[at] = route,
        (Operation::Replace, None) if start < end => {
            // IPv6 prefers to replace like with like: see fib6_add_rt2node.
            let like = find(&|other| is_ipv6 && can_be_multipath(other) == can_be_multipath(&route));
            routes[like.unwrap_or(start)] = route;
        }
        (Operation::Prepend, None) => routes.insert(start, route),
        (Operation::Append | Operation::Replace, None) => routes.insert(end, route),
    }
}

/// In IPv6 each hop of a multipath route comes and goes by itself: an addition lists all, a deletion those that went.
fn is_same(a: &Route, b: &Route, is_ipv6: bool) -> bool {
    a.variant == b.variant
        && match (&a.path, &b.path) {
            (Path::Hops(a), Path::Hops(b)) if is_ipv6 => a.iter().any(|hop| has_exit(b, hop)),
            (Path::Hops(a), Path::Hops(b)) => a.iter().map(identity).eq(b.iter().map(identity)),
            (a, b) => a == b,
        }
}

fn identity(hop: &Hop) -> impl PartialEq {
    (&hop.exit, hop.weight)
}

fn has_exit(hops: &[Hop], hop: &Hop) -> bool {
    hops.iter().any(|other| other.exit == hop.exit)
}

fn can_be_multipath(route: &Route) -> bool {
    matches!(&route.path, Path::Hops(hops) if hops.iter().all(|hop| hop.exit.gateway.is_some()))
}
