//! What a check finds, and how findings are gathered.

use std::{fmt::Display, sync::Arc};

use foldhash::HashSet;

use crate::{Invalid, InvalidKind, Key};

/// An [`Invalid`] that does not know its object yet.
pub struct Fault {
    field: String,
    cause: String,
    fix: String,
    kind: InvalidKind,
}

/// The faults of one object. `?` skips the checks that only make sense after this one, and [`Checked::also`] does not.
pub type Check = Result<(), Vec<Fault>>;

pub fn fault(field: impl Into<String>, cause: impl Into<String>, fix: impl Into<String>) -> Check {
    Err(vec![Fault { field: field.into(), cause: cause.into(), fix: fix.into(), kind: InvalidKind::Value }])
}

/// The faults of all these checks.
pub fn all(checks: impl IntoIterator<Item = Check>) -> Check {
    checks.into_iter().fold(Ok(()), Checked::also)
}

pub fn at_most(count: usize, limit: u32, what: &str) -> Check {
    if count <= limit as usize {
        return Ok(());
    }
    let fix = format!("remove at least {}", count - limit as usize);
    fault("", format!("there would be {count} {what}, and the limit is {limit}"), fix).of_kind(InvalidKind::Limit)
}

pub trait Checked {
    /// Adds the faults of another check, but for those in a field that has one already.
    fn also(self, other: Check) -> Check;
    /// Says that the faults lie within this field.
    fn within(self, field: impl Display) -> Check;
    fn of_kind(self, kind: InvalidKind) -> Check;
}

impl Checked for Check {
    fn also(self, other: Check) -> Check {
        let Err(mut faults) = self else { return other };
        let mut others = other.err().unwrap_or_default();
        others.retain(|other| faults.iter().all(|known| known.field != other.field));
        faults.extend(others);
        Err(faults)
    }

    fn within(self, outer: impl Display) -> Check {
        let inner = |fault: Fault| Fault { field: format!("{outer}.{}", fault.field), ..fault };
        self.map_err(|faults| faults.into_iter().map(inner).collect())
    }

    fn of_kind(self, kind: InvalidKind) -> Check {
        self.map_err(|faults| faults.into_iter().map(|fault| Fault { kind, ..fault }).collect())
    }
}

/// The faults of an intent, up to a number.
pub struct Findings {
    found: Vec<Invalid>,
    wanted: usize,
}

/// Ends a walk, since enough has been found.
pub struct Enough;

pub type Walk = Result<(), Enough>;

impl Findings {
    /// What a walk finds, which ends once it has this many.
    pub fn of(wanted: usize, walk: impl FnOnce(&mut Self) -> Walk) -> Vec<Invalid> {
        let mut findings = Self { found: Vec::new(), wanted };
        _ = walk(&mut findings);
        findings.found
    }

    /// The first thing that a walk finds.
    pub fn first(walk: impl FnOnce(&mut Self) -> Walk) -> Result<(), Invalid> {
        Self::of(1, walk).into_iter().next().map_or(Ok(()), Err)
    }

    /// Notes the faults of the object with this key.
    pub fn note(&mut self, check: Check, key: impl FnOnce() -> Key) -> Walk {
        let Err(faults) = check else { return Ok(()) };
        let key = key();
        let invalid = |Fault { field, cause, fix, kind }| Invalid::new(key.clone(), field, cause, fix).of_kind(kind);
        self.found.extend(faults.into_iter().map(invalid));
        if self.found.len() < self.wanted { Ok(()) } else { Err(Enough) }
    }
}

/// The shared allocations that have been checked already.
#[derive(Default)]
pub struct Seen {
    last: usize,
    all: HashSet<usize>,
}

impl Seen {
    pub fn is_new<T>(&mut self, shared: &Arc<T>) -> bool {
        let address = Arc::as_ptr(shared).addr();
        std::mem::replace(&mut self.last, address) != address
            && (Arc::strong_count(shared) == 1 || self.all.insert(address))
    }
}
