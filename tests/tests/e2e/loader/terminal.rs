//! What differs on a terminal: secrets are hidden, and long work shows progress.

use std::fs::{self, File, Permissions};
use std::io::Read;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::process::{Command, Stdio};

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use vtn_tests::process::{Daemon, wait_for};
use vtn_tests::require_root;

use super::*;

const SECRET: &str = "S3CRET";
const ERASE_LINE: &str = "\x1b[2K";

/// A command whose output and errors go to a terminal.
struct Terminal {
    process: Daemon,
    master: PtyMaster,
    shown: Vec<u8>,
}

impl Terminal {
    fn start(mut command: Command) -> Result<Self> {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;
        grantpt(&master).and_then(|()| unlockpt(&master))?;
        let slave = File::options().write(true).custom_flags(libc::O_NOCTTY).open(ptsname_r(&master)?)?;
        let process = Daemon::spawn(command.env("TERM", "xterm").stdout(slave.try_clone()?).stderr(slave))?;
        Ok(Self { process, master, shown: Vec::new() })
    }

    /// All that has been written so far.
    fn text(&mut self) -> String {
        // It ends with an error, whether nothing more has come yet or the command has gone.
        _ = self.master.read_to_end(&mut self.shown);
        String::from_utf8_lossy(&self.shown).into()
    }

    /// All that the command writes, which must succeed.
    fn finish(mut self) -> Result<String> {
        let status = wait_for("the command to end", PATIENCE * 6, || {
            self.text();
            self.process.status()
        })?;
        let text = self.text();
        ensure!(status.success(), "{status}: {text}");
        Ok(text)
    }
}

#[test]
fn keys_are_shown_only_in_a_backup_or_on_request() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let on_terminal = |args: &[&str]| Terminal::start(line.router.command(args))?.finish();
    assert!(!on_terminal(&["show", "config"])?.contains("--secrets"));
    let isis =
        format!("[isis]\nsystem_id = '0000.0000.0001'\n[[isis.key]]\nalgorithm = 'hmac-sha256'\nsecret = '{SECRET}'\n");
    line.router.apply(&(line.config() + &isis))?;

    let masked = on_terminal(&["show", "config"])?;
    assert_says(&masked, &["(hidden)", "--secrets"]);
    assert!(!masked.contains(SECRET), "{masked}");
    assert_says(&on_terminal(&["show", "config", "--secrets"])?, &[SECRET]);
    for (flags, is_shown) in [(&[][..], true), (&["--json"], false), (&["--json", "--secrets"], true)] {
        let piped = line.router.attempt(&[&["show", "config"], flags].concat())?;
        assert_eq!(String::from_utf8_lossy(&piped.stdout).contains(SECRET), is_shown, "{flags:?}");
        assert_eq!(stderr(&piped).is_empty(), is_shown, "{flags:?}");
    }

    let path = line.router.folder().join("backup.toml");
    for (mode, is_warned) in [(0o600, false), (0o640, true), (0o604, true)] {
        let file = File::create(&path)?;
        file.set_permissions(Permissions::from_mode(mode))?;
        let output = line.router.command(&["show", "config"]).stdout(file).stderr(Stdio::piped()).output()?;
        assert_says(&fs::read_to_string(&path)?, &[SECRET]);
        assert_eq!(stderr(&output).contains("chmod 600"), is_warned, "{mode:o}");
    }
    Ok(())
}

#[test]
fn a_slow_apply_shows_progress_on_a_terminal_alone() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    line.out0.add_address("10.2.0.254/24")?;
    // `apply` waits for a gateway, and nobody has these addresses.
    let silent = |host| {
        let route =
            format!("[[route]]\nprefix = '10.9.0.0/16'\nvia = [{{ link = 'out0', gateway = '10.2.0.{host}' }}]\n");
        line.router.write_config(&(line.config() + &route))
    };
    let text = Terminal::start(line.router.command(&["apply", silent(77)?]))?.finish()?;
    let (spinning, after) = text.rsplit_once(ERASE_LINE).with_context(|| format!("nothing was erased: {text:?}"))?;
    assert_says(spinning, &["applying (", "s)"]);
    assert!(!spinning.contains("warning") && !spinning.contains("route") && !after.contains("applying"), "{text:?}");
    assert_says(after, &["warning", "10.2.0.77", "1 added"]);

    let piped = line.router.command(&["apply", silent(78)?]).env("TERM", "xterm").output()?;
    assert_says(&stderr(&piped), &["10.2.0.78"]);
    assert!(stderr(&piped).lines().all(|line| line.starts_with("warning: ")), "{:?}", stderr(&piped));
    Ok(())
}

#[test]
fn waiting_for_the_lock_shows_progress() -> Result<()> {
    require_root!();
    let line = Line::start()?;
    let lock = File::open(line.state_dir().join("lock"))?;
    lock.lock()?;
    let mut terminal = Terminal::start(line.router.command(&["route", "add", "192.0.2.0/24", "--drop"]))?;
    wait_for("the spinner", PATIENCE * 2, || Ok(terminal.text().contains("waiting for the lock").then_some(())))?;
    lock.unlock()?;
    let text = terminal.finish()?;
    assert_says(text.rsplit_once(ERASE_LINE).context("nothing was erased")?.1, &["+ route 192.0.2.0/24", "1 added"]);
    Ok(())
}
