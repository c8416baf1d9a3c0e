//! From what IS-IS computes to objects of the intent.

use std::{
    collections::{BTreeMap, BTreeSet},
    iter,
    sync::Arc,
};

use ipnet::IpNet;
use vtn_isis::{LocalSid, NextHop, Route, Routing, Topology, TopologyId, settings::Behavior as Advertised};
use vtn_model::{
    Behavior, Csid, Key, Label, LabelRule, Mac, Name, Object, Sid, Target, Via, Vtn, VtnId,
    rib::{Origin, Rib},
};

/// The empty topology of the learnt VTNs that this router is not in, so that others cannot use up its topologies.
const ABSENT: &str = "isis-absent";

pub const BEHAVIORS: [(Advertised, Behavior); 7] = [
    (Advertised::End, Behavior::End),
    (Advertised::EndX, Behavior::EndX),
    (Advertised::EndDt4, Behavior::EndDt4),
    (Advertised::EndDt6, Behavior::EndDt6),
    (Advertised::EndDt46, Behavior::EndDt46),
    (Advertised::EndDx4, Behavior::EndDx4),
    (Advertised::EndDx6, Behavior::EndDx6),
];

/// The VTNs of the file and of clients, as they gave them.
pub fn own_vtns(rib: &Rib) -> BTreeMap<VtnId, Vtn> {
    let own = |(&id, vtn): (&VtnId, &Vtn)| {
        if rib.origin_of(&Key::Vtn(id)) != Some(&Origin::Isis) {
            return Some((id, vtn.clone()));
        }
        match rib.get(&Origin::File, &Key::Vtn(id))? {
            Object::Vtn(_, vtn) => Some((id, *vtn)),
            _ => None,
        }
    };
    rib.intent().vtns.iter().filter_map(own).collect()
}

/// The objects of a result. Those that matter most to this router come first, and none before one that it names.
pub fn objects(routing: &Routing, rib: &Rib) -> Vec<Object> {
    let (own, mut objects) = (own_vtns(rib), still_named(routing, rib));
    let mut used = BTreeSet::from([TopologyId::DEFAULT]);
    let mut named = BTreeMap::<&Name, Vec<_>>::new();
    for (id, vtn) in &own {
        let agreed = routing.vtns.get(&id.0);
        let topology = agreed.map_or(TopologyId::DEFAULT, |agreed| agreed.topology);
        match vtn.topology.parse::<TopologyId>() {
            Ok(given) if given == topology || agreed.is_none() => _ = used.insert(given),
            Ok(_) => {
                used.insert(topology);
                objects.push(Object::Vtn(*id, vtn.in_topology(name(topology)).into()));
            }
            Err(_) => named.entry(&vtn.topology).or_default().push((topology, agreed.map(|agreed| &agreed.labelled))),
        }
    }
    let shared = |is_used: bool| {
        let used = &used;
        let topologies = routing.topologies.iter().filter(move |(id, _)| used.contains(id) == is_used);
        topologies.flat_map(|(id, topology)| routes(name(*id), topology, None))
    };
    objects.extend(shared(true));
    for (name, vtns) in named {
        // One VTN's labels would put the others' packets in its queues.
        let labelled = vtns[0].1.filter(|_| vtns.len() == 1);
        let topology = routing.topologies.get(&vtns[0].0);
        objects.extend(topology.into_iter().flat_map(|topology| routes(name.clone(), topology, labelled)));
    }
    for (&id, vtn) in routing.vtns.iter().filter(|(id, _)| !own.contains_key(&VtnId(**id))) {
        let topology = if routing.topologies.contains_key(&vtn.topology) { name(vtn.topology) } else { ABSENT.into() };
        objects.push(Object::Vtn(VtnId(id), Vtn::default().in_topology(topology).into()));
    }
    objects.extend(routing.sids.iter().filter_map(|(address, own)| Some(Object::Sid(*address, sid(own)?.into()))));
    objects.extend(routing.locators.iter().map(|(prefix, vtn)| Object::Locator(*prefix, VtnId(*vtn).into())));
    objects.extend(routing.labels.iter().filter_map(|(label, rule)| {
        let mut own = LabelRule::default();
        (own.vtn, own.via) = (VtnId(rule.vtn), vias(&rule.next_hops, true)?);
        Some(Object::Label(Label::new(*label)?, own.into()))
    }));
    objects.extend(shared(false));
    objects
}

/// Learnt VTNs that the network has given up, but that a client's object names. They stay, without routes.
fn still_named(routing: &Routing, rib: &Rib) -> Vec<Object> {
    let intent = rib.intent();
    let is_learnt = |key: Key| rib.origin_of(&key) == Some(&Origin::Isis) && rib.get(&Origin::File, &key).is_none();
    let gone = intent.vtns.keys().filter(|id| !routing.vtns.contains_key(&id.0) && is_learnt(Key::Vtn(**id)));
    let gone: BTreeSet<_> = gone.copied().collect();
    if gone.is_empty() {
        return Vec::new();
    }
    let idle = Vtn::default().in_topology(ABSENT.into());
    gone.intersection(&rib.named_vtns()).map(|id| Object::Vtn(*id, idle.clone().into())).collect()
}

fn name(topology: TopologyId) -> Name {
    topology.to_string().into()
}

/// Plain IP routes but for those in `labelled`: a label of no VTN would hide the packet's VTN from the next router.
fn routes<'a>(
    name: Name,
    topology: &'a Topology,
    labelled: Option<&'a BTreeMap<IpNet, Route>>,
) -> impl Iterator<Item = Object> + 'a {
    let remote = topology.routes.iter().filter_map(move |(prefix, plain)| {
        let own = labelled.and_then(|routes| routes.get(prefix));
        Some((*prefix, Target::via(vias(&own.unwrap_or(plain).next_hops, own.is_some())?)))
    });
    // Another router's shorter prefix must not draw away what this one advertises.
    let is_covered = |prefix: &&IpNet| {
        iter::successors(prefix.supernet(), IpNet::supernet).any(|shorter| topology.routes.contains_key(&shorter))
    };
    let local = topology.local.iter().filter(is_covered).map(|prefix| (*prefix, Target::KERNEL));
    remote.chain(local).map(move |(prefix, target)| Object::Route(name.clone(), prefix, Arc::new(target)))
}

fn vias(hops: &[NextHop], with_labels: bool) -> Option<Vec<Via>> {
    let via = |hop: &NextHop| {
        let labels = hop.labels.iter().filter(|_| with_labels).map(|label| Label::new(*label));
        let mut via = Via::new(hop.link.clone()?);
        // The MAC is known from the hellos, so a neighbour's odd address need not cost the route.
        via.gateway = hop.gateway.filter(|it| !(it.is_unspecified() || it.is_multicast() || it.is_loopback()));
        (via.mac, via.weight, via.backup) = (hop.mac.map(|mac| Mac(mac.0)), hop.weight, hop.backup);
        via.labels = Label::pushed(labels.collect::<Option<_>>()?);
        Some(via)
    };
    hops.iter().map(via).collect()
}

fn sid(sid: &LocalSid) -> Option<Sid> {
    let endpoint = &sid.endpoint;
    let mut own = Sid::new(BEHAVIORS.iter().find(|pair| pair.0 == endpoint.behavior)?.1);
    let csid = endpoint.next_csid.map(|csid| Csid { block: csid.block, length: csid.length });
    own.set_flavors(endpoint.psp, endpoint.usd, csid);
    (own.vtn, own.via) = (Some(VtnId(sid.vtn)), vias(&sid.next_hops, false)?);
    Some(own)
}
