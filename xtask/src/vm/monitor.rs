//! What a guest may ask of the emulator, by a line on its console such as `vm: please pull 2`.
//!
//! It is not given QEMU's monitor itself, through which it could write to the host.

use std::io::{BufRead, BufReader, Lines, Write};
use std::mem;
use std::process::{Child, ChildStdin, ChildStdout};

use anyhow::{Context, Result, bail, ensure};

/// What a request begins with.
pub const REQUEST: &str = "vm: please ";
/// QEMU's options for two CPUs and a spare, which [`OFFLINE`] leaves unused.
///
/// The spare is there from the start, since Linux keeps room for an absent CPU only under a hypervisor that it knows.
/// It can be removed and added again once: QEMU aborts when it has made more than `maxcpus` CPUs in all.
pub const CPUS: [&str; 4] =
    ["-smp", "2,maxcpus=4", "-device", "qemu64-x86_64-cpu,id=spare,socket-id=0,core-id=2,thread-id=0"];
/// For the kernel's command line.
pub const OFFLINE: &str = "maxcpus=2";

/// The QMP commands for a request.
fn commands(request: &str) -> Result<Vec<(&'static str, String)>> {
    Ok(match request.split(' ').collect::<Vec<_>>()[..] {
        [verb @ ("pull" | "plug"), cable] => {
            let first = 2 * usize::from(cable.parse::<u8>()?);
            let set = |nic| ("set_link", format!(r#""name": "nic{nic}", "up": {}"#, verb == "plug"));
            vec![set(first), set(first + 1)]
        }
        ["add-cpu"] => {
            let place = r#""socket-id": 0, "core-id": 2, "thread-id": 0"#;
            vec![("device_add", format!(r#""driver": "qemu64-x86_64-cpu", "id": "spare", {place}"#))]
        }
        ["remove-cpu"] => vec![("device_del", r#""id": "spare""#.into())],
        _ => bail!("the requests are `pull CABLE`, `plug CABLE`, `add-cpu` and `remove-cpu`"),
    })
}

/// QEMU's monitor, which speaks QMP on its standard input and output.
pub struct Monitor {
    commands: ChildStdin,
    answers: Lines<BufReader<ChildStdout>>,
    greeted: bool,
}

impl Monitor {
    pub fn of(qemu: &mut Child) -> Result<Self> {
        let (commands, answers) = qemu.stdin.take().zip(qemu.stdout.take()).context("no monitor")?;
        Ok(Self { commands, answers: BufReader::new(answers).lines(), greeted: false })
    }

    /// Does what a guest has asked for.
    pub fn serve(&mut self, request: &str) -> Result<()> {
        commands(request)?.iter().try_for_each(|(name, arguments)| self.execute(name, arguments))
    }

    /// Runs a command with these members in its arguments.
    pub fn execute(&mut self, name: &str, arguments: &str) -> Result<()> {
        if !mem::replace(&mut self.greeted, true) {
            self.execute("qmp_capabilities", "")?;
        }
        writeln!(self.commands, r#"{{"execute": "{name}", "arguments": {{{arguments}}}}}"#)?;
        // The greeting and events come between the answers.
        for line in self.answers.by_ref() {
            let line = line?;
            ensure!(!line.starts_with(r#"{"error""#), "QEMU answered {line}");
            if line.starts_with(r#"{"return""#) {
                return Ok(());
            }
        }
        bail!("QEMU did not answer")
    }
}
