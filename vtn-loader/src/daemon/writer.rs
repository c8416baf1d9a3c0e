//! Makes a change through the daemon if one runs, and otherwise directly.

use std::{
    fs, io, thread,
    time::{Duration, Instant},
};

use tokio::runtime::Runtime;
use tonic::Status;

use super::{
    ApplyOptions, Report, control,
    engine::ROLLBACK_RETRY,
    error::{DaemonError, Result},
    rollback::{self, Rollback},
    runtime,
};
use crate::{
    Error, Options, Router,
    api::{self, Batch, Client, proto},
    config::Config,
    host::{HostError, Instance},
    intent::Change,
    sources::Source,
};

/// How long the lock is waited for before another look for a daemon, which may be its new holder.
const LOCK_WAIT: Duration = Duration::from_millis(100);
/// The bytes of a file in one message.
const FILE_PART: usize = 1 << 20;
/// How soon the watchdog sees that a change was confirmed.
const WATCHDOG_PAUSE: Duration = Duration::from_millis(250);
/// How often it tries a rollback that is refused.
const WATCHDOG_TRIES: u32 = 60;

enum Way<T> {
    Daemon(Client),
    Direct(T),
}

/// A connection to the instance's daemon, if one runs.
async fn connect(instance: &Instance) -> Result<Option<Client>> {
    use io::ErrorKind::{ConnectionRefused, InvalidInput, NotFound, PermissionDenied};
    let socket = api::socket_path(instance);
    match api::connect(&socket).await {
        Ok(client) => Ok(Some(client)),
        // No daemon can listen on a path that is too long.
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused | InvalidInput) => Ok(None),
        Err(error) if error.kind() == PermissionDenied => Err(Status::permission_denied(format!(
            "this user may not open {}; run the command as root, or join the `group` of the daemon's [api] table",
            socket.display()
        ))
        .into()),
        Err(error) => Err(DaemonError::io(format!("connect to {}", socket.display()))(error)),
    }
}

/// Finds the daemon, or else does something that needs the instance's lock.
async fn reach<T>(instance: &Instance, direct: impl Fn() -> crate::Result<T>) -> Result<Way<T>> {
    let start = Instant::now();
    loop {
        if let Some(client) = connect(instance).await? {
            return Ok(Way::Daemon(client));
        }
        match direct() {
            Err(Error::Host(HostError::Locked { path, holder, .. })) => {
                let waited = Options::default().lock_wait;
                if start.elapsed() >= waited {
                    return Err(Error::Host(HostError::Locked { path, holder, waited }).into());
                }
            }
            other => return Ok(Way::Direct(other?)),
        }
    }
}

async fn open(instance: &Instance) -> Result<Way<Box<Router>>> {
    let options = Options { lock_wait: LOCK_WAIT, ..Options::default() };
    let way = reach(instance, || Router::open(instance.clone(), options.clone()).map(Box::new)).await?;
    if matches!(&way, Way::Direct(router) if !router.is_running()) {
        // It is of a router that went with its network namespace.
        Rollback::clear(instance)?;
    }
    Ok(way)
}

/// The router, for a daemon that starts.
pub(super) async fn take_over(instance: &Instance) -> Result<Router> {
    let Way::Direct(router) = open(instance).await? else {
        let name = instance.name();
        let fix = "reload it with SIGHUP, stop it first, or give this one a name of its own with --instance";
        return Err(Status::already_exists(format!("a daemon runs the instance {name} already; {fix}")).into());
    };
    Ok(*router)
}

/// Changes an instance as the command line does: through its daemon if one runs, and otherwise as its one writer.
///
/// All calls block, so none may be made within a tokio runtime. A change is whole or refused.
pub struct Writer {
    way: Way<Box<Router>>,
    runtime: Runtime,
}

fn running(router: &mut Router) -> Result<&mut Router> {
    if router.is_running() { Ok(router) } else { Err(Error::NotRunning(router.instance().name().into()).into()) }
}

impl Writer {
    /// Connects to the daemon, or takes the instance's lock.
    ///
    /// # Errors
    /// If this user may do neither, or another writer stays for too long.
    pub fn open(instance: &Instance) -> Result<Self> {
        let runtime = runtime()?;
        Ok(Self { way: runtime.block_on(open(instance))?, runtime })
    }

    /// Whether its changes go through a daemon.
    pub fn has_daemon(&self) -> bool {
        matches!(self.way, Way::Daemon(_))
    }

    /// Applies a file. Without a daemon, only [`await_rollback`] acts on [`ApplyOptions::confirm`].
    ///
    /// # Errors
    /// If it does not suit the host or the other sources' objects.
    pub fn apply(&mut self, config: &Config, options: &ApplyOptions) -> Result<Report> {
        let client = match &mut self.way {
            Way::Daemon(client) => client,
            Way::Direct(router) => return control::apply(router, config, options, None),
        };
        let (name, text) = config.origin.file();
        let confirm_ms = options.confirm.map(|time| time.as_millis().try_into().unwrap_or(u64::MAX));
        let first = proto::FilePart { name: name.into(), force: options.force, confirm_ms, ..Default::default() };
        let pieces =
            text.as_bytes().chunks(FILE_PART).map(|text| proto::FilePart { text: text.into(), ..Default::default() });
        let last = proto::FilePart { last: true, ..Default::default() };
        let parts: Vec<_> = [first].into_iter().chain(pieces).chain([last]).collect();
        Ok(self.runtime.block_on(client.apply(tokio_stream::iter(parts)))?.into_inner().into())
    }

    /// Keeps a change that would be rolled back.
    ///
    /// # Errors
    /// If there is none.
    pub fn confirm(&mut self) -> Result<()> {
        match &mut self.way {
            Way::Daemon(client) => Ok(self.runtime.block_on(client.confirm(proto::Empty {})).map(drop)?),
            Way::Direct(router) => control::confirm(router),
        }
    }

    /// Makes a transaction of the client `cli`, which has to fit one message of the API.
    ///
    /// # Errors
    /// If the instance is not running, the result is not valid, or `cli` does not have an object that it deletes.
    pub fn transact(&mut self, changes: Vec<Change>) -> Result<Report> {
        match &mut self.way {
            Way::Daemon(client) => {
                let transaction =
                    proto::Transaction { strict: true, describe: true, ..proto::Transaction::new("cli", changes) };
                let outcome = self.runtime.block_on(client.transact(transaction))?.into_inner();
                Ok(Report { warnings: outcome.warnings, ..outcome.report.unwrap_or_default().into() })
            }
            Way::Direct(router) => {
                let (applied, warnings) =
                    control::transact(running(router)?, &Source::cli(), Batch::new(changes, true))?;
                let mut report = Report { warnings, ..Report::default() };
                report.add(&applied, router.sources().intent());
                Ok(report)
            }
        }
    }

    /// Treats a link as down whatever its carrier says, or stops doing so.
    ///
    /// # Errors
    /// If the instance is not running, or has no such link.
    pub fn set_link(&mut self, name: &str, down: bool) -> Result<Report> {
        match &mut self.way {
            Way::Daemon(client) => Ok(self
                .runtime
                .block_on(client.set_link(proto::LinkSwitch { name: name.into(), down }))?
                .into_inner()
                .into()),
            Way::Direct(router) => control::set_link(running(router)?, name, down),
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
            Way::Daemon(mut client) => Ok(client.down(proto::Empty {}).await.map(|_| true)?),
            Way::Direct(was_running) => Ok(was_running),
        }
    })
}

/// The state of a part of the daemon, such as `mirror`.
///
/// # Errors
/// If no daemon runs, or no part of it knows the topic.
pub fn inspect(instance: &Instance, topic: &str) -> Result<serde_json::Value> {
    runtime()?.block_on(async {
        let absent = || {
            Status::unavailable(format!(
                "the instance {} has no daemon; start one with `vtn run FILE`",
                instance.name()
            ))
        };
        let mut client = connect(instance).await?.ok_or_else(absent)?;
        let json = client.inspect(proto::Topic { name: topic.into() }).await?.into_inner().json;
        serde_json::from_str(&json).map_err(|error| DaemonError::io("read the daemon's answer")(error.into()))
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
            _ = fs::write(instance.state_dir().join(rollback::ERROR), format!("{error}\n"));
            tries += 1;
            if tries == WATCHDOG_TRIES {
                return Err(error);
            }
            thread::sleep(ROLLBACK_RETRY);
        }
    }
    Ok(())
}

fn roll_back(instance: &Instance) -> Result<()> {
    let Way::Direct(mut router) = Writer::open(instance)?.way else {
        thread::sleep(WATCHDOG_PAUSE);
        return Ok(());
    };
    // Only under the lock is it sure that nobody has confirmed.
    match Rollback::find(instance).filter(|pending| pending.time_left().is_zero()) {
        Some(pending) if pending.was_running => {
            let config = Rollback::config(instance)?;
            let mut report = control::roll_back(&mut router, &config)?;
            if pending.has_settings {
                control::drop_orphans(&mut router, &config.settings, &mut report);
            }
            Ok(())
        }
        Some(_) => {
            drop(router);
            down(instance).map(drop)
        }
        None => Ok(()),
    }
}
