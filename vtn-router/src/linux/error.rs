//! What can go wrong on the host, with the fix where there is one.

use std::{fmt, io, path::PathBuf, time::Duration};

use nix::errno::Errno;
use vtn_model::Name;

pub(super) type Result<T, E = HostError> = std::result::Result<T, E>;

/// A failure to read or change the host.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields mean")]
pub enum HostError {
    /// The name cannot be an instance's.
    #[error("{name:?} cannot name an instance: {reason}")]
    InstanceName { name: String, reason: &'static str },
    /// Another process holds the lock.
    #[error("{holder} has held {} for more than {waited:?}; wait for it to finish, or stop it", .path.display())]
    Locked { path: PathBuf, holder: String, waited: Duration },
    /// The process lacks capabilities.
    #[error("this needs {}; run it as root, for example with sudo", .missing.join(" and "))]
    Privilege { missing: Vec<&'static str> },
    /// Pins would not outlive the command.
    #[error(
        "a BPF file system mounted under `ip netns exec` vanishes with the command, and none can be mounted outside \
         ({reason}); first run `mount -t bpf bpf {}` outside the namespace", .path.display()
    )]
    PinsWouldVanish { path: PathBuf, reason: String },
    /// The device does not exist.
    #[error("there is no device {device:?} in this network namespace")]
    NoDevice { device: Name },
    /// The device carries something other than Ethernet frames.
    #[error("{device:?} is not an Ethernet device (its hardware type is {hardware}); name one that is")]
    NotEthernet { device: Name, hardware: u16 },
    /// Somebody else's XDP program is on the device.
    #[error("{device:?} already runs the XDP program {name:?} (id {id}); remove it, or replace it with --force")]
    ForeignXdp { device: Name, id: u32, name: String },
    /// Somebody else's XDP program is on the device, and only its owner can remove it.
    #[error(
        "{device:?} runs the XDP program {name:?} (id {id}) through a BPF link, which --force cannot replace; stop its \
         owner (`vtn down`, if that is another instance; `bpftool link` lists the links)"
    )]
    ForeignXdpLink { device: Name, id: u32, name: String },
    /// Somebody else's qdisc is on the device.
    #[error("{device:?} already has the qdisc {kind} {major:x}:; remove it, or replace it with --force")]
    ForeignQdisc { device: Name, kind: String, major: u16 },
    /// HTB cannot have such a class.
    #[error("the class 76:{minor:x} is not valid: {reason}")]
    InvalidClass { minor: u16, reason: &'static str },
    /// The kernel was built without something.
    #[error("cannot {action}: the kernel lacks {feature}; load that module, or use a kernel that has it")]
    KernelFeature { action: String, feature: &'static str },
    /// A system call or netlink request failed.
    #[error("cannot {action}: {refusal}")]
    Kernel { action: String, refusal: Refusal },
    /// The instance's folder would be one that holds somebody else's files.
    #[error("{path:?} is not vtn's, and is in the way; move it, or choose another --instance or VTN_RUN_DIR")]
    ForeignFile { path: PathBuf },
    /// Two names stand for one device.
    #[error("{device:?} is another name of the device {other:?}; use one of them throughout")]
    SameDevice { device: Name, other: Name },
    /// The device, as it is set up, would not forward.
    #[error("{cause}; {fix}")]
    Unfit { device: Name, cause: String, fix: String },
}

impl HostError {
    /// The kernel's error number, if this is the kernel's refusal.
    pub fn errno(&self) -> Option<Errno> {
        match self {
            Self::Kernel { refusal, .. } => Some(refusal.errno),
            _ => None,
        }
    }

    /// Names the kernel option that is missing, if that is what the refusal means.
    pub(super) fn or_lacking(self, feature: &'static str) -> Self {
        match self {
            Self::Kernel { action, refusal } if refusal.is_unknown_kind() => Self::KernelFeature { action, feature },
            other => other,
        }
    }
}

/// The kernel's answer to a request that failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub(super) errno: Errno,
    /// The text of netlink's extended acknowledgement.
    pub(super) message: Option<String>,
}

impl Refusal {
    fn is_unknown_kind(&self) -> bool {
        let text = self.message.as_deref().unwrap_or_default();
        text.contains("qdisc kind is unknown") || text.contains("classifier not found")
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.message {
            Some(message) => write!(f, "{message} ({})", self.errno.desc())?,
            None => f.write_str(self.errno.desc())?,
        }
        if matches!(self.errno, Errno::EPERM | Errno::EACCES) {
            match super::system::check_privileges() {
                Err(missing @ HostError::Privilege { .. }) => write!(f, "; {missing}")?,
                _ => f.write_str("; a user namespace, seccomp or a security module may forbid it")?,
            }
        }
        Ok(())
    }
}

impl From<Errno> for Refusal {
    fn from(errno: Errno) -> Self {
        Self { errno, message: None }
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(code) => Errno::from_raw(code).into(),
            None => Self { errno: Errno::EIO, message: Some(error.to_string()) },
        }
    }
}

/// Says what was being done when the kernel refused.
pub(super) trait Doing<T> {
    /// `action` completes "cannot ...".
    fn doing(self, action: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<Refusal>> Doing<T> for Result<T, E> {
    fn doing(self, action: impl fmt::Display) -> Result<T> {
        self.map_err(|error| HostError::Kernel { action: action.to_string(), refusal: error.into() })
    }
}

/// Takes the listed errors for "there is none".
pub(super) fn unless<T>(result: Result<T, impl Into<Refusal>>, absent: &[Errno]) -> Result<Option<T>, Refusal> {
    match result.map_err(Into::into) {
        Ok(value) => Ok(Some(value)),
        Err(refusal) if absent.contains(&refusal.errno) => Ok(None),
        Err(refusal) => Err(refusal),
    }
}
