//! The link-state database: LSPs as they came, and what they say once their parts are joined.

mod join;
mod lsdb;
pub(crate) mod router;

use std::{collections::BTreeMap, sync::Arc};

#[cfg(feature = "runner")]
pub(crate) use lsdb::{Lsdb, Stored, freshness};
use router::Router;

use crate::{
    NodeId,
    codec::{Header, Pdu},
};

/// What every node of one level says. Cloning is cheap.
#[derive(Clone, Debug, Default)]
pub struct Network {
    pub(crate) routers: BTreeMap<NodeId, Arc<Router>>,
}

impl Network {
    /// Replaces what `node` says by its `fragments`, given in order. Without a live fragment 0 it says nothing.
    pub fn set(&mut self, node: NodeId, fragments: impl IntoIterator<Item = Pdu>) {
        let mut live = fragments.into_iter().filter_map(|pdu| match pdu.header {
            Header::Lsp { entry, flags, .. } if entry.lifetime != 0 => Some((entry.id.fragment, flags, pdu.tlvs)),
            _ => None,
        });
        match live.next() {
            Some((0, flags, first)) => {
                let router = join::join(node, flags, first, live.flat_map(|(.., tlvs)| tlvs));
                self.routers.insert(node, Arc::new(router))
            }
            _ => self.routers.remove(&node),
        };
    }

    pub(crate) fn hostname(&self, node: NodeId) -> Option<String> {
        self.routers.get(&node)?.hostname.clone()
    }
}
