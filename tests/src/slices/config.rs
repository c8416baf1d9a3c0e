//! The sliced link, as `vtn` and as tc are told of it.

use super::OVERHEAD;
use crate::Mac;

/// The queue of one VTN.
#[derive(Clone, Debug)]
#[must_use]
pub struct Queue {
    vtn: u16,
    rate: f64,
    ceil: f64,
    more: String,
}

impl Queue {
    /// A queue that does not borrow.
    pub fn new(vtn: u16, rate: f64) -> Self {
        Self { vtn, rate, ceil: rate, more: String::new() }
    }

    /// Lets it borrow.
    pub fn ceil(self, ceil: f64) -> Self {
        Self { ceil, ..self }
    }

    /// Adds a line to its table.
    pub fn with(self, line: &str) -> Self {
        Self { more: self.more + line + "\n", ..self }
    }
}

/// The link `out0`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Link {
    bandwidth: f64,
    queues: Vec<Queue>,
    more: String,
    /// Lines for every link's table.
    every: String,
}

impl Link {
    /// A link with these queues.
    pub fn new(bandwidth: f64, queues: impl IntoIterator<Item = Queue>) -> Self {
        Self { bandwidth, queues: queues.into_iter().collect(), more: String::new(), every: String::new() }
    }

    /// Adds a line to its table.
    pub fn with(self, line: &str) -> Self {
        Self { more: self.more + line + "\n", ..self }
    }

    /// Names the CPU that serves its queues, and those of the router's other links.
    pub fn served_by(self, cpu: usize) -> Self {
        Self { every: format!("cpu = {cpu}\n"), ..self }
    }

    /// The same bandwidth with no queues, so that all VTNs are best effort.
    pub fn unsliced(&self) -> Self {
        Self { queues: vec![], ..self.clone() }
    }

    pub(super) fn toml(&self, to_server: Mac, to_client: Mac) -> String {
        let Self { bandwidth, queues, more, every } = self;
        let head = format!(
            r#"[node]
option_type = 0x1e
[[link]]
name = "in0"
{every}[[link]]
name = "in1"
{every}[[link]]
name = "out0"
bandwidth = "{bandwidth:.0}bit"
overhead = {OVERHEAD}
{every}{more}[[route]]
prefix = "2001:db8:2::/48"
via = [{{ link = "out0", mac = "{to_server}" }}]
[[route]]
prefix = "2001:db8:1::/48"
via = [{{ link = "in0", mac = "{to_client}" }}]
"#
        );
        queues.iter().fold(head, |text, Queue { vtn, rate, ceil, more }| {
            let rates = format!("rate = \"{rate:.0}bit\"\nceil = \"{ceil:.0}bit\"");
            text + &format!("[[vtn]]\nid = {vtn}\n[[queue]]\nlink = \"out0\"\nvtns = [{vtn}]\n{rates}\n{more}")
        })
    }

    /// Commands for `tc -batch`, with the defaults of `vtn`: a burst of 1 ms and a FIFO of 10 ms.
    pub(super) fn htb(&self) -> String {
        let class = |parent: &str, minor: u16, rate: f64, ceil: f64| {
            let [burst, cburst] = [rate, ceil].map(|rate| (rate / 8e3).max(3100.0));
            format!(
                "class add dev out0 parent {parent} classid 1:{minor:x} htb rate {rate:.0}bit ceil {ceil:.0}bit \
                 burst {burst:.0} cburst {cburst:.0} overhead {OVERHEAD} quantum 1600\n"
            )
        };
        let leaf = |minor: u16, rate: f64, ceil: f64| {
            let limit = (rate / 800.0).max(9300.0);
            class("1:fffe", minor, rate, ceil)
                + &format!("qdisc add dev out0 parent 1:{minor:x} bfifo limit {limit:.0}\n")
        };
        let unreserved = self.bandwidth - self.queues.iter().map(|queue| queue.rate).sum::<f64>();
        let head = [
            "qdisc add dev out0 root handle 1: htb default fffd\n",
            &class("1:", 0xfffe, self.bandwidth, self.bandwidth),
            &leaf(0xfffd, unreserved.max(8e3), self.bandwidth),
        ];
        self.queues.iter().fold(head.concat(), |text, &Queue { vtn, rate, ceil, .. }| {
            // The VTN's ID is 44 bytes into the packet when its option comes first.
            let filter =
                format!("filter add dev out0 parent 1: protocol ipv6 prio 1 u32 match u32 {vtn} 0xffffffff at 44");
            text + &leaf(vtn, rate, ceil) + &format!("{filter} flowid 1:{vtn:x}\n")
        })
    }
}
