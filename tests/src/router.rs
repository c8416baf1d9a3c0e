//! A router that is driven as users drive it: by the `vtn` command.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Arc;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use serde_json::Value;

use crate::Namespace;
use crate::cleanup::{Cleanup, uninterrupted, unique_name};
use crate::process::{Daemon, capture, run};

const ONLINE_CPUS: &str = "/sys/devices/system/cpu/online";
const NO_RELEASE: &str = "VTN_RELEASED_BIN names no released vtn";

/// The `vtn` binary: the one that `VTN_BIN` names, or else one built now from this tree.
pub fn binary() -> Result<&'static Path> {
    static FOUND: OnceLock<Result<PathBuf>> = OnceLock::new();
    let found = FOUND.get_or_init(|| env::var_os("VTN_BIN").map_or_else(build, |path| Ok(fs::canonicalize(path)?)));
    found.as_deref().map_err(|error| anyhow!("no vtn binary (VTN_BIN can name one): {error:#}"))
}

/// The released `vtn`, which `cargo xtask` builds from git's history and names in `VTN_RELEASED_BIN`.
pub fn released_binary() -> Option<&'static Path> {
    static FOUND: OnceLock<Option<PathBuf>> = OnceLock::new();
    FOUND.get_or_init(|| std::path::absolute(env::var_os("VTN_RELEASED_BIN")?).ok()).as_deref()
}

fn build() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(env!("CARGO_MANIFEST_DIR"));
    // Build scripts that watch these would run again, here and in the next ordinary build.
    for name in env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        if name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_") || name == "OUT_DIR" {
            cargo.env_remove(name);
        }
    }
    cargo.args(["build", "--package=vtn-loader", "--bin=vtn", "--message-format=json-render-diagnostics"]);
    let messages = run(cargo.args((!cfg!(debug_assertions)).then_some("--release")))?;
    let executable = |line| Some(PathBuf::from(serde_json::from_str::<Value>(line).ok()?["executable"].as_str()?));
    messages.lines().find_map(executable).context("cargo built no executable")
}

/// One instance of `vtn` in a namespace. Dropping it runs `vtn down`.
#[derive(Debug)]
pub struct Router {
    // Dropped first, while the namespace is still there.
    _cleanup: Option<Cleanup>,
    namespace: Namespace,
    binary: &'static Path,
    instance: String,
    folder: PathBuf,
    used: Arc<AtomicBool>,
    /// A file that its commands see in place of [`ONLINE_CPUS`].
    online_cpus: Option<PathBuf>,
}

impl Router {
    /// An instance with a unique name, to which nothing has been applied.
    pub fn new(namespace: &Namespace) -> Result<Self> {
        Self::named(namespace, binary()?, unique_name("r"), false)
    }

    /// The same, of the released binary from first to last.
    pub fn of_release(namespace: &Namespace) -> Result<Self> {
        Self::named(namespace, released_binary().context(NO_RELEASE)?, unique_name("r"), false)
    }

    /// The instance `default`, which something else may start. It is for a guest, where it can be nobody else's.
    pub fn of_guest(namespace: &Namespace) -> Result<Self> {
        crate::nics::Driver::here().context("this is not a guest with NICs")?;
        Self::named(namespace, binary()?, "default".into(), true)
    }

    fn named(namespace: &Namespace, binary: &'static Path, instance: String, used: bool) -> Result<Self> {
        let used = Arc::new(AtomicBool::new(used));
        let mut down = namespace.command(binary);
        down.args(["--instance", &instance, "down"]);
        let (folder, cleanup) = Cleanup::after(|| {
            let (folder, used) = (tempfile::Builder::new().prefix(&instance).tempdir()?, Arc::clone(&used));
            Ok((folder.path().to_owned(), move || {
                if used.load(Ordering::Relaxed) {
                    run(&mut down)?;
                }
                Ok(folder.close()?)
            }))
        })?;
        Ok(Self {
            _cleanup: Some(cleanup),
            namespace: namespace.clone(),
            binary,
            instance,
            folder,
            used,
            online_cpus: None,
        })
    }

    /// An instance that forwards by this configuration.
    pub fn start(namespace: &Namespace, config: &str) -> Result<Self> {
        let router = Self::new(namespace)?;
        router.apply(config)?;
        Ok(router)
    }

    /// The same instance, driven by the released binary. Dropping this does nothing.
    pub fn released(&self) -> Result<Self> {
        let binary = released_binary().context(NO_RELEASE)?;
        let (namespace, instance, folder) = (self.namespace.clone(), self.instance.clone(), self.folder.clone());
        Ok(Self {
            _cleanup: None,
            namespace,
            binary,
            instance,
            folder,
            used: Arc::clone(&self.used),
            online_cpus: self.online_cpus.clone(),
        })
    }

    /// Has its commands see this many CPUs online, by which `vtn` sizes what each may hold of a queue's burst.
    ///
    /// Every link must name `serving` as its `cpu`, since the last may not exist. `link` is a device to check this on.
    pub fn as_for_cpus(mut self, count: usize, serving: usize, link: &str) -> Result<Self> {
        let (last, file) = (serving.max(count - 1), self.folder.join("online"));
        fs::write(&file, format!("{}-{last}\n", last + 1 - count))?;
        self.online_cpus = Some(file);
        for cpu in [last, last + 1] {
            let config = self.write_config(&format!("[[link]]\nname = '{link}'\ncpu = {cpu}\n"))?;
            let output = self.attempt(&["apply", "--dry-run", config])?;
            let complaint = String::from_utf8_lossy(&output.stderr);
            let is_right = if cpu == last { output.status.success() } else { complaint.contains("is not online") };
            ensure!(is_right, "vtn does not take CPU {last} for the last that is online: {complaint}");
        }
        Ok(self)
    }

    /// Its `--instance`.
    pub fn instance(&self) -> &str {
        &self.instance
    }

    /// A temporary folder of its own, in which its commands run.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Writes `vtn.toml` in its folder, and returns that name.
    pub fn write_config(&self, config: &str) -> Result<&'static str> {
        const NAME: &str = "vtn.toml";
        fs::write(self.folder.join(NAME), config)?;
        Ok(NAME)
    }

    /// `vtn --instance ...` with these arguments, in its namespace.
    pub fn command(&self, args: &[&str]) -> Command {
        self.used.store(true, Ordering::Relaxed);
        let mut command = self.namespace.command(self.binary);
        command.current_dir(&self.folder).args(["--instance", &self.instance]).args(args);
        if let Some(file) = &self.online_cpus {
            bind_over(&mut command, file.clone(), ONLINE_CPUS);
        }
        command
    }

    /// Runs a command that may fail.
    pub fn attempt(&self, args: &[&str]) -> Result<Output> {
        uninterrupted(|| capture(&mut self.command(args), &[]))
    }

    /// Runs a command that must succeed, and returns what it printed.
    pub fn output(&self, args: &[&str]) -> Result<String> {
        uninterrupted(|| run(&mut self.command(args)))
    }

    /// Runs a command with `--json`, and parses what it printed.
    pub fn json(&self, args: &[&str]) -> Result<Value> {
        let text = self.output(&[args, &["--json"]].concat())?;
        serde_json::from_str(&text).with_context(|| format!("vtn {args:?} printed no JSON: {text}"))
    }

    /// Runs `vtn apply` on this configuration, and returns what it printed.
    pub fn apply(&self, config: &str) -> Result<String> {
        self.output(&["apply", self.write_config(config)?])
    }

    /// Starts `vtn run` on this configuration, with more arguments.
    pub fn run(&self, config: &str, args: &[&str]) -> Result<Daemon> {
        Daemon::spawn(self.command(&["run", self.write_config(config)?]).args(args))
    }

    /// `vtn stats`.
    pub fn stats(&self) -> Result<Value> {
        self.json(&["stats"])
    }

    /// How many packets have been counted under this verdict, on all links.
    pub fn verdict(&self, name: &str) -> Result<u64> {
        count(&self.stats()?, name)
    }

    /// How many packets have been forwarded, at once or after a wait.
    pub fn forwarded(&self) -> Result<u64> {
        let stats = self.stats()?;
        Ok(count(&stats, "direct")? + count(&stats, "queued")?)
    }
}

/// Gives a command a mount namespace of its own, in which a file hides another. The host's mounts stay as they are.
fn bind_over(command: &mut Command, file: PathBuf, hidden: &'static str) {
    const NONE: Option<&str> = None;
    let bind = move || {
        unshare(CloneFlags::CLONE_NEWNS)?;
        mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
        Ok(mount(Some(&file), hidden, NONE, MsFlags::MS_BIND, NONE)?)
    };
    // SAFETY: the closure only makes system calls. nix puts paths as short as these on the stack.
    unsafe { command.pre_exec(bind) };
}

fn count(stats: &Value, verdict: &str) -> Result<u64> {
    stats["verdicts"][verdict]["packets"].as_u64().with_context(|| format!("vtn stats has no verdict {verdict}"))
}
