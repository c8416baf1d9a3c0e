//! Makes equal targets share one allocation.

use std::{
    hash::{BuildHasher, Hash},
    sync::Arc,
};

use foldhash::HashMap;

use crate::{LabelRule, Object, Target};

/// Gives routes with equal targets, and labels with equal rules, one allocation.
#[derive(Debug, Default)]
pub(crate) struct Interner {
    targets: Pool<Target>,
    rules: Pool<LabelRule>,
}

impl Interner {
    pub(crate) fn share(&mut self, object: &mut Object) {
        match object {
            Object::Route(_, _, target) => self.targets.share(target),
            Object::Label(_, rule) => self.rules.share(rule),
            _ => {}
        }
    }
}

#[derive(Debug)]
struct Pool<T> {
    /// By hash, so that the table grows without reading them. Of two with one hash, only the first is shared.
    values: HashMap<u64, Arc<T>>,
    /// The last value offered and its shared twin. Runs of one target are the rule, and need no hashing.
    last: Option<(Arc<T>, Arc<T>)>,
    /// The size at which values that nobody else holds are dropped.
    purge_at: usize,
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { values: HashMap::default(), last: None, purge_at: 0 }
    }
}

impl<T: Eq + Hash> Pool<T> {
    fn share(&mut self, value: &mut Arc<T>) {
        if let Some((offered, shared)) = &self.last
            && Arc::ptr_eq(offered, value)
        {
            *value = shared.clone();
            return;
        }
        if self.values.len() >= self.purge_at {
            self.values.retain(|_, value| Arc::strong_count(value) > 1);
            self.purge_at = (2 * self.values.len()).max(256);
        }
        let known = self.values.entry(self.values.hasher().hash_one(&**value)).or_insert_with(|| value.clone());
        let shared = Arc::clone(if known == value { known } else { value });
        self.last = Some((std::mem::replace(value, shared.clone()), shared));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_values_are_shared_and_unused_ones_go() {
        let mut pool = Pool::default();
        let mut kept = Arc::new(0);
        pool.share(&mut kept);
        (1..10_000).for_each(|value| pool.share(&mut Arc::new(value)));
        assert!(pool.values.len() <= 256);
        let mut twin = Arc::new(0);
        pool.share(&mut twin);
        assert!(Arc::ptr_eq(&kept, &twin));
    }
}
