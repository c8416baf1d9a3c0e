//! Writes capture files. `vtn_pcap` reads them.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result};
use pcap_file::{
    DataLink, PcapError,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption as InterfaceOption},
        },
    },
};

/// Writes pcapng, with an interface for each name that it is given.
pub struct Writer {
    writer: PcapNgWriter<BufWriter<Box<dyn Write>>>,
    interfaces: Vec<String>,
}

impl Writer {
    /// Creates a file, or writes to standard output for `-`.
    pub fn create(path: &Path, interfaces: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let file: Box<dyn Write> = if path == "-" {
            Box::new(io::stdout())
        } else {
            Box::new(File::create(path).with_context(|| format!("cannot write {}", path.display()))?)
        };
        let mut writer = Self { writer: PcapNgWriter::new(BufWriter::new(file))?, interfaces: Vec::new() };
        // libpcap refuses a file that has no interface, as one without frames would.
        for name in interfaces {
            writer.interface(name.as_ref())?;
        }
        Ok(writer)
    }

    fn interface(&mut self, name: &str) -> Result<u32> {
        if let Some(position) = self.interfaces.iter().position(|known| known == name) {
            return Ok(position as u32);
        }
        let options = vec![InterfaceOption::IfName(name.into()), InterfaceOption::IfTsResol(9)];
        let block = InterfaceDescriptionBlock { linktype: DataLink::ETHERNET, snaplen: 0, options };
        self.writer.write_pcapng_block(block).map_err(unwritten)?;
        self.interfaces.push(name.into());
        Ok(self.interfaces.len() as u32 - 1)
    }

    /// Adds what was captured of a frame of `length` bytes.
    pub fn write(&mut self, interface: &str, time: Duration, data: &[u8], length: usize, comment: &str) -> Result<()> {
        let block = EnhancedPacketBlock {
            interface_id: self.interface(interface)?,
            timestamp: time,
            original_len: length as u32,
            data: data.into(),
            options: vec![EnhancedPacketOption::Comment(comment.into())],
        };
        self.writer.write_pcapng_block(block).map(drop).map_err(unwritten)
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.get_mut().flush().map_err(|error| unwritten(PcapError::IoError(error)))
    }
}

fn unwritten(error: PcapError) -> anyhow::Error {
    let error = match error {
        PcapError::IoError(error) => anyhow::Error::from(error),
        other => other.into(),
    };
    error.context("cannot write the capture")
}
