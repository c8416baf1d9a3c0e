//! Tests against the real kernel, each in namespaces of its own, checked with ip, tc and ethtool.

mod classes;
mod devices;
mod instance;
mod mirror;
mod monitor;
mod survey;

use std::{
    io::Write,
    os::fd::OwnedFd,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
};

use super::{
    DeviceId,
    bpf::{self, PROGRAM_TC, PROGRAM_XDP},
    check_privileges,
    system::on_own_thread,
};

/// Runs a test in a new network namespace with an empty /run, where the veth `a` has the peer `b`.
fn isolated(test: impl FnOnce(DeviceId) + Send) {
    if let Err(missing) = check_privileges() {
        assert!(std::env::var_os("CI").is_none(), "{missing}");
        // Unlike eprintln!, this is not captured.
        writeln!(std::io::stderr(), "SKIPPED {}: {missing}", thread::current().name().unwrap()).unwrap();
        return;
    }
    on_own_thread(|| {
        unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS).unwrap();
        mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>).unwrap();
        mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), None::<&str>).unwrap();
        sh("echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad
            ip link add name a address 02:00:00:00:00:0a type veth peer name b address 02:00:00:00:00:0b
            ip link set lo up; ip link set dev a up; ip link set dev b up");
        test(DeviceId::find("a").unwrap());
    });
}

/// Moves `b` to the namespace `far`, and gives both ends addresses.
fn separate() {
    sh("ip netns add far; ip link set dev b netns far; ip -n far link set dev b up
        ip addr add 192.0.2.1/24 dev a; ip addr add 2001:db8::1/64 dev a nodad
        ip -n far addr add 192.0.2.2/24 dev b; ip -n far addr add 2001:db8::2/64 dev b nodad");
    eventually(|| sh("ip link show dev a; ip -n far link show dev b").matches("state UP").count() == 2);
}

#[track_caller]
fn sh(script: &str) -> String {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{script}\n{out}{errors}");
    out
}

#[track_caller]
fn assert_has(text: impl ToString, wanted: &str) {
    let text = text.to_string();
    assert!(text.contains(wanted), "no {wanted:?} in:\n{text}");
}

#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(20), "it never came true");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Loads a program that only returns 2, and gives its id too.
fn program(kind: u32, name: &str) -> (OwnedFd, u32) {
    let code = [bpf::instruction(bpf::MOVE, 0, 0, 0, 2), bpf::instruction(bpf::EXIT, 0, 0, 0, 0)];
    let program = bpf::load(kind, name, &code).unwrap();
    let (id, _) = bpf::program_info(&program).unwrap();
    (program, id)
}

/// A record as a later process would have it.
fn saved<T: serde::Serialize + serde::de::DeserializeOwned>(record: &T) -> T {
    serde_json::from_str(&serde_json::to_string(record).unwrap()).unwrap()
}
