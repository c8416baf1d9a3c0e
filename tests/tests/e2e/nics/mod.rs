//! Tests on the emulated NICs of `cargo xtask vm`, alike for each driver.
//!
//! The router's kernel forwards nothing, and the NICs have their default settings, as users have them.

mod bonds;
mod carrier;
mod cpus;
pub mod daemon;
mod forwarding;
mod isis;
mod members;
mod mtu;
pub mod overrun;
mod pktgen;
mod readme;
mod repairs;
mod reset;
mod settings;
mod tcp;
mod vlans;
pub mod wire;

use anyhow::{Context, Result};
use vtn_router::stats::{LinkStats, Stats};
use vtn_tests::nics::{Cable, cables};
use vtn_tests::{Namespace, Router};

use self::settings::Settings;
use self::wire::Wire;

/// The routes to what lies behind the hosts of a [`Line`], and to the hosts themselves.
const ROUTES: &str = r#"
route = [
    { prefix = "2001:db8:1::/48", via = [{ link = "west", gateway = "2001:db8:1::2" }] },
    { prefix = "10.1.0.0/16", via = [{ link = "west", gateway = "10.1.0.2" }] },
    { prefix = "2001:db8:2::/48", via = [{ link = "east", gateway = "2001:db8:2::2" }] },
    { prefix = "10.2.0.0/16", via = [{ link = "east", gateway = "10.2.0.2" }] },
]"#;
/// Both links of a [`Line`], with nothing special about them.
const LINKS: &str = "link = [{ name = 'west' }, { name = 'east' }]";

/// A router to which nothing has been applied, with host 1 behind its link `west` and host 2 behind `east`.
struct Line {
    router: Router,
    namespace: Namespace,
    west: Wire,
    east: Wire,
    cables: [Cable; 2],
}

impl Line {
    fn new() -> Result<Self> {
        let namespace = Namespace::new("router")?;
        let cables = to_hosts(&namespace, ["west", "east"])?;
        let (west, east) = (Wire::to_host(&cables[0], 1)?, Wire::to_host(&cables[1], 2)?);
        Ok(Self { router: Router::new(&namespace)?, namespace, west, east, cables })
    }

    /// Applies a configuration and the [`ROUTES`] once, checks, and then checks that `down` restores all.
    fn check(&self, config: &str, check: impl FnOnce() -> Result<()>) -> Result<()> {
        let before = Settings::of(&self.namespace)?;
        self.router.apply(&format!("{config}{ROUTES}"))?;
        check()?;
        before.are_restored_by(&self.router)
    }
}

/// Cables from links of these names, each to a namespace of its own.
pub fn to_hosts<const N: usize>(router: &Namespace, links: [&str; N]) -> Result<[Cable; N]> {
    let hosts = links.iter().map(|link| Namespace::new(link)).collect::<Result<Vec<_>>>()?;
    cables(std::array::from_fn(|index| [(router, links[index]), (&hosts[index], "far")]))
}

fn stats(router: &Router) -> Result<Stats> {
    Ok(serde_json::from_value(router.stats()?)?)
}

fn link_stats(router: &Router, link: &str) -> Result<LinkStats> {
    stats(router)?.links.into_iter().find(|it| &*it.name == link).with_context(|| format!("no link {link}"))
}

/// What `vtn show links` has under a key, for each link.
pub fn shown(router: &Router, key: &str) -> Result<Vec<String>> {
    let links = router.json(&["show", "links"])?;
    Ok(links.as_array().into_iter().flatten().map(|link| link[key].as_str().unwrap_or_default().into()).collect())
}
