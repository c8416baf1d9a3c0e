//! Origins that work out their own objects.

use std::pin::Pin;

use vtn_router::Router;

use super::control::Handle;
use crate::error::Result;

/// The answer to [`Feed::inspect`], which is awaited off the engine's thread.
pub type Inspection = Pin<Box<dyn Future<Output = Result<serde_json::Value>> + Send>>;

/// An origin with a thread or task of its own, which commits its objects through a [`Handle`].
///
/// Its objects from before a restart stay in effect until it replaces them, so it should do that only once it knows
/// all. These methods run on the engine's thread, and so must not wait for a job. It is dropped when the daemon ends.
pub trait Feed: Send {
    /// Starts, stops or adapts. It is called again whenever the settings, the host, or any object but routes and
    /// labels may have changed, and before the next job. Carrier changes come sooner as events.
    fn configure(&mut self, router: &Router, handle: &Handle);

    /// Forwarding is about to end, and not only the daemon.
    fn leave(&mut self) {}

    /// Its state as JSON, if the topic is one of its own.
    fn inspect(&self, topic: &str) -> Option<Inspection>;
}
