//! From one table to its object. Mistakes are noted in the item's context.

use serde::Deserialize;

use super::deserializer::Item;
use crate::{
    Key, Label, Object, QueueKey, Target, VtnId,
    objects::identity::{self, Provenance},
    rib::Origin,
};

/// The step between the ranks of policies that give none, which leaves room for other origins' policies.
pub const RANK_STEP: u32 = 10;

/// Reads a table. `position` counts those of its kind, from 1.
pub fn object(item: Item<'_>, position: u32) -> Option<Object> {
    if item.key.name == "route" {
        return route(item);
    }
    let key = key(item, position);
    // The other keys may have mistakes of their own, which reading them under any key of this kind finds.
    let stand_in = key.clone().or_else(|| any_key(&item.key.name))?;
    item.read(|item| Object::from_settings(stand_in.clone(), item)).filter(|_| key.is_some())
}

/// Whose object a table is.
pub fn origin(item: Item<'_>) -> Option<Origin> {
    if !item.has("origin") {
        return Some(Origin::File);
    }
    let Provenance { origin } = part(item)?;
    origin.map_or(Ok(Origin::File), |text| text.parse()).map_err(|bad| item.at("origin").refuse(bad)).ok()
}

fn part<'a, T: Deserialize<'a>>(item: Item<'a>) -> Option<T> {
    item.read(T::deserialize)
}

fn key(item: Item<'_>, position: u32) -> Option<Key> {
    Some(match &*item.key.name {
        "node" => Key::Node,
        "link" => Key::Link(part::<identity::Link>(item)?.name),
        "vtn" => Key::Vtn(VtnId(part::<identity::Vtn>(item)?.id)),
        "queue" => Key::Queue(QueueKey { link: part::<identity::Queue>(item)?.link, vtn: VtnId::DEFAULT }),
        "locator" => {
            let prefix = part::<identity::Locator>(item)?.prefix.locator();
            Key::Locator(prefix.map_err(|bad| item.at("prefix").refuse(bad)).ok()?)
        }
        "label" => Key::Label(part::<identity::Label>(item)?.incoming),
        "sid" => Key::Sid(part::<identity::Sid>(item)?.address),
        "policy" => Key::Policy(part::<identity::Policy>(item)?.rank.unwrap_or(position.saturating_mul(RANK_STEP))),
        "api" => Key::Api,
        "metrics" => Key::Metrics,
        "mirror" => Key::Mirror(part::<identity::Mirror>(item)?.topology),
        "isis" => Key::Isis,
        other => unreachable!("the table `{other}` has no reader"),
    })
}

fn any_key(table: &str) -> Option<Key> {
    let keys = [
        Key::Link("".into()),
        Key::Vtn(VtnId::DEFAULT),
        Key::Queue(QueueKey { link: "".into(), vtn: VtnId::DEFAULT }),
        Key::Locator(Default::default()),
        Key::Label(Label::IMPLICIT_NULL),
        Key::Sid(std::net::Ipv6Addr::UNSPECIFIED),
        Key::Policy(0),
        Key::Mirror("".into()),
    ];
    keys.into_iter().find(|key| key.table() == table)
}

/// A route's key depends on its gateways, if it is `default`.
fn route(item: Item<'_>) -> Option<Object> {
    let faults = item.faults();
    let (identity, target) = (part::<identity::Route>(item), part::<Target>(item));
    let (identity::Route { topology, prefix }, target) = identity.zip(target)?;
    let prefix = prefix.prefix(target.next_hops().iter().filter_map(|hop| hop.gateway));
    // A gateway that was left out for a mistake of its own would have told the family.
    let refuse = |bad| (item.faults() == faults).then(|| item.at("prefix").refuse(bad));
    Some(Object::Route(topology, prefix.map_err(refuse).ok()?, target.into()))
}
