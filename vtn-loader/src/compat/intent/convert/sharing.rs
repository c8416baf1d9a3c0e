//! Converts each shared allocation once, since a million routes have a few targets.

use std::sync::{Arc, Weak};

use foldhash::HashMap;

/// What each allocation was converted to, by its address.
#[derive(Debug)]
pub struct Twins<A, B> {
    /// The weak reference keeps the address from being given to another value.
    known: HashMap<usize, (Weak<A>, Arc<B>)>,
    /// The size at which the twins of dropped values are forgotten.
    purge_at: usize,
}

impl<A, B> Default for Twins<A, B> {
    fn default() -> Self {
        Self { known: HashMap::default(), purge_at: 0 }
    }
}

impl<A, B> Twins<A, B> {
    pub fn of(&mut self, value: &Arc<A>, convert: impl FnOnce(&A) -> B) -> Arc<B> {
        if self.known.len() > self.purge_at {
            self.known.retain(|_, (original, _)| original.strong_count() > 0);
            self.purge_at = (2 * self.known.len()).max(256);
        }
        let entry = self.known.entry(Arc::as_ptr(value).addr());
        entry.or_insert_with(|| (Arc::downgrade(value), convert(value).into())).1.clone()
    }
}
