//! One-line descriptions for people.

use std::fmt;

use crate::{Change, DEFAULT_TOPOLOGY, Escaped, Fields, Key, Object, Value};

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.table())?;
        match self {
            Self::Node | Self::Api | Self::Metrics | Self::Isis => Ok(()),
            Self::Link(name) | Self::Mirror(name) => write!(f, " {}", Escaped(name)),
            Self::Vtn(id) => write!(f, " {id}"),
            Self::Queue(key) => write!(f, " of vtn {} on {}", key.vtn, Escaped(&key.link)),
            Self::Route(topology, prefix) if &**topology == DEFAULT_TOPOLOGY => write!(f, " {prefix}"),
            Self::Route(topology, prefix) => write!(f, " {prefix} in {}", Escaped(topology)),
            Self::Locator(prefix) => write!(f, " {prefix}"),
            Self::Label(label) => write!(f, " {label}"),
            Self::Sid(address) => write!(f, " {address}"),
            Self::Policy(rank) => write!(f, " {rank}"),
        }
    }
}

/// The key, then the settings that the key does not tell and that are not defaults. Secrets are masked.
impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.line(self.settings().masked()).fmt(f)
    }
}

impl Object {
    /// Two lines that show how it changes into `new`.
    pub fn contrast(&self, new: &Self) -> [String; 2] {
        let (mut before, mut after) = (self.settings(), new.settings());
        if let Self::Isis(_) = self {
            // Its whole line would bury the change.
            let same: Vec<_> = before.given().filter(|(name, value)| after.get(name) == Some(value)).collect();
            let same: Vec<_> = same.into_iter().map(|(name, _)| name).collect();
            [&mut before, &mut after].into_iter().for_each(|fields| fields.retain(|name| !same.contains(&name)));
        }
        let mut earlier = before.secrets().into_iter();
        let mask =
            |secret: &str| if earlier.next().is_some_and(|it| it == secret) { Value::HIDDEN } else { "(hidden, new)" };
        [self.line(before.masked()).to_string(), new.line(after.replace_secrets(mask)).to_string()]
    }

    fn line(&self, settings: Fields) -> impl fmt::Display {
        let in_key = move |name: &str| name == "vtns" && matches!(self, Self::Queue(_, queue) if queue.vtns.len() == 1);
        fmt::from_fn(move |f| {
            write!(f, "{}", self.key())?;
            let mut settings = settings.given().filter(|(name, _)| !in_key(name)).enumerate();
            settings.try_for_each(|(index, (name, value))| {
                write!(f, "{} {name} = {value}", if index == 0 { ":" } else { "," })
            })
        })
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Set(object) => write!(f, "set {object}"),
            Self::Delete(key) => write!(f, "delete {key}"),
        }
    }
}
