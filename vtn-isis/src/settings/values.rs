//! Reads and writes the settings' standard types as [`vtn_values`] spells them, for `#[serde(with)]`.

use std::{collections::BTreeSet, time::Duration};

use ipnet::{IpNet, Ipv6Net};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned};
use vtn_values::{BadValue, Prefix, Time, VtnId, refuse};

/// The type of a field that is written as another type is.
pub(super) trait Written: Sized {
    type As: Serialize + DeserializeOwned;

    fn written(&self) -> Self::As;
    fn read(written: Self::As) -> Result<Self, BadValue>;
}

macro_rules! written {
    ($($type:ty as $as:ty: $written:expr, $read:expr;)*) => {$(
        impl Written for $type {
            type As = $as;

            fn written(&self) -> $as {
                $written(self.clone())
            }

            fn read(written: $as) -> Result<Self, BadValue> {
                $read(written)
            }
        }
    )*};
}

written! {
    Duration as Time: Time, |Time(time)| Ok(time);
    IpNet as Prefix: Prefix, |Prefix(prefix)| Ok(prefix);
    Ipv6Net as Prefix: |prefix: Ipv6Net| Prefix(prefix.into()), Prefix::locator;
    u32 as VtnId: VtnId, |VtnId(id)| Ok(id);
    BTreeSet<u32> as Vec<VtnId>: |ids: Self| ids.into_iter().map(VtnId).collect(),
        |ids: Vec<VtnId>| Ok(ids.into_iter().map(|id| id.0).collect());
}

impl<T: Written> Written for Option<T> {
    type As = Option<T::As>;

    fn written(&self) -> Self::As {
        self.as_ref().map(T::written)
    }

    fn read(written: Self::As) -> Result<Self, BadValue> {
        written.map(T::read).transpose()
    }
}

pub(super) fn serialize<T: Written, S: Serializer>(value: &T, serializer: S) -> Result<S::Ok, S::Error> {
    value.written().serialize(serializer)
}

pub(super) fn deserialize<'de, T: Written, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    T::read(T::As::deserialize(deserializer)?).map_err(refuse)
}
