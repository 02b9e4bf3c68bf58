//! What the readers of users' files share: telling what a file is, unpacking it, and holding it to
//! a size.

mod kind;
mod metered;
mod packed;

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::path::Path;

pub use self::kind::Kind;
pub use self::metered::{Metered, Sizes, is_over_limit};
use self::packed::unpacked;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Opens a file, which is unpacked as it is read if it is packed.
pub fn open(path: &Path) -> io::Result<Box<dyn BufRead>> {
    unpacked(open_regular(path)?)
}

/// The most bytes that a file may unpack to, so that a small one cannot keep its reader busy for
/// hours.
pub fn most_unpacked(path: &Path) -> io::Result<u64> {
    const BEST_RATIO: u64 = 1000;
    const ALWAYS_ALLOWED: u64 = 256 << 20;
    Ok(fs::metadata(path)?.len().saturating_mul(BEST_RATIO).max(ALWAYS_ALLOWED))
}

/// Opens a text in UTF-8 as [`open`] does, and skips its byte order mark.
pub fn open_text(path: &Path) -> io::Result<Box<dyn BufRead>> {
    let mut text = open(path)?;
    let start = match text.fill_buf() {
        // A file that is cut off is left to its parser, which knows what that means for the format.
        Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => &[],
        start => start?,
    };
    match start {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            return Err(io::Error::other("it is in UTF-16, and must be saved as UTF-8"));
        }
        start if start.starts_with(BYTE_ORDER_MARK) => text.consume(BYTE_ORDER_MARK.len()),
        _ => {}
    }
    Ok(text)
}

fn open_regular(path: &Path) -> io::Result<BufReader<File>> {
    // Opening a pipe could wait for ever.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok(BufReader::new(File::open(path)?))
}

/// The file's name without the first of `endings` that it has, in any letter case.
pub fn without_ending(path: &Path, endings: &[&str]) -> Option<String> {
    let name = path.file_name()?.to_string_lossy();
    let lower = name.to_ascii_lowercase();
    let stem = endings.iter().find_map(|ending| lower.strip_suffix(ending))?;
    Some(name[..stem.len()].to_owned())
}
