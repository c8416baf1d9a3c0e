//! Makes a change through the daemon if one runs, and otherwise directly.

use std::{
    io, thread,
    time::{Duration, Instant},
};

use tokio::runtime::Runtime;
use vtn_model::{
    Change,
    file::Config,
    rib::{Batch, Edit, Origin},
};
use vtn_router::{ErrorKind, HostError, Instance, Options, Report, Rollback, RolledBack, Router, Warning};

use crate::{
    api::{self, Client, proto},
    error::{Error, Refusal, Result},
    runtime::runtime,
};

/// How long the lock is waited for before another look for a daemon, which may be its new holder.
const LOCK_WAIT: Duration = Duration::from_millis(100);
/// The bytes of a file in one message.
const FILE_PART: usize = 1 << 20;
/// How soon the watchdog sees that a change was confirmed.
const WATCHDOG_PAUSE: Duration = Duration::from_millis(250);
/// How often it tries a rollback that is refused.
const WATCHDOG_TRIES: u32 = 60;

/// Who makes a change.
enum Agent<T> {
    Daemon(Client),
    Local(T),
}

/// A connection to the instance's daemon, if one runs.
async fn connect(instance: &Instance) -> Result<Option<Client>> {
    use io::ErrorKind::{ConnectionRefused, InvalidInput, NotFound, PermissionDenied};
    let socket = instance.socket();
    match api::connect(&socket).await {
        Ok(client) => Ok(Some(client)),
        // No daemon can listen on a path that is too long.
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused | InvalidInput) => Ok(None),
        Err(error) if error.kind() == PermissionDenied => {
            let fix = "run the command as root, or join the `group` of the daemon's [api] table";
            Err(Error::Refused(Refusal::Denied, format!("this user may not open {}; {fix}", socket.display())))
        }
        Err(error) => Err(Error::io(format!("connect to {}", socket.display()))(error)),
    }
}

/// Finds the daemon, or else does something that may need the instance's lock.
async fn reach<T>(instance: &Instance, local: impl Fn() -> vtn_router::Result<T>) -> Result<Agent<T>> {
    let start = Instant::now();
    loop {
        if let Some(client) = connect(instance).await? {
            return Ok(Agent::Daemon(client));
        }
        match local() {
            Err(vtn_router::Error::Host(HostError::Locked { path, holder, .. })) => {
                if start.elapsed() >= Router::LOCK_WAIT {
                    return Err(HostError::Locked { path, holder, waited: Router::LOCK_WAIT }.into());
                }
            }
            other => return Ok(Agent::Local(other?)),
        }
    }
}

/// The router, for a daemon that starts.
pub(crate) async fn take_over(instance: &Instance) -> Result<Router> {
    let Agent::Local(router) = reach(instance, || Router::open(instance.clone(), LOCK_WAIT)).await? else {
        let name = instance.name();
        let fix = "reload it with SIGHUP, stop it first, or give this one a name of its own with --instance";
        return Err(Error::of_kind(ErrorKind::Exists, format!("a daemon runs the instance {name} already; {fix}")));
    };
    Ok(router)
}

/// Changes an instance as the command line does: through its daemon if one runs, and otherwise as its one writer.
///
/// All calls block, so none may be made within a tokio runtime. A change is whole or refused.
pub struct Session {
    instance: Instance,
    agent: Agent<Box<Router>>,
    runtime: Runtime,
}

/// Makes an edit of a router that runs.
fn edit(router: &mut Router, edit: Edit<'_>) -> Result<Report> {
    if !router.is_running() {
        return Err(vtn_router::Error::NotRunning(router.instance().name().into()).into());
    }
    let mut options = Options::default();
    options.describe = true;
    Ok(router.commit(edit, &options)?.report)
}

impl Session {
    /// Connects to the daemon, or takes the instance's lock.
    ///
    /// # Errors
    /// If this user may do neither, or another writer stays for too long.
    pub fn open(instance: &Instance) -> Result<Self> {
        Self::reach(instance, || Router::open(instance.clone(), LOCK_WAIT))
    }

    /// The same for a dry run, which needs no lock.
    ///
    /// # Errors
    /// If this user may not use the daemon, or read the instance.
    pub fn for_dry_run(instance: &Instance) -> Result<Self> {
        Self::reach(instance, || Router::open_read_only(instance.clone()))
    }

    fn reach(instance: &Instance, open: impl Fn() -> vtn_router::Result<Router>) -> Result<Self> {
        let runtime = runtime()?;
        let agent = runtime.block_on(reach(instance, || open().map(Box::new)))?;
        Ok(Self { instance: instance.clone(), agent, runtime })
    }

    /// Whether its changes go through a daemon.
    pub fn has_daemon(&self) -> bool {
        matches!(self.agent, Agent::Daemon(_))
    }

    /// Applies a file, or restores a backup. A daemon heeds only `dry_run`, `force`, `exact` and `confirm` of the options, and
    /// without one only [`await_rollback`] acts on `confirm`.
    ///
    /// # Errors
    /// If it does not suit the host or the other origins' objects.
    pub fn apply(&mut self, config: &Config, options: &Options) -> Result<Report> {
        let client = match &mut self.agent {
            Agent::Daemon(client) => client,
            Agent::Local(router) => {
                let mut options = options.clone();
                options.describe = true;
                return Ok(router.commit(Edit::Restore(config), &options)?.report);
            }
        };
        // The daemon of release 0.1 would pass over `exact`. It is the one that does not know dry runs, even of nothing.
        if options.exact
            && !options.dry_run
            && let Err(Error::Refused(Refusal::Unsupported, _)) =
                self.runtime.block_on(client.dry_run(tokio_stream::empty())).map_err(Error::from)
        {
            let message = "the daemon that runs is too old for --exact; restart it with this version";
            return Err(Error::Refused(Refusal::Unsupported, message.into()));
        }
        let (name, text) = (config.places.name().into(), config.places.text());
        let confirm_ms = options.confirm.map(|time| time.as_millis().try_into().unwrap_or(u64::MAX));
        let first =
            proto::FilePart { name, force: options.force, exact: options.exact, confirm_ms, ..Default::default() };
        let pieces =
            text.as_bytes().chunks(FILE_PART).map(|text| proto::FilePart { text: text.into(), ..Default::default() });
        let last = proto::FilePart { last: true, ..Default::default() };
        let parts = tokio_stream::iter([first].into_iter().chain(pieces).chain([last]).collect::<Vec<_>>());
        let call = async { if options.dry_run { client.dry_run(parts).await } else { client.apply(parts).await } };
        match self.runtime.block_on(call).map_err(Error::from) {
            // The daemon of release 0.1 makes no dry runs.
            Err(Error::Refused(Refusal::Unsupported, _)) if options.dry_run => {
                self.agent = Agent::Local(Router::open_read_only(self.instance.clone())?.into());
                self.apply(config, options)
            }
            answer => Ok(answer?.into_inner().into()),
        }
    }

    /// Keeps a change that would be rolled back.
    ///
    /// # Errors
    /// If there is none.
    pub fn confirm(&mut self) -> Result<()> {
        match &mut self.agent {
            Agent::Daemon(client) => Ok(self.runtime.block_on(client.confirm(proto::Empty {})).map(drop)?),
            Agent::Local(router) => Ok(router.confirm()?),
        }
    }

    /// Makes a transaction of the client `cli`, which has to fit one message of the API.
    ///
    /// # Errors
    /// If the instance is not running, the result is not valid, or `cli` does not have an object that it deletes.
    pub fn transact(&mut self, changes: Vec<Change>) -> Result<Report> {
        match &mut self.agent {
            Agent::Daemon(client) => {
                let transaction =
                    proto::Transaction { strict: true, describe: true, ..proto::Transaction::of("cli", changes) };
                let outcome = self.runtime.block_on(client.transact(transaction))?.into_inner();
                Ok(proto::Report { warnings: outcome.warnings, ..outcome.report.unwrap_or_default() }.into())
            }
            Agent::Local(router) => edit(router, Edit::changes(Origin::cli(), Batch::strict(changes))),
        }
    }

    /// Treats a link as down whatever its carrier says, or stops doing so.
    ///
    /// # Errors
    /// If the instance is not running, or has no such link.
    pub fn set_link(&mut self, name: &str, down: bool) -> Result<Report> {
        match &mut self.agent {
            Agent::Daemon(client) => {
                let call = client.set_link(proto::LinkSwitch { name: name.into(), down });
                Ok(self.runtime.block_on(call)?.into_inner().into())
            }
            Agent::Local(router) => edit(router, Edit::SwitchLink(name.into(), down)),
        }
    }
}

/// Removes an instance, and ends its daemon if one runs. Says whether there was anything.
///
/// # Errors
/// As for [`Router::down`].
pub fn down(instance: &Instance) -> Result<bool> {
    runtime()?.block_on(async {
        match reach(instance, || Router::down(instance, LOCK_WAIT)).await? {
            Agent::Daemon(mut client) => Ok(client.down(proto::Empty {}).await.map(|_| true)?),
            Agent::Local(was_running) => Ok(was_running),
        }
    })
}

/// The state of a part of the daemon, such as `mirror`.
///
/// # Errors
/// If no daemon runs, or no part of it knows the topic.
pub fn inspect(instance: &Instance, topic: &str) -> Result<serde_json::Value> {
    runtime()?.block_on(async {
        let absent = format!("the instance {} has no daemon; start one with `vtn run FILE`", instance.name());
        let mut client = connect(instance).await?.ok_or_else(|| Error::unavailable(absent))?;
        let json = client.inspect(proto::Topic { name: topic.into() }).await?.into_inner().json;
        serde_json::from_str(&json).map_err(|error| Error::io("read the daemon's answer")(error.into()))
    })
}

/// Waits until no rollback is pending, and makes it when it falls due while no daemon runs.
///
/// # Errors
/// If the rollback is still refused after five minutes. The latest reason is in the instance's `rollback.error`.
pub fn await_rollback(instance: &Instance) -> Result<()> {
    let mut tries = 0;
    while let Some(pending) = Rollback::find(instance) {
        thread::sleep(pending.time_left().clamp(Duration::from_millis(20), WATCHDOG_PAUSE));
        if pending.time_left().is_zero()
            && let Err(error) = roll_back(instance)
        {
            Rollback::note_trouble(instance, &error);
            tries += 1;
            if tries == WATCHDOG_TRIES {
                return Err(error);
            }
            thread::sleep(Rollback::RETRY);
        }
    }
    Ok(())
}

fn roll_back(instance: &Instance) -> Result<()> {
    let Agent::Local(mut router) = Session::open(instance)?.agent else {
        thread::sleep(WATCHDOG_PAUSE);
        return Ok(());
    };
    match router.roll_back(&Options::default())? {
        RolledBack::ToNothing => {
            drop(router);
            down(instance)?;
        }
        RolledBack::Restored(committed) => {
            let loss = committed.warnings.iter().find(|warning| matches!(warning, Warning::ObjectsDamaged { .. }));
            loss.into_iter().for_each(|loss| Rollback::note_trouble(instance, loss));
        }
        _ => {}
    }
    Ok(())
}
