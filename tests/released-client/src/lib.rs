//! Names every public item of `vtn_loader` and `vtn_isis` as it was released in 8c7fd35, with its signature.
//!
//! If this does not compile, then neither does somebody's program: mend the library, and leave this crate as it is.
//! A function is coerced to a pointer of its released type. One that is generic, `const` or `async`, or returns an
//! `impl Trait`, is called by a function that has its released signature.

#![allow(dead_code, reason = "compiling is the test")]
#![allow(clippy::type_complexity, reason = "the types are spelled out on purpose")]

#[macro_use]
mod checks;
mod isis;
mod loader;
mod verdicts;

use checks::{Data, Plain, Serde, any, sendable};
