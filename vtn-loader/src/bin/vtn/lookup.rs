//! What a single change needs to know of the running router. A member of the API's group can ask only the daemon.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use ipnet::IpNet;
use vtn_loader::{
    api::{self, Status, proto, proto::object::Kind},
    client::Session,
};
use vtn_model::{Key, Name, VtnId, rib::Origin};
use vtn_router::{Instance, View};

use crate::progress;

pub struct Lookup<'a> {
    instance: &'a Instance,
    has_daemon: bool,
}

impl<'a> Lookup<'a> {
    pub fn new(instance: &'a Instance, session: &Session) -> Self {
        Self { instance, has_daemon: session.has_daemon() }
    }

    /// The names of the VTNs that have one.
    pub fn vtn_names(&self) -> Result<BTreeMap<VtnId, Name>> {
        if !self.has_daemon {
            return Ok(View::of(self.instance)?.vtn_names().clone());
        }
        let named = self.list("vtn", None, |kind| match kind {
            Kind::Vtn(vtn) if !vtn.name.is_empty() => Some((VtnId(vtn.id), vtn.name.into())),
            _ => None,
        });
        named.map(BTreeMap::from_iter)
    }

    /// The default routes that the command line has in a topology.
    pub fn default_routes(&self, topology: &str) -> Result<Vec<IpNet>> {
        let defaults = [IpNet::V4(Default::default()), IpNet::V6(Default::default())];
        if !self.has_daemon {
            let (_, rib) = progress::during("loading the stored objects", || View::open(self.instance))?;
            let is_ours = |prefix: &IpNet| rib.get(&Origin::cli(), &Key::Route(topology.into(), *prefix)).is_some();
            return Ok(defaults.into_iter().filter(is_ours).collect());
        }
        self.list("route", Some((&Origin::cli()).into()), |kind| match kind {
            Kind::Route(route) if route.topology == topology => {
                route.prefix.parse().ok().filter(|it| defaults.contains(it))
            }
            _ => None,
        })
    }

    /// What `pick` makes of the daemon's objects of one kind.
    fn list<T>(&self, kind: &str, source: Option<proto::Source>, pick: impl Fn(Kind) -> Option<T>) -> Result<Vec<T>> {
        let refused = |status: Status| anyhow!("cannot list the daemon's objects: {}", status.message());
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let socket = self.instance.socket();
            let mut daemon =
                api::connect(&socket).await.with_context(|| format!("cannot open {}", socket.display()))?;
            let filter = proto::Filter { source, kinds: vec![kind.into()] };
            let (mut parts, mut picked) = (daemon.list(filter).await.map_err(refused)?.into_inner(), Vec::new());
            while let Some(part) = parts.message().await.map_err(refused)? {
                picked.extend(part.entries.into_iter().filter_map(|entry| pick(entry.object?.kind?)));
            }
            Ok(picked)
        })
    }
}
