//! `vtn run`.
//!
//! One thread, the engine, owns the [`Router`](vtn_router::Router). Everything else hands it jobs: the API's calls, a
//! reload, and the feeds, which are origins that work out their own objects.

// Each module uses only those that are listed after it here: service and streams, engine, the feeds (isis and mirror),
// feed, listeners and metrics, control, and last bulletin, mailbox and systemd.
mod bulletin;
mod control;
mod engine;
mod feed;
mod heap;
mod isis;
mod listeners;
mod mailbox;
mod metrics;
mod mirror;
mod service;
mod streams;
mod systemd;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::signal::unix::{Signal, SignalKind, signal};
use vtn_model::file::{self, Config};
use vtn_router::{Instance, monotonic_ns};

use self::{
    bulletin::Bulletin,
    engine::{End, Engine},
    mailbox::Mailbox,
    systemd::notify,
};
pub use crate::compat::daemon::{ApplyOptions, DaemonError, Line, Report, Writer, await_rollback, down, inspect, run};
pub use crate::error::{Error, Refusal};
use crate::{client, error::Result, runtime::runtime};

/// How long calls that are under way get to send their answers when the daemon ends.
const LAST_ANSWERS: Duration = Duration::from_millis(500);

/// Applies a file and stays, until SIGTERM, SIGINT or [`client::down`]. After a signal forwarding goes on. SIGHUP
/// reloads. With `force`, another's XDP program or root qdisc is replaced.
///
/// # Errors
/// If the file is refused, or another daemon runs. Forwarding is then as it was.
pub fn serve(instance: &Instance, file: &Path, force: bool) -> Result<()> {
    heap::tune();
    let runtime = runtime()?;
    let result = runtime.block_on(live(instance, file, force));
    runtime.shutdown_background();
    result
}

async fn live(instance: &Instance, file: &Path, force: bool) -> Result<()> {
    let catch = |kind| signal(kind).map_err(Error::io("catch signals"));
    let (mut terminate, mut interrupt) = (catch(SignalKind::terminate())?, catch(SignalKind::interrupt())?);
    let hangup = catch(SignalKind::hangup())?;

    let (config, bulletin) = (load(file)?, Bulletin::new());
    let (engine, jobs, socket) = Engine::new(client::take_over(instance).await?, config.places.name(), &bulletin)?;
    let mut ended = engine.start(config, force)?;
    let (stop_serving, stopped) = tokio::sync::watch::channel(());
    let server = tokio::spawn(service::serve(socket, jobs.clone(), bulletin.clone(), stopped));
    tokio::spawn(reload_on(hangup, file.to_owned(), force, jobs.clone(), bulletin));

    let result = loop {
        tokio::select! {
            result = &mut ended => break result.unwrap_or(Err(Error::Panicked)),
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        notify("STOPPING=1");
        jobs.post(|engine| engine.end(End::Stop));
    };
    drop(stop_serving);
    _ = tokio::time::timeout(LAST_ANSWERS, server).await;
    result
}

fn load(file: &Path) -> Result<Config> {
    let config = file::load(file)?;
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning:#}"));
    Ok(config)
}

async fn reload_on(mut hangup: Signal, file: PathBuf, force: bool, jobs: Mailbox<Engine>, bulletin: Bulletin) {
    while hangup.recv().await.is_some() {
        notify(&format!("RELOADING=1\nMONOTONIC_USEC={}", monotonic_ns() / 1_000));
        let reload = async {
            let file = file.clone();
            let config = tokio::task::spawn_blocking(move || load(&file)).await.map_err(|_| Error::Panicked)??;
            jobs.call(move |engine| engine.reload(&config, force)).await
        };
        let result = reload.await;
        bulletin.facts().reload_failed = result.is_err();
        if let Err(error) = result {
            bulletin.warn(format!("the reload changed nothing: {error}"));
        }
        notify("READY=1");
    }
}
