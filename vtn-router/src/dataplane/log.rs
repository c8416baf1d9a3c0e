//! Prints what programs that were built with the feature `log` say of their decisions.

use aya_log::EbpfLogger;

use super::{FORWARD, Objects};
use crate::{Error, Result};

struct Stderr;

impl log::Log for Stderr {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        eprintln!("{}", record.args());
    }

    fn flush(&self) {}
}

impl Objects {
    /// Prints all that the programs have logged since the last call.
    pub fn print_log(&self) -> Result<()> {
        let logger = EbpfLogger::init_from_id_with_logger(self.id(FORWARD).unwrap_or(0), Stderr);
        logger.map(|mut logger| logger.flush()).map_err(Error::bpf("read the programs' log"))
    }
}
