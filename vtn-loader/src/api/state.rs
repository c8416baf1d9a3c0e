//! Reports and the router's state as messages.

use vtn_model::{Mac, rib::Origin};
use vtn_router::{Line, NeighbourKey, Report};

use super::{proto, values::Wire};

impl proto::Gateway {
    pub(crate) fn new(key: &NeighbourKey, mac: Option<Mac>) -> Self {
        Self { link: key.link.encode(), vlan: key.vlan.encode(), address: key.address.encode(), mac: mac.encode() }
    }
}

impl proto::Holding {
    pub(crate) fn new(origin: &Origin, objects: usize) -> Self {
        Self { source: Some(origin.into()), objects: objects as u64 }
    }
}

impl From<Report> for proto::Report {
    fn from(Report { added, changed, removed, changes, unlisted, warnings, repairs, .. }: Report) -> Self {
        let changes = changes.into_iter().map(|Line { before, after }| proto::Line { before, after }).collect();
        Self { added, changed, removed, changes, unlisted: unlisted.into_iter().collect(), warnings, repairs }
    }
}

impl From<proto::Report> for Report {
    fn from(proto::Report { added, changed, removed, changes, unlisted, warnings, repairs }: proto::Report) -> Self {
        let mut report = Self::default();
        report.changes.extend(changes.into_iter().map(|proto::Line { before, after }| Line { before, after }));
        report.unlisted.extend(unlisted);
        (report.added, report.changed, report.removed) = (added, changed, removed);
        (report.warnings, report.repairs) = (warnings, repairs);
        report
    }
}
