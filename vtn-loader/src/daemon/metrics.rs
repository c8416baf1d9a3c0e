//! Prometheus metrics, in the OpenMetrics text format.

use std::{convert::Infallible, fmt, time::Duration};

use hyper::{Method, Request, Response, StatusCode, body::Incoming, header, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text},
    metrics::MetricType::{self, Counter, Gauge},
    registry::Registry,
};
use tokio::{net::TcpListener, task::JoinSet, time::timeout};
use vtn_model::{Escaped, rib::Origin};
use vtn_router::{
    Fate, Part, Verdict,
    stats::{Count, LinkStats, QueueStats, Stats, VtnStats},
};

use super::bulletin::{Bulletin, Facts};
use crate::runtime::ACCEPT_RETRY;

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// More wait in the kernel's queue. Each may hold a whole answer.
const MAX_CONNECTIONS: usize = 8;
const TIME_TO_ASK: Duration = Duration::from_secs(2);
const TIME_TO_READ: Duration = Duration::from_secs(30);

/// Answers one request a connection, until it is aborted.
pub async fn serve(listener: TcpListener, bulletin: Bulletin) {
    let mut connections = JoinSet::new();
    loop {
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY).await;
            continue;
        };
        let bulletin = bulletin.clone();
        let service = service_fn(move |request| answer(request, bulletin.facts().clone()));
        let mut http = http1::Builder::new();
        http.keep_alive(false).timer(TokioTimer::new()).header_read_timeout(TIME_TO_ASK);
        connections.spawn(timeout(TIME_TO_READ, http.serve_connection(TokioIo::new(stream), service)));
    }
}

async fn answer(request: Request<Incoming>, facts: Facts) -> Result<Response<String>, Infallible> {
    let (status, body) = if request.uri().path() != "/metrics" {
        (StatusCode::NOT_FOUND, "the metrics are at /metrics\n".into())
    } else if ![Method::GET, Method::HEAD].contains(request.method()) {
        (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
    } else {
        let text = tokio::task::spawn_blocking(|| render(facts)).await.ok().flatten();
        text.map_or_else(
            || (StatusCode::SERVICE_UNAVAILABLE, "the router is not running\n".into()),
            |text| (StatusCode::OK, text),
        )
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let kind = if status == StatusCode::OK { CONTENT_TYPE } else { "text/plain" };
    response.headers_mut().insert(header::CONTENT_TYPE, header::HeaderValue::from_static(kind));
    Ok(response)
}

fn render(facts: Facts) -> Option<String> {
    let (mut registry, mut text) = (Registry::with_prefix("vtn"), String::new());
    registry.register_collector(Box::new(Scrape { stats: facts.view.as_ref()?.stats(), facts }));
    text::encode(&mut text, &registry).ok().map(|()| text)
}

struct Scrape {
    stats: Stats,
    facts: Facts,
}

impl fmt::Debug for Scrape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stats.fmt(f)
    }
}

type Labels = Vec<(&'static str, String)>;

/// The library writes label values as they are. Backslashes are doubled twice, so that no two names become one.
fn label(name: &'static str, value: &str) -> (&'static str, String) {
    let visible = Escaped(&value.replace('\\', r"\\")).to_string();
    (name, visible.replace('\\', r"\\").replace('"', "\\\""))
}

/// The series of one kind of thing: each with its labels.
struct Family<'a, 'e, T> {
    encoder: &'a mut DescriptorEncoder<'e>,
    rows: Vec<(Labels, T)>,
}

impl<'a, 'e, T> Family<'a, 'e, T> {
    fn new(encoder: &'a mut DescriptorEncoder<'e>, rows: impl IntoIterator<Item = (Labels, T)>) -> Self {
        Self { encoder, rows: rows.into_iter().collect() }
    }

    fn metric(&mut self, kind: MetricType, name: &str, help: &str, value: impl Fn(&T) -> u64) -> fmt::Result {
        let mut metric = self.encoder.encode_descriptor(name, help, None, kind)?;
        self.rows.iter().try_for_each(|(labels, row)| {
            let write = |series: &mut MetricEncoder<'_>| match kind {
                Counter => series.encode_counter::<NoLabelSet, _, u64>(&value(row), None),
                _ => series.encode_gauge(&value(row)),
            };
            if labels.is_empty() { write(&mut metric) } else { write(&mut metric.encode_family(labels)?) }
        })
    }

    /// One metric of packets and one of bytes.
    fn traffic(&mut self, kind: MetricType, name: &str, help: &str, count: impl Fn(&T) -> Count) -> fmt::Result {
        self.metric(kind, &format!("{name}_packets"), &format!("Packets {help}"), |row| count(row).packets)?;
        self.metric(kind, &format!("{name}_bytes"), &format!("Bytes {help}"), |row| count(row).bytes)
    }
}

impl Scrape {
    fn links(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let rows = self.stats.links.iter().map(|link| (vec![label("link", &link.name)], link));
        let mut links = Family::<&LinkStats>::new(encoder, rows);
        let devices = self.facts.view.as_ref().map(|view| &view.host().devices);
        let is_up =
            |link: &&LinkStats| devices.and_then(|devices| devices.get(&link.name)).is_some_and(|device| device.up);
        links.metric(Gauge, "link_up", "Whether the device is up and has a carrier.", |link| is_up(link).into())?;
        links.traffic(Counter, "link_received", "that the link received.", |link| link.received)?;
        links.traffic(Counter, "link_sent", "that the link's queues admitted.", |link| link.sent)?;
        links.metric(Counter, "link_errors", "Admitted frames that the kernel or the driver dropped.", |link| {
            link.errors
        })?;
        links.metric(Counter, "link_device_errors", "Frames that the device failed to send.", |link| {
            link.device_errors
        })?;
        links.metric(Counter, "link_icmp_sent", "ICMP errors about the link's packets.", |link| link.icmp_sent)?;
        links
            .metric(Counter, "link_icmp_limited", "ICMP errors that the limit held back.", |link| link.icmp_limited)?;

        // Zeros too, or Prometheus would miss the first increase.
        let rows = self.stats.links.iter().flat_map(|link| {
            Verdict::ALL.iter().map(|verdict| {
                let fate = match verdict.fate() {
                    Fate::Forwarded => "forwarded",
                    Fate::Host => "host",
                    Fate::Dropped => "dropped",
                };
                let labels = vec![label("link", &link.name), label("verdict", verdict.name()), label("fate", fate)];
                (labels, link.verdicts.get(verdict.name()).copied().unwrap_or_default())
            })
        });
        Family::new(encoder, rows).traffic(Counter, "verdict", "received, by what became of them.", |count| *count)
    }

    fn paths(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let paths = &self.stats.paths;
        let rows = [("fast", paths.fast), ("slow", paths.slow)].map(|(path, count)| (vec![label("path", path)], count));
        let help = "Packets received, by the program that handled them.";
        Family::new(encoder, rows).metric(Counter, "path_packets", help, |count| *count)?;
        let rows = paths.punts.iter().map(|(reason, &count)| (vec![label("reason", reason)], count));
        let help = "Packets that the fast path left to the slow path.";
        Family::new(encoder, rows).metric(Counter, "punted_packets", help, |count| *count)
    }

    fn vtns(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let labels =
            |vtn: &VtnStats| vec![("vtn", vtn.id.to_string()), label("name", vtn.name.as_deref().unwrap_or(""))];
        let mut vtns = Family::new(encoder, self.stats.vtns.iter().map(|vtn| (labels(vtn), vtn)));
        vtns.traffic(Counter, "forwarded", "of the VTN that were sent on.", |vtn| vtn.forwarded)?;
        vtns.traffic(Counter, "dropped", "of the VTN that were dropped.", |vtn| vtn.dropped)
    }

    fn queues(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let name = |queue: &QueueStats| queue.vtns.first().map_or_else(|| "best-effort".into(), ToString::to_string);
        let rows =
            self.stats.queues.iter().map(|queue| (vec![label("link", &queue.link), ("queue", name(queue))], queue));
        let mut queues = Family::new(encoder, rows);
        queues.metric(Gauge, "queue_rate_bytes_per_second", "The guarantee.", |queue| queue.rate / 8)?;
        queues.metric(Gauge, "queue_ceil_bytes_per_second", "The ceiling.", |queue| queue.ceil / 8)?;
        queues.traffic(Counter, "queue_direct", "that left at once.", |queue| queue.direct)?;
        queues.traffic(Counter, "queue_queued", "that were made to wait.", |queue| queue.queued)?;
        queues.traffic(Counter, "queue_dropped", "that the queue refused.", |queue| queue.dropped)?;
        queues.traffic(Counter, "queue_borrowed", "that left on borrowed bandwidth.", |queue| queue.borrowed)?;
        queues.traffic(Gauge, "queue_backlog", "that wait now.", |queue| queue.backlog)?;
        queues.metric(Counter, "queue_marked_packets", "Packets marked as congested.", |queue| queue.marked)?;
        queues.metric(Counter, "queue_errors", "Waiting packets that the kernel lost.", |queue| queue.errors)
    }

    fn daemon(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let facts = &self.facts;
        let labels = |source: &Origin| match source {
            Origin::Client(name) => vec![label("source", "client"), label("client", name)],
            other => vec![label("source", &other.to_string()), label("client", "")],
        };
        let rows = facts.objects.iter().map(|(source, count)| (labels(source), *count as u64));
        Family::new(encoder, rows)
            .metric(Gauge, "objects", "Objects of the source, in effect or not.", |count| *count)?;
        let rows = [("committed", facts.committed), ("refused", facts.refused)];
        let rows = rows.map(|(result, count)| (vec![label("result", result)], count));
        Family::new(encoder, rows).metric(
            Counter,
            "transactions",
            "Transactions since the daemon started.",
            |count| *count,
        )?;
        let repairs = |part: &Part| (vec![label("part", part.name())], facts.repairs.get(part).copied().unwrap_or(0));
        Family::new(encoder, Part::ALL.iter().map(repairs)).metric(
            Counter,
            "repairs",
            "Times that the daemon put back what others had removed.",
            |count| *count,
        )?;
        let mut daemon = Family::new(encoder, [(Labels::new(), facts)]);
        daemon.metric(Gauge, "gateways_unresolved", "Gateways without a MAC.", |facts| {
            facts.unresolved_gateways as u64
        })?;
        daemon.metric(Counter, "netlink_overruns", "Times that the kernel's notices were lost.", |facts| {
            facts.overruns
        })?;
        daemon.metric(Gauge, "last_reload_failed", "Whether the last reload was refused.", |facts| {
            facts.reload_failed.into()
        })
    }
}

impl Collector for Scrape {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let parts = [Self::links, Self::paths, Self::vtns, Self::queues, Self::daemon];
        parts.iter().try_for_each(|part| part(self, &mut encoder))
    }
}
