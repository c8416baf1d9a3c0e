//! Test runs of a router's program, millions in one call, on any number of CPUs at once.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use aya::EbpfLoader;
use aya::maps::{MapData, PerCpuArray, PerCpuValues, ProgramArray};
use aya::programs::{ProgramInfo, TestRun, TestRunOptions, Xdp};
use bytemuck::Zeroable;

use super::layout::{STINT_STEP, Stint};
use super::{Exchange, Program};
use crate::Port;
use crate::frames::hex;

const XDP_REDIRECT: u32 = 4;

/// Runs a program that changes no more than the first 24 bytes of a frame, and redirects it. No frame is sent.
pub struct Repeater {
    stints: PerCpuArray<MapData, Stint>,
    program: Program,
}

impl Repeater {
    /// For the program that is pinned there, with frames that seem to have come in by `ingress`.
    pub fn new(pin: &Path, ingress: &Port) -> Result<Self> {
        let mut program = Program::load(&mut EbpfLoader::new(), ingress, None)?;
        program.load_program("repeat")?;
        let repeated = ProgramInfo::from_pin(pin).with_context(|| format!("cannot open {}", pin.display()))?;
        let object = &mut program.object;
        ProgramArray::try_from(object.map_mut("REPEATED").context("no map REPEATED")?)?.set(0, &repeated.fd()?, 0)?;
        Ok(Self { stints: object.take_map("STINTS").context("no map STINTS")?.try_into()?, program })
    }

    /// Runs it at least so many times, and returns how many. The calling thread must be in the ingress's namespace, and
    /// bound to a CPU that no other caller uses until [`take_seconds`](Self::take_seconds).
    pub fn run(&self, exchange: &Exchange, at_least: u32) -> Result<u64> {
        let repeat = at_least.next_multiple_of(STINT_STEP as u32) + 1;
        // `struct xdp_md`: data, data_end, data_meta, ingress_ifindex, rx_queue_index, egress_ifindex.
        let context = [0, exchange.sent.len() as u32, 0, self.program.port.index, 0, 0];
        let mut out = vec![0; 4_096];
        let program: &Xdp = self.program.object.program("repeat").context("no such program")?.try_into()?;
        let result = program.test_run(TestRunOptions {
            data_in: Some(&exchange.sent),
            data_out: Some(&mut out),
            ctx_in: Some(bytemuck::bytes_of(&context)),
            repeat,
            ..TestRunOptions::new()
        })?;
        out.truncate(result.data_size_out as usize);
        ensure!(result.return_value == XDP_REDIRECT, "the program returned {}, not a redirect", result.return_value);
        ensure!(out == exchange.expected, "the program made\n  {}\nand not\n  {}", hex(&out), hex(&exchange.expected));
        Ok(repeat.into())
    }

    /// The time from the first run on any CPU to the last on any, since this was last called.
    ///
    /// It leaves out the milliseconds that the kernel takes before and after a call, to change its XDP dispatcher.
    pub fn take_seconds(&mut self) -> Result<f64> {
        let stints = self.stints.get(&0, 0)?;
        self.stints.set(0, PerCpuValues::try_from(vec![Stint::zeroed(); stints.len()])?, 0)?;
        let used = || stints.iter().filter(|stint| stint.runs > 0);
        let span = used().map(|stint| stint.first_ns).min().zip(used().map(|stint| stint.last_ns).max());
        span.map(|(first, last)| (last - first) as f64 / 1e9).context("nothing has run")
    }
}
