//! Each kind of value as a field of a message. Only the form is checked here; the intent checks the sense.

use std::{
    collections::BTreeSet,
    fmt::Display,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    str::FromStr,
    time::Duration,
};

use ipnet::{IpNet, Ipv6Net};
use tonic::Status;
use vtn_model::{
    BadValue, Dscp, Label, Mac, Name, Numbered, Prefix, Protocol, Rate, Size, Span, Time, UnknownVtn, VlanId, VtnId,
};

use super::proto::policy;

pub type Result<T> = std::result::Result<T, Status>;

/// A value that travels as a field of type `F`.
pub trait Wire<F>: Sized {
    fn encode(&self) -> F;
    /// `name` is the field's, for errors.
    fn decode(field: &F, name: &str) -> Result<Self>;
}

pub fn bad(message: impl Display) -> Status {
    Status::invalid_argument(message.to_string())
}

pub fn need<T>(value: Option<T>, name: &str) -> Result<T> {
    value.ok_or_else(|| bad(format!("`{name}` is not set, or is one that this release does not know")))
}

macro_rules! wire {
    ($($type:ty as $field:ty: $encode:expr, $decode:expr;)*) => {$(
        impl Wire<$field> for $type {
            fn encode(&self) -> $field {
                let encode: fn(&Self) -> $field = $encode;
                encode(self)
            }

            fn decode(field: &$field, name: &str) -> Result<Self> {
                let decode: fn(&$field, &str) -> Result<Self> = $decode;
                decode(field, name)
            }
        }
    )*};
}

wire! {
    bool as bool: |it| *it, |it, _| Ok(*it);
    u8 as u32: |it| (*it).into(), narrow;
    u16 as u32: |it| (*it).into(), narrow;
    u32 as u32: |it| *it, narrow;
    // A key whose default is not 0.
    u32 as Option<u32>: |it| Some(*it), |it, name| need(*it, name);
    UnknownVtn as bool: |it| *it == Self::Drop, |it, _| Ok(if *it { Self::Drop } else { Self::BestEffort });
    VtnId as u32: |it| it.0, |it, _| Ok(Self(*it));
    Dscp as u32: |it| it.0.into(), |it, name| narrow(it, name).map(Self);
    Protocol as u32: |it| it.0.into(), |it, name| narrow(it, name).map(Self);
    Label as u32: |it| it.get(), |it, _| Self::new(*it).map_or_else(|| parsed(&it.to_string()), Ok);
    VlanId as u32: |it| it.get().into(), |it, _| parsed(&it.to_string());
    Rate as u64: |it| it.0, |it, _| Ok(Self(*it));
    Size as u64: |it| it.0, |it, _| Ok(Self(*it));
    Time as u64: |it| it.0.as_nanos().try_into().unwrap_or(u64::MAX), |it, _| Ok(Self(Duration::from_nanos(*it)));
    Name as String: ToString::to_string, |it, _| Ok(it.as_str().into());
    Mac as String: ToString::to_string, |it, _| parsed(it);
    Prefix as String: ToString::to_string, |it, _| parsed(it);
    IpNet as String: ToString::to_string, |it, _| parsed(it).map(|Prefix(prefix)| prefix);
    Ipv6Net as String: ToString::to_string, |it, _| parsed(it).and_then(|it: Prefix| it.locator().map_err(bad));
    IpAddr as String: ToString::to_string, |it, _| address(it);
    Ipv4Addr as String: ToString::to_string, |it, _| address(it);
    Ipv6Addr as String: ToString::to_string, |it, _| address(it);
}

fn narrow<T: TryFrom<u32>>(value: &u32, name: &str) -> Result<T> {
    (*value)
        .try_into()
        .map_err(|_| bad(format!("`{name}` has {} bits, which {value} does not fit", 8 * size_of::<T>())))
}

fn parsed<T: FromStr<Err = BadValue>>(text: &str) -> Result<T> {
    text.parse().map_err(bad)
}

fn address<T: FromStr>(text: &str) -> Result<T> {
    let fix = "write it like \"2001:db8::1\" or \"192.0.2.1\", in the family that the field takes";
    text.parse().map_err(|_| bad(BadValue::new(text, "is not an address for this field", fix)))
}

impl<T: Numbered + Wire<u32>> Wire<policy::Ports> for Span<T> {
    fn encode(&self) -> policy::Ports {
        policy::Ports { first: self.first.encode(), last: self.last.encode() }
    }

    fn decode(range: &policy::Ports, name: &str) -> Result<Self> {
        Ok(Self { first: T::decode(&range.first, name)?, last: T::decode(&range.last, name)? })
    }
}

impl<T: Wire<F>, F> Wire<Option<F>> for Option<T> {
    fn encode(&self) -> Option<F> {
        self.as_ref().map(T::encode)
    }

    fn decode(field: &Option<F>, name: &str) -> Result<Self> {
        field.as_ref().map(|field| T::decode(field, name)).transpose()
    }
}

impl<T: Wire<String>> Wire<String> for Option<T> {
    fn encode(&self) -> String {
        self.as_ref().map(T::encode).unwrap_or_default()
    }

    fn decode(field: &String, name: &str) -> Result<Self> {
        (!field.is_empty()).then(|| T::decode(field, name)).transpose()
    }
}

impl<T: Wire<F>, F> Wire<Vec<F>> for Option<Vec<T>> {
    fn encode(&self) -> Vec<F> {
        self.iter().flatten().map(T::encode).collect()
    }

    fn decode(field: &Vec<F>, name: &str) -> Result<Self> {
        (!field.is_empty()).then(|| Vec::decode(field, name)).transpose()
    }
}

macro_rules! lists {
    ($($list:ident $(where $bound:path)?),*) => {$(
        impl<T: Wire<F> $(+ $bound)?, F> Wire<Vec<F>> for $list<T> {
            fn encode(&self) -> Vec<F> {
                self.iter().map(T::encode).collect()
            }

            fn decode(field: &Vec<F>, name: &str) -> Result<Self> {
                field.iter().map(|item| T::decode(item, name)).collect()
            }
        }
    )*};
}

lists!(Vec, BTreeSet where Ord);
