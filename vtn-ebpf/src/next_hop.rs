//! Next hops: whether one can be used, and which of a group a flow takes.

use vtn_common::{
    Verdict,
    action::{Action, Member},
    at,
    directory::{Device, Station, whole},
    limits::NEXT_HOPS,
    opaque,
};

use crate::{
    direct, flow,
    packet::{Step, subprogram},
};

/// A [`Station`] in a register.
#[derive(Clone, Copy)]
pub struct Mac(pub u64);

impl Mac {
    #[inline(always)]
    pub fn of(station: &Station) -> Self {
        Self(whole(station))
    }

    #[inline(always)]
    pub fn flags(self) -> u16 {
        opaque((self.0 >> 48) as usize) as u16
    }

    #[inline(always)]
    pub fn has(self, flag: u16) -> bool {
        self.0 >> 48 & u64::from(flag) != 0
    }

    /// Whether these bytes start with the address.
    #[inline(always)]
    pub fn is(self, bytes: u64) -> bool {
        // Left to itself the compiler would load a 64-bit mask.
        opaque(((self.0 ^ bytes) << 16) as usize) == 0
    }

    /// The address without the flags.
    #[inline(always)]
    pub fn address(self) -> u64 {
        self.0 << 16 >> 16
    }
}

/// A next hop that can be sent to.
#[derive(Clone, Copy)]
pub struct Hop<'a> {
    pub action: &'a Action,
    pub link: &'a Device,
    pub neighbour: Mac,
}

#[inline(always)]
pub fn usable<'a>(action: &'a Action) -> Step<Hop<'a>> {
    let link = at(directory!(devices), action.link);
    let neighbour = Mac::of(at(directory!(neighbours), action.neighbour));
    if link.station.flags & Station::USABLE == 0 {
        Err(Verdict::LinkDown)
    } else if !neighbour.has(Station::USABLE) {
        Err(Verdict::NoNeighbour)
    } else {
        Ok(Hop { action, link, neighbour })
    }
}

/// A number below `bound`, from the hash's high bits.
#[inline(always)]
pub fn below(hash: u32, bound: u32) -> u32 {
    ((u64::from(hash) * u64::from(bound)) >> 32) as u32
}

subprogram! {
    /// The action of the member that the packet's flow takes, or else of the group's backups.
    pub fn choose_member(frame, packet, id) {
        let hash = flow::hash(frame, packet);
        let group = direct::action(id);
        let mut rest = below(hash, group.value);
        for index in 0..NEXT_HOPS {
            let member = Member(direct::list_word(group.list, index));
            if rest < member.weight() {
                if usable(direct::action(member.action())).is_ok() {
                    return Ok(member.action());
                }
                break;
            }
            rest -= member.weight();
        }
        choose_survivor(frame, packet, id)
    }
}

subprogram! {
    /// Spreads the flows of a member that failed over the others by weight, and moves no other flow.
    fn choose_survivor(frame, packet, id) {
        let group = direct::action(id);
        let (mut chosen, mut weights, mut failure) = (group.next, 0, Verdict::LinkDown);
        for index in 0..NEXT_HOPS {
            if index >= group.count.into() {
                break;
            }
            let member = Member(direct::list_word(group.list, index));
            match check_member(frame, packet, member.action()) {
                Ok(_) => {
                    // Reservoir sampling: one pass, without knowing the total.
                    weights = packet.forget(weights + member.weight());
                    if below(flow::finish(flow::mix(packet.hash.into(), index.into())), weights) < member.weight() {
                        chosen = packet.forget(member.action());
                    }
                }
                Err(Verdict::LinkDown) => {}
                Err(_) => failure = Verdict::NoNeighbour,
            }
        }
        if chosen == 0 { Err(failure) } else { Ok(chosen) }
    }
}

subprogram! {
    fn check_member(_frame, _packet, id) {
        usable(direct::action(id)).map(|_| 0)
    }
}
