//! One case's router and reflector, in two namespaces of their own.
//!
//! ```text
//! source --> in0 [router] out0 --> sink
//!    ^--------- [reflector] ---------'
//! ```

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};
use vtn_tests::router::released_binary;
use vtn_tests::xdp::{Exchange, Program, Reflector, Role};
use vtn_tests::{Namespace, Port, Router, veth};

use crate::bundle::Bundle;
use crate::cases::{Case, Contestant, Method};
use crate::cpus::Cpus;
use crate::peers::{self, Peer, Unavailable};
use crate::workloads::{Device, EGRESS, INGRESS, Workload, neighbour};

pub struct Bed {
    pub reflector: Reflector,
    pub vtn: Option<Router>,
    /// A router in user space, which is stopped outside its turns.
    pub poller: Option<Peer>,
    _program: Option<Program>,
    pub source: Port,
    pub ingress: Port,
    pub sink: Port,
    /// Those that went through the router before this reflector was attached.
    pub earlier_frames: u64,
    pub cpus: Cpus,
    /// The most frames a second that the loop may carry.
    pub pace: Option<f64>,
    /// The workload's first and last.
    pub exchanges: [Exchange; 2],
}

impl Bed {
    pub fn build(case: &Case, cpus: Cpus) -> Result<Self> {
        let mut workload = (case.workload)();
        let (inside, outside) = (Namespace::new("router")?, Namespace::new("reflector")?);
        outside.sysctl("net/ipv6/conf/default/disable_ipv6", "1")?;
        let (source, mut ingress) = veth((&outside, "source"), (&inside, "in0"))?;
        let (mut egress, mut sink) = veth((&inside, "out0"), (&outside, "sink"))?;
        ingress.set_mac(INGRESS)?;
        egress.set_mac(EGRESS)?;
        if case.contestant == Contestant::Hairpin {
            (egress, sink) = (ingress.clone(), source.clone());
        }
        let role = match case.method {
            Method::Loop => Role::Load,
            Method::Delay => Role::Time,
            _ => Role::Absorb,
        };
        let mut reflector = Reflector::attach_as(role, &sink, &source, &workload.script)?;
        if workload.devices.contains(&Device::RoomForLabels) {
            [&egress, &sink].into_iter().try_for_each(|port| port.set("mtu 1520"))?;
        }
        if workload.devices.contains(&Device::Failed) {
            let (link, peer) = veth((&inside, "failed0"), (&outside, "failed0"))?;
            peer.set("down")?;
            link.await_state(false, Duration::from_secs(5))?;
        }
        let bundle = workload.devices.contains(&Device::Bundle).then(|| Bundle::new(&inside, &outside)).transpose()?;

        let (mut vtn, mut poller, mut program) = (None, None, None);
        match case.contestant {
            Contestant::Redirect | Contestant::Hairpin => program = Some(Program::redirect(&ingress, &egress)?),
            Contestant::Swap => program = Some(Program::swap(&ingress, &egress)?),
            Contestant::Discard => program = Some(Program::discard(&ingress)?),
            Contestant::FibLookup => {
                add_kernel_routes(&egress, &workload)?;
                program = Some(Program::fib_forward(&ingress, &egress)?);
            }
            Contestant::Linux => {
                add_kernel_routes(&egress, &workload)?;
                ingress.enable_gro()?;
            }
            Contestant::Vtn => {
                let mut router = Router::new(&inside)?;
                if let Some(count) = workload.online_cpus {
                    router = router.as_for_cpus(count, cpus.reflector, &egress.name)?;
                }
                router.apply(&workload.vtn_config(cpus.reflector))?;
                keep_one_loss_watcher(vtn.insert(router))?;
            }
            Contestant::Released => {
                let hint =
                    "VTN_RELEASED_BIN is not set: `cargo xtask bench` builds the release if git's history has it";
                released_binary().context(hint).context(Unavailable)?;
                vtn.insert(Router::of_release(&inside)?).apply(&workload.vtn_config(cpus.reflector))?;
            }
            Contestant::XdpBench => peers::attach_xdp_bench(&ingress, &egress)?,
            Contestant::Testpmd => poller = Some(peers::testpmd(&ingress, &egress, cpus.router)?),
        }
        let mut earlier_frames = 0;
        if let Some(bundle) = bundle {
            earlier_frames = bundle.keep_to_first_member(reflector, &mut workload.script, cpus.router)?;
            reflector = Reflector::attach_as(role, &sink, &source, &workload.script)?;
        }
        let (all, pace) = (&workload.script.exchanges, workload.script.pace);
        let exchanges = [0, all.len() - 1].map(|index| all[index].clone());
        Ok(Self {
            reflector,
            vtn,
            poller,
            _program: program,
            source,
            ingress,
            sink,
            earlier_frames,
            cpus,
            pace,
            exchanges,
        })
    }
}

/// Each router has a program on the machine's tracepoint for redirected batches, and every XDP forwarder pays for all of
/// them. A user's machine has one router, so all but the first give theirs up.
fn keep_one_loss_watcher(router: &Router) -> Result<()> {
    static KEPT: AtomicBool = AtomicBool::new(false);
    let run_dir = PathBuf::from(env::var_os("VTN_RUN_DIR").unwrap_or_else(|| "/run/vtn".into()));
    let pin = run_dir.join("bpf").join(router.instance()).join("current/vtn_xmit_err");
    // A kernel without BTF has none.
    if pin.exists() && KEPT.swap(true, Ordering::Relaxed) {
        fs::remove_file(pin)?;
    }
    Ok(())
}

fn add_kernel_routes(egress: &Port, workload: &Workload) -> Result<()> {
    let gateway = |ipv6, hop: u8| if ipv6 { format!("2001:db8:a::1:{hop}") } else { format!("198.18.1.{hop}") };
    egress.namespace.set_forwarding(true)?;
    egress.add_address("2001:db8:a::1/64")?;
    egress.add_address("198.18.0.1/16")?;
    for hop in workload.routes.iter().map(|route| route.1).collect::<BTreeSet<_>>() {
        [true, false].into_iter().try_for_each(|ipv6| egress.add_neighbour(&gateway(ipv6, hop), neighbour(hop)))?;
    }
    // In parts, because `ip -batch` keeps some memory for every line.
    for routes in workload.routes.chunks(50_000) {
        let lines =
            routes.iter().map(|(to, hop)| format!("route add {to} via {}\n", gateway(to.addr().is_ipv6(), *hop)));
        egress.namespace.ip(&lines.collect::<String>())?;
    }
    Ok(())
}
