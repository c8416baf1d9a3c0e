//! A BPF file system that outlives the command.
//!
//! `ip netns exec` gives each command a mount namespace of its own, which ends with it. So the file system is mounted
//! in the namespace of the calling shell, from which later commands inherit it, and a copy of that mount is put here.

use std::{
    fs::{self, File},
    os::{
        fd::{AsRawFd, FromRawFd, OwnedFd},
        unix::fs::MetadataExt,
    },
    path::{Path, PathBuf},
    time::Duration,
};

use nix::{
    NixPath,
    errno::Errno,
    mount::MsFlags,
    sched::{CloneFlags, setns, unshare},
    sys::statfs::{BPF_FS_MAGIC, statfs},
    unistd::{chroot, fchdir},
};

use super::{
    Lock,
    error::{Doing, HostError, Refusal, Result},
    system::{on_own_thread, status_field},
};

/// The mount point's name in the run folder.
pub const FOLDER: &str = "bpf";
const LOCK_FILE: &str = ".mount-lock";
const LOCK_WAIT: Duration = Duration::from_secs(10);
const SELF: &str = "thread-self";

fn is_mounted(path: &Path) -> bool {
    statfs(path).is_ok_and(|fs| fs.filesystem_type() == BPF_FS_MAGIC)
}

/// Makes sure that the file system is mounted, here and for later commands.
pub fn mount(run_dir: &Path) -> Result<()> {
    if is_mounted(&run_dir.join(FOLDER)) {
        return Ok(());
    }
    let _lock = Lock::take(run_dir, LOCK_FILE, LOCK_WAIT)?;
    let run_dir = run_dir.canonicalize().doing(format_args!("find {}", run_dir.display()))?;
    let path = run_dir.join(FOLDER);
    fs::create_dir_all(&path).doing(format_args!("make {}", path.display()))?;

    let caller = outer_caller(&run_dir);
    if let Some(caller) = caller.filter(|caller| !under_netns_exec(caller) || is_mounted(&seen_by(caller, &path))) {
        return mount_through(&caller, &path).map_err(|refusal| {
            let reason =
                format!("that needs CAP_SYS_ADMIN and CAP_SYS_CHROOT over process {caller}: {}", refusal.errno);
            HostError::PinsWouldVanish { path, reason }
        });
    }
    if under_netns_exec(SELF) {
        let reason = "no calling process outside it can be inspected".to_owned();
        return Err(HostError::PinsWouldVanish { path, reason });
    }
    mount_here(&path).doing(format_args!("mount a BPF file system on {}, which needs CAP_SYS_ADMIN", path.display()))
}

/// Makes the file system visible here if it is mounted for the caller. Tells whether it is visible.
pub fn reach(run_dir: &Path) -> Result<bool> {
    if is_mounted(&run_dir.join(FOLDER)) {
        return Ok(true);
    }
    let Ok(run_dir) = run_dir.canonicalize() else { return Ok(false) };
    let outside = outer_caller(&run_dir).is_some_and(|caller| is_mounted(&seen_by(&caller, &run_dir.join(FOLDER))));
    if outside { mount(&run_dir).map(|()| true) } else { Ok(false) }
}

fn mount_here(path: &Path) -> nix::Result<()> {
    if is_mounted(path) {
        return Ok(());
    }
    let flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
    nix::mount::mount(Some("bpf"), path, Some("bpf"), flags, Some("mode=0700"))
}

/// Mounts in another process's namespace, and then here unless the mount has propagated.
fn mount_through(process: &str, path: &Path) -> Result<(), Refusal> {
    let namespace = File::open(format!("/proc/{process}/ns/mnt"))?;
    let root = File::open(format!("/proc/{process}/root"))?;
    let copy = on_own_thread(|| {
        unshare(CloneFlags::CLONE_FS)?;
        setns(&namespace, CloneFlags::CLONE_NEWNS)?;
        // The process may live in a chroot.
        fchdir(&root)?;
        chroot(".")?;
        mount_here(path)?;
        copy_mount(path)
    })?;
    if !is_mounted(path) {
        attach_mount(&copy, path)?;
    }
    Ok(())
}

fn copy_mount(path: &Path) -> nix::Result<OwnedFd> {
    // SAFETY: the path is a C string that outlives the call.
    let fd = path.with_nix_path(|path| unsafe {
        libc::syscall(
            libc::SYS_open_tree,
            libc::AT_FDCWD,
            path.as_ptr(),
            libc::OPEN_TREE_CLONE | libc::OPEN_TREE_CLOEXEC,
        )
    })?;
    // SAFETY: nobody else owns the new descriptor.
    Errno::result(fd).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as i32) })
}

fn attach_mount(mount: &OwnedFd, path: &Path) -> nix::Result<()> {
    let (from, empty) = (mount.as_raw_fd(), c"".as_ptr());
    // SAFETY: both paths are C strings that outlive the call.
    let result = path.with_nix_path(|path| unsafe {
        libc::syscall(libc::SYS_move_mount, from, empty, libc::AT_FDCWD, path.as_ptr(), libc::MOVE_MOUNT_F_EMPTY_PATH)
    })?;
    Errno::result(result).map(drop)
}

/// An absolute path as another process sees it.
fn seen_by(process: &str, path: &Path) -> PathBuf {
    Path::new("/proc").join(process).join("root").join(path.strip_prefix("/").unwrap_or(path))
}

fn identity(path: impl AsRef<Path>) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
}

/// The outermost ancestor that has the same run folder, if its mount namespace is not ours.
fn outer_caller(run_dir: &Path) -> Option<String> {
    let namespace = |process: &str| identity(format!("/proc/{process}/ns/mnt"));
    let parent = |process: &String| status_field(process, "PPid").filter(|pid| pid != "0");
    let folder = identity(run_dir)?;
    std::iter::successors(Some("self".to_owned()), parent)
        // Those that we may not inspect are passed over.
        .filter(|process| namespace(process).is_some())
        .take_while(|process| identity(seen_by(process, run_dir)) == Some(folder))
        .last()
        .filter(|process| namespace(process) != namespace(SELF))
}

/// `ip netns exec` mounts a fresh /sys, and gives the namespace's name as its source.
fn under_netns_exec(process: &str) -> bool {
    let mounts = fs::read(format!("/proc/{process}/mounts")).unwrap_or_default();
    let mounts = String::from_utf8_lossy(&mounts);
    let source = mounts.lines().rev().find_map(|line| Some(line.split_once(" /sys sysfs ")?.0));
    source.is_some_and(|name| seen_by(process, &Path::new("/run/netns").join(name)).is_file())
}
