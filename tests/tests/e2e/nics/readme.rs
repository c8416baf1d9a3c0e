//! "On your own links" of the README, with the file and the commands that stand there.

use std::os::unix::fs::symlink;
use std::{env, fs};

use anyhow::{Context, Result};
use vtn_tests::nics::PATIENCE;
use vtn_tests::process::{run, wait_for};
use vtn_tests::{Namespace, Port, Router, require_nics, router};

use super::settings::Settings;
use super::to_hosts;
use super::wire::{Wire, ipv6};
use crate::traffic::forwarded;

/// The section's first block in a language.
fn block(language: &str) -> Result<&'static str> {
    let (_, section) =
        include_str!("../../../../README.md").split_once("## On your own links").context("no section")?;
    let (_, rest) = section.split_once(&format!("```{language}\n")).context("no such block")?;
    Ok(rest.split_once("```").context("the block does not end")?.0)
}

/// Gives a device an address as a user would, with duplicate address detection, which a reset starts again.
fn address(port: &Port, address: &str) -> Result<()> {
    port.namespace.ip(&format!("address add {address} dev {}", port.name))?;
    let settled = || Ok(port.namespace.ip("address show tentative")?.is_empty().then_some(()));
    wait_for("the addresses to be usable", PATIENCE, settled)
}

#[test]
#[ignore = "for cargo xtask vm"]
fn the_steps_forward_after_one_apply() -> Result<()> {
    require_nics!();
    let namespace = Namespace::new("router")?;
    namespace.sysctl("net/ipv6/conf/default/accept_dad", "1")?;
    let [first, second] = to_hosts(&namespace, ["eth1", "eth2"])?;
    second.far.add_address("2001:db8:a::2/64")?;
    address(&second.near, "2001:db8:a::1/64")?;
    let (from, to) = (Wire::new(&first.near, &first.far)?, Wire::new(&second.near, &second.far)?);

    let router = Router::of_guest(&namespace)?;
    fs::write(router.folder().join("router.toml"), block("toml")?)?;
    // This stands for the line that builds and installs it. The test is root already.
    symlink(router::binary()?, router.folder().join("vtn"))?;
    let path = format!("{}:{}", router.folder().display(), env::var("PATH")?);
    let lines =
        block("sh")?.lines().map(|line| line.trim_start_matches("sudo ")).filter(|line| line.starts_with("vtn "));

    let (before, mut done) = (Settings::of(&namespace)?, vec![]);
    for line in lines {
        let printed = run(namespace.command("sh").current_dir(router.folder()).env("PATH", &path).args(["-c", line]))?;
        let verb = line.split(' ').nth(1).context("no subcommand")?;
        match verb {
            "apply" => {
                (0..10).try_for_each(|_| from.routes(ipv6(1, 2).vtn(100), &to))?;
                assert_eq!(forwarded(&router.stats()?), [(100, 10)].into());
            }
            "explain" => assert!(printed.contains("direct") && printed.contains(&to.far.mac.to_string()), "{printed}"),
            "top" => assert!(printed.contains("eth2"), "{printed}"),
            "down" => before.are_unchanged()?,
            _ => {}
        }
        done.push(verb);
    }
    assert_eq!(done, ["check", "doctor", "apply", "explain", "top", "down"]);
    Ok(())
}
