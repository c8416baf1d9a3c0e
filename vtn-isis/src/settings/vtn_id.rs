//! Keys that hold VTN IDs, for `#[serde(with)]`.
//!
//! Each ID passes through the newtype `VtnId`. By that name, a reader that knows the VTNs' names can tell where one
//! may stand for an ID.

use std::{borrow::Cow, collections::BTreeSet};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned};

#[derive(Serialize, Deserialize)]
pub(super) struct VtnId(u32);

impl JsonSchema for VtnId {
    fn schema_name() -> Cow<'static, str> {
        "VtnId".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["integer", "string"], "minimum": 0, "maximum": u32::MAX })
    }
}

/// The type of a field that holds VTN IDs.
pub(super) trait Ids {
    /// The same shape, with each ID a [`VtnId`].
    type Marked: Serialize + DeserializeOwned;
    fn mark(&self) -> Self::Marked;
    fn unmark(marked: Self::Marked) -> Self;
}

impl Ids for u32 {
    type Marked = VtnId;
    fn mark(&self) -> VtnId {
        VtnId(*self)
    }
    fn unmark(marked: VtnId) -> Self {
        marked.0
    }
}

impl Ids for BTreeSet<u32> {
    type Marked = Vec<VtnId>;
    fn mark(&self) -> Self::Marked {
        self.iter().map(u32::mark).collect()
    }
    fn unmark(marked: Self::Marked) -> Self {
        marked.into_iter().map(u32::unmark).collect()
    }
}

impl<T: Ids> Ids for Option<T> {
    type Marked = Option<T::Marked>;
    fn mark(&self) -> Self::Marked {
        self.as_ref().map(T::mark)
    }
    fn unmark(marked: Self::Marked) -> Self {
        marked.map(T::unmark)
    }
}

pub(super) fn serialize<T: Ids, S: Serializer>(ids: &T, serializer: S) -> Result<S::Ok, S::Error> {
    ids.mark().serialize(serializer)
}

pub(super) fn deserialize<'de, T: Ids, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    T::Marked::deserialize(deserializer).map(T::unmark)
}
