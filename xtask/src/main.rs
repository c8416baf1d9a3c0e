//! The one door to set-up, the demo, tests and benchmarks.

mod apt;
mod archive;
mod lint;
mod package;
mod peers;
mod python;
mod released;
mod semver;
mod shell;
mod tasks;
mod toolchain;
mod vm;

use std::env;
use std::process::ExitCode;

const USAGE: &str = "\
Usage: cargo xtask TASK [ARGUMENTS]

  setup    install what `cargo build` needs; with --all, what every task needs, but for the peers of `bench`
  demo     build a small sliced network in namespaces, measure it, and remove it
  test     run the tests; arguments go to `cargo test`
  bench    compare forwarding speeds; see `cargo xtask bench --help`
           `bench isolation` measures what queues guarantee
           `bench control` measures the API and the daemon
  vm       run tests on Debian's kernels, in an emulator: [BED]... [6.1] [6.12] [--quick] [FILTER] [-- COMMAND]
           the beds are veth, the emulated NICs igb and virtio, and systemd for the .deb; 6.1 or 6.12 alone means veth
           --quick runs what CI does; FILTER chooses among a named bed's tests; COMMAND runs instead of them
  package  build a .deb; --check and --check-git install it, or by `cargo install --git`, and send traffic through it;
           --debug builds without optimisation
  lint     check formatting, clippy and Python
  semver   compare the libraries' public items with the released ones; arguments go to cargo-semver-checks

Each task installs what it lacks, builds as you, and uses sudo only for the steps that need root.";

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let result = match arguments[..] {
        ["setup"] => tasks::prepare(&[]),
        ["setup", "--all"] => tasks::prepare(apt::ALL),
        ["demo", ref rest @ ..] => tasks::demo(rest),
        ["test", ref rest @ ..] => tasks::test(rest),
        ["bench", ref rest @ ..] => tasks::bench(rest),
        ["vm", ref rest @ ..] => vm::run(rest),
        ["package", ref rest @ ..] => package::package(rest),
        ["lint"] => lint::run(),
        ["semver", ref rest @ ..] => semver::run(rest),
        ["help" | "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
