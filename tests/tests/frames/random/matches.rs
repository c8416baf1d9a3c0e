//! Random conditions of policies: single values, lists and ranges.

use vtn_model::{AnyOf, Dscp, Match, Prefix, Protocol, Span, VlanId};

use super::pool::{DSCPS, PORTS, PROTOCOLS, Random, VLAN_ENDS};
use crate::rig::LINKS;

impl Random {
    pub fn matches(&mut self) -> Match {
        let (mut matches, ipv6) = (Match::default(), self.0.bool());
        matches.link = self.any_of(2, |random| random.pick(&LINKS[4..]).into());
        matches.vlan = self.any_of(4, |random| random.span(&VLAN_ENDS, |id| VlanId::new(id).unwrap()));
        (matches.src, matches.dst) = (self.prefixes(3, ipv6), self.prefixes(2, ipv6));
        matches.dscp = self.any_of(3, |random| random.span(&DSCPS, Dscp));
        matches.protocol = self.any_of(3, |random| random.span(&PROTOCOLS, Protocol));
        let has_ports = |span: &Span<Protocol>| [6, 17, 132, 136].iter().any(|it| span.numbers().contains(it));
        if matches.protocol.is_any() || matches.protocol.iter().any(has_ports) {
            [matches.src_port, matches.dst_port] = [(); 2].map(|()| self.any_of(3, |it| it.span(&PORTS, u16::from)));
        }
        matches
    }

    /// A key that is given once in so many times. Its values may repeat or overlap.
    fn any_of<T>(&mut self, one_in: u32, make: impl FnMut(&mut Self) -> T) -> AnyOf<T> {
        AnyOf(self.maybe(one_in, |random| random.some(1, 8, make)).unwrap_or_default())
    }

    /// One of these numbers, or the range between two.
    fn span<N: Copy + Ord, T>(&mut self, ends: &[N], typed: impl Fn(N) -> T) -> Span<T> {
        let one = self.pick(ends);
        let other = if self.one_in(3) { one } else { self.pick(ends) };
        Span { first: typed(one.min(other)), last: typed(one.max(other)) }
    }

    /// The first is of this family, since `src` and `dst` must have one in common. The others are of either.
    fn prefixes(&mut self, one_in: u32, mut ipv6: bool) -> AnyOf<Prefix> {
        self.any_of(one_in, |random| {
            let prefix = random.prefix(ipv6);
            ipv6 = random.0.bool();
            Prefix(prefix)
        })
    }
}
