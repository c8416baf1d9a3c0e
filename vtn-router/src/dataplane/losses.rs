//! Attaches the programs that count what the kernel drops after XDP has admitted it.

use std::path::Path;

use aya::programs::{RawTracePoint, links::FdLink};
use vtn_common::shared::KernelFacts;

use super::{Dataplane, Meters, Objects, object};
use crate::{
    Error, Result,
    linux::{self, Btf},
};

const ACTION: &str = "attach to a tracepoint";
/// Each program, and its tracepoint.
const REDIRECTS: (&str, &str) = ("vtn_redirect_err", "xdp_redirect_err");
/// These need the kernel's BTF.
const DROPS: [(&str, &str); 2] = [("vtn_xmit_err", "xdp_devmap_xmit"), ("vtn_skb_err", "kfree_skb")];

fn attach(ebpf: &mut aya::Ebpf, (name, tracepoint): (&str, &str), folder: &Path) -> Result<()> {
    let watcher: &mut RawTracePoint = object::program(ebpf, name)?;
    watcher.load().map_err(Error::bpf(ACTION))?;
    let id = watcher.attach(tracepoint).map_err(Error::bpf(ACTION))?;
    let link = FdLink::from(watcher.take_link(id).map_err(Error::bpf(ACTION))?);
    link.pin(folder.join(name)).map(drop).map_err(Error::bpf(ACTION))
}

fn describe_kernel(facts: &KernelFacts) -> Result<()> {
    let btf = Btf::of_kernel()?;
    let reason = |name| btf.constant("skb_drop_reason", name);
    let values = [
        (&facts.net_cookie, btf.offset("net", "net_cookie")),
        (&facts.device_net, btf.offset("net_device", "nd_net")),
        (&facts.device_index, btf.offset("net_device", "ifindex")),
        (&facts.skb_device, btf.offset("sk_buff", "dev")),
        (&facts.skb_protocol, btf.offset("sk_buff", "protocol")),
        (&facts.skb_priority, btf.offset("sk_buff", "priority")),
        (&facts.skb_head, btf.offset("sk_buff", "head")),
        (&facts.skb_mac_header, btf.offset("sk_buff", "mac_header")),
        (&facts.unhandled, reason("SKB_DROP_REASON_UNHANDLED_PROTO")),
        (&facts.filtered, reason("SKB_DROP_REASON_TC_INGRESS")),
    ];
    let unknown = || Error::Bpf { action: ACTION, cause: "the kernel's structures are not the expected ones".into() };
    values.into_iter().try_for_each(|(word, value)| value.map(|value| word.set(value)).ok_or_else(unknown))
}

impl Dataplane {
    /// Has those losses counted for as long as the folder stays. Call it in the router's network namespace.
    pub fn watch_losses(&mut self, folder: &Path) -> Result<()> {
        let Some(mut ebpf) = self.objects.take_loaded() else { return Ok(()) };
        let facts = &self.meters.shared().kernel;
        let watched = attach(&mut ebpf, REDIRECTS, folder).and_then(|()| {
            describe_kernel(facts)?;
            DROPS.into_iter().try_for_each(|watcher| attach(&mut ebpf, watcher, folder))?;
            Ok(linux::netns_cookie()?)
        });
        facts.namespace.set(*watched.as_ref().unwrap_or(&0));
        watched.map(drop)
    }
}

/// Whether a generation's folder has all its pins. Those programs are detached when theirs go.
pub fn is_pinned(objects: &Objects, meters: &Meters, folder: &Path) -> bool {
    let watched = meters.shared().kernel.namespace.get() != 0;
    let mut watchers = DROPS.iter().chain([&REDIRECTS]).filter(|_| watched);
    objects.are_pinned(folder) && watchers.all(|(name, _)| folder.join(name).exists())
}
