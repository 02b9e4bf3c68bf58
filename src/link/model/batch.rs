//! TCP segments that the sender handed over as one offload batch.
//!
//! The model sees each segment as a frame of its own. Carrying them together only saves the kernel
//! from cutting them apart and the forwarder from reading them one by one.

use std::ops::Range;

use super::headers::{self, IPV4_HEADER, IPV6_HEADER, Ip};
use crate::sys::packet::Offload;

const TCP_HEADER: usize = 20;

// The offsets of fields in the TCP header.
const TCP_SEQUENCE: usize = 4;
const TCP_DATA_OFFSET: usize = 12;
const TCP_FLAGS: usize = 13;
const TCP_CHECKSUM: usize = 16;

const FIN_AND_PSH: u8 = 0x09;
const CWR: u8 = 0x80;
/// `VIRTIO_NET_HDR_GSO_TCPV4` and `VIRTIO_NET_HDR_GSO_TCPV6`.
const TCP_KINDS: [u8; 2] = [1, 4];

#[derive(Debug)]
pub struct Batch {
    bytes: Vec<u8>,
    offload: Offload,
    ip: Ip,
    payload_start: usize,
}

impl Batch {
    /// The batch in `bytes`. It is `None` unless the bytes are TCP with a payload, and `offload`
    /// fits them.
    pub fn new(bytes: Vec<u8>, offload: Offload) -> Option<Self> {
        let ip = Ip::find(&bytes)?;
        let (ip_start, ip_header) = match ip {
            Ip::V4(start) => (start, IPV4_HEADER),
            Ip::V6(start) => (start, IPV6_HEADER),
        };
        let tcp = usize::from(offload.checksum_start);
        let payload_start = tcp + 4 * usize::from(bytes.get(tcp + TCP_DATA_OFFSET)? >> 4);
        let is_valid = TCP_KINDS.contains(&offload.batch_kind)
            && offload.flags & Offload::NEEDS_CHECKSUM != 0
            && offload.segment_bytes > 0
            && tcp >= ip_start + ip_header
            && (tcp + TCP_HEADER..bytes.len()).contains(&payload_start)
            && bytes.len() - ip_start <= usize::from(u16::MAX);
        if !is_valid {
            return None;
        }
        Some(Self { bytes, offload, ip, payload_start })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn segments(&self) -> usize {
        (self.bytes.len() - self.payload_start).div_ceil(self.offload.segment_bytes.into())
    }

    /// The payload of some consecutive segments.
    pub fn payload(&self, segments: &Range<usize>) -> &[u8] {
        let all = &self.bytes[self.payload_start..];
        let size = self.offload.segment_bytes as usize;
        &all[segments.start * size..all.len().min(segments.end * size)]
    }

    pub fn frame_len(&self, index: usize) -> usize {
        self.payload_start + self.payload(&(index..index + 1)).len()
    }

    /// One segment, as a network card would send it.
    pub fn segment(&self, index: usize) -> Vec<u8> {
        let segments = index..index + 1;
        let mut frame = Vec::with_capacity(self.frame_len(index));
        self.write_headers(&segments, &mut frame);
        frame.extend_from_slice(self.payload(&segments));
        headers::finish_checksum(&mut frame, self.offload.checksum_start.into(), TCP_CHECKSUM);
        frame
    }

    /// The offload settings and the headers that make a smaller batch of these segments, when they
    /// are put before [`Self::payload`].
    pub fn headers(&self, segments: &Range<usize>) -> (Offload, Vec<u8>) {
        let mut bytes = Vec::new();
        self.write_headers(segments, &mut bytes);
        (Offload { header_bytes: self.payload_start as u16, ..self.offload }, bytes)
    }

    /// Copies the batch's headers to `out`, which must be empty, and adjusts them for these
    /// segments as a network card would: lengths, IPv4's ID, the sequence number and the flags.
    fn write_headers(&self, segments: &Range<usize>, out: &mut Vec<u8>) {
        const IPV4_LENGTH: usize = 2;
        const IPV4_ID: usize = 4;
        const IPV6_LENGTH: usize = 4;
        out.extend_from_slice(&self.bytes[..self.payload_start]);
        let end = self.payload_start + self.payload(segments).len();
        match self.ip {
            Ip::V4(start) => {
                let id = headers::get(out, start + IPV4_ID).wrapping_add(segments.start as u16);
                for (field, new) in [(IPV4_LENGTH, (end - start) as u16), (IPV4_ID, id)] {
                    let old = headers::put(out, start + field, new);
                    headers::patch_ipv4_checksum(out, start, old, new);
                }
            }
            Ip::V6(start) => {
                headers::put(out, start + IPV6_LENGTH, (end - start - IPV6_HEADER) as u16);
            }
        }
        let start = usize::from(self.offload.checksum_start);
        let tcp = &mut out[start..];
        let sequence: &mut [u8; 4] = &mut tcp[TCP_SEQUENCE..].as_chunks_mut().0[0];
        let skipped = segments.start as u32 * u32::from(self.offload.segment_bytes);
        *sequence = u32::from_be_bytes(*sequence).wrapping_add(skipped).to_be_bytes();
        if segments.start > 0 {
            tcp[TCP_FLAGS] &= !CWR;
        }
        if segments.end < self.segments() {
            tcp[TCP_FLAGS] &= !FIN_AND_PSH;
        }
        // The checksum field holds the sum of the pseudo-header, which includes TCP's length.
        let old = (self.bytes.len() - start) as u16;
        let new = (end - start) as u16;
        let sum = headers::replace_in_sum(headers::get(tcp, TCP_CHECKSUM), old, new);
        headers::put(tcp, TCP_CHECKSUM, sum);
    }
}
