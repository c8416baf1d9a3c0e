//! Merges what the file, API clients, IS-IS and the kernel ask for into one intent. See [`vtn_model::rib`].
//!
//! ```
//! use std::sync::Arc;
//! use vtn_loader::{
//!     intent::{Change, Object, Target},
//!     sources::{Source, Sources},
//! };
//!
//! let route = Object::Route("default".into(), "192.0.2.0/24".parse()?, Arc::new(Target::Drop));
//! let mut sources = Sources::default();
//! let staged = sources.stage(&Source::cli(), vec![Change::Set(route.clone())])?;
//! assert_eq!(staged.keys(), [route.key()]);
//! assert_eq!(sources.owner(&route.key()), Some(&Source::cli()));
//!
//! sources.revert(staged);
//! assert_eq!(sources.intent().route_count(), 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::{
    borrow::Borrow,
    fmt,
    panic::AssertUnwindSafe,
    path::Path,
    sync::{Arc, OnceLock},
};

use ipnet::IpNet;
pub use vtn_model::rib::Origin as Source;
use vtn_model::{
    self as model,
    rib::{self, Edit, Refusal, Rib},
};
pub use vtn_router::StoreError;
use vtn_router::store;

use super::intent::{Change, Converter, Intent, Invalid, Key, Links, Name, Object, Target};

/// Every source's objects, and the intent that results. See [`Rib`].
pub struct Sources {
    pub(super) holder: Holder,
    /// Built when it is first asked for, and from then on kept in step.
    intent: OnceLock<(Intent, Converter)>,
}

/// Who has the RIB. [`Router::sources`](crate::Router::sources) lends a [`Sources`], so the router lives inside one.
pub(super) enum Holder {
    Own(Box<Rib>),
    /// Through a shared reference only its RIB is read, which no panic can leave half changed.
    Router(Box<AssertUnwindSafe<vtn_router::Router>>),
}

impl Sources {
    pub(super) fn new(holder: Holder) -> Self {
        Self { holder, intent: OnceLock::new() }
    }

    pub(super) fn of(rib: Rib) -> Self {
        Self::new(Holder::Own(rib.into()))
    }

    fn rib(&self) -> &Rib {
        match &self.holder {
            Holder::Own(rib) => rib,
            Holder::Router(router) => router.rib(),
        }
    }

    fn rib_mut(&mut self) -> &mut Rib {
        let Holder::Own(rib) = &mut self.holder else { unreachable!("a router lends its sources only to be read") };
        rib
    }

    /// The intent in effect.
    pub fn intent(&self) -> &Intent {
        let build = || {
            let mut converter = Converter::default();
            (converter.intent(self.rib().intent()), converter)
        };
        &self.intent.get_or_init(build).0
    }

    /// The source whose object is in effect for this key.
    pub fn owner(&self, key: &Key) -> Option<&Source> {
        self.rib().origin_of(&key.to_model())
    }

    /// One source's object, in effect or not.
    pub fn get(&self, source: &Source, key: &Key) -> Option<Object> {
        Converter::default().object(&self.rib().get(source, &key.to_model())?, &self.rib().intent().links)
    }

    /// One source's objects, in effect or not, in no particular order.
    pub fn objects_of(&self, source: &Source) -> impl Iterator<Item = Object> + use<'_> {
        let (rib, mut converter) = (self.rib(), Converter::default());
        rib.objects_of(source).filter_map(move |object| converter.object(&object, &rib.intent().links))
    }

    /// One source's objects as an intent, which need not be valid alone.
    pub fn intent_of(&self, source: &Source) -> Intent {
        self.objects_of(source).collect()
    }

    /// The sources that have objects, and how many, in the order of precedence.
    pub fn counts(&self) -> Vec<(&Source, usize)> {
        self.rib().counts()
    }

    /// Makes one source's changes, and checks the intent that results. If it is refused, nothing has changed.
    ///
    /// The order of the changes matters only for one key, where the last counts. A source deletes only its own object.
    pub fn stage(&mut self, source: impl Borrow<Source>, changes: Vec<Change>) -> Result<Staged, Invalid> {
        self.edit(Edit::changes(source.borrow().clone(), Converter::model_changes(changes)))
    }

    /// Makes `new` all that the source has, changing only what differs. Node settings that are all defaults count as
    /// not given, and shadow nobody's. The file keeps the daemon's settings.
    pub fn replace(&mut self, source: impl Borrow<Source>, new: impl Borrow<Intent>) -> Result<Staged, Invalid> {
        let new = replacement(self.rib(), source.borrow(), new.borrow());
        self.edit(Edit::Replace(source.borrow().clone(), &new))
    }

    /// Marks all of a source's objects, as when a client reconnects. See [`Rib::mark`].
    pub fn mark(&mut self, source: impl Borrow<Source>) {
        self.rib_mut().mark(source.borrow());
    }

    /// Clears a source's marks, to give up on a sweep.
    pub fn unmark(&mut self, source: impl Borrow<Source>) {
        self.rib_mut().unmark(source.borrow());
    }

    /// Deletes the objects of a source that are still marked.
    pub fn sweep(&mut self, source: impl Borrow<Source>) -> Result<Staged, Invalid> {
        self.edit(Edit::Sweep(source.borrow().clone()))
    }

    /// Undoes the latest transaction exactly, and returns the undoing. See [`Rib::revert`].
    pub fn revert(&mut self, staged: Staged) -> Staged {
        let undoing = self.rib_mut().revert(staged.inner);
        self.follow(undoing)
    }

    pub(super) fn edit(&mut self, edit: Edit<'_>) -> Result<Staged, Invalid> {
        match self.rib_mut().stage(edit) {
            Ok(staged) => Ok(self.follow(staged)),
            Err(Refusal::Invalid(invalid)) => Err(Invalid::from_model(invalid)),
            Err(other) => {
                Err(Invalid::new(Key::Node, "", other.to_string(), "make the change through `vtn_model::rib`"))
            }
        }
    }

    /// Brings the intent, if it is built, in step with a transaction that the RIB has taken.
    pub(super) fn follow(&mut self, staged: rib::Staged) -> Staged {
        let built = self.intent.take();
        let now = self.rib().intent();
        let links = if staged.touches_structure() { now.links.clone() } else { Links::new() };
        if let Some((mut intent, mut converter)) = built {
            // A queue's percentage follows its link's bandwidth.
            let queues =
                links.keys().flat_map(|link| now.queues_on(link)).map(|(key, _)| model::Key::Queue(key.clone()));
            for key in staged.keys().iter().cloned().chain(queues) {
                match now.get(&key).and_then(|object| converter.object(&object, &links)) {
                    Some(object) => intent.insert(object),
                    None => Key::from_model(&key).and_then(|key| intent.remove(&key)),
                };
            }
            self.intent = (intent, converter).into();
        }
        Staged { inner: staged, links, released: OnceLock::new() }
    }

    /// Has the intent built anew, after a change whose keys are not known.
    pub(super) fn forget(&mut self) {
        self.intent.take();
    }
}

/// What a source is to have, with what it has already and the released types cannot show.
pub(super) fn replacement(rib: &Rib, source: &Source, new: &Intent) -> model::Intent {
    let mut intent = new.to_model_over(|key| rib.get(source, key));
    if *source == Source::File {
        intent.settings = rib.intent().settings.clone();
    }
    intent
}

impl Default for Sources {
    fn default() -> Self {
        Self::of(Rib::default())
    }
}

impl fmt::Debug for Sources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sources").field("intent", self.intent()).field("counts", &self.counts()).finish()
    }
}

/// A transaction that has been made in [`Sources`]. Drop it to keep it, or hand it to [`Sources::revert`].
#[derive(Debug)]
pub struct Staged {
    pub(super) inner: rib::Staged,
    /// The links that it has led to, if it may have changed a queue.
    links: Links,
    /// Converted when it is first asked for.
    released: OnceLock<Delta>,
}

#[derive(Debug)]
struct Delta {
    keys: Vec<Key>,
    old: Vec<Option<Object>>,
    /// One for each of [`rib::Staged::routes`].
    targets: Vec<Option<Arc<Target>>>,
}

impl Staged {
    fn delta(&self) -> &Delta {
        self.released.get_or_init(|| {
            let (mut converter, mut links) = (Converter::default(), self.links.clone());
            links.extend(self.inner.changed().filter_map(|(_, old)| match old? {
                model::Object::Link(name, link) => Some((name.clone(), (**link).clone())),
                _ => None,
            }));
            let convert = |(key, old): (_, Option<_>)| {
                Some((Key::from_model(key)?, old.and_then(|object| converter.object(object, &links))))
            };
            let (keys, old) = self.inner.changed().filter_map(convert).unzip();
            let targets = self.inner.routes().map(|(.., target)| Some(converter.target(target?))).collect();
            Delta { keys, old, targets }
        })
    }

    /// Whose transaction it is.
    pub fn source(&self) -> &Source {
        self.inner.origin()
    }

    /// The keys whose object in effect changed, each once. The new objects are in [`Sources::intent`].
    pub fn keys(&self) -> &[Key] {
        &self.delta().keys
    }

    /// The same keys, each with the object that was in effect before.
    pub fn changed(&self) -> impl ExactSizeIterator<Item = (&Key, Option<&Object>)> {
        self.keys().iter().zip(self.delta().old.iter().map(Option::as_ref))
    }

    /// The routes among those keys, each with its new target or none.
    pub fn routes(&self) -> impl Iterator<Item = (&Name, IpNet, Option<&Arc<Target>>)> {
        self.inner
            .routes()
            .zip(&self.delta().targets)
            .map(|((name, prefix, _), target)| (name, prefix, target.as_ref()))
    }

    /// Whether the intent in effect is as it was. The source's own objects may have changed all the same.
    pub fn is_empty(&self) -> bool {
        self.inner.keys().iter().all(|key| Key::from_model(key).is_none())
    }
}

/// The one writer of a folder's stored state.
#[derive(Debug)]
pub struct Store(store::Store);

impl Store {
    /// Reads a folder's state, without a lock and even while a writer is at work. A folder without state has no objects.
    pub fn load(folder: impl AsRef<Path>) -> Result<Sources, StoreError> {
        store::Store::load(folder).map(Sources::of)
    }

    /// Becomes the folder's writer, and reads its state. The folder is made if it is missing.
    pub fn open(folder: impl AsRef<Path>) -> Result<(Self, Sources), StoreError> {
        store::Store::open(folder).map(|(store, rib)| (Self(store), Sources::of(rib)))
    }

    /// Stores the transaction that was made last in `sources`, whole or not at all. Each one that is kept has to be
    /// stored, also one that [`Staged::is_empty`]. After an error, the next call stores all of `sources` anew.
    pub fn append(&mut self, sources: &Sources, staged: &Staged) -> Result<(), StoreError> {
        self.0.append(sources.rib(), &staged.inner)
    }

    /// Replaces all that is stored by a snapshot of `sources`. [`Self::append`] does so when it is due.
    pub fn compact(&mut self, sources: &Sources) -> Result<(), StoreError> {
        self.0.compact(sources.rib())
    }
}
