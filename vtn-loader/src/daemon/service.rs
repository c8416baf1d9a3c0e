//! The API's calls.

use std::{sync::Arc, time::Duration};

use hyper::{server::conn::http2, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    net::{UnixListener, UnixStream},
    sync::{Semaphore, oneshot, watch},
    task::JoinSet,
};
use tonic::{Request, Response, Status, Streaming, codegen::Service as _};
use vtn_model::{
    Key, file,
    rib::{Edit, Origin},
};
use vtn_router::{Committed, ErrorKind, Rollback};

use super::{
    bulletin::Bulletin,
    control::{Control, Handle},
    engine::{End, Engine, file_options},
    mailbox::Mailbox,
    streams::{self, Stream, next_part},
};
use crate::{
    api::{
        Incoming,
        proto::{self, Empty, router_server::RouterServer},
    },
    error::Error,
    runtime::ACCEPT_RETRY,
};

/// More wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 256;
const MAX_CALLS_PER_CONNECTION: u32 = 32;
/// Calls that may hold a whole table in memory at once: those in parts, and lists.
const MAX_BULK_CALLS: usize = 4;
/// Transactions of one message that may be unpacked at once.
const MAX_UNPACKED: usize = 4;
/// What a stream may have waiting for its reader, beyond one message.
const SEND_BUFFER: usize = 32 << 10;
const MAX_GATEWAY_WAIT: Duration = Duration::from_secs(3);

type Answer<T> = Result<Response<T>, Status>;

struct Service {
    engine: Mailbox<Engine>,
    handle: Handle,
    bulk: Arc<Semaphore>,
    unpacked: Semaphore,
}

/// Serves until the sender of `stopped` is dropped, and then lets the calls that are under way finish.
pub async fn serve(
    socket: UnixListener,
    engine: Mailbox<Engine>,
    bulletin: Bulletin,
    mut stopped: watch::Receiver<()>,
) {
    let (bulk, unpacked) = (Semaphore::new(MAX_BULK_CALLS).into(), Semaphore::new(MAX_UNPACKED));
    let handle = Handle { jobs: engine.of_part(|engine| &mut engine.control), bulletin };
    let server = RouterServer::new(Service { engine, handle, bulk, unpacked });
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            accepted = socket.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => drop(connections.spawn(converse(stream, server.clone(), stopped.clone()))),
                Err(_) => tokio::time::sleep(ACCEPT_RETRY).await,
            },
            Some(_) = connections.join_next() => {}
            _ = stopped.changed() => break,
        }
    }
    drop(socket);
    while connections.join_next().await.is_some() {}
}

async fn converse(stream: UnixStream, server: RouterServer<Service>, mut stopped: watch::Receiver<()>) {
    let service = service_fn(move |request| server.clone().call(request));
    let mut http = http2::Builder::new(TokioExecutor::new());
    http.max_concurrent_streams(MAX_CALLS_PER_CONNECTION).max_send_buf_size(SEND_BUFFER);
    let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = &mut connection => return,
        _ = stopped.changed() => connection.as_mut().graceful_shutdown(),
    }
    _ = connection.await;
}

fn client(name: &str) -> Result<Origin, Status> {
    Origin::client(name).map_err(|bad| Status::invalid_argument(bad.to_string()))
}

fn outcome(Committed { changes, warnings, report, .. }: Committed, describe: bool) -> proto::Outcome {
    let warnings = changes.warnings().iter().cloned().chain(warnings.iter().map(ToString::to_string)).collect();
    let report = describe.then(|| proto::Report { warnings: Vec::new(), repairs: Vec::new(), ..report.into() });
    proto::Outcome { changed: changes.keys().len() as u64, warnings, report }
}

/// A transaction that is being received.
struct Unpacked {
    origin: Origin,
    changes: Incoming,
    gateway_wait: Duration,
    describe: bool,
}

fn unpack(transaction: proto::Transaction) -> Result<Unpacked, Status> {
    let (origin, mut changes) = (client(&transaction.client)?, Incoming::default());
    let gateway_wait = Duration::from_millis(transaction.gateway_wait_ms.into());
    if gateway_wait > MAX_GATEWAY_WAIT {
        let most = MAX_GATEWAY_WAIT.as_millis();
        return Err(Status::invalid_argument(format!("use a `gateway_wait_ms` of at most {most}")));
    }
    changes.batch.strict = transaction.strict;
    changes.extend(transaction.changes)?;
    Ok(Unpacked { origin, changes, gateway_wait, describe: transaction.describe })
}

impl Service {
    async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Control) -> Result<T, Error> + Send + 'static,
    ) -> Answer<T> {
        Ok(Response::new(self.handle.jobs.call(job).await?))
    }

    async fn commit(&self, Unpacked { origin, changes, gateway_wait, describe }: Unpacked) -> Answer<proto::Outcome> {
        let commit =
            move |control: &mut Control| control.commit(Edit::Changes(origin, changes.batch), gateway_wait, describe);
        self.call(move |control| Ok(outcome(commit(control)?, describe))).await
    }

    async fn apply_file(&self, mut parts: Streaming<proto::FilePart>, dry_run: bool) -> Answer<proto::Report> {
        let _permit = self.bulk.acquire().await;
        let proto::FilePart { mut text, mut last, name, force, confirm_ms, exact } = next_part(&mut parts).await?;
        // One that is too large is refused as such when it is parsed.
        while !last && text.len() as u64 <= file::MAX_FILE_SIZE {
            let part = next_part(&mut parts).await?;
            text.extend(part.text);
            last = part.last;
        }
        let parsed = tokio::task::spawn_blocking(move || file::parse_file(&name, text)).await;
        let config = parsed.map_err(|_| Error::Panicked)?.map_err(Error::from)?;
        let mut options = file_options(force);
        (options.dry_run, options.exact, options.confirm) = (dry_run, exact, confirm_ms.map(Duration::from_millis));
        Ok(Response::new(self.engine.call(move |engine| engine.restore(&config, &options)).await?.into()))
    }
}

#[tonic::async_trait]
impl proto::router_server::Router for Service {
    type ListStream = Stream<proto::Entries>;
    type WatchCountersStream = Stream<proto::Counters>;
    type WatchEventsStream = Stream<proto::Event>;

    async fn transact(&self, request: Request<proto::Transaction>) -> Answer<proto::Outcome> {
        let _permit = self.unpacked.acquire().await;
        self.commit(unpack(request.into_inner())?).await
    }

    async fn transact_in_parts(&self, request: Request<Streaming<proto::Part>>) -> Answer<proto::Outcome> {
        let (_permit, mut parts) = (self.bulk.acquire().await, request.into_inner());
        let first = next_part(&mut parts).await?;
        let (mut last, mut whole) = (first.last, unpack(first.transaction.unwrap_or_default())?);
        while !last {
            let part = next_part(&mut parts).await?;
            whole.changes.extend(part.transaction.unwrap_or_default().changes)?;
            last = part.last;
        }
        self.commit(whole).await
    }

    async fn mark(&self, request: Request<proto::Client>) -> Answer<Empty> {
        let origin = client(&request.get_ref().name)?;
        self.call(|control| control.mark(origin).map(|()| Empty {})).await
    }

    async fn sweep(&self, request: Request<proto::Client>) -> Answer<proto::Outcome> {
        let origin = client(&request.get_ref().name)?;
        self.call(move |control| Ok(outcome(control.sweep(&origin)?, false))).await
    }

    async fn get(&self, request: Request<proto::Key>) -> Answer<proto::Entry> {
        let key = Key::try_from(request.into_inner())?;
        self.call(move |control| {
            let (rib, absent) =
                (control.router().rib(), || Error::of_kind(ErrorKind::NotFound, format!("there is no {key}")));
            let object = rib.intent().get(&key).ok_or_else(absent)?;
            Ok(proto::Entry {
                object: Some((&object).into()),
                source: rib.origin_of(&key).map(Into::into),
                shadowed: false,
            })
        })
        .await
    }

    async fn list(&self, request: Request<proto::Filter>) -> Answer<Self::ListStream> {
        streams::list(&self.handle, request.into_inner(), self.bulk.clone()).await.map(Response::new)
    }

    async fn get_state(&self, _: Request<Empty>) -> Answer<proto::State> {
        self.call(|control| {
            let (router, host) = (control.router(), control.router().host());
            let devices =
                host.devices.iter().map(|(name, device)| proto::Device { name: name.to_string(), up: device.up });
            let gateway = |key| proto::Gateway::new(key, host.neighbours.get(key).copied());
            let sources = router.rib().counts().into_iter().map(|(origin, count)| proto::Holding::new(origin, count));
            let gateways = router.gateways();
            Ok(proto::State {
                version: env!("CARGO_PKG_VERSION").into(),
                devices: devices.collect(),
                gateways: gateways.iter().map(gateway).collect(),
                sources: sources.collect(),
                rollback_in_ms: Rollback::find(router.instance()).map(|pending| pending.time_left().as_millis() as u64),
            })
        })
        .await
    }

    async fn inspect(&self, request: Request<proto::Topic>) -> Answer<proto::Inspection> {
        let inspection = self.engine.call(move |engine| engine.inspect(&request.get_ref().name)).await?;
        Ok(Response::new(proto::Inspection { json: inspection.await?.to_string() }))
    }

    async fn get_counters(&self, _: Request<Empty>) -> Answer<proto::Counters> {
        streams::counters(&self.handle).await.map(Response::new)
    }

    async fn watch_counters(&self, request: Request<proto::Interval>) -> Answer<Self::WatchCountersStream> {
        streams::watch_counters(self.handle.clone(), request.get_ref().milliseconds).map(Response::new)
    }

    async fn watch_events(&self, _: Request<Empty>) -> Answer<Self::WatchEventsStream> {
        Ok(Response::new(streams::watch_events(&self.handle.bulletin)))
    }

    async fn apply(&self, request: Request<Streaming<proto::FilePart>>) -> Answer<proto::Report> {
        self.apply_file(request.into_inner(), false).await
    }

    async fn dry_run(&self, request: Request<Streaming<proto::FilePart>>) -> Answer<proto::Report> {
        self.apply_file(request.into_inner(), true).await
    }

    async fn confirm(&self, _: Request<Empty>) -> Answer<Empty> {
        self.call(|control| control.confirm().map(|()| Empty {})).await
    }

    async fn set_link(&self, request: Request<proto::LinkSwitch>) -> Answer<proto::Report> {
        let proto::LinkSwitch { name, down } = request.into_inner();
        self.call(move |control| {
            Ok(control.commit(Edit::SwitchLink(name.into(), down), Duration::ZERO, true)?.report.into())
        })
        .await
    }

    async fn down(&self, _: Request<Empty>) -> Answer<Empty> {
        let (reply, answer) = oneshot::channel();
        self.engine.post(|engine| engine.end(End::Down(Some(reply))));
        answer.await.map_err(|_| Status::unavailable("the daemon is stopping; try again"))??;
        Ok(Response::new(Empty {}))
    }
}
