//! Ways to have the compiler check one fact about a type.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::{Serialize, de::DeserializeOwned};

/// All the traits that the compiler implements by itself.
pub trait Plain: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Plain for T {}

/// Those, and the ones that nearly every value derives.
pub trait Data: Plain + Clone + Debug + PartialEq {}
impl<T: Plain + Clone + Debug + PartialEq> Data for T {}

/// Both of serde's traits.
pub trait Serde: Serialize + DeserializeOwned {}
impl<T: Serialize + DeserializeOwned> Serde for T {}

/// Stands for a value of a type, in code that never runs.
pub fn any<T>() -> T {
    unreachable!("the checks are only compiled")
}

/// A future may be given to another thread.
pub fn sendable<F: Future + Send>(future: F) -> F {
    future
}

/// The type has these traits.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            const fn has<T: $($bounds)+>() {}
            has::<$type>()
        };
    };
}

/// The struct has at least these public fields, of exactly these types.
macro_rules! fields {
    ($type:ty { $($field:tt: $of:ty),* }) => {
        const _: fn(&$type) = |_it| {
            $(let _: std::marker::PhantomData<$of> = $crate::checks::type_of(&_it.$field);)*
        };
    };
}

/// Unlike a reference, this is not coerced to another type.
pub fn type_of<T>(_: &T) -> std::marker::PhantomData<T> {
    std::marker::PhantomData
}

/// The struct has these fields and no other, and a full literal builds it.
macro_rules! literal {
    ($type:ty { $($field:ident: $of:ty),* }) => {
        fields! { $type { $($field: $of),* } }
        const _: fn() -> $type = || {
            type It = $type;
            It { $($field: $crate::any::<$of>()),* }
        };
    };
}

/// A literal builds the protobuf message, which may have gained fields.
macro_rules! message {
    ($type:ty { $($field:ident: $of:ty),* }) => {
        fields! { $type { $($field: $of),* } }
        #[allow(clippy::needless_update, reason = "it is needed once the message grows")]
        const _: fn() -> $type = || {
            type It = $type;
            It { $($field: $crate::any::<$of>(),)* ..Default::default() }
        };
    };
}

/// The enum has at least these variants, with these fields or numbers.
macro_rules! variants {
    ($type:ty { $($variant:ident $(($($of:ty),*))? $({ $($field:ident: $named:ty),* })? $(= $number:literal)?),* }) => {
        const _: () = {
            type It = $type;
            $(
                let _: fn() -> It = || It::$variant $(($($crate::any::<$of>()),*))? $({ $($field: $crate::any::<$named>()),* })?;
                $(assert!(It::$variant as i64 == $number);)?
            )*
        };
    };
}

/// The enum has these variants and no other, and a `match` needs no wildcard.
macro_rules! exhaustive {
    (@ignore $of:ty) => { _ };
    ($type:ty { $($variant:ident $(($($of:ty),*))? $({ $($field:ident: $named:ty),* })? $(= $number:literal)?),* }) => {
        variants! { $type { $($variant $(($($of),*))? $({ $($field: $named),* })? $(= $number)?),* } }
        const _: fn(&$type) = |it| {
            type It = $type;
            match it {
                $(It::$variant $(($(exhaustive!(@ignore $of)),*))? $({ $($field: _),* })? => {})*
            }
        };
    };
}
