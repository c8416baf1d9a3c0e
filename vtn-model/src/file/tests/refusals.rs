//! Each mistake is refused at its line, with its cause and its fix.

use super::{EVERYTHING, parse};

/// One case a line: text of the valid sample, what replaces it, and words of the message. `|` stands for a line break.
/// The error must point at the replacement's last line, or at the line that starts with a fourth part.
const CASES: &str = r#"
[node] => [nodes] => did you mean "node"?
[node] => [[node]] => takes a table
[[locator]] => [locator] => write [[locator]]
[[locator]] => [[label.via]] => does not follow one
icmp_rate = 50 => icmp_rate = 50|ICMP_RATE = 5 => given twice => icmp_rate
icmp_rate = 50 => icmp_rate = -1 => from 0 to 4294967295
icmp_rate = 50 => icmp_rate = "50" => without quotes
queue_budget = 100000 => queue_budget = 0 => use at least 1
option_type = 0x1e => option_type = 0 => is Pad1
option_type = 0x1e => option_type = 1 => is PadN
option_type = 0x1e => option_type = 5 => is Router Alert
option_type = 0x1e => option_type = 256 => from 2 to 255
option_type = 0x1e => # => set `option_type` => encap = { segments = ["2001:db8:ff::3",
address = "2001:db8:ff::1" => # => set `address` => encap = { segments = ["2001:db8:ff::3",
address = "2001:db8:ff::1" => address = "ff02::1" => multicast
address4 = "192.0.2.1" => address4 = "::1" => not an IPv4 address
unknown_vtn = "drop" => unknown_vtn = "best_effort" => did you mean "best-effort"?
name = "in0" => name = "a/name" => cannot be the name of a device
name = "out0" => name = "in0"  => defined twice, first on line 10
name = "out0" => name = “out0” => straight quotes
name = "out0" => name = out0 => with quotes
bandwidth = "1gbit" => bandwith = "1gbit" => did you mean "bandwidth"?
bandwidth = "1gbit" => rate = "1gbit" => is a key of `queue`
bandwidth = "1gbit" => bandwidth = 1000 => too slow
bandwidth = "1gbit" => bandwidth = "101tbit" => at most 100tbit
overhead = 20 => overhead = 1025 => at most 1024
vlans = [7, 4094] => vlans = [4095] => from 1 to 4094
selector = 77 => selector = 1048576 => at most 1048575
selector = 77 => selector = 100 => already stands for VTN 100
selector = 77 => selector = 0 => already stands for VTN 0
selector = 77 => selector = 77|[[vtn]]|id = 5|selector = 77 # => already stands for VTN 5 => selector
selector = 77 => # => give that [[vtn]] a `selector` => encap = { labels
selector = 77 => topology = "" => 1 to 255 bytes
rate = "100mbit" => rate = "100mbps" => bytes a second to tc
rate = "100mbit" => rate = "400mbit" => below the rate => ceil = "300
rate = "100mbit"|ceil = "300mbit" => rate = "1.2gbit" => lower their rates by 200mbit
rate = "100mbit"|ceil = "300mbit" => rate = 0 => add a `ceil`
ceil = "300mbit" => ceil = "2gbit" => lower it to 1gbit
delay = "2.5ms" => delay = "2s" => at most 1s
delay = "2.5ms" => delay = 10 => has no unit
burst = "16kb" => burst = "2gb" => at most 1gb
vtns = [100] => vtns = [] => has no VTN
vtns = [100] => vtns = 100 => square brackets
vtns = [100] => vtns = [100, 100] => listed twice
vtns = [100] => vtns = [101] => did you mean 100?
vtns = [100] => vtns = [100, 4000000000] => already in the queue of vtn 0 on out0
member = "out0v1" => member = "out0v2" => is exclusive
member = "out0v1" => member = "out0" => the link itself
member = "out0v1" => member = "x"|members = ["y"] => cannot stand beside
member = "out0v1" => members = [] => list 1 to 8
member = "out0v1" => members = ["x", "x"] => listed twice
prefix = "192.0.2.0/24" => prefix = "192.0.2.1/24" => write 192.0.2.0/24
prefix = "192.0.2.0/24" => prefix = "192.0.2.0/33" => not a prefix
prefix = "192.0.2.0/24" => prefix = "0.0.0.0/0" => defined twice
action = "kernel" => via = [] => has no next hop
action = "kernel" => action = "kernel"|via = [] => cannot stand beside
action = "kernel" => via = [|{ link = "out0", gateway = "::2" },|{ link = "otu0", gateway = "::2" }] => did you mean "out0"?
action = "kernel" => via = [{ link = "out0" }] => `gateway` or a `mac`
action = "kernel" => via = [{ gateway = "::2" }] => add `link`
action = "kernel" => via = [{ link = "out0", gateway = "::2", backup = true }] => every next hop is a backup
action = "kernel" => via = [{ link = "out0", gateway = "0.0.0.0" }] => unspecified
mac = "02: => mac = "03: => multicast
weight = 3 => weight = 0 => use 1 to 1000
weight = 3 => segments = ["::2"] => both `labels` and `segments`
prefix = "2001:db8:100::/48" => prefix = "10.0.0.0/8" => a locator is an IPv6 prefix
in = 16102 => in = 15 => is reserved
in = 16102 => in = 1048576 => has 20 bits
out = [17102, 1048575] => out = [17102, 3] => implicit null
out = [17102, 1048575] => out = [0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0] => 17 labels
out = [17102, 1048575] => topology = "x" => looks nothing up
in = 30001 => in = 30001|out = [16] => has no next hop
in = 30001|topology = "customer-a" => in = 30001|via = [{ link = "in0", gateway = "::2", segments = ["::3"] }] => only a route
behavior = "End.DT46" => behavior = "End.DT64" => did you mean "End.DT4
behavior = "End.DT46" => behavior = "End.DT46"|flavors = ["psp"] => has no flavors
behavior = "End.DT46" => behavior = "End.DT46"|csid_bits = 16 => needs the next-csid flavor
behavior = "End.DT46"|vtn = 0|topology = "customer-a" => behavior = "End.DX4" => needs a next hop
behavior = "End.DT46"|vtn = 0|topology = "customer-a" => behavior = "End"|topology = "x" => looks no inner packet up
behavior = "End.DT46" => behavior = "End.DT6"|via = [{ link = "in0", gateway = "::2" }] => takes no next hop
csid_bits = 24 => csid_bits = 12 => multiple of 8
block_bits = 40 => block_bits = 104 => at most 120
address = "2001:db8:100:1::" => address = "2001:db8:100:1::1" => its first 64 bits
rank = 6 => rank = 5 => defined twice
{ dscp = 0 } => { dscp = 64 } => at most 63
{ dscp = 0 } => { link = "out0" } => set `edge = true`
edge = true => # => is not one => match = { link
{ dscp = 0 } => { src = "::/0", dst = "10.0.0.0/8" } => each address family
{ dscp = 0 } => { dst_port = "9-1" } => write "1-9"
{ dscp = 0 } => { dst_port = "65536" } => not a port
{ dscp = 0 } => { protocol = "icmp", dst_port = 1 } => has no ports
{ dscp = 0 } => { protocol = "tpc" } => did you mean "tcp"?
srh = true => srh = true, reduced = true => keep one
srh = true => mna = true => goes with `labels`
labels = [16102], mna => mna => neither
labels = [16102], mna => labels = [], mna => is empty
labels = [16102], mna => segments = [], option => has no destination
"#;

#[test]
fn mistakes_are_refused_at_their_line() {
    let mut failures = Vec::new();
    for case in CASES.trim().lines() {
        let parts: Vec<String> = case.split(" => ").map(|part| part.replace('|', "\n")).collect();
        let (before, after) = EVERYTHING.split_once(&parts[0]).unwrap_or_else(|| panic!("not in the sample: {case}"));
        let text = format!("{before}{}{after}", parts[1]);
        let line = match parts.get(3) {
            Some(start) => 1 + text.lines().position(|line| line.starts_with(start)).unwrap(),
            None => format!("{before}{}", parts[1]).lines().count(),
        };
        match parse("f", &text) {
            Err(error) if error.line() == Some(line) && format!("{error:#}").contains(&parts[2]) => {}
            Err(error) => failures.push(format!("{case}\n  wanted line {line}, got {error:#}")),
            Ok(_) => failures.push(format!("{case}\n  was accepted")),
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_policy_needs_an_edge_link() {
    let error = parse("f", "[[link]]\nname = 'a'\n[[policy]]\nvtn = 0").unwrap_err();
    assert_eq!(error.to_string(), "f:3: policy 10: policies apply on edge links, and there is none");
}
