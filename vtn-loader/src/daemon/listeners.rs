//! The sockets that the daemon listens on, and who may use them.

use std::{
    fs::{self, Permissions},
    io,
    net::SocketAddr,
    os::{
        fd::{AsFd, OwnedFd},
        unix::fs::{PermissionsExt, chown},
    },
    path::PathBuf,
};

use nix::{
    sys::socket::{
        setsockopt,
        sockopt::{IpFreebind, ReusePort},
    },
    unistd::{Gid, Group},
};
use tokio::{
    net::{TcpListener, TcpSocket, UnixListener, UnixSocket},
    runtime,
    task::AbortHandle,
};
use vtn_model::Settings;
use vtn_router::{ErrorKind, Instance};

use super::{bulletin::Bulletin, metrics};
use crate::error::{Error, Result};

const BACKLOG: u32 = 128;

pub struct Listeners {
    socket: PathBuf,
    metrics: Option<Metrics>,
    runtime: runtime::Handle,
    bulletin: Bulletin,
}

struct Metrics {
    address: SocketAddr,
    /// The socket that the task listens on.
    fd: OwnedFd,
    task: AbortHandle,
}

impl Drop for Metrics {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// All that new settings need and that can be refused.
pub struct Prepared {
    group: Option<Gid>,
    metrics: Option<SocketAddr>,
    /// Unless the address is the same as before.
    listener: Option<(TcpListener, OwnedFd)>,
}

fn find_group(name: &str) -> Result<Gid> {
    let found = Group::from_name(name).ok().flatten().map(|group| group.gid);
    found.or_else(|| name.parse().ok().filter(|id| *id != u32::MAX).map(Gid::from_raw)).ok_or_else(|| {
        let message =
            format!("[api] names the group {name:?}, which this host lacks; add it with groupadd, or give a number");
        Error::of_kind(ErrorKind::Invalid, message)
    })
}

impl Listeners {
    /// Opens the API's socket to its owner alone. The caller is the instance's writer, within a runtime.
    pub fn open(instance: &Instance, bulletin: &Bulletin) -> Result<(Self, UnixListener)> {
        let socket = instance.socket();
        let listen = || {
            // A daemon that was killed has left it.
            _ = fs::remove_file(&socket);
            let bound = UnixSocket::new_stream()?;
            bound.bind(&socket)?;
            // Nobody can connect before it listens.
            fs::set_permissions(&socket, Permissions::from_mode(0o600))?;
            bound.listen(BACKLOG)
        };
        let listener = listen().map_err(Error::io(format!("listen on {}", socket.display())))?;
        Ok((Self { socket, metrics: None, runtime: runtime::Handle::current(), bulletin: bulletin.clone() }, listener))
    }

    /// Changes nothing yet. With `early`, the metrics' address may be one that the host does not have so far.
    pub fn prepare(&self, settings: &Settings, early: bool) -> Result<Prepared> {
        let bind = |address: SocketAddr| {
            let bound = self.bind(address, false).or_else(|error| {
                if !early || error.kind() != io::ErrorKind::AddrNotAvailable {
                    return Err(error);
                }
                self.bulletin
                    .warn(format!("the metrics will be served once this host has the address {}", address.ip()));
                self.bind(address, true)
            });
            bound.map_err(Error::io(format!("serve metrics on {address}, which [metrics] asks for")))
        };
        let is_new = |address: &SocketAddr| self.metrics.as_ref().is_none_or(|old| old.address != *address);
        let group = settings.api.as_ref().and_then(|api| api.group.as_ref());
        let metrics = settings.metrics.as_ref().map(|metrics| metrics.listen);
        Ok(Prepared {
            group: group.map(|group| find_group(&group.0)).transpose()?,
            metrics,
            listener: metrics.filter(is_new).map(bind).transpose()?,
        })
    }

    /// The old listener stays until the change is made, and may cover the same address, as 0.0.0.0 does. The two share
    /// the port only for this moment, so that another daemon is still refused it.
    fn bind(&self, address: SocketAddr, absent: bool) -> io::Result<(TcpListener, OwnedFd)> {
        let _within = self.runtime.enter();
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        let fd = socket.as_fd().try_clone_to_owned()?;
        setsockopt(&fd, IpFreebind, &absent)?;
        let old = self.metrics.as_ref().filter(|old| old.address.port() == address.port());
        let share = |on| old.iter().flat_map(|old| [&old.fd, &fd]).try_for_each(|fd| setsockopt(fd, ReusePort, &on));
        share(true)?;
        let listener = socket.bind(address).and_then(|()| socket.listen(BACKLOG));
        share(false)?;
        Ok((listener?, fd))
    }

    pub fn commit(&mut self, Prepared { group, metrics, listener }: Prepared) {
        if let Err(error) = self.admit(group) {
            self.bulletin.warn(format!("cannot open the API to its group, which needs CAP_CHOWN: {error}"));
        }
        self.metrics.take_if(|old| Some(old.address) != metrics);
        if let Some((address, (listener, fd))) = metrics.zip(listener) {
            let task = self.runtime.spawn(metrics::serve(listener, self.bulletin.clone()));
            self.metrics = Some(Metrics { address, fd, task: task.abort_handle() });
        }
    }

    /// In an order that lets in nobody whom neither the old setting nor the new one does.
    fn admit(&self, group: Option<Gid>) -> io::Result<()> {
        let Some(group) = group else { return fs::set_permissions(&self.socket, Permissions::from_mode(0o600)) };
        chown(&self.socket, None, Some(group.as_raw()))?;
        // A strict umask would keep the group from reaching the socket.
        if let Some(folder) = self.socket.parent() {
            let mode = fs::metadata(folder)?.permissions().mode();
            if mode & 0o011 != 0o011 {
                fs::set_permissions(folder, Permissions::from_mode(mode | 0o011))?;
            }
        }
        fs::set_permissions(&self.socket, Permissions::from_mode(0o660))
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.socket);
    }
}
