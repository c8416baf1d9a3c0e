//! The XDP programs that the attached one reaches by tail calls.

/// Such a program. Its number is its place in the array of programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    /// The slow path.
    SlowPath,
    /// The fast path, for a frame from an edge link.
    Edge,
    /// The fast path, from a SID or a pop to the next lookup.
    Resolve,
    /// The fast path, from a next hop or a group to the wire.
    Output,
    /// The fast path, from a policy with segments or labels to the next lookup.
    Encapsulate,
}

impl Program {
    /// Every one, in the order of their numbers.
    pub const ALL: [Self; 5] = [Self::SlowPath, Self::Edge, Self::Resolve, Self::Output, Self::Encapsulate];

    /// Its name in the object.
    pub const fn name(self) -> &'static str {
        match self {
            Self::SlowPath => "vtn_slow_path",
            Self::Edge => "vtn_edge",
            Self::Resolve => "vtn_resolve",
            Self::Output => "vtn_output",
            Self::Encapsulate => "vtn_encapsulate",
        }
    }
}
