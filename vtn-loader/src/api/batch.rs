//! Transactions, in which routes travel in a compact form.

use std::{net::IpAddr, sync::Arc};

use foldhash::HashMap;
use ipnet::IpNet;
use tonic::Status;
use vtn_common::limits;
use vtn_model::{Change, Key, Name, Object, Target, rib::Batch};

use super::{
    objects::topology,
    proto::{self, change::Kind},
    values::{bad, need},
};

/// Enough to replace a full table by another.
const MAX_CHANGES: usize = 2 * limits::ROUTES as usize + (1 << 20);

impl proto::Prefixes {
    /// Adds a prefix.
    pub fn push(&mut self, prefix: IpNet) {
        match prefix {
            IpNet::V4(prefix) => self.ipv4.extend(prefix.addr().octets().into_iter().chain([prefix.prefix_len()])),
            IpNet::V6(prefix) => self.ipv6.extend(prefix.addr().octets().into_iter().chain([prefix.prefix_len()])),
        }
    }

    fn unpack(&self, mut visit: impl FnMut(Name, IpNet)) -> Result<(), Status> {
        let topology = topology(&self.topology);
        let mut visit = |address: IpAddr, length| {
            let too_long = |_| bad(format!("{address}/{length} is not a prefix: its length is too great"));
            IpNet::new(address, length).map(|prefix| visit(topology.clone(), prefix)).map_err(too_long)
        };
        let ((ipv4, []), (ipv6, [])) = (self.ipv4.as_chunks::<5>(), self.ipv6.as_chunks::<17>()) else {
            return Err(bad("packed prefixes are cut short; each has 5 bytes in `ipv4`, and 17 in `ipv6`"));
        };
        ipv4.iter().try_for_each(|&[address @ .., length]| visit(address.into(), length))?;
        ipv6.iter().try_for_each(|&[address @ .., length]| visit(address.into(), length))
    }
}

impl proto::Transaction {
    /// A client's transaction, with routes in the compact form. Routes are grouped if they share a target's [`Arc`].
    pub fn of(client: &str, changes: impl IntoIterator<Item = Change>) -> Self {
        let mut changes: Vec<_> = changes.into_iter().collect();
        // Grouping reorders routes, so only the last change of each may stay.
        Change::keep_last(&mut changes);

        let mut kinds = Vec::new();
        let mut groups = HashMap::<_, (Option<&Arc<Target>>, proto::Prefixes)>::default();
        for change in &changes {
            let (topology, prefix, target) = match change {
                Change::Set(Object::Route(topology, prefix, target)) => (topology, prefix, Some(target)),
                Change::Delete(Key::Route(topology, prefix)) => (topology, prefix, None),
                Change::Set(object) => {
                    kinds.push(Kind::Set(object.into()));
                    continue;
                }
                Change::Delete(key) => {
                    kinds.push(Kind::Delete(key.into()));
                    continue;
                }
            };
            let empty = || (target, proto::Prefixes { topology: topology.to_string(), ..Default::default() });
            groups.entry((topology, target.map(Arc::as_ptr))).or_insert_with(empty).1.push(*prefix);
        }
        kinds.extend(groups.into_values().map(|(target, prefixes)| match target {
            Some(target) => {
                Kind::SetRoutes(proto::Routes { prefixes: Some(prefixes), target: Some((&**target).into()) })
            }
            None => Kind::DeleteRoutes(prefixes),
        }));
        let changes = kinds.into_iter().map(|kind| proto::Change { kind: Some(kind) }).collect();
        Self { client: client.into(), changes, ..Self::default() }
    }
}

/// The changes of a transaction, as its parts arrive.
#[derive(Debug, Default)]
pub(crate) struct Incoming {
    pub batch: Batch,
    /// The changes that came, a batch of routes counting as one.
    received: usize,
}

impl Incoming {
    pub fn extend(&mut self, changes: Vec<proto::Change>) -> Result<(), Status> {
        for change in changes {
            self.push(change).map_err(|status| bad(format!("change {}: {}", self.received, status.message())))?;
            self.received += 1;
            if self.batch.changes.len() > MAX_CHANGES {
                let message = format!("a transaction has at most {MAX_CHANGES} changes; split it into several");
                return Err(Status::resource_exhausted(message));
            }
        }
        Ok(())
    }

    fn push(&mut self, change: proto::Change) -> Result<(), Status> {
        match need(change.kind, "kind")? {
            Kind::Set(object) => self.batch.changes.push(Change::Set(object.try_into()?)),
            Kind::Add(object) => {
                let object = Object::try_from(object)?;
                self.batch.new.push(object.key());
                self.batch.changes.push(Change::Set(object));
            }
            Kind::Delete(key) => self.batch.changes.push(Change::Delete(key.try_into()?)),
            Kind::SetRoutes(routes) => {
                let target = Arc::new(Target::try_from(need(routes.target, "target")?)?);
                need(routes.prefixes, "prefixes")?.unpack(|topology, prefix| {
                    self.batch.changes.push(Change::Set(Object::Route(topology, prefix, target.clone())));
                })?;
            }
            Kind::DeleteRoutes(prefixes) => {
                prefixes
                    .unpack(|topology, prefix| self.batch.changes.push(Change::Delete(Key::Route(topology, prefix))))?;
            }
        }
        Ok(())
    }
}
