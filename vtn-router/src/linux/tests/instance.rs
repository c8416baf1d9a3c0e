use std::{env, fs, path::Path, time::Duration};

use super::{assert_has, isolated, sh};
use crate::linux::*;

const RUN_DIR: &str = "/run/vtn";
const CHILD: &str = "VTN_TEST_CHILD";

fn instance(name: &str) -> Instance {
    Instance::in_dir(Path::new(RUN_DIR), name).unwrap()
}

#[test]
fn bad_names_are_refused() {
    for name in ["", "bpf", "..", "a/b", "a.b", "a b", "é", &"x".repeat(65)] {
        assert!(matches!(Instance::new(name), Err(HostError::InstanceName { .. })), "{name}");
    }
    assert_eq!(Instance::new("Edge_1-a").unwrap().name(), "Edge_1-a");
}

#[test]
fn one_writer_at_a_time() {
    let dir = tempfile::tempdir().unwrap();
    let one = Instance::in_dir(dir.path(), "one").unwrap();
    let lock = one.lock(Duration::ZERO).unwrap();
    assert_has(one.lock(Duration::from_millis(30)).unwrap_err(), &format!("process {}", std::process::id()));
    assert_eq!(Instance::list(dir.path()).unwrap(), []);
    fs::write(one.state_dir().join("router.json"), "").unwrap();
    assert_eq!(Instance::list(dir.path()).unwrap(), std::slice::from_ref(&one));

    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| one.lock(Duration::from_secs(20)).unwrap());
        one.remove(lock).unwrap();
        let _lock = waiter.join().unwrap();
        assert!(matches!(one.lock(Duration::ZERO), Err(HostError::Locked { .. })));
    });
    assert!(!one.exists());
}

/// The test runs itself again under `ip netns exec`, where it acts for the instance that `CHILD` names.
#[test]
fn pins_outlive_ip_netns_exec() {
    if let Ok(name) = env::var(CHILD) {
        match instance(&name).create_pin_dir() {
            Ok(dir) => fs::create_dir(dir.join("generation-1")).unwrap(),
            Err(error) => println!("{error}"),
        }
        return;
    }
    let (exe, test) = (env::current_exe().unwrap(), std::thread::current().name().unwrap().to_owned());
    let child = format!("ip netns exec r '{}' --exact {test} --nocapture", exe.display());
    for propagation in ["private", "shared"] {
        isolated(|_| {
            sh(&format!("mount --make-{propagation} /run; ip netns add r"));
            // With no shell left outside, there is nowhere to mount.
            assert_has(sh(&format!("{CHILD}=lost exec {child}")), "first run `mount -t bpf bpf /run/vtn/bpf`");
            assert_eq!(instance("lost").find_pin_dir().unwrap(), None);

            // The host's own mount may be listed too, hidden below this /run.
            let mounts = || sh("cat /proc/self/mounts").matches(" /run/vtn/bpf bpf ").count();
            let before = mounts();
            sh(&format!("for n in 1 2 3 4; do {CHILD}=i$n {child} & done; wait; {CHILD}=i5 {child}; true"));
            assert_eq!(mounts(), before + 1);
            assert_eq!(
                sh("cd /run/vtn/bpf; echo i*/*"),
                [1, 2, 3, 4, 5].map(|n| format!("i{n}/generation-1")).join(" ") + "\n"
            );

            let first = instance("i1");
            first.remove(first.lock(Duration::ZERO).unwrap()).unwrap();
            assert_eq!(sh("cd /run/vtn; echo * bpf/i*"), "bpf bpf/i2 bpf/i3 bpf/i4 bpf/i5\n");
        });
    }
}

#[test]
fn a_missing_capability_is_named() {
    isolated(|a| {
        let root = RootQdisc::plan(&a, false).unwrap();
        // The system call, unlike libc's wrapper, changes only this thread.
        // SAFETY: it takes no pointers.
        assert_eq!(unsafe { libc::syscall(libc::SYS_setresuid, -1, 65534, -1) }, 0);
        assert_has(check_privileges().unwrap_err(), "CAP_NET_ADMIN and CAP_BPF and CAP_PERFMON");
        assert_has(root.apply().unwrap_err(), "CAP_NET_ADMIN");
    });
}

#[test]
fn namespaces_and_boots_can_be_told_apart() {
    let outside = netns_cookie().unwrap();
    assert_eq!(netns_cookie().unwrap(), outside);
    isolated(|_| assert_ne!(netns_cookie().unwrap(), outside));
    assert_eq!(boot_id().unwrap().len(), 36);
}

#[test]
fn both_ways_to_wait_for_programs_work() {
    isolated(|_| {
        assert!(grace_period().is_ok());
        assert_eq!(bpf::wait_for_programs(), Ok(()));
    });
}
