//! Section 3: MPLS.

use etherparse::EtherType;
use vtn_model::{Label, LabelRule};
use vtn_router::Verdict::*;

use super::headers::Header;
use super::{Step, Walk, refuse_if};
use crate::Packet;
use crate::frames::MPLS;

const ENTROPY_INDICATOR: u32 = 7;
pub const ACTION_INDICATOR: u32 = 4;
pub const BOTTOM: u32 = 0x100;
/// The words of a stack that are read.
pub const READABLE: usize = 32;

/// The words of a packet's label stack, as far as the frame holds them.
pub fn stack(packet: &Packet) -> Vec<u32> {
    let mut words = vec![];
    for &word in packet.bytes.as_chunks().0.iter().take_while(|_| packet.ether_type == MPLS) {
        words.push(u32::from_be_bytes(word));
        if word[2] & 1 == 1 {
            break;
        }
    }
    words
}

/// Takes so many words off. What is below the last is told by its first four bits.
pub fn pop(packet: &Packet, count: usize) -> Step<Packet> {
    let (popped, rest) = packet.bytes.split_at(4 * count);
    let ether_type = match rest.first().map(|byte| byte >> 4) {
        _ if popped[popped.len() - 2] & 1 == 0 => MPLS,
        Some(4) => EtherType::IPV4,
        Some(6) => EtherType::IPV6,
        Some(_) => return Err(Malformed),
        None => return Err(Truncated),
    };
    Ok(Packet { ether_type, bytes: rest.to_vec() })
}

impl Walk<'_> {
    pub(super) fn mpls(&mut self) -> Step {
        let words = stack(&self.packet);
        let top = *words.first().ok_or(Truncated)?;
        refuse_if(top >> 12 == 1, RouterAlert)?;
        self.ttl.get_or_insert(top as u8);
        if top & BOTTOM == 0 {
            self.search_for_actions(&words)?;
        }
        self.follow_labels()
    }

    pub(super) fn follow_labels(&mut self) -> Step {
        self.changed = true;
        let (words, mut customer, mut depth) = (stack(&self.packet), None, 0);
        while self.packet.ether_type == MPLS {
            let mut count = self.special(&words[depth..])?;
            if count == 0 {
                let label = Label::new(words[depth] >> 12).expect("20 bits");
                let rule = self.router.intent.labels.get(&label).ok_or(UnknownLabel)?;
                self.suggest(rule.vtn);
                if !rule.via.is_empty() {
                    return self.switch(rule);
                }
                self.did("pop and continue");
                (customer, count) = (rule.topology.as_deref(), 1);
            }
            self.packet = pop(&self.packet, count)?;
            depth += count;
        }
        match customer {
            Some(topology) => self.ip_in(topology),
            None => self.ip(),
        }
    }

    /// Acts on a special-purpose label that has come to the top, and says how many words it takes: 0 if it is none.
    fn special(&mut self, words: &[u32]) -> Step<usize> {
        let (step, count) = match words.first().ok_or(Truncated)? >> 12 {
            0 | 2 => ("explicit null", 1),
            ENTROPY_INDICATOR if words[0] & BOTTOM != 0 => return Err(Malformed),
            ENTROPY_INDICATOR => ("entropy label", 2),
            ACTION_INDICATOR => ("sub-stack removed", self.sub_stack(words, true)?),
            _ => return Ok(0),
        };
        refuse_if(words.len() < count, Truncated)?;
        self.did(step);
        Ok(count)
    }

    fn switch(&mut self, rule: &LabelRule) -> Step {
        let hop = self.choose(&rule.via)?;
        let ttl = self.outgoing_ttl()?;
        let class = self.packet.bytes[2] >> 1 & 7;
        if !rule.out.is_empty() || !hop.labels.is_empty() {
            let labels: Vec<_> = hop.labels.iter().chain(&rule.out).collect();
            let bottom = self.packet.bytes[2] & 1;
            let mut words: Vec<u8> = labels.iter().flat_map(|label| entry(label, class, ttl)).collect();
            words[4 * labels.len() - 2] |= bottom;
            self.packet.bytes.splice(..4, words);
            self.did("swap");
            return self.transmit(hop);
        }
        self.packet = pop(&self.packet, 1)?;
        while self.packet.ether_type == MPLS && self.router.intent.links[&hop.link].edge {
            match self.special(&stack(&self.packet))? {
                0 => break,
                count => self.packet = pop(&self.packet, count)?,
            }
        }
        match self.packet.ether_type {
            MPLS => refuse_if(self.packet.bytes.len() < 4, Truncated)?,
            _ => drop(Header::read(&self.packet)?),
        }
        self.did("pop");
        self.leave(hop)
    }
}

fn entry(label: &Label, class: u8, ttl: u8) -> [u8; 4] {
    (label.get() << 12 | u32::from(class) << 9 | u32::from(ttl)).to_be_bytes()
}
