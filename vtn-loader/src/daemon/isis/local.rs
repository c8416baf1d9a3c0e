//! What the speaker is told of this router. Nothing that IS-IS installed goes back into it.

use std::net::{IpAddr, Ipv6Addr};

use vtn_isis::{
    Local, LocalLink, LocalQueue, Settings, TopologyId,
    settings::{self, Flavor, PrefixSettings, SidSettings, VtnSettings},
};
use vtn_model::{Flavor as Own, Key, Rate, Sid, rib::Origin};
use vtn_router::Router;

use super::objects::{BEHAVIORS, own_vtns};

/// The links' carriers, addresses and bandwidths.
pub fn links_only(settings: &Settings, router: &Router) -> Local {
    let describe = |name: &str| {
        let mut state = LocalLink::from_device(name).unwrap_or_default();
        if let Some(link) = router.rib().intent().links.get(name) {
            // The router knows of a lost carrier before the device's flags tell.
            let device = router.host().devices.get(name);
            state.up = !link.down && device.is_some_and(|device| device.up);
            state.bandwidth = link.bandwidth.or_else(|| device?.speed).map(|rate| rate.0);
        }
        state
    };
    Local {
        links: settings.links.iter().map(|link| (link.name.clone(), describe(&link.name))).collect(),
        ..Local::default()
    }
}

/// The same with the queues, the node's addresses, and the VTNs, locators and SIDs of the file and of clients.
pub fn whole(settings: &Settings, router: &Router) -> Local {
    let (mut local, rib) = (links_only(settings, router), router.rib());
    let intent = rib.intent();
    for (key, queue) in &intent.queues {
        if let Some(link) = local.links.get_mut(&*key.link) {
            let rate = queue.rate.of(Rate(link.bandwidth.unwrap_or(0))).0;
            link.queues.push(LocalQueue { vtns: queue.vtns.iter().map(|vtn| vtn.0).collect(), rate });
        }
    }
    let addresses = intent.node.address.map(IpAddr::from).into_iter().chain(intent.node.address4.map(IpAddr::from));
    local.prefixes = addresses.map(|address| PrefixSettings::new(address.into())).collect();

    let is_own = |key: Key| rib.origin_of(&key) != Some(&Origin::Isis);
    let sids: Vec<_> = intent.sids.iter().filter(|(address, _)| is_own(Key::Sid(**address))).collect();
    local.sids = sids.iter().filter_map(|(address, sid)| advertised(settings, **address, sid)).collect();
    // A [[locator]] may be any router's. One that holds a SID of this router is this router's.
    let locators = intent.locators.iter().filter(|(prefix, _)| is_own(Key::Locator(**prefix)));
    let locators: Vec<_> = locators.filter(|(prefix, _)| sids.iter().any(|(sid, _)| prefix.contains(*sid))).collect();
    for (id, vtn) in own_vtns(rib) {
        let topology: TopologyId = vtn.topology.parse().unwrap_or_default();
        let mut definition = VtnSettings::new(id.0, topology.mt_id, topology.algorithm);
        definition.locator = locators.iter().find(|(_, locator)| locator.vtn == id).map(|(prefix, _)| **prefix);
        local.vtns.push(definition);
    }
    local
}

/// A SID with next hops can be advertised only as part of a link that IS-IS runs on.
fn advertised(settings: &Settings, address: Ipv6Addr, sid: &Sid) -> Option<SidSettings> {
    let mut advertised = SidSettings::new(address, BEHAVIORS.iter().find(|pair| pair.1 == sid.behavior)?.0);
    let flavors = [(Own::Psp, Flavor::Psp), (Own::Usd, Flavor::Usd), (Own::NextCsid, Flavor::NextCsid)];
    advertised.flavors = flavors.into_iter().filter_map(|(own, flavor)| sid.has(own).then_some(flavor)).collect();
    if let Some(csid) = sid.next_csid() {
        advertised.csid = settings::Csid { block: csid.block, length: csid.length };
    }
    if let Some(via) = sid.via.first() {
        let link = settings.links.iter().find(|link| !link.passive && *link.name == *via.link)?;
        (advertised.link, advertised.vtn) = (Some(link.name.clone()), sid.vtn.map(|vtn| vtn.0));
    }
    Some(advertised)
}
