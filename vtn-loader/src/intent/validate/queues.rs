//! Checks of queues, and of how they share links.

use std::time::Duration;

use foldhash::HashMap;
use vtn_common::limits;

use super::{Check, Locate, at_most, basics, fault};
use crate::intent::{Intent, Invalid, Key, Members, Name, Queue, QueueKey, Rate, Size, Time, VtnId};

impl Intent {
    /// The queues of one link.
    pub fn queues_on(&self, link: &Name) -> impl Iterator<Item = (&QueueKey, &Queue)> + use<'_> {
        let key = |vtn| QueueKey { link: link.clone(), vtn: VtnId(vtn) };
        self.queues.range(key(0)..=key(u32::MAX))
    }

    /// Checks that a link's queues fit its effective bandwidth: the configured one, or the device's speed.
    pub fn check_bandwidth(&self, link: &Name, bandwidth: Rate) -> Result<(), Invalid> {
        let total = self.queues_on(link).fold(0u64, |sum, (_, queue)| sum.saturating_add(queue.rate.0));
        let mut left = bandwidth.0;
        for (key, queue) in self.queues_on(link) {
            let refuse = |field, cause, fix| Err(Invalid::new(Key::Queue(key.clone()), field, cause, fix));
            if queue.rate.0 > left {
                let cause =
                    format!("link {link:?} is overbooked: its queues are guaranteed {} of {bandwidth}", Rate(total));
                let excess = Rate(total - bandwidth.0);
                return refuse(
                    "rate",
                    cause,
                    format!("lower their rates by {excess} in all, or raise the link's `bandwidth`"),
                );
            }
            left -= queue.rate.0;
            if let Some(ceil) = queue.ceil.filter(|ceil| *ceil > bandwidth) {
                let cause = format!("`ceil` is {ceil}, and link {link:?} has only {bandwidth}");
                return refuse("ceil", cause, format!("lower it to {bandwidth}, or raise the link's `bandwidth`"));
            }
        }
        Ok(())
    }

    pub(super) fn validate_queues(&self) -> Result<(), Invalid> {
        if let Some(last) = self.queues.keys().next_back() {
            at_most(self.queues.len(), limits::QUEUES, "queues").of(|| Key::Queue(last.clone()))?;
        }
        let mut queue_of = HashMap::default();
        let mut user_of = HashMap::default();
        for (key, queue) in &self.queues {
            let this = || Key::Queue(key.clone());
            self.check_queue(key, queue).of(this)?;
            for vtn in &queue.vtns {
                if let Some(other) = queue_of.insert((&key.link, vtn), key) {
                    let cause = format!("VTN {vtn} is already in the {}", Key::Queue(other.clone()));
                    return fault("vtns", cause, "list a VTN in only one queue of a link").of(this);
                }
            }
            let (field, members) = members(queue);
            let exclusive = matches!(queue.members, Members::Exclusive(_));
            for member in members {
                if let Some((other, was_exclusive)) = user_of.insert(member, (key, exclusive))
                    && (exclusive || was_exclusive)
                {
                    let cause =
                        format!("`member` is exclusive, and the {} names {member:?} too", Key::Queue(other.clone()));
                    return fault(field, cause, "name another device, or share it through `members` in both").of(this);
                }
            }
        }
        if let Some((last, _)) = user_of.values().max() {
            at_most(user_of.len(), limits::MEMBER_DEVICES, "member devices").of(|| Key::Queue((*last).clone()))?;
        }
        self.links
            .iter()
            .try_for_each(|(name, link)| link.bandwidth.map_or(Ok(()), |all| self.check_bandwidth(name, all)))
    }

    pub(super) fn check_queue(&self, key: &QueueKey, queue: &Queue) -> Check {
        self.check_link_exists("link", &key.link)?;
        match queue.vtns.first() {
            None => return fault("vtns", "the queue has no VTN", "list at least one in `vtns`"),
            Some(lowest) if *lowest != key.vtn => {
                return fault(
                    "vtns",
                    "a queue is known by the lowest of its VTNs",
                    format!("use VTN {lowest} in its key"),
                );
            }
            Some(_) => queue.vtns.iter().try_for_each(|vtn| self.check_vtn_exists("vtns", *vtn))?,
        }
        match (queue.rate, queue.ceil) {
            (Rate(0), None) => {
                return fault(
                    "rate",
                    "a rate of 0 carries nothing",
                    "raise it, or add a `ceil` so that the queue borrows",
                );
            }
            (Rate(0), Some(_)) => {}
            (rate, _) => basics::rate("rate", rate)?,
        }
        if let Some(ceil) = queue.ceil {
            basics::rate("ceil", ceil)?;
            if ceil < queue.rate {
                let cause = format!("`ceil` is {ceil}, below the rate of {}", queue.rate);
                return fault("ceil", cause, "raise it, or remove it so that the queue does not borrow");
            }
        }
        basics::up_to(
            "delay",
            Time(queue.delay.unwrap_or_default()),
            Time(Duration::from_nanos(limits::MAX_DELAY_NS)),
        )?;
        basics::up_to("burst", Size(queue.burst.unwrap_or(0)), Size(limits::MAX_BURST))?;
        check_members(&key.link, queue)
    }
}

/// A queue's members, and the key that names them.
fn members(queue: &Queue) -> (&'static str, &[Name]) {
    match &queue.members {
        Members::Link => ("member", &[]),
        Members::Exclusive(member) => ("member", std::slice::from_ref(member)),
        Members::Shared(members) => ("members", members),
    }
}

fn check_members(link: &Name, queue: &Queue) -> Check {
    let (field, members) = members(queue);
    if queue.members != Members::Link && !(1..=limits::MEMBERS as usize).contains(&members.len()) {
        return fault(
            field,
            format!("the queue has {} members", members.len()),
            format!("list 1 to {}", limits::MEMBERS),
        );
    }
    for (index, member) in members.iter().enumerate() {
        basics::device(field, member)?;
        if member == link {
            let fix = format!("name a bundle member or a virtual function, or remove `{field}`");
            return fault(field, format!("{member:?} is the link itself"), fix);
        }
        if members[..index].contains(member) {
            return fault(field, format!("{member:?} is listed twice"), "list it once");
        }
    }
    Ok(())
}
