//! The kernel's warnings about itself, which come from `WARN_ON` and its like.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;

/// The kernel's log, from the moment at which it was opened.
pub struct KernelLog(File);

impl KernelLog {
    pub fn open() -> io::Result<Self> {
        let mut log =
            File::options().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/kmsg")?;
        log.seek(SeekFrom::End(0))?;
        Ok(Self(log))
    }

    /// The source location of the first warning since the log was opened, such as
    /// `net/ipv4/tcp.c:12 tcp_close+0x1f/0x80`.
    pub fn first_warning(&mut self) -> Option<String> {
        let mut record = [0; 8192];
        loop {
            let length = match self.0.read(&mut record) {
                Ok(length @ 1..) => length,
                // Some records have been overwritten, and the next read goes on after them.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => continue,
                _ => return None,
            };
            if let Some(place) = place_of_warning(&String::from_utf8_lossy(&record[..length])) {
                return Some(place.to_owned());
            }
        }
    }
}

fn place_of_warning(record: &str) -> Option<&str> {
    let warning = record.lines().next()?.split_once(";WARNING: ")?.1;
    // Older kernels begin with the processor and the process, and newer ones end with them.
    let place = match warning.strip_prefix("CPU: ") {
        Some(rest) => rest.split_once(" at ")?.1,
        None => warning.split(", CPU#").next()?,
    };
    // A user's module is compiled in a scratch folder, whose name says nothing.
    let file = place.split(':').next()?;
    Some(if file.starts_with('/') { &place[file.rfind('/')? + 1..] } else { place })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_is_named_by_its_place_alone() {
        for (record, place) in [
            ("4,9,1,-;WARNING: CPU: 0 PID: 7 at a.c:3 f+0x1/0x2\n", Some("a.c:3 f+0x1/0x2")),
            ("4,9,1,-;WARNING: a.c:3 at f+0x1/0x2, CPU#0: sh/7\n", Some("a.c:3 at f+0x1/0x2")),
            ("4,9,1,-;WARNING: CPU: 0 PID: 7 at /a/b.c:3 f+0x1/0x2\n", Some("b.c:3 f+0x1/0x2")),
            ("6,9,1,-;eth0: link is ready\n", None),
        ] {
            assert_eq!(place_of_warning(record), place);
        }
    }
}
