//! The IS-IS PDUs in a pcap or pcapng file.

use std::{io, path::Path};

use vtn_pcap::{DataLink, OpenError, Reader};

use super::{Error, LLC};

const LINUX_SLL2: u32 = 276;

/// The frame from its PDU on, if it holds one; an error if frames of this kind are not understood.
fn payload(link: DataLink, frame: &[u8]) -> Result<Option<&[u8]>, DataLink> {
    let word = |at: usize| frame.get(at..at + 2).map(|word| u16::from_be_bytes([word[0], word[1]]));
    // An 802.3 length, Linux's number for LLC, or the EtherType of a jumbo LLC frame; perhaps behind VLAN tags.
    let llc = |mut kind: usize, mut rest: usize| {
        while matches!(word(kind)?, 0x8100 | 0x88a8 | 0x9100) {
            (kind, rest) = (rest + 2, rest + 4);
        }
        matches!(word(kind)?, 0..=1500 | 0x8870).then(|| frame.get(rest..)?.strip_prefix(&LLC))?
    };
    let rest = match link {
        DataLink::ETHERNET => llc(12, 14),
        DataLink::LINUX_SLL => llc(14, 16),
        _ if u32::from(link) == LINUX_SLL2 => llc(0, 20),
        // Cisco's routers put a byte of padding before the PDU, whose own second byte is never 0x83.
        DataLink::C_HDLC if word(2) == Some(0xfefe) => frame.get(if frame.get(5) == Some(&0x83) { 5 } else { 4 }..),
        DataLink::C_HDLC => None,
        other => return Err(other),
    };
    Ok(rest.filter(|rest| rest.first() == Some(&0x83)))
}

/// Calls `each` with the number of the frame, from 1, and its PDU. Returns warnings.
pub(super) fn read(path: &Path, mut each: impl FnMut(u64, &[u8]) -> io::Result<()>) -> Result<Vec<String>, Error> {
    let reader = Reader::open(path).map_err(|error| match error {
        OpenError::Unreadable { path, source } => Error::Read { path, source },
        OpenError::Gzipped(path) | OpenError::NotACapture(path) => Error::NotACapture(path),
    })?;
    let (mut frames, mut found, mut foreign, mut damage) = (0, false, None, None);
    for frame in reader {
        let frame = match frame {
            Ok(frame) => Some(frame),
            Err(error) if error.is_one_frame() => None,
            Err(error) => {
                damage = Some(error);
                break;
            }
        };
        frames += 1;
        match frame.as_ref().map_or(Ok(None), |frame| payload(frame.kind, &frame.data)) {
            Ok(Some(pdu)) => {
                found = true;
                each(frames, pdu)?;
            }
            Ok(None) => {}
            Err(link) => foreign = Some(link),
        }
    }
    let warnings = [
        damage.map(|damage| damage.to_string()),
        foreign.map(|link| format!("frames of link type {link:?} were skipped; capture on an Ethernet device")),
        (!found).then(|| format!("none of the {frames} frames holds IS-IS")),
    ];
    Ok(warnings.into_iter().flatten().collect())
}
