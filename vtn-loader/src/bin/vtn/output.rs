//! What the commands print. `println!` panics when the reader has gone, so nothing uses it.

use std::{
    env,
    fmt::Display,
    fs::{File, Metadata},
    io::{self, BufWriter, IsTerminal, StdoutLock, Write},
    os::{fd::AsFd, unix::fs::FileTypeExt},
    process::ExitCode,
};

use anyhow::Result;
use serde::Serialize;
use vtn_model::{Escaped, file::ConfigError};

use crate::progress;

/// Buffered standard output.
pub type Out = BufWriter<StdoutLock<'static>>;

/// Lets `write` print, and flushes, so that a full disk is an error.
pub fn print(write: impl FnOnce(&mut Out) -> Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    write(&mut out)?;
    Ok(out.flush()?)
}

/// The same for what may take long. It has a spinner only if it goes to a file: a pipe may end on the same terminal.
pub fn print_long(what: &str, write: impl FnOnce(&mut Out) -> Result<()>) -> Result<()> {
    if file().is_some() { progress::during(what, || print(write)) } else { print(write) }
}

fn destination() -> Option<Metadata> {
    File::from(io::stdout().as_fd().try_clone_to_owned().ok()?).metadata().ok()
}

/// The regular file that standard output goes to, if it does.
pub fn file() -> Option<Metadata> {
    destination().filter(Metadata::is_file)
}

/// Whether a write failed because the pipe was closed, or the terminal has hung up.
fn reader_has_gone(error: &io::Error) -> bool {
    let is_device = || destination().is_some_and(|it| it.file_type().is_char_device());
    error.kind() == io::ErrorKind::BrokenPipe || error.raw_os_error() == Some(libc::EIO) && is_device()
}

/// Prints one line.
pub fn line(text: impl Display) -> Result<()> {
    print(|out| Ok(writeln!(out, "{text}")?))
}

/// Prints one JSON document.
pub fn json(value: &impl Serialize) -> Result<()> {
    print(|out| write_json(out, value))
}

/// Writes one JSON document.
pub fn write_json(out: &mut Out, value: &impl Serialize) -> Result<()> {
    serde_json::to_writer_pretty(&mut *out, value).map_err(io::Error::from)?;
    Ok(writeln!(out)?)
}

/// Prints a line on standard error.
pub fn note(text: impl Display) {
    progress::aside(|| _ = writeln!(io::stderr(), "{text}"));
}

/// Prints a warning on standard error.
pub fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// Prints an error or a warning about a configuration file, with its line.
pub fn diagnostic(error: &ConfigError) {
    note(error.render(io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none()).trim_end());
}

/// A wrong call that the parser of the command line cannot tell.
pub fn usage(message: impl Display) -> anyhow::Error {
    clap::Error::raw(clap::error::ErrorKind::ValueValidation, format!("{message}\n")).into()
}

/// Reports a command's failure, and gives its exit status.
pub fn finish(result: Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.downcast_ref().is_some_and(reader_has_gone) {
        return ExitCode::SUCCESS;
    } else if let Some(error) = error.downcast_ref::<clap::Error>() {
        _ = error.print();
        return ExitCode::from(2);
    } else if let Some(error) = error.downcast_ref() {
        diagnostic(error);
    } else {
        // Many errors already quote their source.
        let text = error
            .chain()
            .map(ToString::to_string)
            .fold(String::new(), |text, cause| if text.contains(&cause) { text } else { format!("{text}: {cause}") });
        note(format_args!("error{}", joined(text.lines().map(Escaped), "\n")));
    }
    ExitCode::FAILURE
}

/// Writes rows in aligned columns. The first thousand set the widths, so that a million need no memory.
pub fn table<const N: usize>(
    out: &mut impl Write,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let rows = [header.map(str::to_uppercase)].into_iter().chain(rows);
    let mut rows =
        rows.map(|row| row.map(|cell| if cell.is_empty() { "-".into() } else { Escaped(&cell).to_string() }));
    let first: Vec<_> = rows.by_ref().take(1000).collect();
    let width = |column: usize| first.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    for row in first.into_iter().chain(rows) {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
        writeln!(out, "{}", joined(cells, "  ").trim_end())?;
    }
    Ok(())
}

/// A row of a [`table`], from values of any types.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { [$($cell.to_string()),*] };
}
pub(crate) use row;

/// The items, with a separator between them.
pub fn joined(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// The value, or an empty cell.
pub fn maybe(value: Option<impl Display>) -> String {
    joined(value, "")
}

/// "1 route", "2 routes".
pub fn counted(count: impl Display, noun: &str) -> String {
    match (count.to_string(), noun) {
        (count, _) if count == "1" => format!("1 {noun}"),
        (count, "policy") => format!("{count} policies"),
        (count, _) => format!("{count} {noun}s"),
    }
}

/// A queue's VTNs, of which the best-effort queue has none.
pub fn queue_name(vtns: &[impl Display]) -> String {
    if vtns.is_empty() { "best-effort".into() } else { joined(vtns, ",") }
}
