//! An instance's files: whose they are, who can open them, and what happens when they are damaged.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use nix::sys::signal::Signal;
use vtn_tests::process::{Daemon, capture, run, wait_for};
use vtn_tests::require_root;
use vtn_tests::router::binary;
use vtn_tests::xdp::Program;

use super::changes::{delivers_all, loses_nothing};
use super::*;

const RECORDS: [&str; 2] = ["router.json", "router-copy.json"];
const MARK: &str = ".vtn-instance";
const NO_SUCH_LINK: &str = "[[link]]\nname = 'absent0'";

type Damage = fn(&Path) -> std::io::Result<()>;
const CUT: Damage = |path| fs::File::options().write(true).open(path)?.set_len(40);
const DAMAGES: [Damage; 4] =
    [CUT, |path| fs::write(path, ""), |path| fs::write(path, [0; 300]), |path| fs::remove_file(path)];

/// The mode and the contents of everything below a folder. Symbolic links are not followed.
fn tree(folder: &Path) -> Result<BTreeMap<PathBuf, (u32, Vec<u8>)>> {
    let mut all = BTreeMap::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let found = fs::symlink_metadata(&path)?;
        if found.is_dir() {
            all.extend(tree(&path)?);
        }
        let contents = if found.is_file() { fs::read(&path)? } else { Vec::new() };
        all.insert(path, (found.permissions().mode() & 0o777, contents));
    }
    Ok(all)
}

fn plant(path: &Path, text: &str) -> Result<()> {
    fs::create_dir_all(path.parent().context("no folder")?)?;
    fs::write(path, text)?;
    Ok(fs::set_permissions(path, Permissions::from_mode(0o644))?)
}

fn succeeds(output: Output) -> Result<String> {
    ensure!(output.status.success(), "{}", stderr(&output));
    Ok(stderr(&output))
}

impl Line {
    /// Leaves the files as the first release does: with no mark, no copy and no checksums, and open to all.
    fn age(&self) -> Result<()> {
        let folder = self.state_dir();
        [MARK, RECORDS[1]].iter().try_for_each(|name| fs::remove_file(folder.join(name)))?;
        for path in ["host", "resources", "books"].map(|name| folder.join(name)) {
            let bytes = fs::read(&path)?;
            fs::write(&path, &bytes[..bytes.len() - 4])?;
        }
        for path in tree(&folder)?.into_keys().filter(|path| !path.ends_with("lock")).chain([self.pin_dir()]) {
            fs::set_permissions(&path, Permissions::from_mode(if path.is_dir() { 0o755 } else { 0o644 }))?;
        }
        Ok(())
    }

    /// Runs `vtn down`, and returns the warnings.
    fn down(&self) -> Result<String> {
        succeeds(self.router.attempt(&["down"])?)
    }

    /// A program, run by an unprivileged user in this group.
    fn as_user(&self, group: u32, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = self.inside().command("setpriv");
        command.args(["--reuid=65534", &format!("--regid={group}"), "--clear-groups"]).arg(program);
        command
    }

    /// `vtn` under a umask.
    fn with_umask(&self, umask: &str, args: &[&str]) -> Result<Command> {
        // So that dropping the router runs `down`.
        self.router.command(&[]);
        let mut command = self.inside().command("sh");
        command.args(["-c", &format!("umask {umask}; exec \"$@\""), "sh"]).arg(binary()?);
        command.args(["--instance", self.router.instance()]).args(args).current_dir(self.router.folder());
        Ok(command)
    }

    /// Checks that another user can open none of the files, nor look at the pins.
    fn is_private(&self) -> Result<()> {
        let paths: Vec<_> = tree(&self.state_dir())?.into_keys().chain([self.pin_dir()]).collect();
        ensure!(paths.iter().any(|path| path.ends_with("objects/sources")));
        for path in paths {
            let may = |access| anyhow::Ok(self.as_user(65_534, "test").arg(access).arg(&path).status()?.success());
            ensure!(!may("-r")? && !may("-w")?, "another user can open {}", path.display());
            ensure!(!path.is_dir() || fs::metadata(&path)?.permissions().mode() & 0o777 == 0o700);
        }
        Ok(())
    }
}

#[test]
fn a_folder_that_is_no_instance_is_left_as_it_is() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    let run_dir = line.router.folder().join("run");
    let planted = [
        ("notes", "keep.txt"),
        ("a", "host"),
        ("b", "objects"),
        ("c", "objects/keep.txt"),
        ("d", "objects/sources"),
        ("e", "lock"),
        ("f", "router.json"),
        ("g", "books/keep.txt"),
        ("h", "rollback.new"),
        ("i", "api.sock"),
    ];
    planted.iter().try_for_each(|(name, file)| plant(&run_dir.join(name).join(file), "1234\n"))?;
    plant(&run_dir.join("file"), "mine")?;
    symlink("notes", run_dir.join("link"))?;
    fs::create_dir(run_dir.join("j"))?;
    symlink("../notes/keep.txt", run_dir.join("j/lock"))?;
    let before = tree(&run_dir)?;

    let vtn = |name: &str, args: &[&str]| {
        let mut command = line.inside().command(binary()?);
        command.env("VTN_RUN_DIR", &run_dir).current_dir(line.router.folder());
        capture(command.args(["--instance", name]).args(args), &[])
    };
    let file = line.router.write_config(NO_SUCH_LINK)?;
    for name in planted.map(|(name, _)| name).into_iter().chain(["link", "j"]) {
        assert_says(&String::from_utf8(vtn(name, &["down"])?.stdout)?, &["was not running"]);
        assert_refused(&vtn(name, &["stats"])?, 1, &["is not running"]);
        let cause = if name == "notes" { "no device absent0" } else { "is not vtn's" };
        assert_refused(&vtn(name, &["apply", file])?, 1, &[cause]);
        assert_eq!(tree(&run_dir)?, before, "{name}");
    }
    for args in [&["down"][..], &["apply", file]] {
        assert_refused(&vtn("file", args)?, 1, &["Not a directory"]);
    }
    assert_eq!(tree(&run_dir)?, before);
    assert_eq!(vtn("notes", &["show", "instances", "--json"])?.stdout.trim_ascii(), b"[]");
    Ok(())
}

#[test]
fn foreign_files_among_an_instances_own_outlast_it() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let (folder, outside) = (line.state_dir(), line.router.folder().join("outside"));
    let foreign = [folder.join("keep.txt"), folder.join("objects/keep.txt"), folder.join("old/host"), outside.clone()];
    let check = || {
        foreign.iter().try_for_each(|path| plant(path, "mine"))?;
        symlink(&outside, folder.join("router.new"))?;
        symlink(&outside, folder.join("rollback.toml"))?;
        fs::create_dir(line.pin_dir().join("mine"))?;
        fs::remove_file(folder.join("books"))?;
        for _ in 0..2 {
            line.router.apply(&line.config())?;
            line.forwards()?;
            plant(&folder.join("host.new"), "a draft that a killed writer left")?;
            line.down()?;
            let files = tree(&folder)?.into_keys().filter(|path| path.is_file() && !path.is_symlink());
            ensure!(files.count() == 4 && folder.join(MARK).exists(), "{:?}", tree(&folder)?.keys());
            for path in &foreign {
                ensure!(fs::read(path)? == b"mine" && fs::metadata(path)?.permissions().mode() & 0o777 == 0o644);
            }
            ensure!(tree(&line.pin_dir())?.into_keys().eq([line.pin_dir().join("mine")]));
            ensure!(!line.router.output(&["show", "instances"])?.lines().any(|name| name == line.router.instance()));
        }
        Ok(())
    };
    let checked = check();
    line.down()?;
    _ = [line.state_dir(), line.pin_dir()].map(fs::remove_dir_all);
    checked
}

#[test]
fn no_other_user_can_open_a_file_whatever_the_umask() -> Result<()> {
    require_root!("setpriv");
    let line = Line::new()?;
    let apply = ["apply", line.router.write_config(&line.config())?];
    run(&mut line.with_umask("0", &apply)?)?;
    line.is_private()?;
    line.age()?;
    assert!(line.is_private().is_err());
    run(&mut line.with_umask("0", &["link", "up", "in0"])?)?;
    line.is_private()
}

#[test]
fn the_apis_group_gets_through_and_others_are_told_what_they_lack() -> Result<()> {
    const GROUP: u32 = 54_321;
    require_root!("setpriv");
    let line = Line::new()?;
    let (folder, copy) = (line.router.folder(), line.router.folder().join("vtn"));
    // The build folder may be closed to other users.
    run(Command::new("install").arg(binary()?).arg(&copy))?;
    fs::set_permissions(folder, Permissions::from_mode(0o755))?;
    plant(&folder.join("vtn.toml"), &format!("{}[api]\ngroup = {GROUP}", line.config()))?;
    let vtn = |group, args: &str| {
        let mut command = line.as_user(group, &copy);
        capture(command.current_dir(folder).args(["--instance", line.router.instance()]).args(args.split(' ')), &[])
    };
    let daemon = Daemon::spawn(&mut line.with_umask("077", &["run", "vtn.toml"])?)?;
    let is_open =
        || fs::metadata(line.state_dir().join("api.sock")).is_ok_and(|it| it.permissions().mode() & 0o60 != 0);
    wait_for("the socket to be opened to the group", PATIENCE, || Ok(is_open().then_some(())))?;
    succeeds(vtn(GROUP, "route add 192.0.2.0/24 --drop")?)?;
    assert_refused(&vtn(65_534, "route add 192.0.2.0/25 --drop")?, 1, &["join the `group`"]);
    line.is_private()?;
    daemon.stop(Signal::SIGTERM)?;
    for args in ["show links", "show config", "stats", "down", "apply vtn.toml --dry-run"] {
        let output = vtn(GROUP, args)?;
        assert_refused(&output, 1, &["CAP_NET_ADMIN", "sudo"]);
        assert!(!stderr(&output).contains("denied"), "{}", stderr(&output));
    }
    assert_says(&String::from_utf8(vtn(GROUP, "show instances")?.stdout)?, &[line.router.instance()]);
    Ok(())
}

#[test]
fn the_copy_of_a_damaged_record_restores_everything() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    line.in0.offloads("rxvlan on")?;
    let (before, record) = (line.snapshot()?, line.state_dir().join(RECORDS[0]));
    line.router.apply(&line.config())?;
    loses_nothing(&line, || {
        for damage in DAMAGES {
            damage(&record)?;
            assert_eq!(line.shown(1, "state")?, "up");
            assert_says(&line.warnings(&line.config())?, &["router.json", "its copy"]);
            assert!(!line.warnings(&line.config())?.contains("router.json"));
        }
        Ok(())
    })?;
    CUT(&record)?;
    assert_says(&line.down()?, &["router.json", "its copy"]);
    assert_eq!(line.snapshot()?, before);
    Ok(())
}

#[test]
fn without_any_record_apply_recovers_under_traffic() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    line.router.output(&["route", "add", "192.0.2.0/24", "--drop"])?;
    let objects = line.router.output(&["show", "config"])?;
    delivers_all(&line, || {
        for damage in DAMAGES {
            line.age()?;
            damage(&line.state_dir().join(RECORDS[0]))?;
            assert_refused(&line.router.attempt(&["stats"])?, 1, &["router.json", "vtn apply", "vtn down"]);
            assert_says(&succeeds(line.router.attempt(&["apply", "vtn.toml", "--dry-run"])?)?, &["by the pins"]);
            assert_says(&line.warnings(&line.config())?, &["router.json", "in0, out0", "by the pins"]);
            assert_eq!(line.router.output(&["show", "config"])?, objects);
        }
        Ok(())
    })?;
    line.doctor(false).map(drop)
}

#[test]
fn a_daemon_recovers_at_its_start_and_by_an_apply() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let damage = || RECORDS.iter().try_for_each(|name| CUT(&line.state_dir().join(name)));
    damage()?;
    let log = line.router.folder().join("log");
    let _daemon = Daemon::spawn(line.router.command(&["run", "vtn.toml"]).stderr(fs::File::create(&log)?))?;
    wait_for("the warning", PATIENCE, || Ok(fs::read_to_string(&log)?.contains("by the pins").then_some(())))?;
    line.router.apply(&line.config())?;
    damage()?;
    line.router.apply(&line.config())?;
    line.forwards()?;
    line.counts("/vtns/1/forwarded/packets", 1)?;
    damage()?;
    assert_says(&line.down()?, &["by the pins"]);
    assert_eq!(line.program()?, None);
    Ok(())
}

#[test]
fn without_any_record_down_removes_what_is_ours_and_nothing_else() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    let mut ports = Vec::new();
    for name in ["member0", "former0", "theirs0", "foreign0"] {
        ports.push(veth((&line.b.namespace, name), (line.inside(), name))?.1);
    }
    let member = |id, name| {
        format!("[[vtn]]\nid = {id}\n[[queue]]\nlink = 'out0'\nvtns = [{id}]\nrate = '1mbit'\nmember = '{name}'\n")
    };
    let config = line.config() + &member(7, "member0");
    // The devmap keeps a member that was given up, and here another instance takes that device.
    line.router.apply(&(config.clone() + &member(8, "former0")))?;
    line.router.apply(&config)?;
    let _other = Router::start(
        line.inside(),
        &format!("[[link]]\nname = 'theirs0'\n{}", member(8, "former0").replace("out0", "theirs0")),
    )?;
    let _foreign = Program::pass(&ports[3])?;
    line.inside().output("tc qdisc add dev foreign0 root handle 76: htb")?;
    let state = |devices: &[&str]| {
        let commands = |it| {
            [
                format!("ip link show {it}"),
                format!("tc qdisc show dev {it}"),
                format!("tc filter show dev {it} ingress"),
            ]
        };
        let text = devices.iter().flat_map(commands).map(|command| line.inside().output(&command));
        let text = text.collect::<Result<String>>()?;
        anyhow::Ok(text.lines().filter_map(|line| line.split(" direct_packets_stat").next()).collect::<String>())
    };
    let (ours, others) = (["in0", "out0", "member0"], ["former0", "theirs0", "foreign0"]);
    let before = state(&others)?;

    for damage in [CUT, |path: &Path| fs::remove_file(path)] {
        line.router.apply(&config)?;
        assert_eq!(state(&ours)?.matches("qdisc htb 76:").count(), 3);
        for path in tree(&line.state_dir())?.into_keys().filter(|path| path.is_file()) {
            damage(&path)?;
        }
        let mut elsewhere = line.a.namespace.command(binary()?);
        let refused = capture(elsewhere.args(["--instance", line.router.instance(), "down"]), &[])?;
        assert_refused(&refused, 1, &["another network namespace"]);

        assert_says(&line.down()?, &["in0, out0, member0", "cannot restore offloads"]);
        let left = state(&ours)?;
        assert!(!["xdp", "htb", "bpf"].iter().any(|ours| left.contains(ours)), "{left}");
        assert!(!line.state_dir().exists() && !line.pin_dir().exists());
        assert_eq!(state(&others)?, before);
    }
    Ok(())
}

#[test]
fn a_record_of_a_later_format_is_refused_though_its_copy_is_readable() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let path = line.state_dir().join(RECORDS[0]);
    let record = fs::read(&path)?;
    fs::write(&path, r#"{"format":2}"#)?;
    let outputs = [&["down"][..], &["apply", "vtn.toml"], &["stats"]].map(|args| line.router.attempt(args));
    fs::write(&path, record)?;
    for output in outputs {
        assert_refused(&output?, 1, &["format 2", "later release"]);
    }
    line.forwards()
}

#[test]
fn damaged_caches_mislead_neither_readers_nor_the_next_writer() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let flip: Damage = |path| {
        let mut bytes = fs::read(path)?;
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        fs::write(path, bytes)
    };
    let queues = || line.router.output(&["show", "queues"]);
    let (links, before) = (line.router.output(&["show", "links"])?, queues()?);
    for name in ["host", "resources", "books"] {
        for damage in [flip, |path| fs::write(path, [1])].into_iter().chain(DAMAGES.into_iter().skip(1)) {
            let program = line.program()?;
            damage(&line.state_dir().join(name))?;
            assert_eq!((&line.router.output(&["show", "links"])?, &queues()?), (&links, &before), "{name}");
            assert_eq!(line.router.stats()?["vtns"][1]["name"], "control");
            line.router.apply(&line.config())?;
            assert_eq!(line.program()? != program, name == "books");
            line.forwards()?;
        }
    }
    Ok(())
}
