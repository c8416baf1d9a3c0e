//! What others remove, with no daemon: `doctor` and `--dry-run` name it, and `apply` puts it back.

use vtn_tests::require_root;
use vtn_tests::xdp::Program;

use super::changes::loses_nothing;
use super::*;

/// A command, the device that it harms, and what is said of that.
const HARM: [(&str, &str, &str); 10] = [
    ("tc qdisc del dev out0 root; tc qdisc add dev out0 root handle 76: htb default 9", "out0", "HTB qdisc is gone"),
    ("tc filter del dev in0 ingress", "in0", "tc filter is gone"),
    ("tc qdisc del dev in0 clsact", "in0", "tc filter is gone"),
    ("tc qdisc del dev out0 root", "out0", "HTB qdisc is gone"),
    ("tc qdisc replace dev out0 root pfifo", "out0", "HTB qdisc is gone"),
    ("tc class del dev out0 classid 76:202", "out0", "HTB classes"),
    ("tc class change dev out0 classid 76:202 htb rate 100mbit ceil 1gbit", "out0", "HTB classes"),
    ("tc qdisc replace dev out0 parent 76:202 handle 9: pfifo", "out0", "HTB classes"),
    ("tc class add dev out0 parent 76:202 classid 76:999 htb rate 1mbit", "out0", "HTB classes"),
    ("ethtool -K in0 rxvlan on", "in0", "offload"),
];

#[test]
fn what_was_removed_is_named_and_put_back() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.in0.offloads("rxvlan on")?;
    let before = line.snapshot()?;
    line.router.apply(&line.config())?;
    // The reference count of a qdisc that replaced another differs.
    let state =
        || anyhow::Ok(line.snapshot()?.lines().map(|it| it.split(" refcnt").next().unwrap_or(it).to_owned()).collect());
    let whole: std::collections::BTreeSet<_> = state()?;
    for (command, device, words) in HARM {
        command.split(';').try_for_each(|command| line.inside().output(command).map(drop))?;
        let harmed = state()?;
        assert_says(&line.doctor(true)?, &[words]);
        assert_says(&line.router.output(&["apply", "vtn.toml", "--dry-run"])?, &[&format!("! {device}: "), words]);
        let refused = line.router.write_config(&(line.config() + "[[link]]\nname = 'absent0'"))?;
        assert_refused(&line.router.attempt(&["apply", refused])?, 1, &["no device absent0"]);
        assert_eq!(state()?, harmed);
        assert_says(&line.router.apply(&line.config())?, &[&format!("! {device}: "), words, "1 put back"]);
        assert_eq!(state()?, whole, "after `{command}`");
    }
    line.doctor(false)?;
    line.queues(1_000)?;
    line.router.output(&["down"])?;
    assert_eq!(line.snapshot()?, before);
    Ok(())
}

#[test]
fn the_filter_for_many_classes_is_put_back() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    let queue = |id| format!("[[vtn]]\nid = {id}\n[[queue]]\nlink = 'out0'\nvtns = [{id}]\nrate = '1mbit'\n");
    let config = line.config() + &(1_000..1_300).map(queue).collect::<String>();
    line.router.apply(&config)?;
    line.inside().output("tc filter del dev out0 parent 76:")?;
    assert_says(&line.router.apply(&config)?, &["! out0: ", "HTB classes"]);
    assert_says(&line.inside().output("tc filter show dev out0 parent 76:")?, &["vtn_shards"]);
    assert_eq!(line.router.apply(&config)?, "no changes\n");
    Ok(())
}

#[test]
fn one_links_trouble_blocks_no_other_change() -> Result<()> {
    require_root!("bpftool");
    let line = Line::new()?;
    let (far, spare) = veth((&line.a.namespace, "a1"), (line.inside(), "spare0"))?;
    far.enable_gro()?;
    let config = line.config() + "[[link]]\nname = 'spare0'\n";
    line.router.apply(&config)?;
    line.inside().output(&format!("bpftool link detach pinned {}/xdp-{}", line.pin_dir().display(), spare.index))?;
    assert_says(&line.doctor(true)?, &["XDP program is no longer attached"]);
    let foreign = Program::pass(&spare)?;

    let config = config.replace("100mbit", "50mbit");
    assert_says(&line.warnings(&config)?, &["spare0 could not be set up", "already runs the XDP program"]);
    assert_eq!(line.router.json(&["stats"])?["queues"][2]["rate"], 50_000_000);
    line.forwards()?;
    let about_it = line.router.write_config(&format!("{config}bandwidth = '1gbit'\n"))?;
    assert_refused(&line.router.attempt(&["apply", about_it])?, 1, &["spare0", "--force"]);

    drop(foreign);
    assert_says(&line.router.apply(&config)?, &["! spare0: the router's XDP program"]);
    line.doctor(false).map(drop)
}

#[test]
fn a_link_that_another_program_has_taken_goes_on_sending() -> Result<()> {
    require_root!("bpftool");
    let line = Line::start()?;
    line.inside().output(&format!(
        "bpftool link detach pinned {}/xdp-{}",
        line.pin_dir().display(),
        line.out0.index
    ))?;
    let foreign = Program::pass(&line.out0)?;
    line.inside().output("tc qdisc del dev out0 root")?;
    assert_says(&line.router.apply(&line.config())?, &["! out0: the router's HTB qdisc", "1 put back"]);
    assert_eq!(line.inside().output("tc filter show dev out0 ingress")?, "", "nothing keeps forged tags from it");
    loses_nothing(&line, || {
        (0..5).try_for_each(|_| line.router.apply(&line.config()).map(drop))?;
        drop(foreign);
        line.router.apply(&line.config()).map(drop)
    })?;
    line.doctor(false).map(drop)
}

#[test]
fn a_link_that_is_stored_as_down_is_warned_of() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    line.b.set("down")?;
    let dry_run = line.router.attempt(&["apply", "vtn.toml", "--dry-run"])?;
    assert_says(&stderr(&dry_run), &["out0 has changed since the tables were written"]);
    assert_says(&line.warnings(&line.config())?, &["out0 is down or has no carrier", "vtn run"]);
    let wanted = line.warnings(&line.config().replacen("name = 'out0'", "name = 'out0'\ndown = true", 1))?;
    assert!(!wanted.contains("no carrier"), "{wanted}");
    Ok(())
}
