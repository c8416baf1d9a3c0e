//! Prometheus metrics, as Prometheus's own parser reads them.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use vtn_router::Punt;
use vtn_tests::control::{LINKS, Network, PATIENCE};
use vtn_tests::process::{feed, wait_for};
use vtn_tests::{require, require_root};

use super::controllers::python;
use super::{PREFIX, TO, route, route_toml};

const PARSE: &str = "
import json, sys
from prometheus_client.openmetrics.parser import text_string_to_metric_families as parse
json.dump([[s.name, s.labels, s.value] for family in parse(sys.stdin.read()) for s in family.samples], sys.stdout)";

pub fn get(network: &Network, port: u16, path: &str) -> Result<String> {
    let (mut stream, mut answer) =
        (network.namespace.run(|| Ok(TcpStream::connect(("127.0.0.1", port))?))?, String::new());
    stream.set_read_timeout(Some(PATIENCE))?;
    write!(stream, "GET {path} HTTP/1.1\r\nHost: router\r\n\r\n")?;
    stream.read_to_string(&mut answer)?;
    Ok(answer)
}

/// Waits until the metrics are served on this port.
pub fn await_served(network: &Network, port: u16) -> Result<()> {
    let served = || Ok(get(network, port, "/metrics").is_ok_and(|page| page.contains("vtn_objects")).then_some(()));
    wait_for(&format!("metrics on port {port}"), PATIENCE, served)
}

#[test]
fn metrics_have_the_counts_and_names_stay_text() -> Result<()> {
    require_root!();
    require!(python().is_some(), "it needs Python with prometheus-client: run `cargo xtask test`");
    let network = Network::new()?;
    let config = format!(
        "{}{}",
        route_toml(PREFIX, 0),
        r#"[[vtn]]
id = 0
name = 'a"} 1 \ é'
[[queue]]
link = "out0"
vtns = [0]
rate = "80mbit"
[metrics]
listen = "127.0.0.1:9464""#
    );
    let daemon = network.start(&config)?;
    daemon.api.transact("x\"} 9\nvtn_objects{a=\"\x1b", [route("2001:db8:3::/48", 0)])?;
    (0..3).try_for_each(|_| network.assert_path(TO, 0))?;

    let before = network.router.stats()?;
    let answer = get(&network, 9464, "/metrics")?;
    let (head, text) = answer.split_once("\r\n\r\n").context("no body")?;
    assert!(head.starts_with("HTTP/1.1 200") && head.contains("application/openmetrics-text"), "{head}");
    let parsed = feed(Command::new(python().context("no Python")?).args(["-Xutf8", "-c", PARSE]), text.as_bytes())?;
    let samples: Vec<Value> = serde_json::from_str(&parsed)?;
    let queue = json!({ "link": "out0", "queue": "0" });
    for expected in [
        json!(["vtn_verdict_packets_total", { "link": "in0", "verdict": "direct", "fate": "forwarded" }, 3]),
        json!(["vtn_verdict_packets_total", { "link": "in0", "verdict": "no_route", "fate": "dropped" }, 0]),
        json!(["vtn_link_sent_bytes_total", { "link": "out0" }, 210]),
        json!(["vtn_link_up", { "link": "out0" }, 1]),
        json!(["vtn_forwarded_packets_total", { "vtn": "0", "name": "a\"} 1 \\\\ é" }, 3]),
        json!(["vtn_queue_direct_packets_total", queue, 3]),
        json!(["vtn_queue_rate_bytes_per_second", queue, 10_000_000]),
        json!(["vtn_objects", { "source": "client", "client": "x\"} 9\\nvtn_objects{a=\"\\u{1b}" }, 1]),
    ] {
        assert!(samples.contains(&expected), "{expected} is not in:\n{text}");
    }
    // The hosts' own chatter moves these, so they lie between two readings.
    let after = network.router.stats()?;
    let paths = ["fast", "slow"].map(|path| ("vtn_path_packets_total", json!({ "path": path }), path.to_owned()));
    let punts = Punt::ALL.iter().map(|punt| punt.name());
    let punts = punts.map(|name| ("vtn_punted_packets_total", json!({ "reason": name }), format!("punts/{name}")));
    for (metric, labels, key) in paths.into_iter().chain(punts) {
        let sample = samples.iter().find(|it| it[0] == metric && it[1] == labels).and_then(|it| it[2].as_u64());
        let [least, most] = [&before, &after].map(|stats| stats.pointer(&format!("/paths/{key}"))?.as_u64());
        assert!(sample.is_some() && (least..=most).contains(&sample), "{metric} is {sample:?} for {labels}");
    }
    assert!(get(&network, 9464, "/")?.starts_with("HTTP/1.1 404"));

    network.router.apply(&format!("{LINKS}{}", config.replace("9464", "9465")))?;
    assert!(get(&network, 9465, "/metrics")?.ends_with("# EOF\n"));
    wait_for("the old port to close", PATIENCE, || Ok(get(&network, 9464, "/metrics").err().map(drop)))
}

#[test]
fn the_address_can_be_narrowed_and_widened_on_one_port() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let _daemon = network.start("")?;
    for address in ["0.0.0.0:9464", "127.0.0.1:9464", "[::]:9464"] {
        network.router.apply(&format!("{LINKS}[metrics]\nlisten = '{address}'"))?;
        let listeners = || network.namespace.output("ss --no-header --listening --tcp --numeric");
        let alone = wait_for("one listener", PATIENCE, || Ok(Some(listeners()?).filter(|it| it.lines().count() == 1)))?;
        assert!(alone.contains(&address.replace("[::]", "*")), "{alone}");
        assert!(get(&network, 9464, "/metrics")?.ends_with("# EOF\n"));
    }
    Ok(())
}
