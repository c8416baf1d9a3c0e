//! The five routers running, and what their queues say about a customer's datagrams.

use std::collections::BTreeMap;
use std::fs;
use std::net::UdpSocket;
use std::time::Duration;

use anyhow::{Context, Result};
use socket2::SockRef;
use vtn_router::stats::Stats;
use vtn_tests::Router;
use vtn_tests::five_nodes::{CUSTOMERS, FiveNodes};
use vtn_tests::process::wait_for;

pub const PATIENCE: Duration = Duration::from_secs(10);
const DATAGRAMS: u8 = 5;

/// A customer's traffic in one direction.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    customer: &'static str,
    /// Which of its sites sends.
    from: usize,
    dscp: u8,
}

impl Flow {
    pub fn east(customer: &'static str) -> Self {
        Self { customer, from: 0, dscp: 0 }
    }

    pub fn west(customer: &'static str) -> Self {
        Self { customer, from: 1, dscp: 0 }
    }

    pub fn dscp(self, dscp: u8) -> Self {
        Self { dscp, ..self }
    }
}

/// The two ends of a flow.
pub struct Sockets {
    pub sender: UdpSocket,
    receiver: UdpSocket,
}

impl Sockets {
    pub fn deliver(&self, payload: &[u8]) -> Result<()> {
        self.sender.send(payload)?;
        let mut buffer = [0; 2000];
        let (length, source) = self.receiver.recv_from(&mut buffer).context("the datagram did not arrive")?;
        assert_eq!((&buffer[..length], source), (payload, self.sender.local_addr()?));
        Ok(())
    }
}

/// The packets that each queue has admitted, by router, link and VTN. A best-effort queue has no VTN.
type Admitted = BTreeMap<(char, String, Option<u32>), u64>;

pub struct Network {
    routers: BTreeMap<char, Router>,
    pub bed: FiveNodes,
    variant: &'static str,
}

fn config(variant: &str, node: char) -> Result<String> {
    Ok(fs::read_to_string(format!("{}/../examples/five-nodes/{variant}/{node}.toml", env!("CARGO_MANIFEST_DIR")))?)
}

impl Network {
    pub fn start(variant: &'static str) -> Result<Self> {
        let bed = FiveNodes::new()?;
        Ok(Self { routers: bed.start(|node| config(variant, node))?, bed, variant })
    }

    /// Has a router look at its devices again.
    pub fn apply(&self, node: char) -> Result<()> {
        self.routers[&node].apply(&config(self.variant, node)?).map(drop)
    }

    /// Opens a flow in IPv6 (0) or IPv4 (1).
    pub fn connect(&self, flow: Flow, family: usize) -> Result<Sockets> {
        let sites = self.bed.sites(flow.customer);
        let bind =
            |side: usize| sites[side].namespace().run(|| Ok(UdpSocket::bind((sites[side].addresses[family], 0))?));
        let (sender, receiver) = (bind(flow.from)?, bind(1 - flow.from)?);
        sender.connect(receiver.local_addr()?)?;
        receiver.set_read_timeout(Some(PATIENCE))?;
        let (socket, class) = (SockRef::from(&sender), u32::from(flow.dscp) << 2);
        if family == 0 { socket.set_tclass_v6(class) } else { socket.set_tos_v4(class) }?;
        Ok(Sockets { sender, receiver })
    }

    fn admitted(&self) -> Result<Admitted> {
        let mut admitted = Admitted::new();
        for (&node, router) in &self.routers {
            for queue in serde_json::from_value::<Stats>(router.stats()?)?.queues {
                let key = (node, queue.link.to_string(), queue.vtns.first().map(|vtn| vtn.0));
                admitted.insert(key, (queue.direct + queue.queued).packets);
            }
        }
        Ok(admitted)
    }

    fn admitted_since(&self, before: &Admitted) -> Result<Admitted> {
        let mut admitted = self.admitted()?;
        admitted.iter_mut().for_each(|(key, packets)| *packets -= before[key]);
        admitted.retain(|_, packets| *packets != 0);
        Ok(admitted)
    }

    /// Waits until earlier traffic has left the network.
    pub fn settle(&self) -> Result<()> {
        wait_for("silence", PATIENCE, || Ok(self.admitted_since(&self.admitted()?)?.is_empty().then_some(())))
    }

    /// Asserts that datagrams of both families arrive, and that only the VTN's own queues along `path` carry them.
    pub fn assert_path(&self, flow: Flow, path: &str) -> Result<()> {
        let before = self.admitted()?;
        for family in 0..2 {
            let sockets = self.connect(flow, family)?;
            (0..DATAGRAMS).try_for_each(|n| sockets.deliver(&[n; 100])).with_context(|| format!("{flow:?}"))?;
        }
        let vtn = (1..).zip(CUSTOMERS).find(|(_, (name, _))| *name == flow.customer).map(|(vtn, _)| vtn);
        let core = path.chars().zip(path.chars().skip(1)).map(|(node, next)| (node, format!("to-{next}"), vtn));
        let edge = path.chars().last().map(|node| (node, flow.customer.into(), None));
        let expected: Admitted = core.chain(edge).map(|queue| (queue, 2 * u64::from(DATAGRAMS))).collect();
        assert_eq!(self.admitted_since(&before)?, expected, "{flow:?}");
        Ok(())
    }

    /// Asserts that a flow from `a` finds its link down there, and takes no other.
    pub fn assert_stopped(&self, flow: Flow) -> Result<()> {
        let (before, dropped) = (self.admitted()?, self.routers[&'a'].verdict("link_down")?);
        for family in 0..2 {
            self.connect(flow, family)?.sender.send(&[0; 100])?;
        }
        let both = || Ok((self.routers[&'a'].verdict("link_down")? == dropped + 2).then_some(()));
        wait_for("both datagrams to be dropped", PATIENCE, both)?;
        // Only errors leave, and only for the sender.
        let admitted = self.admitted_since(&before)?;
        assert!(admitted.keys().all(|(node, link, _)| (*node, &**link) == ('a', flow.customer)), "{admitted:?}");
        Ok(())
    }
}
