//! A VTN on the command line.

use std::{collections::BTreeMap, str::FromStr};

use anyhow::Result;
use vtn_model::{BadValue, Name, VtnId};

/// A VTN's ID, or its name.
#[derive(Clone)]
pub enum VtnRef {
    Id(VtnId),
    Name(String),
}

impl FromStr for VtnRef {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        match text.parse() {
            Err(_) if !text.trim().bytes().all(|byte| byte.is_ascii_digit()) => Ok(Self::Name(text.into())),
            id => id.map(Self::Id),
        }
    }
}

impl VtnRef {
    /// Its ID, among VTNs with these names.
    pub fn id(&self, names: &BTreeMap<VtnId, Name>) -> Result<VtnId> {
        match self {
            Self::Id(id) => Ok(*id),
            Self::Name(name) => Ok(VtnId::named(name, names)?),
        }
    }

    /// The IDs of several. The names are asked for only if one is needed.
    pub fn ids(vtns: &[Self], names: impl FnOnce() -> Result<BTreeMap<VtnId, Name>>) -> Result<Vec<VtnId>> {
        let names = if vtns.iter().any(|vtn| matches!(vtn, Self::Name(_))) { names()? } else { BTreeMap::new() };
        vtns.iter().map(|vtn| vtn.id(&names)).collect()
    }
}
