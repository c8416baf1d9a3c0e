//! Reading and writing headers. Nothing here looks at a table or decides on a packet.

pub mod ecn;
pub mod ethernet;
pub mod hop_by_hop;
pub mod icmp;
pub mod ip;
pub mod ipv4;
pub mod ipv6;
pub mod mpls;
pub mod srh;
