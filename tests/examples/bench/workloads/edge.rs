//! Encapsulation and decapsulation at the edge of the network.

use std::iter;

use vtn_tests::Ip;
use vtn_tests::xdp::{Exchange, Script};

use super::{DESTINATION, END_OF_SOURCE, NODE, SOURCE, Workload, exchange, one_vtn, script, sized};

const POLICIES: usize = 1_000;
/// The outer flow label, which is the router's own hash of the inner flow.
const FLOW_LABEL: [(usize, u8); 3] = [(15, 0x0f), (16, 0xff), (17, 0xff)];

fn policy(link: &str, prefix: &str, segment: &str) -> String {
    format!(
        "[[policy]]\nmatch = {{ link = '{link}', dst = '{prefix}' }}\nvtn = 100\n\
         encap = {{ segments = ['{segment}'], option = true }}\n"
    )
}

fn sid(address: &str) -> String {
    format!("[[sid]]\naddress = '{address}'\nbehavior = 'End.DT6'\nvtn = 100\n")
}

fn encapsulated(destination: &str, segment: &str) -> Exchange {
    let inner = Ip::new(SOURCE, destination);
    let outer = Ip::new(NODE, segment).ttl(63).vtn(100);
    exchange(&sized(&inner, 78), &outer.around(&sized(&inner.ttl(63), 78)), 0)
}

fn decapsulated(sid: &str) -> Exchange {
    let (outer, inner) = (Ip::new("2001:db8:ff::2", sid).vtn(100), Ip::new(SOURCE, DESTINATION));
    exchange(&outer.around(&sized(&inner, 78)), &sized(&inner.ttl(63), 78), 0)
}

/// A policy for each customer's prefix, with a segment of its own.
fn policies(link: &str) -> String {
    (0..POLICIES).map(|n| policy(link, &format!("2001:db8:c:{n:x}::/64"), &format!("2001:db8:2:{n:x}::1"))).collect()
}

/// Each customer's exchange 16 times, in random order.
fn shuffled(exchange: impl Fn(usize) -> Exchange) -> Script {
    let mut script = script((0..POLICIES).flat_map(|customer| iter::repeat_n(exchange(customer), 16)));
    fastrand::Rng::with_seed(3).shuffle(&mut script.exchanges);
    script
}

pub fn encap() -> Workload {
    let script = Script { free_bits: FLOW_LABEL.into(), ..script([encapsulated("2001:db8:c::1", DESTINATION)]) };
    Workload { edge: Some("in0"), ..one_vtn(&policy("in0", "2001:db8:c::/48", DESTINATION), script) }
}

pub fn decap() -> Workload {
    const SID: &str = "2001:db8:100:1::d6";
    one_vtn(&sid(SID), script([decapsulated(SID)]))
}

pub fn encap_many() -> Workload {
    let script = shuffled(|n| encapsulated(&format!("2001:db8:c:{n:x}::1"), &format!("2001:db8:2:{n:x}::1")));
    let script = Script { free_bits: FLOW_LABEL.into(), tag: Some(END_OF_SOURCE), ..script };
    Workload { edge: Some("in0"), ..one_vtn(&policies("in0"), script) }
}

/// The policies are for the way back, from the customers behind `out0`.
pub fn decap_many() -> Workload {
    let address = |n: usize| format!("2001:db8:100:{n:x}::d6");
    let sids: String = (0..POLICIES).map(|n| sid(&address(n))).collect();
    Workload { edge: Some("out0"), ..one_vtn(&(policies("out0") + &sids), shuffled(|n| decapsulated(&address(n)))) }
}
