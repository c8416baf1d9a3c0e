//! What the express way has found out about a packet that it does not send.

use core::mem::MaybeUninit;

use crate::{
    frame::ETHERNET,
    maps, mpls,
    packet::{Packet, layer},
};

#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Classified {
    action: u32,
    vtn: u16,
    flags: u16,
    /// The top label stack entry, or an IP packet's TTL.
    word: u32,
    layer: u8,
    is_set: u8,
}

impl Classified {
    /// Fills in a new packet, and returns its action.
    #[inline(always)]
    pub fn resume(&self, packet: &mut Packet) -> u32 {
        (packet.offset, packet.origin) = (ETHERNET as u16, ETHERNET as u16);
        (packet.layer, packet.origin_layer) = (self.layer, self.layer);
        (packet.vtn, packet.flags, packet.ttl) = (self.vtn, self.flags, self.word as u8);
        if self.layer == layer::MPLS {
            mpls::take_off(packet, self.word);
        }
        self.action
    }
}

/// A packet that had all but credit.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Unpaid {
    /// The length of the frame that would leave.
    pub length: u32,
    pub queue: u32,
    pub vtn: u32,
    pub neighbour: u16,
}

/// Where the express way notes these, on its stack. It calls nothing before its one end, so that its state can stay in
/// registers, and every access is volatile, so that these take none.
#[derive(Clone, Copy)]
pub struct Notes(*mut Sheet);

#[repr(C)]
pub struct Sheet {
    classified: Classified,
    unpaid: Unpaid,
}

macro_rules! note {
    ($notes:expr, $part:ident { $($field:ident: $value:expr),* }) => {
        // SAFETY: the sheet outlives its `Notes`.
        $(unsafe { (&raw mut (*$notes.0).$part.$field).write_volatile($value) };)*
    };
}

macro_rules! noted {
    ($notes:expr, $part:ident . $field:ident) => {
        // SAFETY: as above. `start` writes a field of each part, and the others are read only if that says so.
        unsafe { (&raw const (*$notes.0).$part.$field).read_volatile() }
    };
}

impl Notes {
    #[inline(always)]
    pub fn start(sheet: &mut MaybeUninit<Sheet>) -> Self {
        let notes = Self(sheet.as_mut_ptr());
        note!(notes, classified { is_set: 0 });
        note!(notes, unpaid { length: 0 });
        notes
    }

    /// Leaves a packet's action for the long way. It never sends, so that it can end a step.
    #[inline(always)]
    pub fn leave(self, action: u32, vtn: u32, layer: u8, word: u32, flags: u16) -> Option<u32> {
        core::hint::cold_path();
        note!(self, classified { action: action, vtn: vtn as u16, flags: flags, word: word, layer: layer, is_set: 1 });
        None
    }

    #[inline(always)]
    pub fn note_unpaid(self, Unpaid { length, queue, vtn, neighbour }: Unpaid) {
        note!(self, unpaid { length: length, queue: queue, vtn: vtn, neighbour: neighbour });
    }

    #[inline(always)]
    pub fn unpaid(self) -> Option<Unpaid> {
        let length = noted!(self, unpaid.length);
        (length != 0).then(|| Unpaid {
            length,
            queue: noted!(self, unpaid.queue),
            vtn: noted!(self, unpaid.vtn),
            neighbour: noted!(self, unpaid.neighbour),
        })
    }

    /// Puts what was left where the long way finds it.
    #[inline(always)]
    pub fn hand_over(self) {
        if noted!(self, classified.is_set) != 0
            && let Ok(scratch) = maps::scratch()
        {
            scratch.classified = Classified {
                action: noted!(self, classified.action),
                vtn: noted!(self, classified.vtn),
                flags: noted!(self, classified.flags),
                word: noted!(self, classified.word),
                layer: noted!(self, classified.layer),
                is_set: 1,
            };
        }
    }
}

/// What was left for the frame that this CPU is working on.
#[inline(always)]
pub fn take_classified() -> Option<&'static Classified> {
    let classified = &mut maps::scratch().ok()?.classified;
    (core::mem::take(&mut classified.is_set) != 0).then_some(classified)
}
