//! Tables of frames in and out. What is expected is built from its parts, never from what the program did.
//!
//! A frame that is sent at once must stay on the fast path, and any other must be punted for its verdict alone. A row
//! that differs says so, as in `rig.slow(Punt::Options).check(..)`.

use vtn_router::Punt;
use vtn_router::Verdict::*;
use vtn_tests::{Ip, Mac, Packet};

use crate::packets::*;
use crate::rig::{Rig, SENDER, ends, sent};

/// Makes a test of each table, and lists them for those who want the frames.
macro_rules! tables {
    ($($table:ident),* $(,)?) => {
        pub const ALL: &[fn(&mut Rig)] = &[$($table),*];

        mod table {
            $(#[test]
            fn $table() {
                vtn_tests::require_root!();
                super::Rig::run(super::$table, crate::bench::Entry::FastPath);
                super::Rig::run(super::$table, crate::bench::Entry::SlowPath);
            })*
        }
    };
}

mod actions;
mod ethernet;
mod icmp;
mod ip;
mod large;
mod lists;
mod mpls;
mod next_hops;
mod policies;
mod queues;
mod resumption;
mod srv6;
mod tunnels;

pub const ALL: &[&[fn(&mut Rig)]] = &[
    actions::ALL,
    ethernet::ALL,
    icmp::ALL,
    ip::ALL,
    lists::ALL,
    mpls::ALL,
    next_hops::ALL,
    policies::ALL,
    queues::ALL,
    resumption::ALL,
    srv6::ALL,
    tunnels::ALL,
];

/// An object of the configuration file, with `;` between its keys.
fn object(kind: &str, keys: &str) -> String {
    format!("[[{kind}]]\n{}\n", keys.replace(';', "\n"))
}

fn route(topology: &str, prefix: &str, via: &str) -> String {
    object("route", &format!("topology = '{topology}'; prefix = '{prefix}'; via = [{via}]"))
}

fn label(incoming: u32, keys: &str) -> String {
    object("label", &format!("in = {incoming}; {keys}"))
}

fn sid(address: &str, behavior: &str, keys: &str) -> String {
    object("sid", &format!("address = '{address}'; behavior = '{behavior}'; {keys}"))
}

fn policy(matches: &str, vtn: u32, keys: &str) -> String {
    object("policy", &format!("match = {{ {matches} }}; vtn = {vtn}; {keys}"))
}

/// Two customers with the same addresses, on `edge0` and `edge1`.
fn customers() -> String {
    let routes = |name, via| route(name, "2001:db8:2::/48", via) + &route(name, "198.51.100.0/24", via);
    routes("a", "{ @edge0 }") + &routes("b", "{ @edge1 }")
}

/// The types and codes of an error in ICMPv6 and in ICMP.
type Kind = [(u8, u8); 2];
const TIME_EXCEEDED: Kind = [(3, 0), (11, 0)];
const TOO_BIG: Kind = [(2, 0), (3, 4)];
const NO_ROUTE: Kind = [(1, 0), (3, 0)];
const UNREACHABLE: Kind = [(1, 3), (3, 1)];

fn is_ipv6(packet: &Packet) -> bool {
    packet.bytes[0] >> 4 == 6
}

/// The header of this router's errors about a packet from the usual source.
fn reply_to(packet: &Packet) -> Ip {
    if is_ipv6(packet) { Ip::new(NODE6, SOURCE6) } else { Ip::new(NODE4, SOURCE4).traffic_class(0xc0) }
}

fn error_in(header: &Ip, kind: Kind, word: u32, about: &Packet) -> Packet {
    let ((kind, code), most) = if is_ipv6(about) { (kind[0], 1224) } else { (kind[1], 548) };
    header.icmp(kind, code, word, &about.bytes[..about.bytes.len().min(most)])
}

fn error(kind: Kind, word: u32, about: &Packet) -> Packet {
    error_in(&reply_to(about), kind, word, about)
}
