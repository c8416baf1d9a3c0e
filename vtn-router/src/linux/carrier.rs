//! Reads carriers, which change up to a second before the kernel says so.

use std::os::fd::{AsFd, OwnedFd};

use nix::errno::Errno;

use super::{
    Btf, bpf,
    error::{Doing, Result, unless},
    ethtool::Ethtool,
    links::{Link, without_counters},
    netlink::Netlink,
};

pub struct CarrierProbe {
    netlink: Netlink,
    ethtool: Ethtool,
}

impl CarrierProbe {
    pub fn open() -> Result<Self> {
        Ok(Self { netlink: Netlink::route()?, ethtool: Ethtool::open().doing("open a socket")? })
    }

    /// The same as [`CarrierProbe::is_up`], given its primary name too. While it is up this costs a tenth as much.
    pub fn is_up_by_name(&mut self, index: u32, name: &str) -> Result<bool> {
        if self.ethtool.has_link(name) { Ok(true) } else { self.is_up(index) }
    }

    /// Whether the device exists, is up and has a carrier.
    pub fn is_up(&mut self, index: u32) -> Result<bool> {
        let link = self.netlink.get(&without_counters(index), Link::parse);
        Ok(unless(link, &[Errno::ENODEV]).doing("read a device's carrier")?.is_some_and(|link| link.up))
    }
}

/// Tells whether any device of this network namespace has lost its carrier, with one call for all of them.
pub struct LossDigest {
    /// Unless the kernel has no BTF, or lets no program read its memory.
    program: Option<OwnedFd>,
    last: u32,
}

impl LossDigest {
    /// The most devices that the program looks at.
    const DEVICES: i32 = 1_024;
    /// What it returns if there are more.
    const UNKNOWN: u32 = 0;

    pub fn load() -> Self {
        const ACTION: &str = "load the program that looks for lost carriers";
        let program = Btf::of_kernel().and_then(|btf| {
            let code = Self::code(&btf).ok_or(Errno::ENOENT).doing(ACTION)?;
            bpf::load(bpf::PROGRAM_RAW_TRACEPOINT, "vtn_carriers", &code).doing(ACTION)
        });
        let program =
            program.inspect_err(|error| tracing::warn!("{error}; each carrier is read instead, at more cost"));
        Self { program: program.ok(), last: Self::UNKNOWN }
    }

    /// Whether one may have since the last call.
    pub fn has_changed(&mut self) -> bool {
        let now = self.program.as_ref().and_then(|program| bpf::run(program.as_fd()).ok()).unwrap_or(Self::UNKNOWN);
        std::mem::replace(&mut self.last, now) != now || now == Self::UNKNOWN
    }

    /// Walks the calling thread's list of devices, and returns an odd hash of how often each has lost its carrier.
    fn code(btf: &Btf) -> Option<Vec<[u8; 8]>> {
        use bpf::{ADD, ADD_REGISTER, EXIT, LOAD, MOVE, MOVE_REGISTER, SKIP_IF_BELOW, instruction as op};
        const LOAD_POINTER: u8 = 0x79;
        const MULTIPLY: u8 = 0x27;
        const OR: u8 = 0x47;
        const SKIP_IF_SAME: u8 = 0x1d;
        const CALL: u8 = 0x85;
        const CURRENT_TASK: i32 = 35;
        const READ_KERNEL: i32 = 113;
        let (head, entry, hash, count, stack) = (6, 7, 8, 9, 10);
        let offset = |structure, field| btf.offset(structure, field).map(|offset| offset as i32);
        // Copies eight bytes at an offset from `entry` to the stack, and loads them into a register.
        let read = |load, into, offset| {
            [
                op(MOVE_REGISTER, 1, stack, 0, 0),
                op(ADD, 1, 0, 0, -8),
                op(MOVE, 2, 0, 0, 8),
                op(MOVE_REGISTER, 3, entry, 0, 0),
                op(ADD, 3, 0, 0, offset),
                op(CALL, 0, 0, 0, READ_KERNEL),
                op(load, into, stack, -8, 0),
            ]
        };
        let mut code = vec![op(CALL, 0, 0, 0, CURRENT_TASK), op(MOVE_REGISTER, entry, 0, 0, 0)];
        code.extend(read(LOAD_POINTER, entry, offset("task_struct", "nsproxy")?));
        code.extend(read(LOAD_POINTER, entry, offset("nsproxy", "net_ns")?));
        code.extend([op(ADD, entry, 0, 0, offset("net", "dev_base_head")?), op(MOVE_REGISTER, head, entry, 0, 0)]);
        code.extend([op(MOVE, hash, 0, 0, 0), op(MOVE, count, 0, 0, 0)]);

        let (next, losses) = (read(LOAD_POINTER, entry, 0), offset("net_device", "carrier_down_count")?);
        let mut device = read(LOAD, 1, losses - offset("net_device", "dev_list")?).to_vec();
        device.extend([
            op(ADD_REGISTER, hash, 1, 0, 0),
            op(MULTIPLY, hash, 0, 0, 0x0100_0193),
            op(ADD, count, 0, 0, 1),
        ]);
        // The jump back, and the two instructions that give up, lie between a device and the end.
        let (to_end, to_next) = (device.len() as i16 + 3, -((next.len() + device.len()) as i16 + 2));
        code.extend(next.into_iter().chain([op(SKIP_IF_SAME, entry, head, to_end, 0)]).chain(device));
        code.extend([
            op(SKIP_IF_BELOW, count, 0, to_next, Self::DEVICES + 1),
            op(MOVE, 0, 0, 0, 0),
            op(EXIT, 0, 0, 0, 0),
        ]);
        code.extend([op(MOVE_REGISTER, 0, hash, 0, 0), op(ADD_REGISTER, 0, 0, 0, 0), op(OR, 0, 0, 0, 1)]);
        code.push(op(EXIT, 0, 0, 0, 0));
        Some(code)
    }
}
