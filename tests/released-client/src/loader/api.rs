//! `vtn_loader::api`.

use std::fmt::Debug;
use std::io;
use std::path::{Path, PathBuf};

use hyper::body::Incoming;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use tower_service::Service;
use vtn_loader::api::proto::router_client;
use vtn_loader::api::{Channel, Client, connect, socket_path};
use vtn_loader::host::Instance;

implements! { Channel:
    Send + Sync + Unpin + Clone + Debug + Service<Request<Body>, Response = Response<Incoming>, Error = hyper::Error>
}

const _: fn(Client) -> router_client::RouterClient<Channel> = |same| same;

async fn calls_connect(socket: impl AsRef<Path>) -> io::Result<Client> {
    connect(socket).await
}

const _: fn(&Instance) -> PathBuf = socket_path;
