//! An intent's links and queues on one host, with every default worked out. See [`vtn_router::plan`].

pub use vtn_router::plan::{LinkPlan, Plan, QueuePlan};

use super::intent::{Intent, Members, Name};

/// Every device that an intent names.
pub fn device_names(intent: &Intent) -> impl Iterator<Item = &Name> {
    intent.links.keys().chain(intent.queues.values().flat_map(|queue| match &queue.members {
        Members::Link => &[],
        Members::Exclusive(name) => std::slice::from_ref(name),
        Members::Shared(names) => names,
    }))
}
