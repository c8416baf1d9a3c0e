//! `vtn run`, and the changes that go through it when it runs and straight to the maps when it does not.
//!
//! One thread, the engine, owns the [`Router`](crate::Router). Everything else hands it jobs: the API's calls, a reload,
//! and the feeds, which are sources that work out their own objects. More threads watch the host, and take a lost
//! link out of use without waiting for the engine.

mod carriers;
mod control;
mod engine;
mod error;
mod feed;
mod follow;
mod handle;
mod isis;
mod listeners;
mod metrics;
mod mirror;
mod report;
mod rollback;
mod service;
mod streams;
mod watch;
mod writer;

use std::{
    env,
    os::{
        linux::net::SocketAddrExt,
        unix::{
            ffi::OsStrExt,
            net::{SocketAddr, UnixDatagram},
        },
    },
    path::{Path, PathBuf},
    time::Duration,
};

pub use control::ApplyOptions;
pub use error::DaemonError;
pub use report::{Line, Report};
use tokio::signal::unix::{Signal, SignalKind, signal};
pub use writer::{Writer, await_rollback, down, inspect};

use self::{
    engine::{End, Engine},
    error::Result,
    handle::Handle,
};
use crate::{
    config::{self, Config},
    dataplane::monotonic_ns,
    host::Instance,
};

/// How long calls that are under way get to send their answers when the daemon ends.
const LAST_ANSWERS: Duration = Duration::from_millis(500);

/// Applies a file and stays, until SIGTERM, SIGINT or [`down`]. After a signal forwarding goes on. SIGHUP reloads.
///
/// # Errors
/// If the file is refused, or another daemon runs. Forwarding is then as it was.
pub fn run(instance: &Instance, file: &Path, force: bool) -> Result<()> {
    let runtime = runtime()?;
    let result = runtime.block_on(serve(instance, file, force));
    runtime.shutdown_background();
    result
}

fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(DaemonError::io("start the runtime"))
}

async fn serve(instance: &Instance, file: &Path, force: bool) -> Result<()> {
    let catch = |kind| signal(kind).map_err(DaemonError::io("catch signals"));
    let (mut terminate, mut interrupt) = (catch(SignalKind::terminate())?, catch(SignalKind::interrupt())?);
    let hangup = catch(SignalKind::hangup())?;

    let config = load(file)?;
    let (engine, socket) = Engine::new(writer::take_over(instance).await?)?;
    let handle = engine.handle();
    let mut ended = engine.start(config, force)?;
    let (stop_serving, stopped) = tokio::sync::watch::channel(());
    let server = tokio::spawn(service::serve(socket, handle.clone(), stopped));
    tokio::spawn(reload_on(hangup, file.to_owned(), force, handle.clone()));

    let result = loop {
        tokio::select! {
            result = &mut ended => break result.unwrap_or(Err(DaemonError::Panicked)),
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        notify("STOPPING=1");
        handle.post(|engine| engine.end(End::Stop));
    };
    drop(stop_serving);
    _ = tokio::time::timeout(LAST_ANSWERS, server).await;
    result
}

fn load(file: &Path) -> Result<Config> {
    let config = config::load(file)?;
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning:#}"));
    Ok(config)
}

async fn reload_on(mut hangup: Signal, file: PathBuf, force: bool, handle: Handle) {
    while hangup.recv().await.is_some() {
        notify(&format!("RELOADING=1\nMONOTONIC_USEC={}", monotonic_ns() / 1_000));
        let reload = async {
            let file = file.clone();
            let config =
                tokio::task::spawn_blocking(move || load(&file)).await.map_err(|_| DaemonError::Panicked)??;
            handle.call(move |engine| engine.apply(config, &ApplyOptions { force, confirm: None })).await
        };
        let result = reload.await;
        handle.facts().reload_failed = result.is_err();
        if let Err(error) = result {
            handle.warn(format!("the reload changed nothing: {error}"));
        }
        notify("READY=1");
    }
}

/// Tells systemd, if that started the process: see sd_notify(3).
fn notify(state: &str) {
    let Some(name) = env::var_os("NOTIFY_SOCKET") else { return };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(&name),
    };
    if let Err(error) = address.and_then(|address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address)) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}
