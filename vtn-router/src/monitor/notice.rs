//! What a monitor tells its owner.

use std::sync::Arc;

use vtn_model::{Mac, Name};

use crate::{Drift, Error, NeighbourKey};

/// Something that a [`NetlinkMonitor`](crate::NetlinkMonitor) has seen or done.
#[derive(Debug)]
#[non_exhaustive]
pub enum Notice {
    /// There is work for [`NetlinkMonitor::step`](crate::NetlinkMonitor::step).
    Wake,
    /// A link or member came up, or went down.
    Device(Name, bool),
    /// A gateway's MAC was learnt, changed or was lost.
    Gateway(NeighbourKey, Option<Mac>),
    /// This many gateways have no MAC.
    Unresolved(usize),
    /// The kernel's notices came too fast, so the host is read again.
    Overrun,
    /// Something that the router had installed was missing, and is back.
    Repaired(Drift),
    /// Something works less well than it could.
    Warning(String),
    /// A thread has ended, so the monitor is blind.
    Failed(Error),
}

pub type Listener = Arc<dyn Fn(Notice) + Send + Sync>;
