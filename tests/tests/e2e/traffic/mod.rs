//! `vtn traffic`: what it writes goes through `vtn replay`. The module `vm` runs its pktgen script.

use std::collections::BTreeMap;
use std::process::Command;
use std::{env, fs};

use anyhow::Result;
use serde_json::{Value, json};
use vtn_tests::process::run;
use vtn_tests::{Namespace, Router, require, require_root};

pub const CONFIG: &str = include_str!("router.toml");

/// Runs `vtn traffic` on the router's file, and returns the streams that it reports.
pub fn generate(router: &Router, arguments: &str) -> Result<Vec<Value>> {
    let arguments: Vec<_> = ["traffic", router.write_config(CONFIG)?].into_iter().chain(arguments.split(' ')).collect();
    Ok(serde_json::from_value(router.json(&arguments)?["streams"].take())?)
}

/// A number of each stream, by VTN.
pub fn by_vtn(streams: &[Value], key: &str) -> BTreeMap<u64, u64> {
    streams.iter().map(|stream| (stream["vtn"].as_u64().unwrap(), stream[key].as_u64().unwrap())).collect()
}

/// The packets that each VTN has forwarded, if any, by `vtn stats` or `vtn replay`. None may have been dropped.
pub fn forwarded(counters: &Value) -> BTreeMap<u64, u64> {
    let vtns = counters["vtns"].as_array().unwrap();
    assert!(vtns.iter().all(|vtn| vtn["dropped"]["packets"] == 0), "{counters}");
    let counts = vtns.iter().map(|vtn| (vtn["id"].as_u64().unwrap(), vtn["forwarded"]["packets"].as_u64().unwrap()));
    counts.filter(|&(_, packets)| packets != 0).collect()
}

fn replay(router: &Router, link: &str) -> Result<Value> {
    router.json(&["replay", router.write_config(CONFIG)?, "frames.pcap", "--link", link, "--quiet"])
}

#[test]
fn a_pcap_fills_each_queue_to_its_load() -> Result<()> {
    require_root!();
    let router = Router::new(&Namespace::new("traffic")?)?;
    let streams = generate(&router, "--link core -o frames.pcap --vtn 0,1,2,3 --size 101 --load 50 --duration 2s")?;
    // With the link's overhead 101 bytes are 1,000 bits, and VTN 2 gains a label.
    let stream = |vtn, by, pps| json!({ "vtn": vtn, "by": by, "out": "out", "bytes": 101, "flows": 64, "pps": pps, "packets": 2 * pps });
    let expected =
        [(0, "plain", 250), (1, "option", 500), (2, "label", 484)].map(|(vtn, by, pps)| stream(vtn, by, pps));
    assert_eq!((&streams[..3], &streams[3]), (&expected[..], &stream(3, "option", 500)));
    let counters = replay(&router, "core")?;
    assert_eq!(forwarded(&counters), by_vtn(&streams, "packets"));
    assert_eq!(counters["verdicts"]["queued"]["packets"], 0, "the frames are evenly spaced");
    Ok(())
}

#[test]
fn a_short_duration_leaves_each_stream_a_frame() -> Result<()> {
    require_root!();
    let router = Router::new(&Namespace::new("traffic")?)?;
    let streams = generate(&router, "--link core -o frames.pcap --vtn 0,1 --size 101 --load 100 --duration 1ms")?;
    assert_eq!(by_vtn(&streams, "pps"), [(0, 500), (1, 1_000)].into());
    assert_eq!(by_vtn(&streams, "packets"), [(0, 1), (1, 1)].into());
    assert_eq!(forwarded(&replay(&router, "core")?), by_vtn(&streams, "packets"));
    Ok(())
}

#[test]
fn traffic_for_an_edge_link_matches_its_policies() -> Result<()> {
    require_root!();
    let router = Router::new(&Namespace::new("traffic")?)?;
    let streams = generate(&router, "--link edge -o frames.pcap --rate 200kbit")?;
    assert_eq!(by_vtn(&streams, "flows"), [(0, 64), (4, 7), (5, 64)].into(), "a /29 has few sources");
    assert_eq!(forwarded(&replay(&router, "edge")?), by_vtn(&streams, "packets"));
    Ok(())
}

#[test]
fn what_cannot_be_sent_is_refused() -> Result<()> {
    require_root!();
    let router = Router::new(&Namespace::new("traffic")?)?;
    fs::hard_link(router.folder().join(router.write_config(CONFIG)?), router.folder().join("alias"))?;
    for (arguments, cause) in [
        ("-o alias", "is also the input"),
        ("-o x --vtn 9", "has no VTN 9"),
        ("-o vtn.toml", "is also the input"),
        ("-o x --format pktgen --by option", "cannot write a Hop-by-Hop header"),
        ("-o x --vtn 1 --size 2000", "ends as too_big"),
        ("-o x --rate 100gbit", "a pcap gets at most"),
    ] {
        let error = generate(&router, &format!("--link core {arguments}")).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
        assert!(!router.folder().join("x").exists());
        assert_eq!(fs::read_to_string(router.folder().join("vtn.toml"))?, CONFIG);
    }
    Ok(())
}

#[test]
fn trex_reads_the_profile_and_its_frames_reach_their_vtns() -> Result<()> {
    require_root!();
    let python = env::var_os("VTN_TREX_PYTHON").unwrap_or_default();
    require!(!python.is_empty(), "VTN_TREX_PYTHON must name a Python that has the package lbr-trex-client");
    let router = Router::new(&Namespace::new("traffic")?)?;
    for (link, count) in [("core", 6), ("edge", 3)] {
        let streams = generate(&router, &format!("--link {link} --format trex -o streams.py"))?;
        let mut load = Command::new(&python);
        load.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/traffic/trex_frames.py"));
        let loaded = run(load.args(["streams.py", "frames.pcap"].map(|name| router.folder().join(name))))?;
        assert_eq!(by_vtn(&serde_json::from_str::<Vec<_>>(&loaded)?, "pps"), by_vtn(&streams, "pps"));
        assert_eq!((forwarded(&replay(&router, link)?), streams.len()), (by_vtn(&streams, "flows"), count));
    }
    Ok(())
}
