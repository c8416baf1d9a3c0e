//! The declaration of every table and key of the configuration.
//!
//! A key is a field. Its type says how it is written, `#[serde(default)]` gives its default, `#[garde(range)]` its
//! limit, and its doc line is what the JSON Schema and the error messages say of it. The keys that tell one object
//! from another are in [`identity`].

mod daemon;
mod forwarding;
pub(crate) mod identity;
mod policy;
mod resources;
mod srv6;

use std::sync::LazyLock;

pub use daemon::{Api, Group, KernelTable, Metrics, Mirror, Settings};
pub use forwarding::{LabelRule, RouteAction, Target, Via};
pub use policy::{Encap, Match, Policy};
pub use resources::{Link, Node, Queue, QueueKey, UnknownVtn, Vtn};
use serde::de::{DeserializeOwned, value::MapDeserializer};
pub use srv6::{Behavior, Csid, Flavor, Locator, Sid};

use crate::Name;

/// The topology of whatever names no other.
pub const DEFAULT_TOPOLOGY: &str = "default";

/// [`DEFAULT_TOPOLOGY`] as a name. All share one allocation.
pub fn default_topology() -> Name {
    static DEFAULT: LazyLock<Name> = LazyLock::new(|| DEFAULT_TOPOLOGY.into());
    DEFAULT.clone()
}

/// For `#[serde(default = "number::<N>")]`.
fn number<const N: u32>() -> u32 {
    N
}

/// What an empty table means, for one that has no required key.
fn all_defaults<T: DeserializeOwned>() -> T {
    let empty = MapDeserializer::<_, serde::de::value::Error>::new(std::iter::empty::<((), ())>());
    T::deserialize(empty).expect("every key of this table has a default")
}
