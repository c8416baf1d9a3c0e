//! Emulated NICs, cabled to each other and to nothing else.
//!
//! Cable `N` joins the NICs `2N` and `2N + 1`. NIC `K` is on PCI bus `K + 1`, where the tests find it.

/// As many as the test with the most links needs.
pub const CABLES: usize = 4;
/// virtio-net takes a pair of queues for each CPU that is online, and with XDP another for each that is possible.
const QUEUE_PAIRS: usize = 6;

/// A kind of NIC.
#[derive(Clone, Copy, PartialEq)]
pub enum Nic {
    /// Intel's 82576.
    Igb,
    /// virtio-net, with several queues.
    Virtio,
}

impl Nic {
    /// The module that drives it.
    pub fn driver(self) -> &'static str {
        match self {
            Self::Igb => "igb",
            Self::Virtio => "virtio_net",
        }
    }

    /// QEMU's options for all the NICs.
    pub fn options(self) -> Vec<String> {
        let one = |nic| {
            let (back_end, model) = match self {
                Self::Igb => (format!("hubport,hubid={}", nic / 2), "igb".into()),
                // Behind a hub it would have one pair of queues.
                Self::Virtio => (
                    format!("tap,ifname=tap{nic},queues={QUEUE_PAIRS},script=no,downscript=no"),
                    format!("virtio-net-pci,mq=on,vectors={}", 2 * QUEUE_PAIRS + 2),
                ),
            };
            // There is I/O space for few bridges, and neither driver uses it.
            let port = format!("pcie-root-port,id=port{nic},chassis={},io-reserve=0", nic + 1);
            let device =
                format!("{model},id=nic{nic},bus=port{nic},netdev=end{nic},mac=52:54:00:00:00:1{nic},romfile=");
            ["-netdev".into(), format!("{back_end},id=end{nic}"), "-device".into(), port, "-device".into(), device]
        };
        (0..2 * CABLES).flat_map(one).collect()
    }

    /// The words to put before QEMU's. Taps are made in a network namespace of QEMU's own, which ends with it.
    pub fn prefix(self) -> Vec<String> {
        let (script, cables) = (include_str!("taps.sh"), CABLES.to_string());
        match self {
            Self::Igb => vec![],
            Self::Virtio => {
                ["unshare", "--map-root-user", "--net", "sh", "-ec", script, "taps", &cables].map(Into::into).into()
            }
        }
    }
}
