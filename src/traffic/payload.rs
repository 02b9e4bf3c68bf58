//! The bytes of a stream. They depend on their position, so a receiver can tell a misplaced one.

use std::sync::LazyLock;

/// The period of the pattern. It is a prime, so that no segment size or window is a multiple of it.
const PERIOD: usize = 65_521;

/// The most bytes that [`at`] returns.
const LONGEST: usize = 1 << 17;

/// One period of scrambled bytes, repeated so that [`LONGEST`] bytes follow any offset within it.
static PATTERN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let byte = |n: usize| ((n * n) as u32).wrapping_mul(0x9e37_79b1).to_be_bytes()[0];
    let period: Vec<u8> = (0..PERIOD).map(byte).collect();
    period.repeat(1 + LONGEST.div_ceil(PERIOD))
});

/// Makes the pattern now, so that no flow waits for it.
pub fn prepare() {
    LazyLock::force(&PATTERN);
}

/// `length` bytes from `offset` on, or [`LONGEST`] if that is fewer.
pub fn at(offset: u64, length: usize) -> &'static [u8] {
    &PATTERN[(offset % PERIOD as u64) as usize..][..length.min(LONGEST)]
}

/// Room for one read.
pub fn buffer() -> Vec<u8> {
    vec![0; LONGEST]
}
