//! The compressed formats in which kernels, modules and packages come.

use std::io::{self, BufRead, BufReader, Cursor, Read};

const GZIP: &[u8] = &[0x1f, 0x8b];
const BZIP2: &[u8] = b"BZh";
const XZ: &[u8] = b"\xfd7zXZ\0";
const ZSTD: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
const LZ4_LEGACY: &[u8] = &[0x02, 0x21, 0x4c, 0x18];
/// Every block of a legacy LZ4 frame but the last unpacks to this many bytes.
const LZ4_BLOCK_BYTES: usize = 8 << 20;
/// The most that is unpacked. No kernel image or module is as large, even with debugging
/// information.
pub const MOST_BYTES: u64 = 1 << 30;

/// What `source` holds, whichever way it is compressed. Data in no known format passes unchanged.
pub fn reader<'a>(source: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut source = BufReader::with_capacity(1 << 16, Box::new(source) as Box<dyn Read>);
    let start = source.fill_buf()?;
    Ok(if start.starts_with(GZIP) {
        Box::new(flate2::bufread::GzDecoder::new(source))
    } else if start.starts_with(BZIP2) {
        Box::new(bzip2::bufread::MultiBzDecoder::new(source))
    } else if start.starts_with(XZ) {
        let several_streams = false;
        Box::new(lzma_rust2::XzReader::new(source, several_streams))
    } else if start.starts_with(ZSTD) {
        let decoder =
            ruzstd::decoding::StreamingDecoder::new_with_max_window_size(source, MOST_BYTES);
        Box::new(decoder.map_err(io::Error::other)?)
    } else if start.starts_with(LZ4_LEGACY) {
        Box::new(Cursor::new(lz4_legacy(&read_bounded(source)?)?))
    } else {
        Box::new(source)
    })
}

pub fn unpack(source: impl Read) -> io::Result<Vec<u8>> {
    read_bounded(reader(source)?)
}

pub fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    Ok(bytes)
}

/// Unpacks a legacy LZ4 frame, in which each block follows its length. The kernel's build appends a
/// last length with no block.
fn lz4_legacy(frame: &[u8]) -> io::Result<Vec<u8>> {
    let mut rest = &frame[LZ4_LEGACY.len()..];
    let mut bytes = Vec::new();
    while let Some((length, after @ [_, ..])) = rest.split_first_chunk() {
        let (block, after) = after
            .split_at_checked(u32::from_le_bytes(*length) as usize)
            .ok_or(io::ErrorKind::UnexpectedEof)?;
        let block = lz4_flex::block::decompress(block, LZ4_BLOCK_BYTES);
        bytes.extend(block.map_err(io::Error::other)?);
        if bytes.len() as u64 > MOST_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        rest = after;
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn each_format_is_known_by_its_start_and_a_cut_one_is_an_error() {
        let text = b"testbed ".repeat(1000);
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        gzip.write_all(&text).unwrap();
        let mut xz = lzma_rust2::XzWriter::new(Vec::new(), Default::default()).unwrap();
        xz.write_all(&text).unwrap();
        let level = ruzstd::encoding::CompressionLevel::Fastest;
        let zstd = ruzstd::encoding::compress_to_vec(&text[..], level);
        let block = lz4_flex::block::compress(&text);
        let lz4 = [LZ4_LEGACY, &(block.len() as u32).to_le_bytes(), &block].concat();

        for packed in [gzip.finish().unwrap(), xz.finish().unwrap(), zstd, lz4] {
            let with_length = [&packed[..], &(text.len() as u32).to_le_bytes()].concat();
            assert_eq!(unpack(&with_length[..]).unwrap(), text);
            assert!(unpack(&packed[..packed.len() / 2]).is_err());
        }
        assert_eq!(unpack(&text[..]).unwrap(), text);
    }
}
