//! The bzImage format, as in the kernel's `Documentation/arch/x86/boot.rst`.

use std::fs::File;
use std::path::Path;

use elf::ElfBytes;
use elf::endian::LittleEndian;
use elf::note::Note;

use super::compression;
use crate::error::{Context, Error, Result};

const SECTOR_BYTES: usize = 512;

// Where the fields of the set-up header are, in bytes from the start of the image.
const SETUP_SECTORS_AT: usize = 0x1f1;
const MAGIC_AT: usize = 0x202;
const VERSION_POINTER_AT: usize = 0x20e;
const PAYLOAD_OFFSET_AT: usize = 0x248;
const PAYLOAD_LENGTH_AT: usize = 0x24c;

/// The ELF note with the entry point for a PVH boot, in which QEMU enters the uncompressed kernel
/// directly.
const XEN_ELFNOTE_PHYS32_ENTRY: u64 = 18;

/// Reads the file that should be a bzImage. [`release`] checks its format.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    if !path.is_file() {
        return Err(not_an_image());
    }
    File::open(path).and_then(compression::read_bounded).or_input("cannot read it")
}

/// The message mentions Debian packages, since `--kernel` tries a file as one of those first.
fn not_an_image() -> Error {
    Error::input("it is neither an x86 bzImage nor a Debian package")
        .help("a kernel's build leaves its image in arch/x86/boot/bzImage")
}

fn field<const BYTES: usize>(image: &[u8], offset: usize) -> Option<[u8; BYTES]> {
    image.get(offset..)?.first_chunk().copied()
}

/// What `uname -r` will print.
pub fn release(image: &[u8]) -> Result<String> {
    first_word_of_version(image).ok_or_else(not_an_image)
}

fn first_word_of_version(image: &[u8]) -> Option<String> {
    if field(image, MAGIC_AT)? != *b"HdrS" {
        return None;
    }
    // The pointer counts from the end of the boot sector.
    let pointer = u16::from_le_bytes(field(image, VERSION_POINTER_AT)?);
    let version = image.get(SECTOR_BYTES + usize::from(pointer)..)?;
    let word = version.split(|byte| !byte.is_ascii_graphic()).next()?;
    if word.is_empty() {
        return None;
    }
    String::from_utf8(word.to_vec()).ok()
}

/// The compressed vmlinux inside `image`.
fn payload(image: &[u8]) -> Option<&[u8]> {
    let setup_sectors = usize::from(*image.get(SETUP_SECTORS_AT)?);
    let offset = u32::from_le_bytes(field(image, PAYLOAD_OFFSET_AT)?) as usize;
    let length = u32::from_le_bytes(field(image, PAYLOAD_LENGTH_AT)?) as usize;
    // The offset counts from the end of the boot sector and the set-up sectors.
    let start = (setup_sectors + 1) * SECTOR_BYTES + offset;
    image.get(start..start + length)
}

/// The vmlinux inside `image` if QEMU can enter it directly, and otherwise `image` itself. It is
/// the same kernel, but an emulated CPU is slow to decompress it.
pub fn quickest_to_boot(image: Vec<u8>) -> Result<Vec<u8>> {
    let payload = payload(&image).ok_or_else(|| Error::input("the kernel image is cut short"))?;
    let vmlinux = compression::unpack(payload).or_input("the kernel image is damaged")?;
    Ok(if has_pvh_entry(&vmlinux) { vmlinux } else { image })
}

fn has_pvh_entry(vmlinux: &[u8]) -> bool {
    let Ok(elf) = ElfBytes::<LittleEndian>::minimal_parse(vmlinux) else { return false };
    let Some(segments) = elf.segments() else { return false };
    for segment in segments {
        // This fails for a segment that holds something other than notes.
        let Ok(notes) = elf.segment_data_as_notes(&segment) else { continue };
        for note in notes {
            if let Note::Unknown(note) = note
                && note.n_type == XEN_ELFNOTE_PHYS32_ENTRY
                && note.name.starts_with(b"Xen")
            {
                return true;
            }
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_cut_anywhere_is_an_error_and_a_whole_one_boots_as_it_is() {
        let mut image = vec![0; 3 * SECTOR_BYTES];
        image[SETUP_SECTORS_AT] = 1;
        image[MAGIC_AT..][..4].copy_from_slice(b"HdrS");
        image[VERSION_POINTER_AT..][..2].copy_from_slice(&0x100u16.to_le_bytes());
        image[0x300..][..15].copy_from_slice(b"6.12.1+ (me) #1");
        image[PAYLOAD_LENGTH_AT..][..4].copy_from_slice(&512u32.to_le_bytes());

        assert_eq!(release(&image).unwrap(), "6.12.1+");
        assert_eq!(quickest_to_boot(image.clone()).unwrap(), image);
        for length in 0..image.len() {
            let cut = image[..length].to_vec();
            assert!(release(&cut).and_then(|_| quickest_to_boot(cut)).is_err(), "{length}");
        }
    }
}
