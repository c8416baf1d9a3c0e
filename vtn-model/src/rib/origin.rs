//! Who asks for an object.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{BadValue, Escaped, Key, Name};

/// Who asks for an object. The lowest wins: API clients in the order of their names, the file, IS-IS, the kernel.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Origin {
    /// An API client, by a name of 1 to 64 bytes.
    Client(Name),
    /// The configuration file.
    File,
    /// The IS-IS speaker.
    Isis,
    /// Mirrored kernel routes.
    Kernel,
}

impl Origin {
    /// The longest name of a client, in bytes.
    const MAX_CLIENT_NAME: usize = 64;

    /// The command line, which is the client named `cli`.
    pub fn cli() -> Self {
        Self::Client("cli".into())
    }

    /// The client of this name.
    ///
    /// # Errors
    /// If the name is empty or too long.
    pub fn client(name: &str) -> Result<Self, BadValue> {
        if (1..=Self::MAX_CLIENT_NAME).contains(&name.len()) {
            return Ok(Self::Client(name.into()));
        }
        let cause = format!("the client's name is {} bytes long", name.len());
        Err(BadValue::because(cause, format!("use a name of 1 to {} bytes", Self::MAX_CLIENT_NAME)))
    }

    /// Whether the router works its objects out, rather than being given them.
    pub fn is_learnt(&self) -> bool {
        matches!(self, Self::Isis | Self::Kernel)
    }

    /// The text that parses to it. Unlike what it displays as, that may have control characters.
    pub fn name(&self) -> String {
        match self {
            Self::Client(name) => format!("client {name}"),
            Self::File => "file".into(),
            Self::Isis => "isis".into(),
            Self::Kernel => "kernel".into(),
        }
    }

    /// Its place among the origins that have this key.
    pub(super) fn rank(&self, key: &Key) -> (bool, &Self) {
        (matches!((key, self), (Key::Vtn(_), Self::File | Self::Kernel)), self)
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.name()).fmt(f)
    }
}

impl FromStr for Origin {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        if let Some((_, name)) = text.split_once(' ').filter(|(word, _)| word.eq_ignore_ascii_case("client")) {
            return Self::client(name);
        }
        let fix = "write \"client NAME\", \"isis\" or \"kernel\", or leave it out for the file's own objects";
        let mut others = [Self::File, Self::Isis, Self::Kernel].into_iter();
        others
            .find(|it| it.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| BadValue::new(text, "is not an origin", fix))
    }
}
