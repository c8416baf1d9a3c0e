//! Which of `vtn`'s programs handled a case's packets.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use vtn_tests::Router;

/// Packets, as in `vtn stats`.
#[derive(Deserialize, Serialize)]
pub struct Paths {
    pub fast: u64,
    pub slow: u64,
    /// Those that the fast path handed on, by reason.
    pub punts: BTreeMap<String, u64>,
}

impl Paths {
    /// None from a `vtn` that does not count them.
    pub fn read(vtn: &Router) -> Result<Option<Self>> {
        serde_json::from_value(vtn.stats()?["paths"].take()).context("cannot read the paths in vtn stats")
    }

    pub fn since(mut self, earlier: &Self) -> Self {
        self.punts.retain(|reason, packets| {
            *packets -= earlier.punts.get(reason).unwrap_or(&0);
            *packets > 0
        });
        Self { fast: self.fast - earlier.fast, slow: self.slow - earlier.slow, ..self }
    }

    pub fn fast_share(&self) -> f64 {
        self.fast as f64 / (self.fast + self.slow).max(1) as f64
    }
}
