//! Runs frames through the real programs, off the wire, with maps of their own and a clock that the caller sets.

use std::{net::IpAddr, time::Duration};

use vtn_common::{
    Punt, Verdict,
    shared::{Record, Trace},
    tag,
};
use vtn_model::{Change, Intent, Invalid, Key, Mac, Name, VtnId, did_you_mean};

use crate::{
    Error, Result,
    dataplane::{Dataplane, FORWARD, PACE, SLOW_PATH},
    fib::{self, Changed, Inputs, Mapped},
    linux::{self, Device, Host, bpf},
    plan::{Plan, QueuePlan, Slots},
    stats::Stats,
};

/// The shortest frame that the kernel runs a program on.
pub const MIN_FRAME: usize = 14;
/// The longest.
pub const MAX_FRAME: usize = 65_535;

const XDP_PASS: u32 = 2;
const XDP_REDIRECT: u32 = 4;
/// The index of the interface that the kernel says a test run's frame came by.
const LOOPBACK: u16 = 1;
/// The clock starts here, so that no queue starts in debt.
const EPOCH: Duration = Duration::from_secs(1_000);

/// What became of a frame.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Its verdict.
    pub verdict: Verdict,
    /// Why the slow path handled it; `None` if the fast path did.
    pub punt: Option<Punt>,
    /// Its VTN; the default one if it did not get as far as another.
    pub vtn: VtnId,
    /// The rank of the policy that matched it.
    pub policy: Option<u32>,
    /// The topology of its last route lookup.
    pub topology: Option<Name>,
    /// The length of the prefix that this lookup found.
    pub prefix_length: Option<u8>,
    /// The queue that it, or the ICMP error about it, met: an index into [`Plan::queues`].
    pub queue: Option<usize>,
    /// The gateway that it was sent to, unless that has a static MAC.
    pub gateway: Option<IpAddr>,
    /// The device that `frame` left by. For a packet that was dropped, `frame` is then an ICMP error.
    pub device: Option<Name>,
    /// The frame that left or went to the kernel.
    pub frame: Option<Vec<u8>>,
}

/// A router that is attached to nothing. It needs the privileges to load BPF programs, and no device.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use vtn_router::Simulator;
///
/// let intent = vtn_model::file::load("examples/router.toml")?.intent;
/// let host = Simulator::imagine_host(&intent, Default::default());
/// let outcome = Simulator::new(intent, host)?.run("in0", &[0xff; 60], std::time::Duration::ZERO)?;
/// assert_eq!(outcome.verdict.name(), "multicast");
/// # Ok(())
/// # }
/// ```
pub struct Simulator {
    intent: Intent,
    host: Host,
    plan: Plan,
    dataplane: Dataplane,
    trace: Mapped<Trace>,
    hash_seed: u32,
    /// The XDP program that frames enter by.
    entry: &'static str,
    now: Duration,
}

impl Simulator {
    /// Completes what is known of a host with what an intent needs: devices that are up, with an MTU of 1,500, a
    /// speed of 10 Gbit/s and the MAC `02:00:00:00:00:NN` (numbered from 1, in the order of the links' names), and
    /// for each gateway that is not resolved the MAC `02:01:` and the last four bytes of its address.
    pub fn imagine_host(intent: &Intent, mut host: Host) -> Host {
        for (number, name) in (1_u16..).zip(intent.device_names()) {
            let [high, low] = number.to_be_bytes();
            host.devices.entry(name.clone()).or_insert_with(|| Device {
                index: 0xf000 + u32::from(number),
                mac: Mac([2, 0, 0, 0, high, low]),
                mtu: 1500,
                up: true,
                speed: Some(vtn_model::Rate(10_000_000_000)),
                takes_redirects: true,
                takes_multi_buffer: true,
                generic_xdp: false,
                addresses: Vec::new(),
            });
        }
        for key in crate::router::gateways(intent) {
            let bits = match key.address {
                IpAddr::V4(address) => address.to_bits(),
                IpAddr::V6(address) => address.to_bits() as u32,
            };
            let [a, b, c, d] = bits.to_be_bytes();
            host.neighbours.entry(key).or_insert(Mac([2, 1, a, b, c, d]));
        }
        if host.cpus.is_empty() {
            host.cpus.insert(0);
        }
        host
    }

    /// Loads the programs for an intent on a host.
    ///
    /// # Errors
    /// If the intent is not valid or does not suit the host, or the kernel refuses the programs.
    pub fn new(intent: Intent, host: Host) -> Result<Self> {
        Self::load(intent, host, None)
    }

    /// With the hash seed of a running router, which goes on whether or not its host still suits it.
    pub(crate) fn load(intent: Intent, host: Host, running: Option<u32>) -> Result<Self> {
        intent.validate()?;
        let (plan, hash_seed) = (Plan::new(&intent, &host, &Slots::default())?, running.unwrap_or(0));
        if running.is_none() {
            plan.check(&intent, &host)?;
        }
        linux::check_privileges()?;
        let dataplane = Dataplane::build(Inputs { intent: &intent, host: &host, plan: &plan }, hash_seed, None, true)?;
        let trace = dataplane.objects.plain("trace")?;
        Ok(Self { intent, host, plan, dataplane, trace, hash_seed, entry: FORWARD, now: EPOCH })
    }

    /// Whether frames may take the fast path, as they do at first. Their outcome is the same without it, and this is
    /// there to test that.
    pub fn set_fast_path(&mut self, allowed: bool) {
        self.entry = if allowed { FORWARD } else { SLOW_PATH };
    }

    /// Its objects.
    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    /// Its host.
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Its links and queues.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Its counters.
    pub fn stats(&self) -> Stats {
        Stats::read(&self.dataplane.meters, &self.intent.vtn_names(), &self.plan)
    }

    /// Changes its tables in place as a running router's are changed, to another intent and host. This is much faster
    /// than making a new one. If the tables have to grow, the counters start again from zero.
    ///
    /// # Errors
    /// As for [`Simulator::new`].
    pub fn update(&mut self, intent: Intent, host: Host) -> Result<()> {
        intent.validate()?;
        let plan = Plan::new(&intent, &host, &self.plan.slots)?;
        plan.check(&intent, &host)?;
        let keys: Vec<Key> = self.intent.diff(&intent).iter().map(Change::key).collect();
        let inputs = Inputs { intent: &intent, host: &host, plan: &plan };
        if self
            .dataplane
            .update(inputs, Changed { structure: true, keys: &keys, staged: None }, self.now.as_nanos() as u64)
            .is_err()
        {
            let built = Dataplane::build(inputs, self.hash_seed, None, true);
            // The tables have a part of the change, so they are built anew also if it is refused.
            let before = Inputs { intent: &self.intent, host: &self.host, plan: &self.plan };
            let refusal;
            (self.dataplane, refusal) = match built {
                Ok(dataplane) => (dataplane, Ok(())),
                Err(error) => (Dataplane::build(before, self.hash_seed, None, true)?, Err(error)),
            };
            self.trace = self.dataplane.objects.plain("trace")?;
            refusal?;
        }
        self.dataplane.meters.clear(&self.plan.slots, &plan.slots);
        (self.intent, self.host, self.plan) = (intent, host, plan);
        Ok(())
    }

    /// Runs a frame that arrives on a link at a time. A time before the last one counts as that.
    ///
    /// # Errors
    /// If there is no such link, or the frame's length is not from [`MIN_FRAME`] to [`MAX_FRAME`].
    pub fn run(&mut self, link: &str, frame: &[u8], time: Duration) -> Result<Outcome> {
        let Some(ingress) = self.plan.links.get(link) else {
            let fix = did_you_mean(link, self.plan.links.keys().map(|name| &**name), "name one of the [[link]] tables");
            return Err(Invalid::new(Key::Link(link.into()), "", "there is no such link", fix).into());
        };
        self.now = self.now.max(EPOCH + time);
        let record = Record { time_ns: self.now.as_nanos() as u64, ..Record::default() };
        fib::map_device(&mut self.dataplane.memory.config[0], LOOPBACK, ingress.slot.into());
        let capture = &self.dataplane.meters.shared().capture;
        // The programs fill in the trace where they would copy a packet.
        [&capture.verdicts, &capture.vtn].iter().for_each(|word| word.set(u64::MAX));
        let none = Trace::NONE;
        let trace = &raw mut self.trace[0];
        let blank = Trace {
            record,
            topology: none,
            queue: none,
            neighbour: none,
            policy: none,
            punt: none,
            ..Trace::default()
        };
        // SAFETY: the program reads and writes the trace during the run, and nothing else does meanwhile.
        unsafe { trace.write_volatile(blank) };
        let (action, mut out) = self.run_program(self.entry, frame)?;
        #[cfg(feature = "log")]
        self.dataplane.objects.print_log()?;
        // SAFETY: as above.
        let mut traced = unsafe { trace.read_volatile() };

        let handed_over = action >= XDP_PASS && traced.record.device != none && out[6] == tag::MARK;
        if handed_over {
            traced.record.length = out.len() as u32;
            // SAFETY: as above.
            unsafe { trace.write_volatile(traced) };
            // The kernel runs tc programs on short frames only, and this one changes just the Ethernet header.
            let (_, restored) = self.run_program(PACE, &out[..MIN_FRAME])?;
            out[..MIN_FRAME].copy_from_slice(&restored[..MIN_FRAME]);
        }
        Ok(self.outcome(&traced, matches!(action, XDP_PASS | XDP_REDIRECT).then_some(out)))
    }

    fn run_program(&self, name: &str, frame: &[u8]) -> Result<(u32, Vec<u8>)> {
        // An ICMP error, or the most headers that can be added, make a frame longer by less than this.
        let mut out = vec![0; frame.len() + 1024];
        let (action, length) = bpf::test_run(self.dataplane.program(name), frame, &mut out)
            .map_err(Error::bpf("run the program on a frame, which must have 14 to 65,535 bytes"))?;
        out.truncate(length);
        Ok((action, out))
    }

    fn outcome(&self, trace: &Trace, frame: Option<Vec<u8>>) -> Outcome {
        let (slots, shadow) = (&self.plan.slots, &self.dataplane.shadow);
        let device = slots.devices().find(|&(_, slot)| slot == trace.record.device && frame.is_some());
        Outcome {
            verdict: Verdict::from_number(trace.record.verdict),
            punt: (trace.punt != Trace::NONE).then(|| Punt::from_number(trace.punt as u8)),
            vtn: VtnId(self.dataplane.memory.config[0].vtns[usize::from(trace.record.vtn)].id),
            policy: self.intent.policies.keys().nth(trace.policy.into()).copied(),
            topology: shadow.topology_at(trace.topology).cloned(),
            prefix_length: shadow.route_length(trace.topology, trace.family as usize, trace.destination),
            queue: self.plan.queues.iter().position(|queue: &QueuePlan| queue.slot == trace.queue),
            gateway: shadow.neighbour_at(trace.neighbour).map(|key| key.address),
            device: device.map(|(name, _)| name.clone()),
            frame,
        }
    }
}
