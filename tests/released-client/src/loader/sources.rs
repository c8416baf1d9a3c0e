//! `vtn_loader::sources`.

use std::borrow::Borrow;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ipnet::IpNet;
use tonic::Status;
use vtn_loader::api::proto;
use vtn_loader::intent::{Change, Intent, Invalid, Key, Name, Object, Target};
use vtn_loader::sources::{Source, Sources, Staged, Store, StoreError};

use crate::{Data, Plain, Serde};

variants! { Source { Client(Name), File, Isis, Kernel } }
implements! { Source: Serde + Data + TryFrom<proto::Source, Error = Status> + Ord + Hash + Display }
const _: fn() -> Source = Source::cli;

implements! { Sources: Plain + Debug + Default }
fn sources_stage(it: &mut Sources, source: impl Borrow<Source>, changes: Vec<Change>) -> Result<Staged, Invalid> {
    Sources::stage(it, source, changes)
}
fn sources_replace(it: &mut Sources, source: impl Borrow<Source>, new: impl Borrow<Intent>) -> Result<Staged, Invalid> {
    Sources::replace(it, source, new)
}
fn sources_mark(it: &mut Sources, source: impl Borrow<Source>) {
    Sources::mark(it, source)
}
fn sources_unmark(it: &mut Sources, source: impl Borrow<Source>) {
    Sources::unmark(it, source)
}
fn sources_sweep(it: &mut Sources, source: impl Borrow<Source>) -> Result<Staged, Invalid> {
    Sources::sweep(it, source)
}
const _: fn(&mut Sources, Staged) -> Staged = Sources::revert;
const _: fn(&Sources) -> &Intent = Sources::intent;
const _: for<'s> fn(&'s Sources, &Key) -> Option<&'s Source> = Sources::owner;
const _: fn(&Sources, &Source, &Key) -> Option<Object> = Sources::get;
fn sources_objects_of<'s>(it: &'s Sources, source: &Source) -> impl Iterator<Item = Object> + use<'s> {
    Sources::objects_of(it, source)
}
const _: fn(&Sources, &Source) -> Intent = Sources::intent_of;
const _: fn(&Sources) -> Vec<(&Source, usize)> = Sources::counts;

implements! { Staged: Plain + Debug }
const _: fn(&Staged) -> &Source = Staged::source;
const _: fn(&Staged) -> &[Key] = Staged::keys;
fn staged_changed(it: &Staged) -> impl ExactSizeIterator<Item = (&Key, Option<&Object>)> {
    Staged::changed(it)
}
fn staged_routes(it: &Staged) -> impl Iterator<Item = (&Name, IpNet, Option<&Arc<Target>>)> {
    Staged::routes(it)
}
const _: fn(&Staged) -> bool = Staged::is_empty;

implements! { Store: Plain + Debug }
fn store_load(folder: impl AsRef<Path>) -> Result<Sources, StoreError> {
    Store::load(folder)
}
fn store_open(folder: impl AsRef<Path>) -> Result<(Store, Sources), StoreError> {
    Store::open(folder)
}
const _: fn(&mut Store, &Sources, &Staged) -> Result<(), StoreError> = Store::append;
const _: fn(&mut Store, &Sources) -> Result<(), StoreError> = Store::compact;

variants! { StoreError {
    Io { path: PathBuf, error: io::Error }, Busy { path: PathBuf }, Newer { path: PathBuf, version: u32 },
    Damaged { path: PathBuf, offset: usize }
} }
implements! { StoreError: Send + Sync + Unpin + Debug + std::error::Error + Display }
