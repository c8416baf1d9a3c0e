//! A bundle of two members, `out0` and `out1`, in a loop that can time only one.
//!
//! Each member's far end needs a thread, and two polling threads on the reflector's CPU starve each other. So all flows
//! are verified by both members, and then those that the router sends by `out0` are timed. It still hashes each frame.

use std::collections::HashMap;

use anyhow::{Context, Result};
use vtn_tests::xdp::{Path, Reflector, Script};
use vtn_tests::{Namespace, Port, veth};

use crate::cpus::run_on;
use crate::workloads::SECOND_EGRESS;

pub struct Bundle {
    second_sink: Port,
}

impl Bundle {
    /// Makes the devices `bundle0` and `out1`.
    pub fn new(inside: &Namespace, outside: &Namespace) -> Result<Self> {
        // What the kernel sends by itself would start the reflector on any CPU.
        inside.sysctl("net/ipv6/conf/all/disable_ipv6", "1")?;
        // Frames leave by the members, so a veth can stand for the bond, which not every kernel has.
        veth((inside, "bundle0"), (outside, "bundle0"))?.1.enable_gro()?;
        let (mut member, second_sink) = veth((inside, "out1"), (outside, "sink1"))?;
        member.set_mac(SECOND_EGRESS)?;
        second_sink.enable_gro()?;
        Ok(Self { second_sink })
    }

    /// Verifies a script, and replaces each flow that took `out1` by one of its kind and length that took `out0`.
    ///
    /// It takes the reflector of that script, and returns how many frames went through the router.
    pub fn keep_to_first_member(&self, mut reflector: Reflector, script: &mut Script, cpu: usize) -> Result<u64> {
        reflector.add_sink(&self.second_sink)?;
        // Without threads a veth receives on the CPU that sent, and the reflector must not run on two.
        let frames = run_on(cpu, &self.second_sink.namespace, || reflector.verify())?;

        let is_second = |path: &Path| path.source == SECOND_EGRESS;
        let (mut kept, mut replaced) = (HashMap::<_, Vec<_>>::new(), vec![]);
        for (index, exchange) in script.exchanges.iter_mut().enumerate() {
            if !exchange.paths.iter().any(is_second) {
                continue;
            }
            exchange.paths.retain(|path| !is_second(path));
            if is_second(&reflector.path_taken(index)?) {
                replaced.push(index);
            } else {
                kept.entry(exchange.sent.len()).or_default().push(index);
            }
        }
        let mut random = fastrand::Rng::with_seed(5);
        for index in replaced {
            let alike = kept.get(&script.exchanges[index].sent.len()).and_then(|alike| random.choice(alike));
            script.exchanges[index] = script.exchanges[*alike.context("no flow of some length took out0")?].clone();
        }
        Ok(frames)
    }
}
