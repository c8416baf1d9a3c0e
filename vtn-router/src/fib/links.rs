//! Writes the tables of devices and queues.

use std::net::{IpAddr, Ipv6Addr};

use vtn_common::{
    at, at_mut,
    config::{ConfigMap, Device, HAS_MEMBERS, NO_DEVICE, Port, QUEUE_CHOICES, Sources},
};
use vtn_model::{Intent, Name};

use super::{Compiler, Outgrown, memory::publish};
use crate::{
    linux::{self, Host},
    plan::{Plan, Slots},
};

/// A device with a greater MTU may split frames over buffers.
const STANDARD_MTU: u32 = 1_600;
/// No driver splits a frame for this MTU.
pub const ONE_PAGE_MTU: u32 = 3_000;

/// The length of a link's row in the table from (link, VTN) to queue.
pub fn row_length(slots: &Slots) -> usize {
    Intent::most_vtns(slots.links.end())
}

/// Whether frames for a device have to go through the kernel.
pub fn is_slow(device: &linux::Device) -> bool {
    !device.takes_redirects || device.mtu > ONE_PAGE_MTU && !device.takes_multi_buffer
}

pub fn words(address: Ipv6Addr) -> [u64; 2] {
    bytemuck::cast(address.octets())
}

/// Makes these interface indexes lead to these slots, and all others to none. Of two for one index, the last holds.
pub fn map_devices(config: &mut ConfigMap, slots: &[(u32, u16)]) {
    let mut wanted = vec![NO_DEVICE; config.device_of.len()];
    slots.iter().for_each(|&(index, slot)| wanted[usize::from(index as u16)] = slot);
    if config.device_of[..] != wanted[..] {
        config.device_of.iter_mut().zip(wanted).for_each(|(place, slot)| _ = publish(place, slot));
    }
}

/// Makes one interface index lead to a slot.
pub fn map_device(config: &mut ConfigMap, index: u16, slot: u16) {
    publish(&mut config.device_of[usize::from(index)], slot);
}

/// Has a link pass all that it receives to the kernel, and go on sending.
pub fn deactivate(config: &mut ConfigMap, slot: u16) {
    let place = &mut at_mut(&mut config.devices, slot).port;
    publish(place, Port { flags: place.flags & !Port::ACTIVE, ..*place });
}

/// Has it send nothing either.
pub fn retire(config: &mut ConfigMap, slot: u16) {
    publish(&mut at_mut(&mut config.devices, slot).port, Port::default());
}

/// Whether the link with this slot routes any VLAN.
pub fn routes_vlans(config: &ConfigMap, slot: u16) -> bool {
    at(&config.vlans, slot) != &[0; 64]
}

/// A device's MAC and state. `link` is its name, or that of the link that it is a member of.
pub fn port(intent: &Intent, device: Option<&linux::Device>, link: &Name, routed: bool) -> Port {
    let (Some(device), Some(link)) = (device.filter(|device| device.index != 0), intent.links.get(link)) else {
        return Port::default();
    };
    let flags = [
        (Port::USABLE, device.up && !link.down),
        (Port::ACTIVE, routed),
        (Port::EDGE, link.edge),
        (Port::JUMBO, device.mtu > STANDARD_MTU),
        (Port::SLOW, is_slow(device)),
        (Port::GENERIC, device.generic_xdp),
    ];
    Port { mac: device.mac.0, flags: flags.iter().filter(|(_, set)| *set).map(|(flag, _)| flag).sum() }
}

fn sources(intent: &Intent, host: &Host, link: &Name) -> Sources {
    let addresses = || host.devices.get(link).into_iter().flat_map(|device| &device.addresses);
    let ipv6 = addresses().find_map(|address| if let IpAddr::V6(address) = address { Some(*address) } else { None });
    let ipv4 = addresses().find_map(|address| if let IpAddr::V4(address) = address { Some(*address) } else { None });
    Sources {
        ipv6: intent.node.address.or(ipv6).map_or([0; 2], words),
        ipv4: intent.node.address4.or(ipv4).map_or(0, |address| u32::from_ne_bytes(address.octets())),
        padding: 0,
    }
}

/// Each device's slot and name, and its link's name.
pub fn devices(plan: &Plan) -> impl Iterator<Item = (u16, &Name, &Name)> {
    let members = plan.queues.iter().flat_map(|queue| queue.members.iter().map(move |member| (member, &queue.link)));
    let links = plan.slots.links.iter().map(|(name, &slot)| (slot, name, name));
    links.chain(members.map(|(member, link)| (plan.slots.members[member], member, link)))
}

impl Compiler<'_> {
    /// Writes the devices. Links that are not routed yet start to be only with `activate`.
    pub fn write_devices(&mut self, activate: bool) {
        for (slot, name, link_name) in devices(self.plan) {
            let (facts, link) = (self.host.devices.get(name), &self.plan.links[link_name]);
            let entry = &mut self.config.devices[usize::from(slot)];
            let is_link = slot == u16::from(link.slot);
            let routed = is_link && (activate || entry.port.flags & Port::ACTIVE != 0);
            let device = Device {
                port: entry.port,
                mtu: facts.map_or(0, |facts| facts.mtu),
                overhead: link.overhead,
                queue_row: (usize::from(link.slot) * self.row_length) as u32,
                index: facts.map_or(0, |facts| facts.index),
                cpu: link.cpu,
                link: link.slot.into(),
            };
            publish(entry, device);
            publish(&mut entry.port, port(self.intent, facts, link_name, routed));
            if is_link {
                publish(&mut self.config.link_profiles[usize::from(slot)], link.profile);
                publish(&mut self.config.sources[usize::from(slot)], sources(self.intent, self.host, name));
            }
        }
    }

    /// Writes the queues, then which VTN uses which.
    pub fn write_queues(&mut self) -> Result<(), Outgrown> {
        let (slots, row_length) = (&self.plan.slots, self.row_length);
        if slots.vtns.end() > row_length || slots.links.end() * row_length > QUEUE_CHOICES {
            return Err(Outgrown("VTNs for this many links"));
        }
        for queues in self.plan.queues.chunk_by(|a, b| a.link == b.link) {
            let mut row = vec![0; slots.vtns.end().max(1)];
            for queue in queues {
                let mut members = [0; 8];
                members.iter_mut().zip(&queue.members).for_each(|(slot, name)| *slot = slots.members[name]);
                publish(&mut self.config.profiles[usize::from(queue.slot)], queue.profile);
                publish(&mut self.config.members[usize::from(queue.slot)], members);
                let choice = queue.slot | if queue.members.is_empty() { 0 } else { HAS_MEMBERS };
                queue.vtns.iter().for_each(|&vtn| row[usize::from(slots.vtn(vtn))] = choice);
            }
            let start = usize::from(self.plan.links[&queues[0].link].slot) * row_length;
            for (place, choice) in self.config.queue_of[start..].iter_mut().zip(row) {
                publish(place, choice);
            }
        }
        Ok(())
    }

    /// Writes which VLANs each link routes: those that it lists, and those that a policy or a next hop names.
    pub fn write_vlans(&mut self) {
        for (name, link) in &self.intent.links {
            let slot = self.plan.links[name].slot;
            let matches = self.intent.policies.values().map(|policy| &policy.matches);
            let of_policies = matches.filter(|matches| matches.applies_to(name, link));
            let named =
                of_policies.flat_map(|matches| matches.vlan.iter()).flat_map(|span| span.first.get()..=span.last.get());
            let sent_to = self.fib_entries.vlans.range((slot, 0)..=(slot, u16::MAX)).map(|(&(_, vlan), _)| vlan);
            let mut bits = [0_u64; 64];
            named
                .chain(link.vlans.iter().map(|vlan| vlan.get()))
                .chain(sent_to)
                .for_each(|vlan| bits[usize::from(vlan / 64)] |= 1 << (vlan % 64));
            publish(&mut self.config.vlans[usize::from(slot)], bits);
        }
        self.fib_entries.vlans_changed = false;
    }
}
