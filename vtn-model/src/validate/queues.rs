//! Checks of queues, and of how they share links.

use foldhash::HashMap;
use vtn_common::limits;

use super::{
    basics,
    fault::{Check, Checked, Findings, Walk, all, fault},
    limits::declared,
};
use crate::{Intent, InvalidKind, Key, Name, Queue, QueueKey, Rate, Share, VtnId};

/// What the queues so far have taken.
#[derive(Default)]
struct Bookings<'a> {
    vtns: HashMap<(&'a Name, VtnId), &'a QueueKey>,
    /// Each member's last queue, and whether that has it alone.
    members: HashMap<&'a Name, (&'a QueueKey, bool)>,
    rates: HashMap<&'a Name, u64>,
}

impl Intent {
    /// Checks queues in this order. Of two that do not fit together the later is at fault, and takes nothing.
    pub(super) fn walk_queues<'a>(
        &self,
        queues: impl IntoIterator<Item = (&'a QueueKey, &'a Queue)>,
        bandwidth: impl Fn(&str) -> Option<Rate>,
        findings: &mut Findings,
    ) -> Walk {
        let mut bookings = Bookings::default();
        for (key, queue) in queues {
            let check = self.check_queue(key, queue).and_then(|()| {
                bookings.check_rivals(key, queue)?;
                // One that is too slow is a fault of its own.
                let Some(bandwidth) = bandwidth(&key.link).filter(|it| it.0 >= limits::MIN_RATE) else { return Ok(()) };
                let booked = bookings.rates.entry(&key.link).or_default();
                self.check_fit(&key.link, queue, bandwidth, *booked)?;
                *booked += queue.rate.of(bandwidth).0;
                Ok(())
            });
            if check.is_ok() {
                bookings.vtns.extend(queue.vtns.iter().map(|vtn| ((&key.link, *vtn), key)));
                bookings.members.extend(queue.member_devices().iter().map(|it| (it, (key, queue.member.is_some()))));
            }
            findings.note(check, || Key::Queue(key.clone()))?;
        }
        Ok(())
    }

    pub(super) fn check_queue(&self, key: &QueueKey, queue: &Queue) -> Check {
        let vtns = match queue.vtns.first() {
            None => fault("vtns", "the queue has no VTN", "list at least one in `vtns`"),
            Some(lowest) if *lowest != key.vtn => {
                fault("vtns", "a queue is known by the lowest of its VTNs", format!("use VTN {lowest} in its key"))
            }
            Some(_) => queue.vtns.iter().try_for_each(|vtn| self.check_vtn_exists("vtns", *vtn)),
        };
        let own = [declared(queue, "queue"), check_rates(queue, None), check_members(&key.link, queue)];
        self.check_link_exists("link", &key.link).also(vtns).also(all(own))
    }

    fn check_fit(&self, link: &Name, queue: &Queue, bandwidth: Rate, booked: u64) -> Check {
        if queue.rate.of(bandwidth).0 > bandwidth.0 - booked {
            let total =
                self.queues_on(link).fold(0u64, |sum, (_, queue)| sum.saturating_add(queue.rate.of(bandwidth).0));
            let cause =
                format!("link {link:?} is overbooked: its queues are guaranteed {} of {bandwidth}", Rate(total));
            let excess = Rate(total.saturating_sub(bandwidth.0));
            return fault(
                "rate",
                cause,
                format!("lower their rates by {excess} in all, or raise the link's `bandwidth`"),
            )
            .of_kind(InvalidKind::Overbooked);
        }
        if let Some(ceil) = queue.ceil.filter(|ceil| ceil.of(bandwidth) > bandwidth) {
            let cause = format!("`ceil` is {ceil}, and link {link:?} has only {bandwidth}");
            return fault("ceil", cause, format!("lower it to {bandwidth}, or raise the link's `bandwidth`"));
        }
        check_rates(queue, Some(bandwidth))
    }
}

impl Bookings<'_> {
    fn check_rivals(&self, key: &QueueKey, queue: &Queue) -> Check {
        if let Some((vtn, other)) = queue.vtns.iter().find_map(|vtn| Some((vtn, *self.vtns.get(&(&key.link, *vtn))?))) {
            let cause = format!("VTN {vtn} is already in the {}", Key::Queue(other.clone()));
            return fault("vtns", cause, "list a VTN in only one queue of a link");
        }
        for member in queue.member_devices() {
            if let Some((other, _)) = self.members.get(member).filter(|(_, alone)| *alone || queue.member.is_some()) {
                let cause =
                    format!("`member` is exclusive, and the {} names {member:?} too", Key::Queue((*other).clone()));
                return fault(members_key(queue), cause, "name another device, or share it through `members` in both");
            }
        }
        Ok(())
    }
}

/// Checks as much as can be told, which of a percentage is little without the link's bandwidth.
fn check_rates(queue: &Queue, bandwidth: Option<Rate>) -> Check {
    let (rate, ceil) = (queue.rate.within(bandwidth), queue.ceil.and_then(|ceil| ceil.within(bandwidth)));
    match rate {
        Some(Rate(0)) if queue.ceil.is_none() => {
            return fault("rate", "a rate of 0 carries nothing", "raise it, or add a `ceil` so that the queue borrows");
        }
        None | Some(Rate(0)) => {}
        Some(rate) => basics::rate("rate", rate)?,
    }
    ceil.map_or(Ok(()), |ceil| basics::rate("ceil", ceil))?;
    let is_below = match (queue.rate, queue.ceil) {
        (Share::Millionths(rate), Some(Share::Millionths(ceil))) => ceil < rate,
        _ => rate.zip(ceil).is_some_and(|(rate, ceil)| ceil < rate),
    };
    if let Some(ceil) = queue.ceil.filter(|_| is_below) {
        let cause = format!("`ceil` is {ceil}, below the rate of {}", queue.rate);
        return fault("ceil", cause, "raise it, or remove it so that the queue does not borrow");
    }
    Ok(())
}

fn members_key(queue: &Queue) -> &'static str {
    if queue.members.is_some() { "members" } else { "member" }
}

fn check_members(link: &Name, queue: &Queue) -> Check {
    let (field, members) = (members_key(queue), queue.member_devices());
    if queue.member.is_some() && queue.members.is_some() {
        let fix = "keep `member` for one device of its own, or `members` for shared ones";
        return fault(field, "`members` cannot stand beside `member`", fix);
    }
    if queue.members.is_some() && !(1..=limits::MEMBERS as usize).contains(&members.len()) {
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
