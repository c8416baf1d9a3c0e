//! Routing tables that are large enough to be packed.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::*;
use crate::bench::Entry;

/// Of each family. Tries are packed from 16,384 on.
const ROUTES: usize = 17_000;
/// More next hops than a narrow table's bytes can name.
const NEIGHBOURS: u16 = 400;
/// Prefixes that gather the others, with their lengths: close enough to nest, and to fill some tables.
const REGIONS: [(&str, &[u8]); 6] = [
    ("11.0.0.0/8", &[13, 16, 19, 22, 24, 24, 24, 24]),
    ("12.64.0.0/18", &[24, 25, 27, 30, 31, 32, 32, 32]),
    ("64.0.0.0/3", &[11, 15, 17, 20, 23, 24, 24, 24]),
    ("2400::/12", &[19, 29, 32, 32, 36, 44, 48, 48]),
    ("2a00:1::/32", &[40, 47, 48, 48, 48, 56, 63, 64]),
    ("2a00:2::/104", &[111, 112, 120, 121, 127, 128, 128, 128]),
];

fn neighbour(number: u16) -> Mac {
    let [high, low] = number.to_be_bytes();
    Mac([2, 0x77, 0, 0, high, low])
}

fn address_in(prefix: IpNet, random: &mut fastrand::Rng) -> IpAddr {
    match prefix {
        IpNet::V4(net) => (net.network() | Ipv4Addr::from(random.u32(..)) & net.hostmask()).into(),
        IpNet::V6(net) => (net.network() | Ipv6Addr::from(random.u128(..)) & net.hostmask()).into(),
    }
}

/// The routes of the default topology, each with the number of its neighbour.
struct Table {
    routes: HashMap<IpNet, u16>,
    /// All that have ever been there.
    prefixes: Vec<IpNet>,
    random: fastrand::Rng,
}

impl Table {
    fn add(&mut self, count: usize, neighbours: u16) {
        for family in REGIONS.chunks(3) {
            let end = self.routes.len() + count;
            while self.routes.len() < end {
                let (region, lengths) = family[self.random.usize(..3)];
                let address = address_in(region.parse().unwrap(), &mut self.random);
                let prefix = IpNet::new(address, lengths[self.random.usize(..8)]).unwrap().trunc();
                self.routes.insert(prefix, self.random.u16(..neighbours));
                self.prefixes.push(prefix);
            }
        }
    }

    fn install(&self, rig: &mut Rig, neighbours: u16) {
        // The file is the public way to say a next hop. These prefixes only carry them.
        let carrier = |number: u16| format!("3fff:{number:x}::/32");
        let via = |number| format!("{{ link = 'core1', mac = '{}' }}", neighbour(number));
        let hops: String = (0..neighbours).map(|number| route("default", &carrier(number), &via(number))).collect();
        let carriers = Rig::intent(&hops).routes.remove("default").unwrap();
        let hops: Vec<_> = (0..neighbours).map(|number| &carriers[&carrier(number).parse().unwrap()]).collect();
        rig.change(|intent, _| {
            let routes = self.routes.iter().map(|(&prefix, &number)| (prefix, hops[usize::from(number)].clone()));
            *intent.routes.get_mut("default").unwrap() = routes.collect();
        });
    }

    /// Checks the edges and the inside of some prefixes, against a search by length.
    fn probe(&mut self, rig: &mut Rig) {
        for _ in 0..150 {
            let prefix = self.prefixes[self.random.usize(..self.prefixes.len())];
            let around = IpNet::new(prefix.addr(), prefix.prefix_len() - 3).unwrap();
            let inside = [prefix, around].map(|prefix| address_in(prefix, &mut self.random));
            for address in inside.into_iter().chain([prefix.network(), prefix.broadcast()]) {
                let mut covering = (0..=prefix.max_prefix_len()).rev().map(|n| IpNet::new(address, n).unwrap().trunc());
                let best = covering.find_map(|prefix| self.routes.get_key_value(&prefix));
                let packet = |ttl| to(&address.to_string(), ttl).data();
                for entry in [Entry::FastPath, Entry::SlowPath] {
                    rig.bench.enter_by(entry);
                    let expect = best.map_or(ends(KernelRoute), |(_, &n)| sent("core1", packet(63)).to(neighbour(n)));
                    rig.check("core0", packet(64), expect);
                }
                if let Some((prefix, _)) = best {
                    assert_eq!(rig.send("core0", &packet(64)).prefix_length, Some(prefix.prefix_len()), "{address}");
                }
            }
        }
    }
}

#[test]
fn packed_tries_give_the_longest_match_through_changes() {
    vtn_tests::require_root!();
    let table = |rig: &mut Rig| {
        // Only the first FIB entries of a load get the IDs that fit narrow tables.
        rig.bench.unload();
        rig.configure("");
        let mut table = Table { routes: HashMap::new(), prefixes: vec![], random: fastrand::Rng::with_seed(1) };
        for (count, neighbours) in [(ROUTES, 20), (ROUTES / 8, 20), (ROUTES / 8, NEIGHBOURS)] {
            table.prefixes.iter().step_by(16).for_each(|prefix| _ = table.routes.remove(prefix));
            table.add(count, neighbours);
            table.install(rig, neighbours);
            table.probe(rig);
        }
    };
    Rig::run(table, Entry::FastPath);
}
