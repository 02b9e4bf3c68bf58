//! The frames of a pcap or pcapng file.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use pcap_parser::pcapng::{Block, parse_block_be, parse_block_le};
use pcap_parser::{
    PcapHeader, parse_pcap_frame, parse_pcap_frame_be, parse_pcap_frame_modified, parse_pcap_header,
};

use crate::error::{Context, Error, Result};
use crate::input::{self, Metered, Sizes};
use crate::units::{MICROSECOND, Moment, NANOSECOND, Span};

/// The most bytes in one record. The largest offload batches have 512 kB.
const RECORD: usize = 2 << 20;
/// The bytes that are read at once. They fit into a processor's cache.
const CHUNK: usize = 256 << 10;
const MOST_INTERFACES: usize = 10_000;
const NANOS_PER_SECOND: u128 = 1_000_000_000;
/// The first bytes of a pcapng file. A pcap file begins otherwise.
const PCAPNG_START: [u8; 2] = [0x0a, 0x0d];

pub struct Frame<'a> {
    /// When the frame was seen, on the clock of the machine that took the capture.
    pub at: Moment,
    /// The number of its link type in tcpdump's list.
    pub link_type: u32,
    pub interface: u32,
    /// The bytes of the frame that the capture kept.
    pub bytes: &'a [u8],
    /// The frame's length on the wire.
    pub length: u32,
}

/// Why the reading of a file ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// The last record is incomplete, as when the capturing program is killed.
    Cut,
    /// What follows cannot be read, for this reason.
    Damaged(String),
    /// The reader had seen enough.
    Stopped,
}

/// How the next record is laid out.
enum Layout {
    /// The file's first bytes have not been parsed yet.
    Unread,
    Pcap(PcapHeader),
    Pcapng {
        is_big_endian: bool,
        interfaces: Vec<Interface>,
    },
}

struct Interface {
    link_type: u32,
    ticks_per_second: u64,
    /// The seconds to add to each of the interface's times.
    offset: i64,
}

/// What the start of some bytes holds.
enum CaptureRecord<'a> {
    /// A whole record: its length in bytes, and its frame if it holds one.
    Whole(usize, Option<Frame<'a>>),
    Incomplete,
    Damaged(&'static str),
}

/// Hands each frame to `take`, until that returns `false`.
pub fn read_frames(path: &Path, take: impl FnMut(Frame<'_>) -> bool) -> Result<Ending> {
    let cannot_read = format!("cannot read {}", path.display());
    let source = input::open(path).or_input(&cannot_read)?;
    let most = input::most_unpacked(path).or_input(&cannot_read)?;
    // `read_records` limits the size of a record itself, so only the file's size is metered.
    let unused = Cell::new(0);
    let source = Metered::new(source, Sizes { file: most, record: u64::MAX }, &unused);
    read_records(source, take).or_else(|cause| match cause.kind() {
        ErrorKind::UnexpectedEof => Ok(Ending::Cut),
        ErrorKind::FileTooLarge => Err(Error::input(format!(
            "{} unpacks to over {most} bytes",
            path.display()
        ))
        .help(
            "that is more than a capture of its size should hold; if it is one, unpack it first",
        )),
        _ => Ok(Ending::Damaged(cause.to_string())),
    })
}

fn read_records(
    mut source: impl Read,
    mut take: impl FnMut(Frame<'_>) -> bool,
) -> io::Result<Ending> {
    let mut buffer = vec![0; RECORD + CHUNK];
    let mut layout = Layout::Unread;
    // The bytes from `start` to `end` of the buffer have been read, and not yet parsed.
    let (mut start, mut end) = (0, 0);
    loop {
        match layout.parse_record(&buffer[start..end]) {
            CaptureRecord::Whole(length, frame) => {
                if let Some(frame) = frame
                    && !take(frame)
                {
                    return Ok(Ending::Stopped);
                }
                start += length;
            }
            CaptureRecord::Damaged(why) => return Ok(Ending::Damaged(why.to_owned())),
            CaptureRecord::Incomplete if end - start >= RECORD => {
                return Ok(Ending::Damaged(format!("a record has over {RECORD} bytes")));
            }
            CaptureRecord::Incomplete => {
                if start > 0 {
                    buffer.copy_within(start..end, 0);
                    end -= start;
                    start = 0;
                }
                match source.read(&mut buffer[end..end + CHUNK])? {
                    0 if end == 0 => return Ok(Ending::Whole),
                    0 => return Ok(Ending::Cut),
                    more => end += more,
                }
            }
        }
    }
}

impl Layout {
    /// Parses the record at the start of `bytes`. A header among the records changes the layout.
    fn parse_record<'a>(&mut self, bytes: &'a [u8]) -> CaptureRecord<'a> {
        match self {
            Self::Unread if bytes.starts_with(&PCAPNG_START) => {
                *self = Self::Pcapng { is_big_endian: false, interfaces: Vec::new() };
                CaptureRecord::Whole(0, None)
            }
            Self::Unread => match parse_pcap_header(bytes) {
                Ok((rest, header)) => {
                    *self = Self::Pcap(header);
                    CaptureRecord::Whole(bytes.len() - rest.len(), None)
                }
                Err(error) if error.is_incomplete() => CaptureRecord::Incomplete,
                Err(_) => CaptureRecord::Damaged("its header is not that of pcap"),
            },
            Self::Pcap(header) => pcap_record(header, bytes),
            Self::Pcapng { is_big_endian, interfaces } => {
                pcapng_record(is_big_endian, interfaces, bytes)
            }
        }
    }
}

fn pcap_record<'a>(header: &PcapHeader, bytes: &'a [u8]) -> CaptureRecord<'a> {
    let parsed = if header.is_modified_format() {
        parse_pcap_frame_modified(bytes)
    } else if header.is_bigendian() {
        parse_pcap_frame_be(bytes)
    } else {
        parse_pcap_frame(bytes)
    };
    // A pcap record has no invalid form, so the parser fails only if it needs more bytes.
    let Ok((rest, record)) = parsed else { return CaptureRecord::Incomplete };
    if record.origlen == 0 {
        return CaptureRecord::Damaged("a frame has no length");
    }
    let tick = if header.is_nanosecond_precision() { NANOSECOND } else { MICROSECOND };
    let frame = Frame {
        at: Moment::ORIGIN
            + Span::from_secs(record.ts_sec.into())
            + u64::from(record.ts_usec) * tick,
        // The upper bits say whether frames end with a checksum.
        link_type: header.network.0 as u32 & 0xffff,
        interface: 0,
        bytes: record.data,
        length: record.origlen,
    };
    CaptureRecord::Whole(bytes.len() - rest.len(), Some(frame))
}

fn pcapng_record<'a>(
    is_big_endian: &mut bool,
    interfaces: &mut Vec<Interface>,
    bytes: &'a [u8],
) -> CaptureRecord<'a> {
    let parsed = if *is_big_endian { parse_block_be(bytes) } else { parse_block_le(bytes) };
    let (rest, block) = match parsed {
        Ok(parsed) => parsed,
        Err(error) if error.is_incomplete() => return CaptureRecord::Incomplete,
        Err(_) => return CaptureRecord::Damaged("a block is not valid pcapng"),
    };
    let mut frame = None;
    match block {
        Block::SectionHeader(section) => {
            *is_big_endian = section.big_endian();
            interfaces.clear();
        }
        Block::InterfaceDescription(_) if interfaces.len() == MOST_INTERFACES => {
            return CaptureRecord::Damaged("it describes too many interfaces");
        }
        Block::InterfaceDescription(description) => {
            // The highest bit chooses between powers of ten and of two.
            let base: u64 = if description.if_tsresol < 0x80 { 10 } else { 2 };
            let Some(ticks_per_second) = base.checked_pow((description.if_tsresol & 0x7f).into())
            else {
                return CaptureRecord::Damaged("an interface has no valid unit of time");
            };
            // The parser reads this option as little-endian, whatever the file's byte order.
            let offset = if *is_big_endian {
                description.if_tsoffset.swap_bytes()
            } else {
                description.if_tsoffset
            };
            interfaces.push(Interface {
                link_type: description.linktype.0 as u32,
                ticks_per_second,
                offset,
            });
        }
        Block::EnhancedPacket(packet) => {
            let Some(interface) = interfaces.get(packet.if_id as usize) else {
                return CaptureRecord::Damaged("a frame is of an interface that is not described");
            };
            let ticks = u128::from(packet.ts_high) << 32 | u128::from(packet.ts_low);
            let at = (ticks * NANOS_PER_SECOND / u128::from(interface.ticks_per_second)) as i128
                + i128::from(interface.offset) * NANOS_PER_SECOND as i128;
            frame = Some(Frame {
                at: Moment::from_nanos(at.clamp(0, i64::MAX.into()) as u64),
                link_type: interface.link_type,
                interface: packet.if_id,
                bytes: packet.data.get(..packet.caplen as usize).unwrap_or(packet.data),
                length: packet.origlen,
            });
        }
        Block::SimplePacket(_) => return CaptureRecord::Damaged("its frames have no times"),
        _ => {}
    }
    CaptureRecord::Whole(bytes.len() - rest.len(), frame)
}
