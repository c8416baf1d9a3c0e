//! The test bed: network namespaces, routers run by the `vtn` command, and traffic to send through them.
//!
//! All that it makes is removed when its handle is dropped, on a panic, and on SIGINT, SIGTERM or SIGHUP.

pub mod cleanup;
pub mod control;
pub mod five_nodes;
pub mod frames;
pub mod guard;
pub mod isis;
pub mod model;
pub mod neighbour;
pub mod net;
pub mod nics;
pub mod plot;
pub mod process;
pub mod router;
pub mod slices;
pub mod slow_queues;
pub mod socket;
pub mod tcp;
pub mod traffic;
pub mod xdp;

pub use frames::{Ip, Mac, Packet, VtnOption};
pub use net::{Namespace, Port, veth};
pub use router::Router;
pub use socket::PacketSocket;
