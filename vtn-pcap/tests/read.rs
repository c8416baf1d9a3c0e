//! Captures that are put together word by word, so that the library's writer cannot hide a mistake of its reader.

use std::time::Duration;

use tempfile::NamedTempFile;
use vtn_pcap::{Damage, DataLink, Frame, OpenError, Reader};

const DATA: u32 = u32::from_le_bytes(*b"abcd");

fn open(words: &[u32]) -> Result<Reader, OpenError> {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>()).unwrap();
    Reader::open(file.path())
}

/// The bound turns a reader that never ends into a failure.
fn read(words: &[u32]) -> Vec<Result<Frame, Damage>> {
    open(words).unwrap().take(10).collect()
}

fn frame(kind: DataLink, nanoseconds: u64, data: &[u8], length: usize) -> Result<Frame, Damage> {
    Ok(Frame { kind, time: Duration::from_nanos(nanoseconds), data: data.into(), length })
}

/// A file with a snap length of 4, and one frame that was 60 bytes long.
fn pcap(magic: u32, link: u32) -> Vec<u32> {
    vec![magic, 0x0004_0002, 0, 0, 4, link, 1, 5, 4, 60, DATA]
}

fn block(kind: u32, body: &[u32]) -> Vec<u32> {
    let length = 12 + 4 * body.len() as u32;
    [&[kind, length], body, &[length]].concat()
}

/// The start of a section with one interface.
fn section(link: u32, resolution: Option<u32>) -> Vec<u32> {
    let options = resolution.map_or(vec![], |resolution| vec![0x0001_0009, resolution, 0]);
    [block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, !0, !0]), block(1, &[vec![link, 0], options].concat())].concat()
}

fn packet(interface: u32, ticks: u32, length: u32) -> Vec<u32> {
    block(6, &[interface, 0, ticks, 4, length, DATA])
}

#[test]
fn pcap_is_read_in_both_resolutions_and_with_fcs_bits() {
    assert_eq!(read(&pcap(0xa1b2_c3d4, 1)), [frame(DataLink::ETHERNET, 1_000_005_000, b"abcd", 60)]);
    assert_eq!(read(&pcap(0xa1b2_3c4d, 0x2400_0001)), [frame(DataLink::ETHERNET, 1_000_000_005, b"abcd", 60)]);
}

#[test]
fn each_section_has_its_own_link_types_and_clocks() {
    let sections = [section(1, None), section(113, Some(9)), section(1, Some(0x81))];
    assert_eq!(
        read(&sections.map(|start| [start, packet(0, 3, 60)].concat()).concat()),
        [
            frame(DataLink::ETHERNET, 3_000, b"abcd", 60),
            frame(DataLink::LINUX_SLL, 3, b"abcd", 60),
            frame(DataLink::ETHERNET, 1_500_000_000, b"abcd", 60),
        ]
    );
}

#[test]
fn padding_is_dropped_and_captured_bytes_are_kept() {
    assert_eq!(
        read(&[section(1, None), block(3, &[3, DATA]), packet(0, 0, 0)].concat()),
        [frame(DataLink::ETHERNET, 0, b"abc", 3), frame(DataLink::ETHERNET, 0, b"abcd", 4)]
    );
}

#[test]
fn a_frame_of_an_unknown_interface_is_lost_alone() {
    let frames = read(&[section(1, None), packet(7, 0, 4), packet(0, 0, 4)].concat());
    assert!(matches!(frames[..], [Err(damage), Ok(_)] if damage.is_one_frame()), "{frames:?}");
}

#[test]
fn a_file_that_is_cut_short_ends_with_the_damage() {
    for whole in [pcap(0xa1b2_c3d4, 1), [section(1, None), packet(0, 0, 4)].concat()] {
        let frames = read(&[whole, vec![6, 36]].concat());
        let [Ok(_), Err(damage)] = frames[..] else { panic!("{frames:?}") };
        assert!(!damage.is_one_frame());
        assert_eq!(damage.to_string(), "the capture is damaged or cut short after frame 1");
    }
}

#[test]
fn other_files_are_refused_with_the_fix() {
    for (words, fix) in [(&[][..], "tcpdump -w"), (&[DATA; 9], "tcpdump -w"), (&[0x0008_8b1f], "gunzip")] {
        let error = open(words).err().unwrap().to_string();
        assert!(error.contains(fix), "{error}");
    }
    let folder = tempfile::tempdir().unwrap();
    for path in [folder.path(), &folder.path().join("missing")] {
        assert!(matches!(Reader::open(path), Err(OpenError::Unreadable { .. })), "{path:?}");
    }
}
