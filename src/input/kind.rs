//! Tells what a file is from its first bytes, so that an error can name a file of the wrong kind.

use std::fmt::{self, Display};
use std::io::{self, BufRead, Read};
use std::path::Path;

use super::open_regular;
use super::packed::{GZIP, XZ, ZSTD, is_bzip2, unpacked};

/// The number of bytes at a file's start that decide its kind.
const HEAD: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// pcap or pcapng, plain or packed.
    Capture,
    /// A packed file, with the name of the program that unpacks it.
    Packed(&'static str),
    /// Any other file that is not text, with a description.
    Binary(&'static str),
    Qlog,
    Flent,
    /// What `iperf3 --json` or `--json-stream` printed.
    Iperf,
    /// What `ss -ti` printed.
    Sockets,
    /// Any other JSON.
    Json,
    Xml,
    Python,
    Gml,
    /// Any other text, in any encoding.
    Text,
}

const SIGNATURES: &[(&[u8], Kind)] = &[
    // pcap has either byte order, and microseconds or nanoseconds.
    (b"\xa1\xb2\xc3\xd4", Kind::Capture),
    (b"\xd4\xc3\xb2\xa1", Kind::Capture),
    (b"\xa1\xb2\x3c\x4d", Kind::Capture),
    (b"\x4d\x3c\xb2\xa1", Kind::Capture),
    // Kuznetzov's "modified" pcap has longer record headers. Only this byte order can be read.
    (b"\x34\xcd\xb2\xa1", Kind::Capture),
    (GZIP, Kind::Packed("gunzip")),
    (XZ, Kind::Packed("unxz")),
    (ZSTD, Kind::Packed("unzstd")),
    (b"\x04\x22\x4d\x18", Kind::Packed("unlz4")),
    (b"PK\x03\x04", Kind::Binary("a ZIP archive or a spreadsheet")),
    (b"\xd0\xcf\x11\xe0", Kind::Binary("a spreadsheet or a document")),
    (b"\x7fELF", Kind::Binary("a compiled program")),
    (b"%PDF-", Kind::Binary("a PDF document")),
    (b"\x89PNG", Kind::Binary("an image")),
    (b"\xff\xd8\xff", Kind::Binary("an image")),
];

impl Kind {
    /// The kind of a regular file. A packed file has the kind of its content.
    pub fn of_file(path: &Path) -> io::Result<Self> {
        Ok(Self::of_plain(&unpacked_head(open_regular(path)?)?))
    }

    /// The kind of a file that begins with these bytes. A packed capture is a `Capture`, and any
    /// other packed file is `Packed`.
    pub fn of(bytes: &[u8]) -> Self {
        if unpacked_head(bytes).is_ok_and(|head| Self::of_plain(&head) == Self::Capture) {
            return Self::Capture;
        }
        Self::of_plain(&bytes[..bytes.len().min(HEAD)])
    }

    pub fn is_text(self) -> bool {
        !matches!(self, Self::Capture | Self::Packed(_) | Self::Binary(_))
    }

    fn of_plain(head: &[u8]) -> Self {
        if let Some(&(_, kind)) = SIGNATURES.iter().find(|(start, _)| head.starts_with(start)) {
            return kind;
        }
        match head {
            // pcapng's first block has a type, a length, and a mark of the byte order.
            [0x0a, 0x0d, 0x0d, 0x0a, _, _, _, _, 0x1a | 0x4d, 0x2b | 0x3c, ..] => Self::Capture,
            _ if is_bzip2(head) => Self::Packed("bunzip2"),
            _ if is_binary(head) => Self::Binary("a binary file"),
            // Without its zeros, ASCII in UTF-16 reads as itself.
            _ => Self::of_text(&String::from_utf8_lossy(head).replace(['\0', '\u{fffd}'], "")),
        }
    }

    fn of_text(text: &str) -> Self {
        const QLOG_KEYS: [&str; 5] =
            ["qlog_version", "urn:ietf:params:qlog", "\"traces\"", "vantage_point", "event_fields"];
        let text = text.trim_start_matches(['\u{feff}', '\x1e']).trim_start();
        let has = |word: &str| text.contains(word);
        let is_import = |line: &str| {
            line.starts_with("import ") || (line.starts_with("from ") && line.contains(" import "))
        };
        let runs_python = |line: &str| line.starts_with("#!") && line.contains("python");
        if text.starts_with('<') {
            Self::Xml
        } else if is_json(text) && QLOG_KEYS.into_iter().any(has) {
            Self::Qlog
        } else if is_json(text) && (has("FLENT_VERSION") || has("\"x_values\"")) {
            Self::Flent
        } else if is_json(text) && (has("\"connected\"") || has("\"iperf 3")) {
            Self::Iperf
        } else if is_json(text) {
            Self::Json
        } else if has("Recv-Q") || (has("cwnd:") && has("mss:")) {
            Self::Sockets
        } else if text.lines().any(|line| is_import(line) || runs_python(line)) {
            Self::Python
        } else if text.lines().any(|line| line.trim() == "graph [") {
            Self::Gml
        } else {
            Self::Text
        }
    }
}

impl Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Capture => "a packet capture",
            Self::Packed(_) => "a packed file",
            Self::Binary(what) => what,
            Self::Qlog => "a qlog",
            Self::Flent => "a Flent file",
            Self::Iperf => "iperf3's JSON",
            Self::Sockets => "a log of ss",
            Self::Json => "JSON",
            Self::Xml => "XML",
            Self::Python => "a Python script",
            Self::Gml => "GML",
            Self::Text => "text",
        })
    }
}

fn unpacked_head(source: impl BufRead) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    // A file that is cut off still shows its kind, and its reader says what is wrong with it.
    let _ = unpacked(source)?.take(HEAD as u64).read_to_end(&mut head);
    Ok(head)
}

/// Whether the text begins as JSON does. YAML can begin with a brace too, but seldom quotes its
/// first key.
fn is_json(text: &str) -> bool {
    let inside = text.trim_start_matches(|c: char| c == '{' || c == '[' || c.is_whitespace());
    text.starts_with(['{', '[']) && (inside.is_empty() || inside.starts_with(['"', '}', ']']))
}

/// Whether many of the bytes are control characters. With only a few, the file is still a text.
fn is_binary(head: &[u8]) -> bool {
    const HARMLESS: &[u8] = b"\t\n\r\x0c\x1b\x1e";
    // Text in UTF-16 or UTF-32 is full of zeros, but is not binary. It shows by its byte order
    // mark, or by zeros that alternate with ASCII.
    let is_wide = matches!(
        head,
        [0xff, 0xfe, ..]
            | [0xfe, 0xff, ..]
            | [0, 0, 0xfe, 0xff, ..]
            | [0, 9..=126, 0, 9..=126, ..]
            | [9..=126, 0, 9..=126, 0, ..]
    );
    let controls = head.iter().filter(|&byte| *byte < b' ' && !HARMLESS.contains(byte)).count();
    !is_wide && controls > (head.len() / 32).max(2)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn gzipped(bytes: &[u8]) -> Vec<u8> {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packer.write_all(bytes).unwrap();
        packer.finish().unwrap()
    }

    #[test]
    fn a_file_is_known_by_its_first_bytes() {
        let pcapng = b"\x0a\x0d\x0d\x0a\x1c\0\0\0\x4d\x3c\x2b\x1a";
        let noise = Vec::from_iter((0..=255u8).map(|byte| byte.wrapping_mul(73).wrapping_add(9)));
        for (bytes, kind) in [
            (&b"\xd4\xc3\xb2\xa1\x02\0\x04\0"[..], Kind::Capture),
            (pcapng, Kind::Capture),
            (&gzipped(pcapng), Kind::Capture),
            (&gzipped(b"1\n2\n"), Kind::Packed("gunzip")),
            (b"BZh91AY&SY", Kind::Packed("bunzip2")),
            (&noise, Kind::Binary("a binary file")),
            (b"\x1e{\"qlog_version\":\"0.3\"}", Kind::Qlog),
            (b"{\n  \"nodes\": []}", Kind::Json),
            (b"{\n\t\"start\":\t{\n\t\t\"connected\":\t[{", Kind::Iperf),
            (b"State Recv-Q Send-Q Local Address:Port", Kind::Sockets),
            (b"{hosts: [a, b]}", Kind::Text),
            (b"\"\"\"A star.\"\"\"\nfrom mininet.topo import Topo\n", Kind::Python),
            (b"graph [\n  node [\n", Kind::Gml),
            (b"\xef\xbb\xbf<?xml", Kind::Xml),
            (b"h\0o\0s\0t\0s\0:\0", Kind::Text),
            (b"\n\r\r\nhosts: [a, b]", Kind::Text),
            (b"", Kind::Text),
        ] {
            assert_eq!(Kind::of(bytes), kind, "{bytes:?}");
        }
    }
}
