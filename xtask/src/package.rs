//! The Debian package, and the proof that an installed `vtn` forwards.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};

use crate::apt::Package;
use crate::shell::{ask, cargo, root, run, step, target_dir};
use crate::tasks;

pub const TOOLS: &[Package] = &[Package("dpkg", "dpkg-deb"), Package("gzip", "gzip")];
/// What is copied from the repository, and where to.
const FILES: [(&str, &str); 7] = [
    ("packaging/vtn@.service", "lib/systemd/system/vtn@.service"),
    ("packaging/run-vtn-bpf.mount", "lib/systemd/system/run-vtn-bpf.mount"),
    ("LICENSE-MIT", "usr/share/doc/vtn/copyright"),
    ("README.md", "usr/share/doc/vtn/README.md"),
    ("docs", "usr/share/doc/vtn/docs"),
    ("examples", "usr/share/doc/vtn/examples"),
    ("vtn-loader/proto/vtn.proto", "usr/share/doc/vtn/examples/vtn.proto"),
];
/// What `vtn generate` prints, and where it goes.
const GENERATED: [(&[&str], &str); 4] = [
    (&["completions", "bash"], "usr/share/bash-completion/completions/vtn"),
    (&["completions", "zsh"], "usr/share/zsh/vendor-completions/_vtn"),
    (&["completions", "fish"], "usr/share/fish/vendor_completions.d/vtn.fish"),
    (&["schema"], "usr/share/vtn/vtn.schema.json"),
];

pub fn package(arguments: &[&str]) -> Result<()> {
    const FLAGS: [&str; 3] = ["--debug", "--check", "--check-git"];
    if let Some(unknown) = arguments.iter().find(|argument| !FLAGS.contains(argument)) {
        bail!("`package` does not take {unknown}: its flags are {}", FLAGS.join(", "));
    }
    let [debug, check, check_git] = FLAGS.map(|flag| arguments.contains(&flag));
    tasks::prepare(&[TOOLS])?;
    step("Building vtn");
    let deb = assemble(&tasks::build_vtn(!debug)?, &target_dir()?.join("package"), debug)?;
    step(&format!("The package is {}", deb.display()));

    if check {
        forwards("from the package", "usr/bin/vtn", |to| run(Command::new("dpkg-deb").arg("-x").arg(&deb).arg(to)))?;
    }
    if check_git {
        forwards("by `cargo install --git`", "bin/vtn", |to| {
            let mut install = cargo();
            install.args(["install", "--locked", &format!("--git=file://{}", root().display()), "--root"]).arg(to);
            run(install.arg("--target-dir").arg(target_dir()?).args(debug.then_some("--debug")))
        })?;
    }
    Ok(())
}

/// Installs into a folder outside the checkout, and sends traffic through the binary there.
fn forwards(how: &str, binary: &str, install: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    step(&format!("Installing vtn {how}, and testing it"));
    let folder = std::env::temp_dir().join(format!("vtn-installed-{}", std::process::id()));
    fs::create_dir(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let tested =
        install(&folder).and_then(|()| tasks::test_binary(&folder.join(binary), &["--test=e2e", "loader::traffic"]));
    tested.and(fs::remove_dir_all(&folder).context("cannot remove the installation"))
}

/// Makes the package of this binary in a folder, and says where it is.
pub fn assemble(vtn: &Path, folder: &Path, debug: bool) -> Result<PathBuf> {
    let tree = folder.join("tree");
    if tree.exists() {
        fs::remove_dir_all(&tree)?;
    }
    let place = |path: &str| {
        let path = tree.join(path);
        fs::create_dir_all(path.parent().unwrap_or(&tree)).map(|()| path)
    };
    fs::copy(vtn, place("usr/bin/vtn")?)?;
    fs::create_dir_all(tree.join("etc/vtn"))?;
    for (from, to) in FILES {
        run(Command::new("cp").arg("-r").arg(root().join(from)).arg(place(to)?))?;
    }
    for (what, to) in GENERATED {
        run(Command::new(vtn).arg("generate").args(what).stdout(fs::File::create(place(to)?)?))?;
    }
    let manual = tree.join("usr/share/man/man1");
    run(Command::new(vtn).args(["generate", "man"]).arg(&manual))?;
    run(Command::new("gzip").arg("-9nr").arg(&manual))?;

    let architecture = ask(Command::new("dpkg").arg("--print-architecture")).context("dpkg names no architecture")?;
    let libc = ask(Command::new("getconf").arg("GNU_LIBC_VERSION")).context("getconf names no C library")?;
    let (architecture, libc) = (architecture.trim(), libc.trim().trim_start_matches("glibc "));
    let version = env!("CARGO_PKG_VERSION");
    let control = format!(
        "Package: vtn\nVersion: {version}\nArchitecture: {architecture}\nMaintainer: The vtn contributors\n\
         Section: net\nPriority: optional\nDepends: libc6 (>= {libc}), libgcc-s1\n\
         Description: network-slicing router on XDP\n \
         Forwards IPv6, SR-MPLS and SRv6 by destination and Virtual Transport Network,\n \
         each with a topology and a guaranteed share of every link of its own.\n"
    );
    fs::write(place("DEBIAN/control")?, control)?;
    // Whatever the umask was.
    run(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(&tree))?;

    let deb = folder.join(format!("vtn_{version}_{architecture}.deb"));
    let mut pack = Command::new("dpkg-deb");
    run(pack.args(["--root-owner-group", "--build"]).args(debug.then_some("-Znone")).arg(&tree).arg(&deb))?;
    Ok(deb)
}
