//! Links, VTNs and queues.

use std::collections::BTreeMap;

use anyhow::Result;
use serde_json::json;
use vtn_model::{Key, Name, Object, QueueKey, Size, Time, Vtn, VtnId};
use vtn_router::{
    linux::{Class, XdpMode},
    plan::QueuePlan,
};

use super::Running;
use crate::output::{joined, maybe, queue_name, row};

impl Running {
    pub(super) fn links(&self) -> Result<()> {
        let (view, intent) = (&self.view, self.rib.intent());
        let device = |name: &Name| view.host().devices.get(name).filter(|device| device.index != 0);
        let state = |name| match device(name) {
            None => "gone",
            Some(_) if intent.links[name].down => "disabled",
            Some(device) if device.up => "up",
            Some(_) => "down",
        };
        let xdp =
            |name: &Name| view.xdp_mode(name).map(|mode| if mode == XdpMode::Native { "native" } else { "generic" });
        let egress = |name: &Name| if view.is_slow(name) { "kernel" } else { "redirect" };
        let mac = |name| device(name).map(|device| device.mac);
        let mtu = |name| device(name).map(|device| device.mtu);
        self.list(
            &view.plan().links,
            ["link", "state", "role", "xdp", "egress", "mac", "mtu", "bandwidth", "reserved", "cpu", "owner"],
            |(name, plan)| {
                row![
                    name,
                    state(name),
                    if intent.links[name].edge { "edge" } else { "core" },
                    maybe(xdp(name)),
                    egress(name),
                    maybe(mac(name)),
                    maybe(mtu(name)),
                    maybe(plan.bandwidth),
                    plan.reserved,
                    plan.cpu,
                    self.owner(&Key::Link(name.clone())),
                ]
            },
            |(name, plan)| {
                let state = json!({
                    "state": state(name), "xdp": xdp(name), "egress": egress(name), "mac": mac(name), "mtu": mtu(name),
                    "effective": { "bandwidth": plan.bandwidth, "reserved": plan.reserved, "cpu": plan.cpu },
                });
                self.entry(Object::Link(name.clone(), intent.links[name].clone().into()), state)
            },
        )
    }

    pub(super) fn vtns(&self) -> Result<()> {
        let intent = self.rib.intent();
        let default = Vtn::default();
        let implicit = (!intent.vtns.contains_key(&VtnId::DEFAULT)).then_some((&VtnId::DEFAULT, &default));
        let mut by_vtn = BTreeMap::<VtnId, Vec<&QueuePlan>>::new();
        for queue in &self.view.plan().queues {
            queue.vtns.iter().for_each(|&id| by_vtn.entry(id).or_default().push(queue));
        }
        let queues = |id: VtnId| by_vtn.get(&id).into_iter().flatten();
        self.list(
            implicit.into_iter().chain(&intent.vtns),
            ["vtn", "name", "topology", "selector", "owner", "queues"],
            |(&id, vtn)| {
                let queues = joined(queues(id).map(|queue| format!("{} {}", queue.link, queue.rate)), ", ");
                let (name, selector) = (maybe(vtn.name.as_ref()), maybe(intent.selector_of(id)));
                row![id, name, vtn.topology, selector, self.owner(&Key::Vtn(id)), queues]
            },
            |(&id, vtn)| {
                let queues: Vec<_> =
                    queues(id).map(|queue| json!({ "link": queue.link, "rate": queue.rate })).collect();
                self.entry(Object::Vtn(id, vtn.clone().into()), json!({ "queues": queues }))
            },
        )
    }

    pub(super) fn queues(&self) -> Result<()> {
        let owner = |queue: &QueuePlan| {
            let key = QueueKey { link: queue.link.clone(), vtn: *queue.vtns.first()? };
            Some(self.owner(&Key::Queue(key)))
        };
        self.list(
            &self.view.plan().queues,
            ["link", "vtns", "rate", "ceil", "delay", "burst", "members", "classes", "owner"],
            |queue| {
                row![
                    queue.link,
                    queue_name(&queue.vtns),
                    queue.rate,
                    queue.ceil,
                    Time(queue.delay),
                    Size(queue.burst),
                    joined(&queue.members, ","),
                    classes(queue).join(","),
                    maybe(owner(queue)),
                ]
            },
            |queue| {
                json!({
                    "link": queue.link, "vtns": queue.vtns, "rate": queue.rate, "ceil": queue.ceil,
                    "delay_ns": queue.delay.as_nanos() as u64, "burst": queue.burst, "members": queue.members,
                    "classes": classes(queue), "owner": owner(queue),
                })
            },
        )
    }
}

/// A queue's HTB classes, as tc names them.
fn classes(queue: &QueuePlan) -> Vec<String> {
    queue.classes().map(Class::name).collect()
}
