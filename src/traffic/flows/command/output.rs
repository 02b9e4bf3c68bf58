//! Keeps what a command has printed to a size that is worth storing for every run.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub const MOST_BYTES: u64 = 10_000_000;

/// Cuts the middle out of a file that is longer than `most_bytes`. Returns the bytes removed.
pub fn shorten(path: &Path, most_bytes: u64) -> io::Result<u64> {
    // A command that never started has no output, and one that did may have removed it.
    let length = path.metadata().map_or(0, |data| data.len());
    if length <= most_bytes {
        return Ok(0);
    }
    let file = File::options().read(true).write(true).open(path)?;
    let kept = most_bytes / 2;
    let mut end = vec![0; kept as usize];
    file.read_exact_at(&mut end, length - kept)?;
    let removed = length - 2 * kept;
    let mark = format!("\n[testbed left out {removed} bytes here]\n");
    file.set_len(kept)?;
    file.write_all_at(&[mark.as_bytes(), &end].concat(), kept)?;
    Ok(removed)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_long_output_keeps_its_beginning_and_its_end() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "0123456789").unwrap();
        assert_eq!(shorten(file.path(), 10).unwrap(), 0);
        assert_eq!(shorten(file.path(), 4).unwrap(), 6);
        assert_eq!(fs::read_to_string(&file).unwrap(), "01\n[testbed left out 6 bytes here]\n89");
    }
}
