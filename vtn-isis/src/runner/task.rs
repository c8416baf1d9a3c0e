//! The loop between sockets, clock and speaker.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    sync::Arc,
    task::Poll,
    time::{Duration, Instant},
};

use nix::errno::Errno;
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
};

use super::{Command, Error, devices, socket::Socket};
use crate::{Computation, Routing, Speaker, Stop, Transmit};

/// Frames taken from one link before the others, and the timers, get their turn.
const BATCH: usize = 64;
/// How often devices are looked up again, since one that is made anew has another index.
const RESCAN: Duration = Duration::from_secs(1);

type Results = watch::Sender<Option<Arc<Routing>>>;

#[derive(Default)]
struct Port {
    socket: Option<Socket>,
    /// The last failure to send, so that it is logged once.
    failure: Option<Errno>,
}

pub(super) struct Task {
    speaker: Speaker,
    ports: BTreeMap<String, Port>,
    results: Results,
}

impl Task {
    pub fn new(speaker: Speaker, links: Vec<String>, results: Results) -> Result<Self, Error> {
        let mut task =
            Self { speaker, ports: links.into_iter().map(|link| (link, Port::default())).collect(), results };
        task.open_sockets()?;
        Ok(task)
    }

    fn open_sockets(&mut self) -> Result<(), Error> {
        for (link, port) in &mut self.ports {
            let index = devices::index_of(link);
            if index != port.socket.as_ref().map(|socket| socket.index) {
                let socket = index.map(Socket::open).transpose();
                port.socket = socket.map_err(|source| Error::Socket { link: link.clone(), source })?;
            }
        }
        Ok(())
    }

    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        let (mut buffer, mut computing, mut next_scan) = (vec![0; 1 << 16], JoinSet::new(), Instant::now());
        let how = loop {
            // Frames before timers: after a stall, the hellos that wait in the sockets keep their adjacencies.
            let more = self.read(&mut buffer);
            let now = Instant::now();
            if now >= next_scan {
                next_scan = now + RESCAN;
                self.open_sockets().unwrap_or_else(|error| tracing::warn!("{error}"));
            }
            send(&mut self.ports, self.speaker.poll(now));
            if computing.is_empty()
                && let Some(computation) = self.speaker.computation(now)
            {
                let results = self.results.clone();
                computing.spawn_blocking(move || publish(computation, &results));
            }
            let deadline =
                if computing.is_empty() { self.speaker.deadline() } else { self.speaker.protocol_deadline() };
            tokio::select! {
                biased;
                command = commands.recv() => match command.unwrap_or(Command::Stop(Stop::Restart)) {
                    Command::Update(local) => self.speaker.adopt(local, Instant::now()),
                    Command::Link(link, up) => self.speaker.set_link(&link, up, Instant::now()),
                    Command::Snapshot(reply) => drop(reply.send(self.speaker.snapshot(Instant::now()))),
                    Command::Stop(how) => break how,
                },
                Some(ended) = computing.join_next() => {
                    ended.unwrap_or_else(|error| tracing::error!("a path computation failed: {error}"));
                }
                () = tokio::task::yield_now(), if more => {}
                () = readable(&self.ports) => {}
                () = tokio::time::sleep_until(deadline.into()) => {}
            }
        };
        send(&mut self.ports, self.speaker.stop(how));
    }

    /// Hands waiting frames to the speaker, and tells whether some are left.
    fn read(&mut self, buffer: &mut [u8]) -> bool {
        let mut more = false;
        for (link, socket) in self.ports.iter().filter_map(|(link, port)| Some((link, port.socket.as_ref()?))) {
            more |= (0..BATCH).all(|_| match socket.receive(buffer) {
                Ok(frame) => {
                    frame.into_iter().for_each(|(from, pdu)| self.speaker.receive(link, from, pdu, Instant::now()));
                    true
                }
                // Any other error is reported once, and frames may wait behind it.
                Err(error) => error != Errno::EAGAIN,
            });
        }
        more
    }
}

/// Waits until a frame has come on any socket since the last call.
async fn readable(ports: &BTreeMap<String, Port>) {
    poll_fn(|context| {
        let mut state = Poll::Pending;
        for socket in ports.values().filter_map(|port| port.socket.as_ref()) {
            if let Poll::Ready(Ok(mut guard)) = socket.fd.poll_read_ready(context) {
                guard.clear_ready();
                state = Poll::Ready(());
            }
        }
        state
    })
    .await;
}

/// A PDU that cannot be sent is lost, and the protocol sends it again.
fn send(ports: &mut BTreeMap<String, Port>, transmits: Vec<Transmit>) {
    for Transmit { link, pdu } in transmits {
        let Some(Port { socket: Some(socket), failure }) = ports.get_mut(&*link) else { continue };
        let Err(error) = socket.send(&pdu) else { continue };
        match error {
            _ if failure.replace(error) == Some(error) => {}
            Errno::EMSGSIZE => tracing::warn!(
                "IS-IS cannot send {} bytes on {link}; raise its MTU, or lower isis.limits.lsp_size on every router",
                pdu.len()
            ),
            _ => tracing::debug!("IS-IS cannot send on {link}: {error}"),
        }
    }
}

fn publish(computation: Computation, results: &Results) {
    let Some(routing) = computation.run() else { return };
    let old = results.borrow().clone();
    if old.as_deref() == Some(&routing) {
        return;
    }
    let known = old.as_ref().map_or(&[][..], |old| &old.conflicts);
    for conflict in routing.conflicts.iter().filter(|conflict| !known.contains(conflict)) {
        tracing::warn!("IS-IS: {conflict}");
    }
    results.send_replace(Some(Arc::new(routing)));
}
