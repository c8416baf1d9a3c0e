//! From one table to its object. Mistakes are noted in the item's context.

use ipnet::IpNet;
use serde::Deserialize;

use super::deserializer::Item;
use crate::{
    BadValue, Key, Object, QueueKey, Target, VtnId,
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
    let key = key(item, position)?;
    item.read(|item| Object::from_settings(key.clone(), item))
}

/// Whose object a table is.
pub fn origin(item: Item<'_>) -> Option<Origin> {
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
        "locator" => match part::<identity::Locator>(item)?.prefix.0 {
            IpNet::V6(prefix) => Key::Locator(prefix),
            IpNet::V4(_) => {
                let fix = "give IPv4 packets their VTN with a [[policy]]".into();
                item.at("prefix").refuse(BadValue { cause: "a locator is an IPv6 prefix".into(), fix });
                return None;
            }
        },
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

/// A route's key depends on its gateways, if it is `default`.
fn route(item: Item<'_>) -> Option<Object> {
    let (identity, target) = (part::<identity::Route>(item), part::<Target>(item));
    let (identity::Route { topology, prefix }, target) = identity.zip(target)?;
    let prefix = prefix.prefix(target.next_hops().iter().filter_map(|hop| hop.gateway));
    Some(Object::Route(topology, prefix.map_err(|bad| item.at("prefix").refuse(bad)).ok()?, target.into()))
}
