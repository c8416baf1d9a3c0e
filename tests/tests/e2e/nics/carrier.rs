//! A cable that is pulled, and plugged in again.

use anyhow::Result;
use vtn_tests::{Namespace, Router, require_nics};

use super::daemon::Logged;
use super::settings::Settings;
use super::wire::{Wire, ipv6};
use super::{link_stats, shown, to_hosts};

const CONFIG: &str = r#"
link = [{ name = "access" }, { name = "main" }, { name = "spare" }]

[[route]]
prefix = "2001:db8:4::/48"
via = [{ link = "main", gateway = "2001:db8:2::2" }, { link = "spare", gateway = "2001:db8:3::2", backup = true }]"#;

#[test]
#[ignore = "for cargo xtask vm"]
fn the_daemon_moves_traffic_off_a_pulled_cable_and_back() -> Result<()> {
    require_nics!();
    let namespace = Namespace::new("router")?;
    let cables = to_hosts(&namespace, ["access", "main", "spare"])?;
    let [access, main, spare] = [1, 2, 3].map(|host| Wire::to_host(&cables[usize::from(host) - 1], host));
    let (access, main, spare) = (access?, main?, spare?);
    let (before, router) = (Settings::of(&namespace)?, Router::new(&namespace)?);
    let _daemon = Logged::start(&router, CONFIG)?;
    let carries = |wire: &Wire, states: [&str; 3]| {
        let sent = || link_stats(&router, &wire.near.name).map(|link| link.sent.packets);
        let before = sent()?;
        (0..10).try_for_each(|_| access.routes(ipv6(1, 4), wire))?;
        assert_eq!(sent()? - before, 10);
        assert_eq!(shown(&router, "state")?, states);
        anyhow::Ok(())
    };
    carries(&main, ["up"; 3])?;

    let pulled = cables[1].pull()?;
    access.await_way(ipv6(1, 4), &spare)?;
    carries(&spare, ["up", "down", "up"])?;

    drop(pulled);
    cables[1].await_carrier(true)?;
    access.await_way(ipv6(1, 4), &main)?;
    carries(&main, ["up"; 3])?;
    before.are_restored_by(&router)
}

#[test]
#[ignore = "for cargo xtask vm"]
fn apply_warns_of_a_link_without_a_cable() -> Result<()> {
    require_nics!();
    let namespace = Namespace::new("router")?;
    let cables = to_hosts(&namespace, ["west", "east"])?;
    let (_pulled, router) = (cables[1].pull()?, Router::new(&namespace)?);
    let applied = router.attempt(&["apply", router.write_config(super::LINKS)?])?;
    let said = String::from_utf8(applied.stderr)?;
    let warns_of = |link| said.lines().any(|line| ["warning", link, "down"].iter().all(|word| line.contains(word)));
    assert!(applied.status.success() && warns_of("east") && !warns_of("west"), "{said}");
    assert_eq!(shown(&router, "state")?, ["down", "up"]);
    Ok(())
}
