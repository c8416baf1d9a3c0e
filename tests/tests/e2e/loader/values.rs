//! Values on the command line, and what `show` and `check` make of stored objects and of files.

use std::fs;
use std::os::unix::{fs::PermissionsExt, process::CommandExt};
use std::process::Command;

use serde_json::json;
use vtn_tests::process::{capture, run, wait_for};
use vtn_tests::require_root;
use vtn_tests::router::binary;

use super::*;

const VIDEO: &str = "[[vtn]]\nid = 200\nname = 'video'\n";
const NEXT_HOP: &str = "out0,02:00:00:00:00:09";

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

/// Of one key, the values in a list of objects.
fn column(objects: &Value, key: &str) -> Value {
    objects.as_array().into_iter().flatten().map(|object| object[key].clone()).collect()
}

fn with_video(line: &Line) -> String {
    line.config().replace("name = 'out0'", "name = 'out0'\nbandwidth = '1gbit'") + VIDEO
}

/// Adds and deletes objects by names, with `vtn` run in some way.
fn edit_by_names(line: &Line, vtn: impl Fn(&str) -> Result<Output>) -> Result<()> {
    let done = |command: &str| -> Result<()> {
        let output = vtn(command)?;
        ensure!(output.status.success(), "{command}: {}", stderr(&output));
        Ok(())
    };
    let video_queue = || -> Result<Option<Value>> {
        let queues = line.router.json(&["show", "queues"])?;
        let queue = queues.as_array().into_iter().flatten().find(|queue| queue["vtns"] == json!([200]));
        Ok(queue.map(|queue| json!([queue["rate"], queue["ceil"], queue["owner"]])))
    };
    done("queue add out0 video --rate 10% --ceil 0.25G")?;
    assert_eq!(video_queue()?, Some(json!([100_000_000, 250_000_000, "client cli"])));
    done("queue add out0 200 --rate 20M --ceil 50%")?;
    assert_eq!(video_queue()?, Some(json!([20_000_000, 500_000_000, "client cli"])));
    done("queue del out0 video")?;
    assert_eq!(video_queue()?, None);

    done(&format!("label add 1000 --vtn video --via {NEXT_HOP}"))?;
    assert_eq!(column(&line.router.json(&["show", "labels"])?, "vtn"), json!([200]));
    assert_refused(&vtn("label add 1001 --vtn vidoe")?, 1, &["not the name of a VTN", "did you mean \"video\""]);
    assert_refused(&vtn("label add 1001 --vtn 4294967296")?, 2, &["is not a VTN ID"]);

    let defaults = || -> Result<Vec<Value>> {
        let prefixes: Vec<Value> = serde_json::from_value(column(&line.router.json(&["show", "routes"])?, "prefix"))?;
        Ok(prefixes.into_iter().filter(|prefix| prefix.as_str().is_some_and(|it| it.ends_with("/0"))).collect())
    };
    assert_refused(&vtn("route del default")?, 1, &["0.0.0.0/0", "::/0"]);
    done(&format!("route add default --via {NEXT_HOP},10.2.0.1"))?;
    assert_eq!(defaults()?, ["0.0.0.0/0"]);
    done(&format!("route add default --via {NEXT_HOP},fe80::1"))?;
    assert_refused(&vtn("route del default")?, 1, &["each family", "0.0.0.0/0 or ::/0"]);
    done("route del 0.0.0.0/0")?;
    assert_eq!(defaults()?, ["::/0"]);
    done("route del default")?;
    assert!(defaults()?.is_empty());
    Ok(())
}

#[test]
fn single_changes_take_names_percentages_and_default() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.router.apply(&with_video(&line))?;
    edit_by_names(&line, |command| line.router.attempt(&words(command)))
}

#[test]
fn a_member_of_the_group_has_them_through_the_daemon() -> Result<()> {
    const NOBODY: u32 = 65_534;
    const GROUP: u32 = 54_321;
    require_root!();
    let line = Line::new()?;
    let _daemon = line.router.run(&format!("{}[api]\ngroup = {GROUP}\n", with_video(&line)), &["--log=error"])?;
    // The build's own folder may be closed to others.
    let copy = line.router.folder().join("vtn");
    fs::set_permissions(line.router.folder(), fs::Permissions::from_mode(0o755))?;
    run(Command::new("install").arg(binary()?).arg(&copy))?;
    let vtn = |command: &str| {
        let mut member = Command::new(&copy);
        member.uid(NOBODY).gid(GROUP).current_dir("/").args(["--instance", line.router.instance()]);
        capture(member.args(words(command)), &[])
    };
    wait_for("the daemon to answer", PATIENCE, || Ok(vtn("show mirrors")?.status.success().then_some(())))?;
    edit_by_names(&line, vtn)
}

#[test]
fn a_prefix_may_have_a_netmask_and_a_doubtful_one_gets_a_warning() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let vtn = |command| line.router.attempt(&words(command));
    for (command, prefix, warned) in [
        ("route add 192.0.2.0/255.255.255.128 --drop", "192.0.2.0/25", false),
        ("route add 192.0.2.7 --drop", "192.0.2.7/32", false),
        ("route add 0.0.0.0 --drop", "0.0.0.0/32", true),
    ] {
        let output = vtn(command)?;
        assert_says(&String::from_utf8_lossy(&output.stdout), &[&format!("+ route {prefix}")]);
        assert_eq!(stderr(&output).contains("has no length"), warned, "{command}");
    }
    assert_refused(&vtn("route add default --drop")?, 2, &["\"0.0.0.0/0\" or \"::/0\""]);
    assert_refused(&vtn("route add 10.0.0.0/255.0.255.0 --drop")?, 2, &["is not a prefix"]);
    Ok(())
}

#[test]
fn explain_and_traffic_take_names_lists_and_ranges() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let explain = |more: &str| line.router.json(&words(&format!("explain --link in0 --dst 2001:db8:2::9 {more}")));
    let named = explain("--vtn control --dscp ef")?;
    assert_eq!((&named["vtn"], &named), (&json!(100), &explain("--vtn 100 --dscp 46")?));
    assert_ne!(named["frame_in"], explain("--vtn 100")?["frame_in"]);
    assert_refused(&line.router.attempt(&words("explain --link in0 --dst ::1 --dscp 64"))?, 2, &["is not a DSCP"]);

    // The first policy takes the first value of the second's list.
    let policies = "
        [[policy]]
        match = { dscp = 'ef' }
        vtn = 'control'
        [[policy]]
        match = { dscp = ['ef', 'af41'], protocol = ['tcp', 'udp'], dst_port = '5000-5010', src = ['192.0.2.0/24', '2001:db8:1::/48'] }
        vtn = 'video'";
    line.router.apply(&(with_video(&line).replace("name = 'in0'", "name = 'in0'\nedge = true") + policies))?;
    assert_eq!(explain(&format!("vtn.toml --src {A6} --dscp af41 --dst-port 5010"))?["vtn"], 200);
    let traffic = line.router.json(&words("traffic vtn.toml --link in0 --vtn video --rate 1M -o frames.pcap"))?;
    assert_eq!(column(&traffic["streams"], "vtn"), json!([200]));
    let replayed = line.router.json(&words("replay vtn.toml frames.pcap --link in0"))?;
    assert_eq!(replayed["packets"][0]["vtn"], 200);
    assert_says(&line.router.output(&["show", "policies"])?, &["dscp = [46, 34]", "5000-5010"]);
    Ok(())
}

#[test]
fn only_routes_labels_and_the_configuration_need_all_stored_objects() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    let more = "
        [[locator]]
        prefix = '2001:db8:100::/48'
        vtn = 100
        [[sid]]
        address = '2001:db8:100::1'
        behavior = 'End'
        flavors = ['usd', 'psp']
        [[policy]]
        vtn = 100";
    line.router.apply(&(line.config().replace("name = 'in0'", "name = 'in0'\nedge = true") + more))?;
    let show_all = || -> Result<String> {
        let kinds = ["links", "vtns", "queues", "sids", "locators", "policies"];
        kinds.into_iter().map(|kind| line.router.output(&["show", kind])).collect()
    };
    let before = show_all()?;
    assert_says(&before, &["out0", "control", "100mbit", "psp,usd", "2001:db8:100::/48", "file"]);
    fs::write(line.state_dir().join("objects/sources"), "not what was stored")?;
    assert_eq!(show_all()?, before);
    for kind in ["routes", "labels", "config"] {
        assert_refused(&line.router.attempt(&["show", kind])?, 1, &["objects/sources"]);
    }
    Ok(())
}

#[test]
fn check_tells_every_mistake() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, RESOURCES.replace("100mbit", "100mbps").replace("name = 'control'", "nmae = 'control'"))?;
    let check = |flags: &[&str]| capture(Command::new(binary()?).arg("check").arg(file.path()).args(flags), &[]);
    assert_refused(&check(&[])?, 1, &[":14:", "did you mean \"name\"", ":19:", "\"100mbit\""]);
    let output = check(&["--json"])?;
    let report: Value = serde_json::from_slice(&output.stdout)?;
    assert_eq!((output.status.code(), column(&report["errors"], "line")), (Some(1), json!([14, 19])));
    assert_eq!(report["error"], report["errors"][0]);
    Ok(())
}
