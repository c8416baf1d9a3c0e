//! An `apply` that is refused, or fails, leaves everything as it was.

use std::process::Command;
use std::{fs, os::unix::fs::PermissionsExt};

use vtn_tests::process::capture;
use vtn_tests::require_root;
use vtn_tests::xdp::Program;

use super::*;

impl Line {
    fn refuses(&self, config: &str, flags: &[&str], words: &[&str]) -> Result<()> {
        let state = || anyhow::Ok((self.snapshot()?, self.router.attempt(&["show", "config"])?.stdout));
        let before = state()?;
        assert_refused(
            &self.router.attempt(&[&["apply", self.router.write_config(config)?], flags].concat())?,
            1,
            words,
        );
        assert_eq!(state()?, before);
        Ok(())
    }
}

#[test]
fn a_bad_file_or_a_missing_device_changes_nothing() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    let good = line.config();
    for running in [false, true] {
        if running {
            line.router.apply(&good)?;
        }
        line.refuses(&good.replace("rate =", "rat ="), &[], &["vtn.toml:19", "rat = '100mbit'", "\"rate\""])?;
        line.refuses("", &[], &["it is empty"])?;
        for flags in [&[][..], &["--dry-run"]] {
            line.refuses(&good.replace("out0", "out1"), flags, &["vtn.toml:10", "no device out1", "\"out0\""])?;
            // Only the device says how fast the link is.
            line.refuses(&good.replace("100mbit", "11gbit"), flags, &["vtn.toml:19", "10gbit"])?;
        }
        line.refuses(&format!("{good}[[link]]\nname = 'lo'"), &[], &["not an Ethernet device"])?;
    }
    line.forwards()
}

#[test]
fn anothers_qdisc_is_replaced_only_by_force() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.inside().output("tc qdisc add dev out0 root handle 5: tbf rate 1mbit burst 4k limit 4k")?;
    for flags in [&[][..], &["--dry-run"]] {
        line.refuses(&line.config(), flags, &["out0", "tbf 5:", "--force"])?;
    }
    line.router.output(&["apply", "vtn.toml", "--force"])?;
    line.forwards()
}

#[test]
fn a_failure_half_way_is_undone() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    // The links are attached in the order of their names, and not even --force can take a BPF link's place.
    let (_, free) = veth((&line.a.namespace, "a1"), (line.inside(), "spare0"))?;
    let (_, taken) = veth((&line.a.namespace, "a2"), (line.inside(), "spare1"))?;
    free.offloads("rxvlan on")?;
    let _foreign = Program::pass(&taken)?;
    let spares = || anyhow::Ok(line.inside().ip("link show")? + &line.inside().output("ethtool -k spare0")?);
    let greedy = line.config().replace("100mbit", "5mbit") + "[[link]]\nname = 'spare0'\n[[link]]\nname = 'spare1'\n";
    for running in [false, true] {
        if running {
            line.router.apply(&line.config())?;
        }
        let before = spares()?;
        line.refuses(&greedy, &[], &["spare1", "\"pass\"", "--force"])?;
        line.refuses(&greedy, &["--force"], &["spare1", "BPF link"])?;
        assert_eq!(spares()?, before);
    }
    line.forwards()?;
    assert_eq!(line.router.apply(&line.config())?, "no changes\n");
    Ok(())
}

#[test]
fn a_failure_half_way_does_not_go_back_to_a_store_that_is_missing() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let (_, taken) = veth((&line.a.namespace, "a1"), (line.inside(), "spare0"))?;
    let _foreign = Program::pass(&taken)?;
    let instance = vtn_router::linux::Instance::new(line.router.instance())?;
    fs::remove_file(instance.state_dir().join("objects/sources"))?;
    let file = line.router.write_config(&(line.config() + "[[link]]\nname = 'spare0'\n"))?;
    assert_refused(&line.router.attempt(&["apply", file, "--force"])?, 1, &["BPF link", "damaged"]);
    line.forwards()?;
    line.router.apply(&line.config())?;
    line.forwards()
}

#[test]
fn another_namespace_can_read_an_instance_and_not_change_it() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let vtn = |args: &[&str]| {
        let mut command = line.a.namespace.command(vtn_tests::router::binary()?);
        capture(command.current_dir(line.router.folder()).args(["--instance", line.router.instance()]).args(args), &[])
    };
    assert!(vtn(&["show", "links"])?.status.success());
    assert_refused(&vtn(&["apply", "vtn.toml"])?, 1, &["another network namespace", "--instance"]);
    assert_refused(&vtn(&["down"])?, 1, &["another network namespace"]);
    line.forwards()
}

#[test]
fn without_privileges_only_check_works_and_the_rest_say_why() -> Result<()> {
    require_root!("setpriv");
    let line = Line::start()?;
    // The build folder may be closed to other users.
    let (folder, copy) = (line.router.folder(), line.router.folder().join("vtn"));
    fs::set_permissions(folder, fs::Permissions::from_mode(0o755))?;
    vtn_tests::process::run(Command::new("cp").arg(vtn_tests::router::binary()?).arg(&copy))?;
    let vtn = |args: &str| {
        let mut command = line.inside().command("setpriv");
        command.args(["--reuid=65534", "--regid=65534", "--clear-groups"]).arg(&copy).current_dir(folder);
        capture(command.args(["--instance", line.router.instance()]).args(args.split(' ')), &[])
    };
    assert!(vtn("check vtn.toml")?.status.success());
    for args in ["apply vtn.toml", "down", "stats", "show links", "capture", "explain vtn.toml --link in0 --dst ::2"] {
        assert_refused(&vtn(args)?, 1, &["CAP_NET_ADMIN", "sudo"]);
    }
    let doctor = vtn("doctor vtn.toml")?;
    assert_refused(&doctor, 1, &[]);
    assert_says(&String::from_utf8(doctor.stdout)?, &["privileges", "sudo", "driver veth"]);
    line.forwards()
}
