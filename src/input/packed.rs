//! Unpacking a file as it is read, whichever common program packed it.

use std::io::{self, BufRead, BufReader, Read};

use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

pub const GZIP: &[u8] = &[0x1f, 0x8b];
pub const XZ: &[u8] = b"\xfd7zXZ\0";
pub const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// The most memory that a file may ask for to be unpacked. The highest levels of xz and zstd fit.
const MOST_MEMORY: u32 = 129 << 20;

/// After bzip2's signature and block size comes the first byte of a block, or of the stream's end.
pub fn is_bzip2(start: &[u8]) -> bool {
    matches!(start, [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..])
}

/// What `source` holds. Data that is not packed passes unchanged.
pub fn unpacked<'a>(mut source: impl BufRead + 'a) -> io::Result<Box<dyn BufRead + 'a>> {
    let start = source.fill_buf()?;
    let content: Box<dyn Read> = if start.starts_with(GZIP) {
        Box::new(flate2::bufread::MultiGzDecoder::new(source))
    } else if start.starts_with(XZ) {
        let several_streams = true;
        let most_kibibytes = MOST_MEMORY >> 10;
        Box::new(lzma_rust2::XzReader::new_mem_limit(source, several_streams, most_kibibytes))
    } else if start.starts_with(ZSTD) {
        Box::new(ZstdFrames { frame: Some(zstd_frame(source)?) })
    } else if is_bzip2(start) {
        Box::new(bzip2::bufread::MultiBzDecoder::new(source))
    } else {
        return Ok(Box::new(source));
    };
    Ok(Box::new(BufReader::new(content)))
}

/// Reads one frame of zstd after another, as the program `zstd` does.
struct ZstdFrames<R: BufRead> {
    /// The frame that is being read, or `None` after the last.
    frame: Option<StreamingDecoder<R, FrameDecoder>>,
}

fn zstd_frame<R: BufRead>(source: R) -> io::Result<StreamingDecoder<R, FrameDecoder>> {
    StreamingDecoder::new_with_max_window_size(source, MOST_MEMORY.into()).map_err(io::Error::other)
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(frame) = &mut self.frame {
            let length = frame.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            if let Some(mut rest) = self.frame.take().map(StreamingDecoder::into_inner)
                && !rest.fill_buf()?.is_empty()
            {
                self.frame = Some(zstd_frame(rest)?);
            }
        }
        Ok(0)
    }
}
