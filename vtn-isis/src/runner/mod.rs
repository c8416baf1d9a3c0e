//! A [`Speaker`] on Linux devices.

mod devices;
mod socket;
mod task;

use std::{io, sync::Arc, thread::JoinHandle, time::Instant};

use tokio::sync::{mpsc, oneshot, watch};

use crate::{Local, Routing, Settings, SettingsError, Speaker, Stop, views::Snapshot};

/// Why the runner cannot do as it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings or the description cannot be used.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// A link's socket cannot be opened.
    #[error("cannot speak IS-IS on {link}, which needs root or CAP_NET_RAW")]
    Socket {
        /// The device.
        link: String,
        /// What the kernel said.
        source: io::Error,
    },
    /// The thread or its runtime cannot be made.
    #[error("cannot start the IS-IS thread")]
    Thread(#[source] io::Error),
    /// The thread has ended.
    #[error("the IS-IS speaker has stopped")]
    Stopped,
}

enum Command {
    Update(Local),
    Link(String, bool),
    Snapshot(oneshot::Sender<Snapshot>),
    Stop(Stop),
}

/// A running speaker. It has a thread of its own, so that nothing else in the process can delay a hello.
///
/// Dropping it stops it as [`Stop::Restart`] does. To change the settings, drop it and start another.
///
/// ```no_run
/// # async fn example(settings: vtn_isis::Settings) -> Result<(), Box<dyn std::error::Error>> {
/// use vtn_isis::{Local, LocalLink, Runner};
///
/// let mut local = Local::default();
/// local.links.insert("eth1".into(), LocalLink::from_device("eth1")?);
/// let runner = Runner::start(settings, local)?;
/// let mut results = runner.routing();
/// while results.changed().await.is_ok() {
///     let routing = results.borrow_and_update().clone();
///     println!("{routing:?}");
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Runner {
    settings: Settings,
    commands: mpsc::UnboundedSender<Command>,
    routing: watch::Receiver<Option<Arc<Routing>>>,
    thread: Option<JoinHandle<()>>,
}

impl Runner {
    /// Starts in the calling thread's network namespace. A device that does not exist yet is used once it does.
    ///
    /// # Errors
    /// The settings cannot be used, or the process may not open packet sockets.
    pub fn start(settings: Settings, local: Local) -> Result<Self, Error> {
        let speaker = Speaker::new(settings.clone(), local, Instant::now())?;
        let links: Vec<_> = settings.links.iter().filter(|link| !link.passive).map(|link| link.name.clone()).collect();
        let (commands, inbox) = mpsc::unbounded_channel();
        let (results, routing) = watch::channel(None);
        let (report, started) = std::sync::mpsc::channel();
        let main = move || {
            let prepare = || {
                let runtime =
                    tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::Thread)?;
                let task = runtime.block_on(async { task::Task::new(speaker, links, results) })?;
                Ok((runtime, task))
            };
            match prepare() {
                Ok((runtime, task)) => {
                    report.send(Ok(())).ok();
                    runtime.block_on(task.run(inbox));
                }
                Err(error) => drop(report.send(Err::<(), Error>(error))),
            }
        };
        let thread = std::thread::Builder::new().name("isis".into()).spawn(main).map_err(Error::Thread)?;
        started.recv().map_err(|_| Error::Stopped)??;
        Ok(Self { settings, commands, routing, thread: Some(thread) })
    }

    fn command(&self, command: Command) -> Result<(), Error> {
        self.commands.send(command).map_err(|_| Error::Stopped)
    }

    /// Replaces the description.
    ///
    /// # Errors
    /// It cannot be advertised, and the old one stays; or the speaker has stopped.
    pub fn update(&self, local: Local) -> Result<(), Error> {
        Speaker::check(&self.settings, &local)?;
        self.command(Command::Update(local))
    }

    /// Reports a change of carrier. The runner does not watch devices itself.
    ///
    /// # Errors
    /// The speaker has stopped.
    pub fn set_link(&self, link: &str, up: bool) -> Result<(), Error> {
        self.command(Command::Link(link.to_owned(), up))
    }

    /// The latest result, whole each time and sent only when it differs. It is `None` until the database is
    /// complete: keep the forwarding state of the last run until then.
    pub fn routing(&self) -> watch::Receiver<Option<Arc<Routing>>> {
        self.routing.clone()
    }

    /// The state behind `vtn show isis`.
    ///
    /// # Errors
    /// The speaker has stopped.
    pub async fn snapshot(&self) -> Result<Snapshot, Error> {
        let (reply, answer) = oneshot::channel();
        self.command(Command::Snapshot(reply))?;
        answer.await.map_err(|_| Error::Stopped)
    }

    /// Tells the neighbours, and waits for the thread to end.
    pub fn stop(self, how: Stop) {
        self.command(Command::Stop(how)).ok();
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.command(Command::Stop(Stop::Restart)).ok();
        self.thread.take().map(JoinHandle::join);
    }
}
