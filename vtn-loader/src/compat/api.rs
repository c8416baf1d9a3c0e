//! Conversions between the API's messages and the objects of release 0.1, by way of the model's.

use tonic::Status;
use vtn_model as model;

use super::intent::{Change, Converter, Key, Links, Object, Target};
use crate::api::proto;

impl proto::Transaction {
    /// A client's transaction, with routes in the compact form. Routes are grouped if they share a target's
    /// [`Arc`](std::sync::Arc). For the model's changes there is [`Self::of`].
    pub fn new(client: &str, changes: impl IntoIterator<Item = Change>) -> Self {
        Self::of(client, Converter::model_changes(changes))
    }
}

impl From<&Target> for proto::Target {
    fn from(target: &Target) -> Self {
        (&target.to_model()).into()
    }
}

impl From<&Object> for proto::Object {
    fn from(object: &Object) -> Self {
        (&object.to_model()).into()
    }
}

impl From<&Key> for proto::Key {
    fn from(key: &Key) -> Self {
        (&key.to_model()).into()
    }
}

fn too_new(what: impl std::fmt::Display) -> Status {
    Status::invalid_argument(format!("the types of `vtn_loader::intent` cannot hold the {what}; use `vtn_model`"))
}

impl TryFrom<proto::Target> for Target {
    type Error = Status;

    fn try_from(message: proto::Target) -> Result<Self, Status> {
        let new = model::Target::try_from(message)?;
        Some(Self::from_model(&new)).filter(|target| target.to_model() == new).ok_or_else(|| too_new("route's target"))
    }
}

impl TryFrom<proto::Object> for Object {
    type Error = Status;

    fn try_from(message: proto::Object) -> Result<Self, Status> {
        let new = model::Object::try_from(message)?;
        let object = Converter::default().object(&new, &Links::new());
        object.filter(|object| object.to_model() == new).ok_or_else(|| too_new(new.key()))
    }
}

impl TryFrom<proto::Key> for Key {
    type Error = Status;

    fn try_from(message: proto::Key) -> Result<Self, Status> {
        let new = model::Key::try_from(message)?;
        Self::from_model(&new).ok_or_else(|| too_new(new))
    }
}
