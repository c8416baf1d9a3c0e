//! `[isis]`, `[metrics]`, `[api]` and `[[mirror]]` are diffed and rolled back like any object.

use std::os::unix::fs::MetadataExt;

use anyhow::Result;
use vtn_tests::control::{LINKS, Network, PATIENCE};
use vtn_tests::process::wait_for;
use vtn_tests::require_root;

use super::metrics::{await_served, get};

/// With no neighbour and empty kernel tables, these give no objects, so a diff has only their own lines.
const ISIS: &str = "[isis]\nsystem_id = '0000.0000.0001'\nlink = [{ name = 'out0', metric = 1717 }]\n\
                    key = [{ algorithm = 'hmac-sha256', id = 1, secret = 'first-s3cret' }]\n";
const METRICS: &str = "[metrics]\nlisten = '127.0.0.1:9464'\n";
const API: &str = "[api]\ngroup = 4001\n";
const MIRROR: &str = "[[mirror]]\ntable = 100\n";
/// A table, a value in it, and another.
const EDITS: [[&str; 3]; 5] = [
    ["isis", "1717", "2323"],
    ["isis", "first-s3cret", "second-s3cret"],
    ["metrics", "9464", "9465"],
    ["api", "4001", "4002"],
    ["mirror", "table = 100", "table = 101"],
];

fn everything() -> String {
    [LINKS, ISIS, METRICS, API, MIRROR].concat()
}

/// Runs a command that must succeed and tell no secret, and returns what it printed.
fn discreet(network: &Network, args: &[&str]) -> Result<String> {
    let output = network.router.attempt(args)?;
    let (printed, said) = (String::from_utf8(output.stdout)?, String::from_utf8(output.stderr)?);
    assert!(output.status.success(), "vtn {args:?}: {said}");
    assert!(!printed.contains("s3cret") && !said.contains("s3cret"), "vtn {args:?}: {printed}{said}");
    Ok(printed)
}

/// Applies a file, for which `--dry-run` and `apply` must both print lines with these beginnings and these counts.
fn assert_diff(network: &Network, config: &str, lines: &[String], [added, changed, removed]: [u64; 3]) -> Result<()> {
    let file = network.router.write_config(config)?;
    let json: serde_json::Value = serde_json::from_str(&discreet(network, &["apply", file, "--dry-run", "--json"])?)?;
    assert_eq!([&json["added"], &json["changed"], &json["removed"]], [added, changed, removed], "{json}");
    let counts = format!("{added} added, {changed} changed, {removed} removed");
    for args in [&["apply", file, "--dry-run"][..], &["apply", file]] {
        let printed = discreet(network, args)?;
        let mut wanted = lines.iter().chain([&counts]);
        let agrees = printed.lines().all(|line| wanted.next().is_some_and(|start| line.starts_with(start)));
        assert!(agrees && wanted.next().is_none(), "vtn {args:?} printed, for {lines:?} and {counts}:\n{printed}");
    }
    assert_eq!(discreet(network, &["apply", file, "--dry-run"])?, "no changes\n");
    Ok(())
}

#[test]
fn each_table_is_in_the_diff() -> Result<()> {
    require_root!();
    let (network, mut config) = (Network::new()?, LINKS.to_owned());
    let daemon = network.start_by(&network.router, &[network.router.write_config(&config)?, "--log=debug"])?;
    let tables = [("isis", ISIS), ("metrics", METRICS), ("api", API), ("mirror", MIRROR)];
    for (table, text) in tables {
        config += text;
        assert_diff(&network, &config, &[format!("+ {table}")], [1, 0, 0])?;
    }
    for [table, old, new] in EDITS {
        config = config.replace(old, new);
        assert_diff(&network, &config, &[format!("- {table}"), format!("+ {table}")], [0, 1, 0])?;
    }
    for (table, text) in tables.into_iter().rev() {
        let header = text.lines().next().unwrap_or_default();
        config.truncate(config.find(header).expect("the table is there"));
        assert_diff(&network, &config, &[format!("- {table}")], [0, 0, 1])?;
    }
    assert!(!daemon.log()?.contains("s3cret"));
    Ok(())
}

#[test]
fn each_table_is_rolled_back() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let daemon = network.start_by(&network.router, &[network.router.write_config(&everything())?, "--log=debug"])?;
    let before = network.router.output(&["show", "config"])?;
    let socket = vtn_loader::api::socket_path(&network.instance()?);
    let await_in_effect = |metric: &str, port, group: u32, table: u32| {
        await_served(&network, port)?;
        wait_for("the settings to take effect", PATIENCE, || {
            let advertised =
                network.router.output(&["show", "isis", "database", "--detail"]).is_ok_and(|it| it.contains(metric));
            let mirrored = network.router.json(&["show", "mirrors"])?[0]["table"] == table;
            Ok((advertised && mirrored && socket.metadata()?.gid() == group).then_some(()))
        })
    };

    let edited = EDITS.iter().fold(everything(), |config, [_, old, new]| config.replace(old, new));
    let file = network.router.write_config(&edited)?;
    discreet(&network, &["apply", file, "--confirm", "600s"])?;
    await_in_effect("2323", 9465, 4002, 101)?;
    assert!(network.router.output(&["show", "config"])?.contains("second-s3cret"));

    discreet(&network, &["apply", file, "--confirm", "1s"])?;
    wait_for("the rollback", PATIENCE, || Ok(daemon.api.state()?.rollback_in_ms.is_none().then_some(())))?;
    await_in_effect("1717", 9464, 4001, 100)?;
    wait_for("the other port to close", PATIENCE, || Ok(get(&network, 9465, "/metrics").err().map(drop)))?;
    assert_eq!(network.router.output(&["show", "config"])?, before);
    assert!(before.contains("first-s3cret") && !daemon.log()?.contains("s3cret"));
    Ok(())
}
