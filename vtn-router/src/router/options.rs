//! How one change is made.

use std::time::Duration;

/// How one change is made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Check the change and describe it, but leave all as it is.
    pub dry_run: bool,
    /// Fill in [`Committed::report`](crate::Committed::report), which a dry run always does.
    pub describe: bool,
    /// Replace another's XDP program or root qdisc, rather than refuse.
    pub force: bool,
    /// For a file that is restored: the clients that it does not name lose their objects.
    pub exact: bool,
    /// For a file: go back to the last confirmed one unless [`Router::confirm`](crate::Router::confirm) is called within this time. Without
    /// it, a file confirms the one before.
    pub confirm: Option<Duration>,
    /// For a file: leave a pending rollback as it is, as a daemon does that restarts.
    pub keeps_rollback: bool,
    /// How long to wait for a new gateway's MAC. Unless this is zero, the change also waits for the carrier of a link
    /// that its driver resets to attach XDP.
    pub gateway_wait: Duration,
    /// Warn of each gateway that has not answered by then.
    pub warn_of_gateways: bool,
    /// A gateway that the kernel does not know keeps its last MAC. This is for a caller that follows the neighbours,
    /// and tells [`Router::set_neighbour`](crate::Router::set_neighbour) of those that fail.
    pub keep_gateways: bool,
    /// A device that does not exist, or has queues and reports no speed, gets a warning rather than a refusal. This is
    /// for a caller that calls [`Router::refresh`](crate::Router::refresh) when devices change.
    pub await_devices: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            dry_run: false,
            describe: false,
            force: false,
            exact: false,
            confirm: None,
            keeps_rollback: false,
            gateway_wait: Duration::from_secs(3),
            warn_of_gateways: true,
            keep_gateways: false,
            await_devices: false,
        }
    }
}

impl Options {
    /// For a caller whose [`NetlinkMonitor`](crate::NetlinkMonitor) follows the host, so that changes need not wait:
    /// a gateway is used as soon as it answers.
    pub fn monitored() -> Self {
        Self { gateway_wait: Duration::ZERO, warn_of_gateways: false, keep_gateways: true, ..Self::default() }
    }
}
