//! Section 2: IP.

use std::net::IpAddr;

use ipnet::IpNet;

use vtn_model::{RouteAction, Sid, Via, VtnId};
use vtn_router::Verdict::{self, *};

use super::headers::{Header, is_link_local, is_routable, stays_on_the_link};
use super::{Step, Walk, refuse_if};

/// What a destination is to this router.
enum Own<'a> {
    Locator(VtnId),
    Host,
    Sid(VtnId, &'a Sid),
}

impl<'a> Walk<'a> {
    /// From step 1.
    pub(super) fn ip(&mut self) -> Step {
        let header = self.inspect()?;
        let first_look = !self.changed;
        self.plain &= self.vtn_options(&header)?.is_empty();
        if !self.on_edge() || !first_look {
            self.read_option(&header)?;
        }
        self.deliver_or_route(self.on_edge() && first_look)
    }

    /// From step 1, in a VRF.
    pub(super) fn ip_in(&mut self, topology: &str) -> Step {
        self.customer = true;
        let header = self.inspect()?;
        self.check(&header)?;
        self.did("customer's table");
        self.route(topology, header.destination)
    }

    /// Steps 1 to 3.
    fn inspect(&mut self) -> Step<Header> {
        let header = Header::read(&self.packet)?;
        self.ttl.get_or_insert(header.ttl);
        refuse_if(stays_on_the_link(header.destination) || is_link_local(header.source), Multicast)?;
        header.options(&self.packet)?;
        refuse_if(!header.is_ipv6() && has_router_alert(&self.packet.bytes[20..header.size]), RouterAlert)?;
        Ok(header)
    }

    /// Where each VTN option has its ID, and its flags if it has any.
    pub(super) fn vtn_options(&self, header: &Header) -> Step<Vec<(usize, Option<usize>)>> {
        let layout = |option: std::ops::Range<usize>| match self.packet.bytes[option.clone()] {
            [kind, ..] if Some(kind) != self.router.intent.node.option_type => None,
            [_, 4, ..] => Some((option.start + 2, None)),
            [_, 8, _, 0, ..] => Some((option.start + 6, Some(option.start + 2))),
            _ => None,
        };
        Ok(header.options(&self.packet)?.into_iter().filter_map(layout).collect())
    }

    fn read_option(&mut self, header: &Header) -> Step {
        if let (Some(&(id, flags)), false) = (self.vtn_options(header)?.first(), self.settled) {
            let id = VtnId(u32::from_be_bytes(self.packet.bytes[id..id + 4].try_into().expect("four bytes")));
            self.select(Some(id).filter(|&id| self.router.intent.has_vtn(id)));
            self.by_option = true;
            self.strict |= flags.is_some_and(|flags| self.packet.bytes[flags] & 0x80 != 0);
            self.did(if flags.is_some() { "long option" } else { "short option" });
        }
        Ok(())
    }

    /// From step 4.
    pub(super) fn deliver_or_route(&mut self, from_customer: bool) -> Step {
        let header = Header::read(&self.packet)?;
        let own = self.own(header.destination);
        match own {
            Some(Own::Host) => return Err(Local),
            Some(_) if from_customer => return Err(Untrusted),
            Some(Own::Locator(vtn) | Own::Sid(vtn, _)) => self.suggest(vtn),
            None => {}
        }
        self.check(&header)?;
        match own {
            Some(Own::Sid(_, sid)) => return self.endpoint(sid),
            Some(_) => self.did("locator"),
            None if from_customer => return self.ingress(&header),
            None => {}
        }
        self.route(self.router.intent.topology_of(self.vtn), header.destination)
    }

    fn own(&self, address: IpAddr) -> Option<Own<'a>> {
        let intent = self.router.intent;
        let locators = intent.locators.iter().map(|(&prefix, locator)| (prefix.into(), Own::Locator(locator.vtn)));
        let node = intent.node.address.map(|address| IpNet::from(IpAddr::V6(address)));
        let host = self.router.host.local.iter().copied().chain(node).map(|prefix| (prefix, Own::Host));
        let sids = intent.sids.iter().flat_map(|(&address, sid)| {
            let locator = longest(intent.locators.iter().map(|(&prefix, it)| (prefix.into(), it.vtn)), address.into());
            let vtn = sid.vtn.or(locator).unwrap_or_default();
            let lengths = super::srv6::csid_bits(sid).map(|(block, length)| block + length).into_iter().chain([128]);
            lengths.map(move |length| (IpNet::new_assert(address.into(), length), Own::Sid(vtn, sid)))
        });
        longest(locators.chain(host).chain(sids), address)
    }

    /// Steps 5 and 6.
    fn check(&self, header: &Header) -> Step {
        refuse_if(!is_routable(header.source) || !is_routable(header.destination), Martian)?;
        refuse_if(self.unknown && self.strict, UnknownVtn)
    }

    /// Step 8.
    pub(super) fn route(&mut self, topology: &str, destination: IpAddr) -> Step {
        let hops = self.look_up(topology, destination)?;
        self.send(hops)
    }

    pub(super) fn look_up(&self, topology: &str, destination: IpAddr) -> Result<&'a [Via], Verdict> {
        let routes = self.router.intent.routes.get(topology).into_iter().flatten();
        match longest(routes.map(|(&prefix, target)| (prefix, (&target.via, target.action))), destination) {
            Some((Some(hops), _)) => Ok(hops),
            Some((_, Some(RouteAction::Drop))) => Err(Blackhole),
            Some((_, Some(other))) if other != RouteAction::Kernel => super::unmodelled(other),
            _ if self.vtn == VtnId::DEFAULT && self.plain && !self.changed => Err(KernelRoute),
            _ => Err(NoRoute),
        }
    }
}

/// The value of the longest prefix that holds the address, and the last of them if several are as long.
fn longest<T>(entries: impl Iterator<Item = (IpNet, T)>, address: IpAddr) -> Option<T> {
    entries
        .filter(|(prefix, _)| prefix.contains(&address))
        .max_by_key(|(prefix, _)| prefix.prefix_len())
        .map(|(_, value)| value)
}

/// RFC 791 section 3.1 and RFC 2113. An option of an impossible length ends the search.
fn has_router_alert(options: &[u8]) -> bool {
    match *options {
        [148, _, ..] => true,
        [1, ref rest @ ..] => has_router_alert(rest),
        [2..=255, length @ 2..=255, ..] => options.get(length.into()..).is_some_and(has_router_alert),
        _ => false,
    }
}
