//! Enums whose variants users see by name, and that the counters hold by number.

/// Declares such an enum. Counters outlast an upgrade, so a new variant comes last.
macro_rules! named {
    ($(#[$meta:meta])* $type:ident { $($variant:ident $name:literal $meaning:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        // As wide as what the programs' steps return. A narrower one leaves undefined bytes in a `Result`, for which
        // the compiler picks any register, and the verifier refuses to have a pointer shifted.
        #[repr(u32)]
        #[non_exhaustive]
        pub enum $type {
            $(#[doc = $meaning] $variant,)*
        }

        impl $type {
            /// Every one, in the order of their numbers.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name in counters and on the command line.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it means, in a sentence.
            pub const fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }

            #[inline(always)]
            const fn numbered(number: u8) -> Option<Self> {
                if (number as usize) < Self::ALL.len() {
                    // SAFETY: the variants are numbered from 0 without a gap.
                    Some(unsafe { core::mem::transmute::<u32, Self>(number as u32) })
                } else {
                    None
                }
            }
        }
    };
}
