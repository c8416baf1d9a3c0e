//! The routers that `vtn` is compared with.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::{BPF_F_BROADCAST, BPF_FIB_LKUP_RET_SUCCESS, xdp_action::XDP_DROP};
use aya_ebpf::helpers::bpf_fib_lookup;
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::{maps::DevMap, programs::XdpContext};

use crate::frame::{ETHERNET, Head, IPV4, IPV6};

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;

/// The egress device, at index 0 and at its own ifindex.
#[map]
pub static EGRESS: DevMap = DevMap::with_max_entries(1, 0);

/// The floor: no router can do less.
#[xdp]
pub fn redirect(_: XdpContext) -> u32 {
    EGRESS.redirect(0, 0).unwrap_or(XDP_DROP)
}

/// The floor for a router that has to write to the frame: it swaps the MACs, and redirects.
#[xdp]
pub fn swap(ctx: XdpContext) -> u32 {
    let Some(head) = Head::new(&ctx, ETHERNET) else { return XDP_DROP };
    for offset in [0, 2, 4] {
        let (destination, source): (u16, u16) = (head.get(offset), head.get(6 + offset));
        head.set(offset, source);
        head.set(6 + offset, destination);
    }
    EGRESS.redirect(0, 0).unwrap_or(XDP_DROP)
}

/// The floor for dropping.
#[xdp]
pub fn discard(_: XdpContext) -> u32 {
    XDP_DROP
}

/// Sends a copy to every entry, which lets a packet socket offer millions of frames a second.
#[xdp]
pub fn multiply(_: XdpContext) -> u32 {
    EGRESS.redirect(0, BPF_F_BROADCAST.into()).unwrap_or(XDP_DROP)
}

/// Routes by the kernel's tables, as xdp-forward does. It drops the rest, so Linux cannot forward in its place.
#[xdp]
pub fn fib_forward(ctx: XdpContext) -> u32 {
    route(&ctx).unwrap_or(XDP_DROP)
}

/// `struct bpf_fib_lookup`, without its unions.
#[repr(C, align(8))]
struct Lookup {
    family: u8,
    protocol: u8,
    ports: [u16; 2],
    length: u16,
    ifindex: u32,
    flow: u32,
    source: [u32; 4],
    destination: [u32; 4],
    vlan: u32,
    source_mac: [u16; 3],
    destination_mac: [u16; 3],
}

impl Lookup {
    /// A word at a time, as clang does it. rustc would call a `memset` that goes by bytes, and slow this forwarder.
    #[inline(always)]
    fn zeroed(place: &mut MaybeUninit<Self>) -> &mut Self {
        for word in 0..size_of::<Self>() / 8 {
            // SAFETY: the word is aligned, and within the structure.
            unsafe { place.as_mut_ptr().cast::<u64>().add(word).write_volatile(0) };
        }
        // SAFETY: all of it is written, and its fields are integers.
        unsafe { place.assume_init_mut() }
    }
}

#[inline(always)]
fn route(ctx: &XdpContext) -> Option<u32> {
    const IP: usize = ETHERNET;
    let mut place = MaybeUninit::uninit();
    let lookup = Lookup::zeroed(&mut place);
    lookup.ifindex = ctx.ingress_ifindex() as u32;
    let head = Head::new(ctx, IP + 20)?;
    match u16::from_be(head.get(12)) {
        IPV4 => {
            let ttl = head.get::<u8>(IP + 8).checked_sub(1).filter(|&ttl| ttl > 0)?;
            lookup.family = AF_INET;
            lookup.flow = head.get::<u8>(IP + 1).into();
            lookup.length = u16::from_be(head.get(IP + 2));
            lookup.protocol = head.get(IP + 9);
            lookup.source[0] = head.get(IP + 12);
            lookup.destination[0] = head.get(IP + 16);
            ask_kernel(ctx, lookup)?;
            head.set(IP + 8, ttl);
            // RFC 1624 section 3, for a TTL that falls by one.
            let sum = u32::from(head.get::<u16>(IP + 10)) + u32::from(0x0100_u16.to_be());
            head.set(IP + 10, (sum + u32::from(sum >= 0xffff)) as u16);
        }
        IPV6 => {
            let head = Head::new(ctx, IP + 40)?;
            let hop_limit = head.get::<u8>(IP + 7).checked_sub(1).filter(|&limit| limit > 0)?;
            lookup.family = AF_INET6;
            lookup.flow = head.get::<u32>(IP) & 0x0fff_ffff_u32.to_be();
            lookup.length = u16::from_be(head.get(IP + 4));
            lookup.protocol = head.get(IP + 6);
            for word in 0..4 {
                lookup.source[word] = head.get(IP + 8 + 4 * word);
                lookup.destination[word] = head.get(IP + 24 + 4 * word);
            }
            ask_kernel(ctx, lookup)?;
            head.set(IP + 7, hop_limit);
        }
        _ => return None,
    }
    for word in 0..3 {
        head.set(2 * word, lookup.destination_mac[word]);
        head.set(6 + 2 * word, lookup.source_mac[word]);
    }
    EGRESS.redirect(lookup.ifindex, 0).ok()
}

#[inline(always)]
fn ask_kernel(ctx: &XdpContext, lookup: &mut Lookup) -> Option<()> {
    // SAFETY: `Lookup` has the kernel's layout, and the helper is told its size.
    let result = unsafe { bpf_fib_lookup(ctx.ctx.cast(), (&raw mut *lookup).cast(), size_of::<Lookup>() as i32, 0) };
    (result == i64::from(BPF_FIB_LKUP_RET_SUCCESS)).then_some(())
}
