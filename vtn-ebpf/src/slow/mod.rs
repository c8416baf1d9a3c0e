//! Rare work that stages [punt](crate::path::Path::punt) for.

pub mod headroom;
pub mod hop_by_hop;
pub mod ipv4_options;
pub mod tunnel_ecn;
