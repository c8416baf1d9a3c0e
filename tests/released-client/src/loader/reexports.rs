//! The types of other crates that `vtn_loader` exports under its own paths.

const _: fn(vtn_loader::Verdict) -> vtn_common::Verdict = |same| same;
const _: fn(vtn_loader::Fate) -> vtn_common::Fate = |same| same;
const _: fn(vtn_loader::api::Code) -> tonic::Code = |same| same;
const _: fn(vtn_loader::api::Status) -> tonic::Status = |same| same;
