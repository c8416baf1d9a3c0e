//! Global functions, which the verifier checks once each.

use vtn_common::opaque;

/// What a [`subprogram`] can take.
pub trait Argument: Sized {
    /// The type that the verifier sees.
    type Raw;

    fn into_raw(self) -> Self::Raw;

    /// # Safety
    /// `raw` must come from [`Argument::into_raw`].
    unsafe fn from_raw(raw: Self::Raw) -> Option<Self>;
}

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Argument for $type {
            type Raw = Self;

            #[inline(always)]
            fn into_raw(self) -> Self {
                self
            }

            #[inline(always)]
            unsafe fn from_raw(raw: Self) -> Option<Self> {
                Some(raw)
            }
        }
    )*};
}
numbers!(u32, u64);

impl<T> Argument for &mut T {
    type Raw = *mut T;

    #[inline(always)]
    fn into_raw(self) -> *mut T {
        self
    }

    #[inline(always)]
    unsafe fn from_raw(raw: *mut T) -> Option<Self> {
        // SAFETY: the caller's promise. The verifier insists on the check for null, which the compiler would drop.
        unsafe { core::ptr::with_exposed_provenance_mut::<T>(opaque(raw.expose_provenance())).as_mut() }
    }
}

/// Declares a global function, which the verifier checks once and on its own, however often it is called. It takes up to
/// five [`Argument`]s and gives at most 31 bits.
///
/// A call takes several nanoseconds on a CPU whose returns are guarded, so none lies on an ordinary packet's way.
macro_rules! subprogram {
    ($(#[$meta:meta])* $visibility:vis fn $name:ident($($argument:ident: $type:ty),* $(,)?) -> Step<u32> $body:block) => {
        $(#[$meta])*
        #[inline(always)]
        $visibility fn $name($($argument: $type),*) -> Step<u32> {
            use $crate::sys::subprogram::Argument;

            #[inline(always)]
            fn body($($argument: $type),*) -> Step<u32> $body

            #[unsafe(no_mangle)]
            #[inline(never)]
            extern "C" fn $name($($argument: <$type as Argument>::Raw),*) -> i32 {
                // SAFETY: the call below made them.
                $(let Some($argument) = (unsafe { <$type as Argument>::from_raw($argument) }) else { return -1 };)*
                match body($($argument),*) {
                    Ok(value) => value as i32,
                    Err(verdict) => i32::MIN | verdict as i32,
                }
            }

            let result = $name($($argument.into_raw()),*);
            if result >= 0 { Ok(result as u32) } else { Err(vtn_common::Verdict::from_number(result as u8)) }
        }
    };
}
