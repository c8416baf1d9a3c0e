//! The names in an instance's folder of pins.

use std::{
    fmt, fs,
    path::{Path, PathBuf},
};

/// An entry of that folder. One with any other name is somebody else's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pin {
    /// The folder of one generation's programs and maps.
    Generation(u32),
    /// The symbolic link to the generation in use.
    Current,
    /// The draft of that link.
    Next,
    /// The XDP link on the device with this index. A device's name may hold a dot, and a pin's may not.
    Xdp(u32),
    /// The program that had to make way for that link.
    Displaced(u32),
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Generation(number) => write!(f, "generation-{number}"),
            Self::Current => f.write_str("current"),
            Self::Next => f.write_str("next"),
            Self::Xdp(index) => write!(f, "xdp-{index}"),
            Self::Displaced(index) => write!(f, "xdp-{index}-displaced"),
        }
    }
}

impl Pin {
    pub fn parse(name: &str) -> Option<Self> {
        let number = name.split('-').nth(1).and_then(|number| number.parse().ok()).unwrap_or(0);
        let all = [Self::Generation(number), Self::Current, Self::Next, Self::Xdp(number), Self::Displaced(number)];
        all.into_iter().find(|pin| pin.to_string() == name)
    }

    /// Those that a folder holds.
    pub fn list(folder: &Path) -> Vec<Self> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        entries.filter_map(|entry| Self::parse(entry.file_name().to_str()?)).collect()
    }

    /// The number, if this is a generation.
    pub fn generation(self) -> Option<u32> {
        if let Self::Generation(number) = self { Some(number) } else { None }
    }

    pub fn path(self, folder: &Path) -> PathBuf {
        folder.join(self.to_string())
    }
}
