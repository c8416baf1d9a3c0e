//! The generated gRPC server. The service may gain calls, so its trait is called and not implemented.

use std::convert::Infallible;
use std::sync::Arc;

use tonic::codec::CompressionEncoding;
use tonic::codegen::{InterceptedService, http};
use tonic::{Request, Response, Status, Streaming, body::Body, server::NamedService, service::Interceptor};
use tower_service::Service;
use vtn_loader::api::proto::router_server::{Router, RouterServer};
use vtn_loader::api::proto::{
    Client, Counters, Empty, Entry, FilePart, Filter, Inspection, Interval, Key, LinkSwitch, Outcome, Part, Report,
    State, Topic, Transaction,
};

macro_rules! calls {
    ($($call:ident($request:ty) -> $response:ty;)*) => {$(
        async fn $call<T: Router>(router: &T, request: Request<$request>) -> Result<Response<$response>, Status> {
            router.$call(request).await
        }
    )*};
}

calls! {
    transact(Transaction) -> Outcome;
    transact_in_parts(Streaming<Part>) -> Outcome;
    mark(Client) -> Empty;
    sweep(Client) -> Outcome;
    get(Key) -> Entry;
    list(Filter) -> T::ListStream;
    get_state(Empty) -> State;
    inspect(Topic) -> Inspection;
    get_counters(Empty) -> Counters;
    watch_counters(Interval) -> T::WatchCountersStream;
    watch_events(Empty) -> T::WatchEventsStream;
    apply(Streaming<FilePart>) -> Report;
    confirm(Empty) -> Empty;
    set_link(LinkSwitch) -> Report;
    down(Empty) -> Empty;
}

fn server<T: Router>(
    router: Arc<T>,
    encoding: CompressionEncoding,
) -> impl Service<http::Request<Body>, Response = http::Response<Body>, Error = Infallible> + NamedService + Clone {
    let _: fn(T) -> RouterServer<T> = RouterServer::new;
    let server = RouterServer::from_arc(router).accept_compressed(encoding).send_compressed(encoding);
    server.max_decoding_message_size(0).max_encoding_message_size(0)
}

fn intercepted<T: Router, F: Interceptor>() {
    let _: fn(T, F) -> InterceptedService<RouterServer<T>, F> = RouterServer::with_interceptor;
}
