//! The package under systemd, in the guest of `cargo xtask vm systemd`, which has booted with the service enabled.
//!
//! It is one test, since there is one boot, and each step starts from where the last one ended.

mod lifecycle;
mod sandbox;
mod unit;

use std::fs;

use anyhow::Result;
use vtn_tests::nics::{Cable, cables};
use vtn_tests::{Namespace, Router, require, require_nics};

use crate::nics::shown;
use crate::nics::wire::{Wire, ipv6};

/// The service between host 1 and host 2, and a cable from its link `late` to a namespace for another router.
struct Bed {
    router: Router,
    namespace: Namespace,
    west: Wire,
    east: Wire,
    cables: [Cable; 3],
}

#[test]
#[ignore = "for cargo xtask vm"]
fn the_service_boots_reloads_restarts_and_may_do_its_work() -> Result<()> {
    require_nics!();
    require!(fs::read_to_string("/proc/1/comm")? == "systemd\n", "it needs the guest of `cargo xtask vm systemd`");
    /// Prints the journal, which the harness shows if the test has failed.
    struct Journal;
    impl Drop for Journal {
        fn drop(&mut self) {
            eprintln!("The journal:\n{}", unit::journal().unwrap_or_default());
        }
    }
    let _journal = Journal;
    let bed = it_has_started_before_its_links()?;
    lifecycle::a_reload_applies_the_file_or_fails(&bed)?;
    lifecycle::restarts_lose_nothing(&bed)?;
    sandbox::it_allows_all_that_the_daemon_does(&bed)?;
    sandbox::it_causes_no_warning(&bed)?;
    lifecycle::it_outlasts_a_file_that_is_wrong_for_a_while(&bed)
}

fn it_has_started_before_its_links() -> Result<Bed> {
    assert_eq!([unit::property("ActiveState")?, unit::property("NRestarts")?], ["active", "0"]);
    let namespace = Namespace::of_guest()?;
    let router = Router::of_guest(&namespace)?;
    let states = shown(&router, "state")?;
    assert!(states.len() == 3 && states.iter().all(|state| state != "up"), "{states:?}");
    // Nothing but the daemon has asked for these.
    let modules = fs::read_to_string("/proc/modules")?;
    assert!(modules.contains("sch_htb ") && modules.contains("cls_bpf "), "{modules}");

    let [west, east, peer] = ["west", "east", "peer"].map(Namespace::new);
    let cables = cables([
        [(&namespace, "enp1s0"), (&west?, "far")],
        [(&namespace, "enp3s0"), (&east?, "far")],
        [(&namespace, "late"), (&peer?, "core")],
    ])?;
    let (west, east) = (Wire::to_host(&cables[0], 1)?, Wire::to_host(&cables[1], 2)?);
    west.await_way(ipv6(1, 2), &east)?;
    west.routes(ipv6(1, 2).vtn(1), &east)?;
    Ok(Bed { router, namespace, west, east, cables })
}
