//! The drivers of Linux 6.12, from their source. docs/hardware.md says which have been run.

/// When a driver takes its link down for a moment, or for as long as it takes to negotiate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reset {
    Never,
    /// As the first program comes, and as the last goes.
    OnAttach,
    /// As one program replaces another, too.
    OnEveryChange,
}

/// When a driver sends the frames that XDP redirects to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Redirects {
    Always,
    /// It makes the rings for them only while it runs a program itself.
    WithProgram,
    /// While its other end runs a program, or GRO.
    ByPeer,
}

/// What a driver asks of its channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queues {
    Any,
    /// XDP takes as many again, so at most half may be in use.
    Half,
    Combined,
    /// A CPU sends redirected frames on the channel with its own number, or not at all.
    OneForEachCpu,
}

/// The room behind a frame, which long headers need as well.
#[derive(Clone, Copy, Debug)]
pub enum Buffers {
    /// A page for each frame.
    Large,
    /// Up to this MTU, a buffer ends so many bytes after its frame starts. Above it they are large.
    Small { up_to: u32, bytes: u32 },
    /// They are cut to the size of the frames.
    Fitted,
}

#[derive(Clone, Copy, Debug)]
pub struct Driver {
    /// As `ethtool -i` gives it.
    pub name: &'static str,
    pub reset: Reset,
    /// The largest MTU with XDP, if a frame has to fit one buffer.
    pub largest_mtu: Option<u32>,
    /// The same if it may have several, where that is less than the device allows. Longer frames are dropped.
    pub largest_split_mtu: Option<u32>,
    /// A private flag with which, above this MTU, a frame's first buffer is empty.
    pub splits: Option<(&'static str, u32)>,
    /// The bytes that can be added before a frame.
    pub headroom: u32,
    /// A private flag that takes them away.
    pub no_headroom: Option<&'static str>,
    pub buffers: Buffers,
    pub queues: Queues,
    pub most_cpus: Option<u32>,
    /// It refuses XDP while it merges frames as GRO would.
    pub refuses_hardware_gro: bool,
    /// What else it refuses XDP for, which is not looked at beforehand.
    pub other_refusals: Option<&'static str>,
    pub redirects: Redirects,
    /// It offers to send redirected frames of several buffers, and sends the first buffer alone.
    pub cuts_frames: bool,
}

const USUAL: Driver = Driver {
    name: "",
    reset: Reset::OnAttach,
    largest_mtu: None,
    largest_split_mtu: None,
    splits: None,
    headroom: 216,
    no_headroom: None,
    buffers: Buffers::Large,
    queues: Queues::Any,
    most_cpus: None,
    refuses_hardware_gro: false,
    other_refusals: None,
    redirects: Redirects::WithProgram,
    cuts_frames: false,
};

const INTEL: Driver = Driver { headroom: 152, no_headroom: Some("legacy-rx"), ..USUAL };

pub const TABLE: [Driver; 11] = [
    Driver {
        name: "bnxt_en",
        reset: Reset::OnEveryChange,
        queues: Queues::Combined,
        other_refusals: Some("it needs a free transmit ring for each channel, so try fewer with `ethtool -L`"),
        cuts_frames: true,
        ..USUAL
    },
    Driver { name: "ena", largest_mtu: Some(3_498), queues: Queues::Half, ..USUAL },
    Driver { name: "hv_netvsc", reset: Reset::Never, largest_mtu: Some(3_506), redirects: Redirects::Always, ..USUAL },
    Driver { name: "i40e", largest_mtu: Some(3_046), queues: Queues::OneForEachCpu, ..INTEL },
    Driver {
        name: "ice",
        largest_mtu: Some(3_046),
        buffers: Buffers::Small { up_to: 1_500, bytes: 1_536 },
        other_refusals: Some("it needs a free transmit queue for every two CPUs, so try fewer with `ethtool -L`"),
        ..INTEL
    },
    Driver { name: "igb", largest_mtu: Some(3_046), buffers: Buffers::Small { up_to: 1_510, bytes: 1_536 }, ..INTEL },
    Driver { name: "igc", reset: Reset::OnEveryChange, largest_mtu: Some(1_500), ..USUAL },
    Driver {
        name: "ixgbe",
        largest_mtu: Some(3_050),
        buffers: Buffers::Small { up_to: 1_500, bytes: 1_536 },
        most_cpus: Some(128),
        other_refusals: Some("SR-IOV and DCB must be off"),
        ..INTEL
    },
    Driver {
        name: "mlx5_core",
        splits: Some(("rx_striding_rq", 3_498)),
        queues: Queues::OneForEachCpu,
        refuses_hardware_gro: true,
        redirects: Redirects::Always,
        ..USUAL
    },
    Driver {
        name: "veth",
        buffers: Buffers::Fitted,
        reset: Reset::Never,
        other_refusals: Some("it needs as many receive queues as its peer has transmit queues"),
        redirects: Redirects::ByPeer,
        ..USUAL
    },
    Driver {
        name: "virtio_net",
        largest_mtu: Some(3_506),
        // 18 buffers of 1,536 bytes.
        largest_split_mtu: Some(27_000),
        buffers: Buffers::Fitted,
        reset: Reset::Never,
        other_refusals: Some("the hypervisor must offer no guest offloads, or let the guest turn them off"),
        ..USUAL
    },
];

/// Further drivers that send redirected frames in Linux 6.1, which does not tell. Nothing else is known of them.
const ALSO_REDIRECTING: [&str; 11] =
    ["atlantic", "fsl_dpa", "fsl_dpaa2_eth", "fsl_enetc", "mana", "mvneta", "mvpp2", "qede", "sfc", "st_gmac", "tun"];

impl Driver {
    pub fn named(name: &str) -> Option<&'static Self> {
        TABLE.iter().find(|driver| driver.name == name)
    }

    /// When the driver of this name sends redirected frames, if it is known to at all.
    pub fn redirects(name: &str) -> Option<Redirects> {
        let other = || ALSO_REDIRECTING.contains(&name).then_some(Redirects::WithProgram);
        Self::named(name).map(|driver| driver.redirects).or_else(other)
    }
}
