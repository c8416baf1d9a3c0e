//! The API's streams. Each holds a bounded amount of memory, however slow the other side is.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use prost::Message;
use tokio::{
    sync::{Semaphore, broadcast::error::RecvError, mpsc},
    time::{MissedTickBehavior, timeout},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use vtn_model::{
    Escaped, Object,
    rib::{Origin, Rib},
    schema,
};
use vtn_router::{ErrorKind, monotonic_ns};

use super::{
    bulletin::{Bulletin, Event},
    control::Handle,
};
use crate::{
    api::proto::{self, Empty, event::Kind},
    error::Error,
};

/// How long a call that holds a whole table may stall.
const STALL: Duration = Duration::from_secs(30);
/// The size of a list's messages, about.
const PAGE_BYTES: usize = 256 << 10;

pub type Stream<T> = ReceiverStream<Result<T, Status>>;

/// The next part of a request that has not had its last.
pub async fn next_part<T>(parts: &mut Streaming<T>) -> Result<T, Status> {
    let stalled = |_| Status::deadline_exceeded(format!("no part came for {STALL:?}, so nothing was changed"));
    let part = timeout(STALL, parts.message()).await.map_err(stalled)??;
    part.ok_or_else(|| Status::aborted("the stream ended without a part that is `last`, so nothing was changed"))
}

/// Objects, each with whether it is shadowed, by origin.
type Snapshot = Vec<(Origin, Vec<(Object, bool)>)>;

fn snapshot(rib: &Rib, only: Option<Origin>, kinds: &BTreeSet<String>) -> Snapshot {
    let all = || rib.counts().into_iter().map(|(origin, _)| origin.clone()).collect();
    let of = |origin: Origin| {
        let objects = rib.objects_of(&origin).filter_map(|object| {
            let key = Some(object.key())
                .filter(|key| !key.is_setting() && (kinds.is_empty() || kinds.contains(key.table())))?;
            Some((object, rib.origin_of(&key) != Some(&origin))).filter(|(_, shadowed)| only.is_some() || !shadowed)
        });
        let objects = objects.collect();
        (origin, objects)
    };
    only.clone().map_or_else(all, |origin| vec![origin]).into_iter().map(of).collect()
}

pub async fn list(
    handle: &Handle,
    filter: proto::Filter,
    bulk: Arc<Semaphore>,
) -> Result<Stream<proto::Entries>, Status> {
    let known: Vec<_> = schema::tables().iter().filter(|table| !table.is_setting).map(|table| table.name).collect();
    if let Some(kind) = filter.kinds.iter().find(|kind| !known.contains(&kind.as_str())) {
        let message = format!("use one of {} as a kind, and not \"{}\"", known.join(", "), Escaped(kind));
        return Err(Error::of_kind(ErrorKind::Invalid, message).into());
    }
    let (only, kinds) = (filter.source.map(Origin::try_from).transpose()?, filter.kinds.into_iter().collect());
    let permit = bulk.acquire_owned().await;
    let snapshot = handle.jobs.call(move |control| Ok(snapshot(control.router().rib(), only, &kinds))).await?;
    let mut entries = snapshot.into_iter().flat_map(|(origin, objects)| {
        let entry = move |(object, shadowed): (Object, bool)| proto::Entry {
            object: Some((&object).into()),
            source: Some((&origin).into()),
            shadowed,
        };
        objects.into_iter().map(entry)
    });
    let (sender, receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        loop {
            let (mut page, mut size) = (Vec::new(), 0);
            while let Some(entry) = (size < PAGE_BYTES).then(|| entries.next()).flatten() {
                size += entry.encoded_len();
                page.push(entry);
            }
            if page.is_empty() {
                return;
            } else if sender.send_timeout(Ok(proto::Entries { entries: page }), STALL).await.is_err() {
                break;
            }
        }
        drop((entries, permit));
        // Otherwise the part that it has got would pass for the whole.
        _ = sender.send(Err(Status::deadline_exceeded(format!("the list was not read for {STALL:?}")))).await;
    });
    Ok(receiver.into())
}

pub async fn counters(handle: &Handle) -> Result<proto::Counters, Status> {
    if handle.bulletin.facts().view.is_none() {
        // Jobs wait for the first configuration.
        handle.jobs.call(|_| Ok(())).await?;
    }
    let view = handle.bulletin.facts().view.clone().ok_or_else(|| Status::unavailable("the router is not running"))?;
    let read = tokio::task::spawn_blocking(move || proto::Counters::new(view.stats(), monotonic_ns()));
    Ok(read.await.map_err(|_| Error::Panicked)?)
}

pub fn watch_counters(handle: Handle, milliseconds: u32) -> Result<Stream<proto::Counters>, Status> {
    let period = match milliseconds {
        0 => Duration::from_secs(1),
        10..=3_600_000 => Duration::from_millis(milliseconds.into()),
        _ => return Err(Status::invalid_argument("use an interval from 10 to 3600000 milliseconds")),
    };
    let (sender, receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        let mut ticks = tokio::time::interval(period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                _ = ticks.tick() => {}
                () = sender.closed() => return,
            }
            let Ok(room) = sender.reserve().await else { return };
            room.send(counters(&handle).await);
        }
    });
    Ok(receiver.into())
}

impl From<Event> for Kind {
    fn from(event: Event) -> Self {
        match event {
            Event::Device(name, up) => Self::Device(proto::Device { name: name.to_string(), up }),
            Event::Gateway(key, mac) => Self::Gateway(proto::Gateway::new(&key, mac)),
            Event::Changed(origin, count) => Self::Changed(proto::Holding::new(&origin, count)),
            Event::Warning(warning) => Self::Warning(warning),
            Event::RolledBack => Self::RolledBack(Empty {}),
            Event::Overrun => Self::Overrun(Empty {}),
        }
    }
}

pub fn watch_events(bulletin: &Bulletin) -> Stream<proto::Event> {
    let (mut events, (sender, receiver)) = (bulletin.subscribe(), mpsc::channel(1));
    tokio::spawn(async move {
        let mut kind = Kind::Subscribed(Empty {});
        while sender.send(Ok(proto::Event { kind: Some(kind) })).await.is_ok() {
            kind = tokio::select! {
                event = events.recv() => match event {
                    Ok(event) => event.into(),
                    Err(RecvError::Lagged(count)) => Kind::Missed(count),
                    Err(RecvError::Closed) => return,
                },
                () = sender.closed() => return,
            };
        }
    });
    receiver.into()
}
