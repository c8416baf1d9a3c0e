use std::{collections::BTreeMap, time::Instant};

use ipnet::IpNet;
use netlink_packet_route::{
    AddressFamily,
    route::{RouteHeader, RouteProtocol, RouteType},
};
use vtn_model::{Change, Key, Object, Target};

use super::{eventually, isolated, sh};
use crate::linux::{
    netlink::{Message, Netlink, Request},
    *,
};

const MAIN: u32 = 254;

/// A mirror run as a daemon would run it, and the routes that its changes add up to.
struct Reflection {
    monitor: Monitor,
    mirror: Mirror,
    routes: BTreeMap<IpNet, String>,
    dumps: u32,
}

fn mirror() -> Mirror {
    Mirror::new(MAIN, "red".into(), ["a".into(), "c".into()].into())
}

fn describe(target: &Target) -> String {
    let Some(hops) = &target.via else { return format!("{:?}", target.action.unwrap()) };
    let hops = hops.iter().map(|via| {
        let labels: String = via.labels.iter().map(|label| format!("/{}", label.get())).collect();
        format!("{} {}*{}{labels}", via.link, via.gateway.unwrap(), via.weight)
    });
    hops.collect::<Vec<_>>().join(", ")
}

fn record(routes: &mut BTreeMap<IpNet, String>, changes: Vec<Change>) {
    for change in changes {
        match change {
            Change::Set(Object::Route(topology, prefix, target)) if &*topology == "red" => {
                assert_ne!(routes.insert(prefix, describe(&target)), Some(describe(&target)), "nothing changed");
            }
            Change::Delete(Key::Route(topology, prefix)) if &*topology == "red" => {
                assert!(routes.remove(&prefix).is_some())
            }
            other => panic!("{other:?}"),
        }
    }
}

impl Reflection {
    /// `a` and `c` are the router's links, and `e` is not.
    fn new() -> Self {
        sh("ip link add name c type veth peer name d; ip link add name e type veth peer name f
            for d in c d e f; do ip link set dev $d up; done
            n=1; for d in a c e; do
                ip addr add 10.0.$n.1/24 dev $d; ip addr add fd0$n::1/64 dev $d nodad; n=$((n + 1))
            done");
        eventually(|| sh("ip link").matches("state UP").count() == 6);
        let monitor = Monitor::open(Some(MAIN)).unwrap();
        let mut reflection = Self { monitor, mirror: mirror(), routes: BTreeMap::new(), dumps: 0 };
        reflection.catch_up();
        reflection
    }

    fn catch_up(&mut self) {
        let mut changes = Vec::new();
        for event in std::iter::from_fn(|| Some(self.monitor.read().unwrap()).filter(|it| !it.is_empty())).flatten() {
            self.mirror.apply(event, &mut changes);
        }
        if self.mirror.is_stale() {
            self.dumps += 1;
            changes.extend(self.mirror.load(KernelTable::dump(MAIN).unwrap()));
        }
        record(&mut self.routes, changes);
    }

    /// After each `ip` command, the prefix has the given target and all routes are as a fresh dump has them.
    #[track_caller]
    fn check(&mut self, prefix: &str, steps: &[(&str, &str)]) {
        for (command, wanted) in steps {
            sh(&format!("ip {}", command.replace('P', prefix)));
            println!("{command}");
            // A change of carrier is announced a little later.
            eventually(|| {
                self.catch_up();
                let mut fresh = BTreeMap::new();
                record(&mut fresh, mirror().load(KernelTable::dump(MAIN).unwrap()));
                self.routes == fresh
            });
            assert_eq!(self.routes.get(&prefix.parse().unwrap()).map_or("", |it| it), *wanted, "{command}");
        }
    }
}

#[test]
fn ipv4_routes_are_followed_without_dumps() {
    isolated(|_| {
        let mut reflection = Reflection::new();
        assert_eq!(reflection.routes[&"10.0.1.0/24".parse().unwrap()], "Kernel");
        let steps = [
            ("route add P via 10.0.1.2 metric 20", "a 10.0.1.2*1"),
            ("route add P via 10.0.2.2 metric 30", "a 10.0.1.2*1"),
            ("route add P via 10.0.2.3 table 9", "a 10.0.1.2*1"),
            ("route add P tos 8 via 10.0.2.3", "a 10.0.1.2*1"),
            ("route add P via inet6 fe80::1 dev c metric 10", "c fe80::1*1"),
            ("route del P metric 10", "a 10.0.1.2*1"),
            ("route append P via 10.0.1.3 metric 20", "a 10.0.1.2*1"),
            ("route prepend P via 10.0.1.4 metric 20", "a 10.0.1.4*1"),
            ("route replace P via 10.0.3.2 metric 20", "Kernel"),
            ("route del P via 10.0.3.2", "a 10.0.1.2*1"),
            ("route append P via 10.0.1.2 metric 20 proto bgp", "a 10.0.1.2*1"),
            ("route del P via 10.0.1.2 proto bgp", "a 10.0.1.2*1"),
            ("route del P via 10.0.1.2", "a 10.0.1.3*1"),
            ("route add blackhole P", "Drop"),
            ("route replace throw P", "Kernel"),
            ("route replace unreachable P", "Drop"),
            ("route replace P dev a", "Kernel"),
            ("route replace prohibit P", "Drop"),
            (
                "route replace P nexthop via 10.0.1.2 nexthop via 10.0.2.2 weight 256 nexthop via 10.0.3.2",
                "c 10.0.2.2*256, a 10.0.1.2*1",
            ),
            ("route flush exact P", ""),
        ];
        reflection.check("0.0.0.0/0", &steps);
        assert_eq!(reflection.dumps, 1);
    });
}

#[test]
fn ipv6_routes_are_followed_hop_by_hop() {
    isolated(|_| {
        let mut reflection = Reflection::new();
        let steps = [
            ("route add P via fd01::2", "a fd01::2*1"),
            ("route append P via fd02::2", "a fd01::2*1, c fd02::2*1"),
            ("route append P nexthop via fd01::3 weight 5", "a fd01::3*5, a fd01::2*1, c fd02::2*1"),
            ("route del P via fd01::2", "a fd01::3*5, c fd02::2*1"),
            ("route del P via fd02::2", "a fd01::3*1"),
            ("route replace P nexthop via fd01::4 nexthop via fd02::4 weight 2", "c fd02::4*2, a fd01::4*1"),
            ("route replace P via fd02::4", "c fd02::4*1"),
            ("route add blackhole P metric 5", "Drop"),
            ("route del P metric 5", "c fd02::4*1"),
            ("route append P dev a", "c fd02::4*1"),
            ("route replace P dev c", "c fd02::4*1"),
            ("route replace P nexthop via fd01::5 nexthop via fd02::5", "a fd01::5*1, c fd02::5*1"),
            ("route del P", "Kernel"),
            ("route del P", ""),
        ];
        reflection.check("2001:db8:7::/48", &steps);
        assert_eq!(reflection.dumps, 1);
    });
}

#[test]
fn next_hop_objects_are_followed() {
    for (compatible, prefix) in [(0, "10.7.0.0/16"), (1, "10.7.0.0/16"), (0, "fd07::/16"), (1, "fd07::/16")] {
        isolated(|_| {
            sh(&format!("echo {compatible} > /proc/sys/net/ipv4/nexthop_compat_mode"));
            let mut reflection = Reflection::new();
            let steps = [
                ("nexthop add id 1 via fd01::2 dev a", ""),
                ("nexthop add id 2 via fd02::2 dev c", ""),
                ("nexthop add id 3 group 1,3/2", ""),
                ("route add P nhid 1 metric 20", "a fd01::2*1"),
                ("route add P nhid 3 metric 10", "a fd01::2*3, c fd02::2*1"),
                ("nexthop replace id 2 via fd02::9 dev c", "a fd01::2*3, c fd02::9*1"),
                ("nexthop del id 2", "a fd01::2*1"),
                ("-6 nexthop replace id 1 blackhole", "Drop"),
                ("nexthop del id 1", ""),
                ("nexthop add id 1 via fd01::2 dev a", ""),
                ("route add P nhid 1", "a fd01::2*1"),
            ];
            reflection.check(prefix, &steps);
            assert_eq!(reflection.dumps, 1);
            reflection
                .check(prefix, &[("link set dev b down; until [ -z \"$(ip nexthop)\" ]; do sleep 0.05; done", "")]);
        });
    }
}

#[test]
fn routes_that_change_without_notice_are_followed() {
    isolated(|_| {
        let mut reflection = Reflection::new();
        let both = "a 10.0.1.2*1, c 10.0.2.2*1";
        let steps = [
            ("route add P nexthop via 10.0.1.2 nexthop via 10.0.2.2", both),
            ("link set dev a down", "c 10.0.2.2*1"),
            ("link set dev a up", both),
            ("addr flush dev c", "a 10.0.1.2*1"),
            ("addr add 10.0.2.1/24 dev c", both),
            ("route replace P via 10.0.1.2 src 10.0.3.1", "a 10.0.1.2*1"),
            ("addr del 10.0.3.1/24 dev e", ""),
            ("route add P via 10.0.1.2", "a 10.0.1.2*1"),
            ("link set dev b down", "a 10.0.1.2*1"),
            ("link set dev a down", ""),
            ("route add P via 10.0.2.2", "c 10.0.2.2*1"),
        ];
        reflection.check("10.7.0.0/16", &steps);
        for (links, wanted) in [(["a", "e"], "Kernel"), (["a", "c"], "c 10.0.2.2*1")] {
            record(&mut reflection.routes, reflection.mirror.set_links(links.map(Into::into).into()));
            assert_eq!(reflection.routes[&"10.7.0.0/16".parse().unwrap()], wanted);
        }
        reflection.check("10.7.0.0/16", &[("link del dev c", "")]);
    });
}

fn route(destination: u32, gateway: [u8; 4]) -> Request {
    let header = RouteHeader {
        address_family: AddressFamily::Inet,
        destination_prefix_length: 24,
        table: MAIN as u8,
        kind: RouteType::Unicast,
        protocol: RouteProtocol::Static,
        ..Default::default()
    };
    Request::new(libc::RTM_NEWROUTE, libc::NLM_F_CREATE, &header)
        .value(libc::RTA_DST, destination.to_be())
        .value(libc::RTA_GATEWAY, gateway)
}

/// Many kernels cannot route MPLS, so the notice is made here.
#[test]
fn labels_are_pushed_and_other_encapsulations_left_to_the_kernel() {
    isolated(|a| {
        let mut reflection = Reflection::new();
        for (kind, count, wanted) in
            [(1u16, 2, "a 10.0.1.2*1/100/101"), (5, 2, "Kernel"), (1, 1, "a 10.0.1.2*1/100"), (1, 17, "Kernel")]
        {
            let stack: Vec<_> = (100..100 + count).flat_map(|label: u32| (label << 12).to_be_bytes()).collect();
            let notice = route(0x0a07_0000, [10, 0, 1, 2])
                .value(libc::RTA_OIF, a.index)
                .value(libc::RTA_ENCAP_TYPE, kind)
                .nested(libc::RTA_ENCAP, |encap| encap.bytes(1, &stack));
            let (mut bytes, mut changes) = (Vec::new(), Vec::new());
            notice.write(0, libc::NLM_F_REPLACE, &mut bytes);
            let change = RouteChange::parse(Message::split(&bytes).next().unwrap(), MAIN).unwrap();
            reflection.mirror.apply(Event::Route(change), &mut changes);
            record(&mut reflection.routes, changes);
            assert_eq!(reflection.routes[&"10.7.0.0/24".parse().unwrap()], wanted);
        }
    });
}

#[test]
#[ignore = "a measurement: run it with --ignored --nocapture"]
fn time_a_million_routes() {
    isolated(|_| {
        let Reflection { mut monitor, mirror: mut following, .. } = Reflection::new();
        let (mut changes, mut spent) = (Vec::new(), std::time::Duration::ZERO);
        for batch in 0..100 {
            let routes =
                (0..10_000).map(|n| route((0x20_0000 + batch * 10_000 + n) << 8, [10, 0, 1, 2 + n as u8 % 100]));
            Netlink::route().unwrap().execute_all(routes, &[]).unwrap();
            let start = Instant::now();
            while let Some(events) = Some(monitor.read().unwrap()).filter(|events| !events.is_empty()) {
                events.into_iter().for_each(|event| following.apply(event, &mut changes));
            }
            spent += start.elapsed();
        }
        assert_eq!(changes.len(), 1_000_000);
        let start = Instant::now();
        assert_eq!(following.load(KernelTable::dump(MAIN).unwrap()), []);
        println!("following: {spent:?}; dumping and comparing: {:?}", start.elapsed());
        println!("{}", sh(&format!("grep VmHWM /proc/{}/status", std::process::id())));
    });
}
