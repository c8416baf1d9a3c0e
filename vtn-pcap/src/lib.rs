//! Reads the frames of pcap and pcapng files.
//!
//! ```no_run
//! for frame in vtn_pcap::Reader::open("in.pcap".as_ref())? {
//!     println!("{} bytes", frame?.length);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::Duration,
};

pub use pcap_file::DataLink;
use pcap_file::{
    PcapError, TsResolution,
    pcap::PcapReader,
    pcapng::{
        Block, PcapNgReader,
        blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption as InterfaceOption},
    },
};

const PCAPNG: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const GZIP: [u8; 2] = [0x1f, 0x8b];

/// A frame of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// Its link type.
    pub kind: DataLink,
    /// When it was captured, since 1970.
    pub time: Duration,
    /// What was captured of it.
    pub data: Vec<u8>,
    /// Its length on the wire, which is never less than what was captured.
    pub length: usize,
}

impl Frame {
    fn new(kind: DataLink, time: Duration, data: Vec<u8>, length: u32) -> Self {
        Self { kind, time, length: data.len().max(length as usize), data }
    }
}

/// Why a capture cannot be opened.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// The file cannot be read.
    #[error("cannot read {}", path.display())]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// It is compressed.
    #[error("{} is not a pcap or pcapng file; unpack it with gunzip", .0.display())]
    Gzipped(PathBuf),
    /// It is some other kind of file.
    #[error("{} is not a pcap or pcapng file; give one as `tcpdump -w` writes", .0.display())]
    NotACapture(PathBuf),
}

/// What stands in the place of a frame that cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the capture is damaged or cut short after frame {after}")]
pub struct Damage {
    after: u64,
    one_frame: bool,
}

impl Damage {
    /// Whether only this frame is lost, because the file does not describe its interface. Any other damage is the
    /// reader's last item.
    pub fn is_one_frame(self) -> bool {
        self.one_frame
    }
}

type Input = io::Chain<io::Cursor<Vec<u8>>, Box<dyn Read>>;

enum Format {
    Pcap(PcapReader<Input>),
    PcapNg(PcapNgReader<Input>),
}

/// The frames of a capture, read as they are asked for.
pub struct Reader {
    /// `None` after damage that the library cannot step over, and would report for ever.
    format: Option<Format>,
    frames: u64,
}

impl Reader {
    /// Opens a file, or standard input for `-`.
    ///
    /// # Errors
    /// The file cannot be read, or is no capture.
    pub fn open(path: &Path) -> Result<Self, OpenError> {
        let unreadable = |source| OpenError::Unreadable { path: path.to_owned(), source };
        let mut file: Box<dyn Read> =
            if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(unreadable)?) };
        let mut magic = Vec::new();
        file.by_ref().take(4).read_to_end(&mut magic).map_err(unreadable)?;
        if magic.starts_with(&GZIP) {
            return Err(OpenError::Gzipped(path.to_owned()));
        }
        let (is_pcapng, input) = (magic == PCAPNG, io::Cursor::new(magic).chain(file));
        let format = if is_pcapng {
            PcapNgReader::new(input).map(Format::PcapNg)
        } else {
            PcapReader::new(input).map(Format::Pcap)
        };
        Ok(Self { format: Some(format.map_err(|_| OpenError::NotACapture(path.to_owned()))?), frames: 0 })
    }
}

impl Iterator for Reader {
    type Item = Result<Frame, Damage>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = match self.format.as_mut()? {
            Format::Pcap(reader) => next_in_pcap(reader),
            Format::PcapNg(reader) => next_in_pcapng(reader).transpose(),
        }?;
        let after = self.frames;
        self.frames += 1;
        Some(next.map_err(|error| {
            let one_frame = matches!(error, PcapError::InvalidInterfaceId(_));
            if !one_frame {
                self.format = None;
            }
            Damage { after, one_frame }
        }))
    }
}

fn next_in_pcap(reader: &mut PcapReader<Input>) -> Option<Result<Frame, PcapError>> {
    let header = reader.header();
    let scale = if header.ts_resolution == TsResolution::MicroSecond { 1_000 } else { 1 };
    // The top bits may tell of an FCS, which then passes for padding.
    let kind = DataLink::from(u32::from(header.datalink) & 0xffff);
    // The checked packet is refused if the frame was longer than the snap length.
    Some(reader.next_raw_packet()?.map(|packet| {
        let time = Duration::from_secs(packet.ts_sec.into()) + Duration::from_nanos(u64::from(packet.ts_frac) * scale);
        Frame::new(kind, time, packet.data.into_owned(), packet.orig_len)
    }))
}

fn next_in_pcapng(reader: &mut PcapNgReader<Input>) -> Result<Option<Frame>, PcapError> {
    while let Some(block) = reader.next_block().transpose()? {
        let (interface, ticks, data, length) = match block {
            // The library calls the ticks nanoseconds, whatever the interface says.
            Block::EnhancedPacket(it) => (it.interface_id, it.timestamp.as_nanos() as u64, it.data, it.original_len),
            Block::Packet(it) => (it.interface_id.into(), it.timestamp, it.data, it.original_len),
            Block::SimplePacket(mut it) => {
                // This block has no captured length, so its data comes with the block's padding.
                it.data.to_mut().truncate(it.original_len as usize);
                (0, 0, it.data, it.original_len)
            }
            _ => continue,
        };
        let data = data.into_owned();
        let interface = reader.interfaces().get(interface as usize).ok_or(PcapError::InvalidInterfaceId(interface))?;
        return Ok(Some(Frame::new(interface.linktype, time_of(ticks, interface), data, length)));
    }
    Ok(None)
}

fn time_of(ticks: u64, interface: &InterfaceDescriptionBlock) -> Duration {
    let resolution = interface.options.iter().find_map(|option| match option {
        InterfaceOption::IfTsResol(resolution) => Some(*resolution),
        _ => None,
    });
    let per_second = match resolution.unwrap_or(6) {
        power @ ..0x80 => 10_u128.saturating_pow(power.into()),
        power => 1 << (power & 0x7f),
    };
    Duration::from_nanos((u128::from(ticks) * 1_000_000_000 / per_second).try_into().unwrap_or(u64::MAX))
}
