//! Checks of the daemon's settings.

use super::{
    basics,
    fault::{Check, Checked, Findings, Walk, all, fault},
    limits,
};
use crate::{Intent, InvalidKind, KernelTable, Key, Metrics, Mirror, Object, Settings, Value, did_you_mean};

pub(super) fn metrics(metrics: &Metrics) -> Check {
    limits::declared(metrics, "metrics")?;
    if metrics.listen.port() == 0 {
        return fault("listen", "port 0 is not a port to listen on", "write it like \"127.0.0.1:9464\"");
    }
    Ok(())
}

pub(super) fn mirror(topology: &str, mirror: &Mirror) -> Check {
    limits::declared(mirror, "mirror").also(basics::name("topology", topology))?;
    if let KernelTable(0) | KernelTable::LOCAL = mirror.table {
        let cause = format!("the table {} has no routes to forward by", mirror.table.0);
        return fault("table", cause, "use \"main\", or the number that the routing daemon writes to");
    }
    Ok(())
}

impl Intent {
    pub(super) fn walk_settings(&self, findings: &mut Findings) -> Walk {
        let Settings { api, metrics: served, mirrors, isis } = &self.settings;
        findings.note(api.as_ref().map_or(Ok(()), |api| limits::declared(api, "api")), || Key::Api)?;
        findings.note(served.as_ref().map_or(Ok(()), metrics), || Key::Metrics)?;
        for (topology, it) in mirrors {
            findings.note(mirror(topology, it), || Key::Mirror(topology.clone()))?;
        }
        findings.note(isis.as_ref().map_or(Ok(()), |isis| self.check_isis(isis)), || Key::Isis)
    }

    pub(super) fn check_isis(&self, isis: &vtn_isis::Settings) -> Check {
        let own = isis.validate().err().into_iter().flatten().map(|error| {
            let key = error.key.strip_prefix("isis.").unwrap_or(&error.key);
            fault(key.replace('[', ".").replace(']', ""), format!("{key}: {}", error.problem), error.fix)
        });
        let secrets = Object::Isis(isis.clone().into()).settings().secrets();
        let masked = secrets.iter().enumerate().filter(|(_, secret)| *secret == Value::HIDDEN).map(|(index, _)| {
            let fix = "write the key itself, or make the backup with `vtn show config > FILE`, which keeps secrets";
            fault(format!("key.{index}.secret"), "this secret was masked when the file was printed", fix)
        });
        let spoken = isis.links.iter().enumerate().filter(|(_, link)| !link.passive);
        let absent = spoken.filter(|(_, link)| !self.links.contains_key(&*link.name)).map(|(index, link)| {
            let otherwise = "add a [[link]] with that name, or write `passive = true`";
            let fix = did_you_mean(&link.name, self.links.keys().map(|name| &**name), otherwise);
            fault(format!("link.{index}.name"), format!("there is no link {:?}", link.name), fix)
                .of_kind(InvalidKind::Dangling)
        });
        all(own.chain(masked).chain(absent))
    }
}
