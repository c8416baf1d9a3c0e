//! Spreads many classes over several HTB qdiscs.
//!
//! Whenever a class comes or goes, the kernel visits every other class of its qdisc (`tc_bind_tclass`), so filling one
//! qdisc takes quadratic time. Therefore only the first 1,023 classes are in the root. Each further 1,024 are in a
//! shard: an HTB qdisc `ffNN:` below the unlimited class `76:ffNN`. A filter on the root passes on the packets whose
//! priority names a class in a shard, so senders need not know of this.

use std::os::fd::{AsRawFd, OwnedFd};

use netlink_packet_route::tc::{TcFilterBpfOption as Bpf, TcHandle, TcHeader};
use nix::errno::Errno;

use super::{CREATE_OR_REPLACE, Class, RootQdisc, filter::has_name, filter_header, handle, header, root::htb};
use crate::linux::{
    DeviceId, bpf,
    error::{Doing, Result},
    netlink::{Message, Netlink, Request},
};

const SHARD_BITS: u16 = 10;
/// The numbers above this are those of shards.
const BASE: u16 = vtn_common::tag::SHARDS;
/// A rate, in bytes a second, that holds nothing back.
const UNLIMITED: u64 = 1 << 44;
const NAME: &str = "vtn_shards";

/// The major number of the qdisc that holds this class.
pub fn major_of(minor: u16) -> u16 {
    match minor >> SHARD_BITS {
        0 => RootQdisc::MAJOR,
        shard => BASE + shard,
    }
}

/// The kernel's id of this class.
pub fn class_id(minor: u16) -> TcHandle {
    handle(major_of(minor), minor)
}

/// Makes sure that the qdisc with this major number is there, and that its packets reach it.
pub fn prepare(netlink: &mut Netlink, device: &DeviceId, major: u16, priority: u8) -> Result<()> {
    if major == RootQdisc::MAJOR {
        return Ok(());
    }
    let id = handle(RootQdisc::MAJOR, major);
    let class =
        Class { minor: major, rate_bytes: UNLIMITED, overhead: 0, bucket_ns: 1 << 30, priority, limit_bytes: 0 };
    let qdisc = htb(libc::NLM_F_CREATE | libc::NLM_F_EXCL, &header(device, id, handle(major, 0)), 0);
    let action = format!("make room for more HTB classes on {device}");
    netlink.execute_all([class.request(device, id), qdisc].into_iter(), &[Errno::EEXIST]).doing(&action)?;

    let program = classifier().doing(&action)?;
    let header = filter_header(device, RootQdisc::HANDLE, handle(0, 1), 1, libc::ETH_P_ALL as u16);
    let filter = Request::new(libc::RTM_NEWTFILTER, CREATE_OR_REPLACE, &header)
        .text(libc::TCA_KIND, "bpf")
        .nested(libc::TCA_OPTIONS, |options| {
            options.attribute(Bpf::ProgFd(program.as_raw_fd() as u32)).attribute(Bpf::ProgName(NAME.into()))
        });
    netlink.execute(&filter).doing(action)
}

/// Whether the root has the filter that passes packets on to the shards.
pub fn are_reached(netlink: &mut Netlink, device: &DeviceId) -> Result<bool> {
    let is_it =
        |message: Message<'_>| Some(has_name(message.parts(TcHeader::parse)?.1.nested(libc::TCA_OPTIONS), NAME));
    let request = Request::new(libc::RTM_GETTFILTER, 0, &header(device, RootQdisc::HANDLE, TcHandle::UNSPEC));
    let filters = netlink.dump(&request, is_it).doing(format_args!("list the tc filters of {device}"))?;
    Ok(filters.contains(&true))
}

/// For a priority `76:minor` in a shard: sets it to [`class_id`], and returns the class above the shard.
fn classifier() -> nix::Result<OwnedFd> {
    use bpf::{ADD, ADD_REGISTER, EXIT, LOAD, MOVE, MOVE_REGISTER, SKIP_IF_BELOW, instruction as op};
    const STORE: u8 = 0x63;
    const SUBTRACT: u8 = 0x17;
    const SHIFT_LEFT: u8 = 0x67;
    const SHIFT_RIGHT: u8 = 0x77;
    const SKIP_IF_ABOVE: u8 = 0x25;
    /// The offset of `priority` in `struct __sk_buff`, which register 1 points to.
    const PRIORITY: i16 = 32;
    let root = u32::from(RootQdisc::HANDLE) as i32;
    let code = [
        op(MOVE, 0, 0, 0, 0),
        op(LOAD, 2, 1, PRIORITY, 0),
        op(SUBTRACT, 2, 0, 0, root),
        op(SKIP_IF_BELOW, 2, 0, 9, 1 << SHARD_BITS),
        op(SKIP_IF_ABOVE, 2, 0, 8, Class::MAX_MINOR.into()),
        // Register 2 is the minor number, and register 0 becomes its shard's.
        op(MOVE_REGISTER, 0, 2, 0, 0),
        op(SHIFT_RIGHT, 0, 0, 0, SHARD_BITS.into()),
        op(ADD, 0, 0, 0, BASE.into()),
        op(MOVE_REGISTER, 3, 0, 0, 0),
        op(SHIFT_LEFT, 3, 0, 0, 16),
        op(ADD_REGISTER, 3, 2, 0, 0),
        op(STORE, 1, 3, PRIORITY, 0),
        op(ADD, 0, 0, 0, root),
        op(EXIT, 0, 0, 0, 0),
    ];
    bpf::load(bpf::PROGRAM_TC, NAME, &code)
}
