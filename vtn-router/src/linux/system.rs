//! Facts about the machine and this process.

use std::{
    collections::BTreeSet,
    fs,
    os::fd::{AsFd, AsRawFd},
};

use linux_raw_sys::general::{
    CAP_BPF, CAP_NET_ADMIN, CAP_PERFMON, CAP_SYS_ADMIN, membarrier_cmd::MEMBARRIER_CMD_GLOBAL,
};
use nix::errno::Errno;

use super::{
    bpf,
    error::{Doing, HostError, Result},
    netlink::Netlink,
};

fn read(path: &str) -> Result<String> {
    fs::read_to_string(path).doing(format_args!("read {path}"))
}

/// One field of `/proc/PROCESS/status`.
pub(super) fn status_field(process: &str, field: &str) -> Option<String> {
    let status = fs::read(format!("/proc/{process}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    status.lines().find_map(|line| Some(line.strip_prefix(field)?.strip_prefix(':')?.trim().to_owned()))
}

/// Checks that this thread may load BPF programs and change devices.
pub fn check_privileges() -> Result<()> {
    let held = status_field("thread-self", "CapEff").and_then(|mask| u64::from_str_radix(&mask, 16).ok());
    let held = held.ok_or(Errno::ENOENT).doing("read this process's capabilities from /proc")?;
    let needs: [(_, u64); 3] = [
        ("CAP_NET_ADMIN", 1 << CAP_NET_ADMIN),
        ("CAP_BPF", 1 << CAP_BPF | 1 << CAP_SYS_ADMIN),
        // Without it the verifier refuses pointer arithmetic on packets.
        ("CAP_PERFMON", 1 << CAP_PERFMON | 1 << CAP_SYS_ADMIN),
    ];
    let missing: Vec<_> = needs.into_iter().filter(|(_, any)| held & any == 0).map(|(name, _)| name).collect();
    if missing.is_empty() { Ok(()) } else { Err(HostError::Privilege { missing }) }
}

/// What tells this boot from every other.
pub fn boot_id() -> Result<String> {
    Ok(read("/proc/sys/kernel/random/boot_id")?.trim().to_owned())
}

/// What tells this thread's network namespace from every other of this boot.
pub fn netns_cookie() -> Result<u64> {
    cookie_of(&Netlink::route()?.socket).doing("identify the network namespace (Linux 5.14 or later)")
}

fn cookie_of(socket: &impl AsFd) -> nix::Result<u64> {
    let (mut cookie, mut length) = (0u64, size_of::<u64>() as libc::socklen_t);
    let fd = socket.as_fd().as_raw_fd();
    // SAFETY: the kernel writes at most `length` bytes to `cookie`.
    let result =
        unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_NETNS_COOKIE, (&raw mut cookie).cast(), &mut length) };
    Errno::result(result).map(|_| cookie)
}

/// The CPUs that are online.
pub(crate) fn online_cpus() -> Result<BTreeSet<u32>> {
    let cpus = aya::util::online_cpus().map_err(|(_, error)| error).doing("list the CPUs in /sys")?;
    Ok(cpus.into_iter().collect())
}

/// Returns once every XDP and tc program that was running has finished. Takes milliseconds.
pub fn grace_period() -> Result<()> {
    // SAFETY: the call takes no pointers.
    if unsafe { libc::syscall(libc::SYS_membarrier, MEMBARRIER_CMD_GLOBAL as i32, 0, 0) } == 0 {
        return Ok(());
    }
    // Kernels booted with nohz_full refuse that, and so may a seccomp filter.
    bpf::wait_for_programs().doing("wait for running BPF programs")
}

/// Runs `work` on a thread of its own, which may change namespaces without the caller noticing.
pub(super) fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
