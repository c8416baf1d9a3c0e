//! The names of a file's VTNs, which may be used before the table that gives them.

use std::collections::BTreeMap;

use foldhash::HashMap;
use toml::{Spanned, de::DeValue};

use super::piece::{Piece, descend};
use crate::{BadValue, Name, VtnId};

#[derive(Default)]
pub struct VtnNames {
    names: BTreeMap<VtnId, Name>,
    /// The VTN of each name that only one has.
    ids: HashMap<Name, Option<VtnId>>,
    /// A VTN's table cannot be read, and may have had a name.
    is_partial: bool,
}

impl VtnNames {
    /// Takes a first, lenient look at the VTNs in these pieces. Their mistakes are found when their turn comes.
    pub fn of<'a>(text: &str, pieces: impl Iterator<Item = Piece<'a>>) -> Self {
        let mut found = Self::default();
        for piece in pieces {
            let parsed = piece.parse(text, |document| {
                descend(document, "vtn")
                    .get_ref()
                    .as_array()
                    .into_iter()
                    .flat_map(|all| all.iter())
                    .for_each(|vtn| found.add(vtn));
            });
            found.is_partial |= parsed.is_err();
        }
        found
    }

    fn add(&mut self, table: &Spanned<DeValue<'_>>) {
        let Some(name) = descend(table, "name").get_ref().as_str().map(Name::from) else { return };
        let id = descend(table, "id").get_ref().as_integer().map(|id| u32::from_str_radix(id.as_str(), id.radix()));
        let Some(Ok(id)) = id else { return self.is_partial = true };
        self.ids.entry(name.clone()).and_modify(|only| *only = None).or_insert(Some(VtnId(id)));
        self.names.insert(VtnId(id), name);
    }

    /// The VTN of this name, unless a mistake elsewhere may be why there is none.
    pub fn id(&self, name: &str) -> Option<Result<VtnId, BadValue>> {
        match self.ids.get_key_value(name) {
            Some((name, Some(id))) => Some(VtnId::named(name, [(id, name)])),
            None if self.is_partial => None,
            _ => Some(VtnId::named(name, &self.names)),
        }
    }
}
