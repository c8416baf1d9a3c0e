//! `vtn_loader::plan`.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use vtn_loader::intent::{Intent, Name, Rate, VtnId};
use vtn_loader::plan::{LinkPlan, Plan, QueuePlan, device_names};

use crate::Plain;

fields! { LinkPlan { bandwidth: Option<Rate>, reserved: Rate, cpu: u32, overhead: u32 } }
implements! { LinkPlan: Plain + Clone + Debug }

fields! { Plan { links: BTreeMap<Name, LinkPlan>, queues: Vec<QueuePlan> } }
implements! { Plan: Plain + Clone + Debug + Default }

fields! { QueuePlan {
    link: Name, vtns: Vec<VtnId>, rate: Rate, ceil: Rate, delay: Duration, burst: u64, members: Vec<Name>
} }
implements! { QueuePlan: Plain + Clone + Debug }
const _: fn(&QueuePlan) -> &[Name] = QueuePlan::devices;
fn queue_plan_classes(it: &QueuePlan) -> impl Iterator<Item = u16> {
    QueuePlan::classes(it)
}

fn calls_device_names(intent: &Intent) -> impl Iterator<Item = &Name> {
    device_names(intent)
}
