//! Whether a host suits the router. See [`vtn_router::doctor`].

pub use vtn_router::doctor::{Finding, Level};

use super::{Error, Result, host::Instance, intent::Intent};

/// Examines the kernel, and the devices and gateways of `intent`. See [`vtn_router::doctor::examine`].
///
/// # Errors
/// If the kernel will not list its devices.
pub fn examine(instance: &Instance, intent: Option<&Intent>) -> Result<Vec<Finding>> {
    vtn_router::doctor::examine(instance, intent.map(Intent::to_model).as_ref()).map_err(Error::from_router)
}
