//! Files as editors save them: the one place that turns bytes into text.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Context, Error, Location, Result};
use crate::input::Kind;
use crate::units::Size;

/// The text of a file or an argument. Its lines end in `\n`.
#[derive(Debug)]
pub struct Source {
    /// What errors call the file or the argument.
    pub name: String,
    /// The folder that the paths in the text are relative to.
    pub folder: PathBuf,
    pub text: String,
    /// The file's encoding, if some bytes were not valid in it. U+FFFD stands in their place.
    pub damaged: Option<&'static Encoding>,
}

impl Source {
    /// Reads a text file. `wanted` is the remedy for one that is not text, and says what the caller
    /// reads.
    pub fn read(path: &Path, limit: Size, wanted: &str) -> Result<Self> {
        let source = Self::read_leniently(path, limit, wanted)?;
        source.check_encoding(0..source.text.len())?;
        Ok(source)
    }

    /// Reads a file whose format has comments, in which an accent of any code page does no harm.
    /// The caller must check the encoding of what it uses.
    pub fn read_leniently(path: &Path, limit: Size, wanted: &str) -> Result<Self> {
        let bytes = read_up_to(path, limit)?;
        check_is_text(path, &bytes, wanted)?;
        check_size(path, &bytes, limit)?;
        let (encoding, skipped) = detect_encoding(&bytes);
        let (decoded, damaged) = encoding.decode_without_bom_handling(&bytes[skipped..]);
        let text = if decoded.contains('\r') {
            decoded.replace("\r\n", "\n").replace('\r', "\n")
        } else {
            decoded.into_owned()
        };
        let folder = path.parent().unwrap_or(path).to_owned();
        let damaged = damaged.then_some(encoding);
        let source = Self { name: path.display().to_string(), folder, text, damaged };
        match source.text.find('\0') {
            None => Ok(source),
            Some(at) => Err(source.not_text(encoding, at)),
        }
    }

    /// Fails if a range of bytes has any that could not be decoded.
    pub fn check_encoding(&self, range: Range<usize>) -> Result<()> {
        let Some(encoding) = self.damaged else { return Ok(()) };
        match self.text.get(range.clone()).and_then(|text| text.find(char::REPLACEMENT_CHARACTER)) {
            None => Ok(()),
            Some(at) => Err(self.not_text(encoding, range.start + at)),
        }
    }

    fn not_text(&self, encoding: &'static Encoding, at: usize) -> Error {
        Error::input(format!("the file is not {} text", encoding.name()))
            .help("save it with the encoding UTF-8")
            .at(self.locate(at..at))
    }

    /// Text from the command line, whose paths are relative to the working folder.
    pub fn argument(name: &str, text: &str) -> Self {
        Self { name: name.to_owned(), folder: PathBuf::new(), text: text.to_owned(), damaged: None }
    }

    /// Each line without the blanks around it, and its range of bytes in the text.
    pub fn lines(&self) -> impl Iterator<Item = (&str, Range<usize>)> {
        self.text.split('\n').scan(0, |start, line| {
            let place = *start..*start + line.len();
            *start = place.end + 1;
            Some((line.trim(), place))
        })
    }

    /// Turns a range of bytes into a location for an error. Only the range's first line is shown.
    pub fn locate(&self, range: Range<usize>) -> Location {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(range.start));
        let head = before.rsplit('\n').next().unwrap_or_default();
        let tail = after.split('\n').next().unwrap_or_default();
        Location {
            file: self.name.clone(),
            line: before.bytes().filter(|&byte| byte == b'\n').count() + 1,
            column: head.chars().count() + 1,
            width: tail[..tail.floor_char_boundary(range.len())].chars().count(),
            text: format!("{head}{tail}"),
        }
    }
}

pub fn read_bytes(path: &Path, limit: Size) -> Result<Vec<u8>> {
    let bytes = read_up_to(path, limit)?;
    check_size(path, &bytes, limit)?;
    Ok(bytes)
}

/// Reads up to one byte more than the limit, so that [`check_size`] can tell a file that is over
/// it.
fn read_up_to(path: &Path, limit: Size) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit.0 + 1).read_to_end(&mut bytes))
        .or_input(format_args!("cannot read {}", path.display()))?;
    Ok(bytes)
}

fn check_size(path: &Path, bytes: &[u8], limit: Size) -> Result<()> {
    if bytes.len() as u64 > limit.0 {
        return Err(Error::input(format!("{} is over the limit of {limit}", path.display())));
    }
    Ok(())
}

fn check_is_text(path: &Path, bytes: &[u8], wanted: &str) -> Result<()> {
    let path = path.display();
    match Kind::of(bytes) {
        kind @ Kind::Capture => Err(Error::input(format!("{path} is {kind}, and not text"))
            .help(format!("{wanted}; `testbed fit {path}` makes a topology of a capture"))),
        kind @ Kind::Packed(program) => {
            Err(Error::input(format!("{path} is {kind}, and not text"))
                .help(format!("unpack it with `{program}`")))
        }
        Kind::Binary(what) => {
            Err(Error::input(format!("{path} is {what}, and not text")).help(wanted))
        }
        _ => Ok(()),
    }
}

/// The encoding that the bytes announce, and the length of their byte-order mark.
fn detect_encoding(bytes: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        // With no such mark, a zero byte shows UTF-16, since every format here begins with ASCII
        // (YAML 1.2, section 5.2).
        [0, 1..=127, ..] => (UTF_16BE, 0),
        [1..=127, 0, ..] => (UTF_16LE, 0),
        _ => (declared_encoding(bytes).unwrap_or(UTF_8), 0),
    })
}

/// The encoding that an XML declaration names.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding)
}
