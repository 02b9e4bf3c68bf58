//! The receive ring of a packet socket: slots of memory that it shares with the kernel (packet(7)).

use std::io;
use std::os::fd::AsRawFd;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::{AtomicU32, Ordering};

use libc::{SOL_PACKET, tpacket2_hdr};
use nix::errno::Errno;
use socket2::Socket;

use super::socket::set_option;
use crate::units::{Moment, Span};

const MIN_BLOCK: usize = 64 << 10;

#[derive(Debug)]
pub struct Slots {
    memory: NonNull<u8>,
    bytes: usize,
    slot_bytes: usize,
    /// The offset of the next slot to read.
    cursor: usize,
}

// SAFETY: the mapping belongs to this value alone, and to no thread.
unsafe impl Send for Slots {}

impl Slots {
    /// Maps at least `count` slots, each of a power of two bytes. A packet that does not fit waits
    /// whole in the socket's queue, and its slot has `TP_STATUS_COPY`. Mapping waits for an RCU
    /// grace period, some 10 ms, as does closing the socket.
    pub fn map(socket: &Socket, slot_bytes: usize, count: usize) -> io::Result<Self> {
        let block = MIN_BLOCK.max(slot_bytes);
        let bytes = (count.max(1) * slot_bytes).next_multiple_of(block);
        let request = libc::tpacket_req {
            tp_block_size: block as _,
            tp_block_nr: (bytes / block) as _,
            tp_frame_size: slot_bytes as _,
            tp_frame_nr: (bytes / slot_bytes) as _,
        };
        let version = libc::tpacket_versions::TPACKET_V2 as i32;
        set_option(socket, SOL_PACKET, libc::PACKET_VERSION, version)?;
        set_option(socket, SOL_PACKET, libc::PACKET_COPY_THRESH, 1)?;
        set_option(socket, SOL_PACKET, libc::PACKET_RX_RING, request)?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let fd = socket.as_raw_fd();
        // SAFETY: a new mapping at an address that the kernel chooses aliases nothing.
        let start = unsafe { libc::mmap(null_mut(), bytes, access, libc::MAP_SHARED, fd, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let memory = NonNull::new(start.cast()).ok_or_else(io::Error::last_os_error)?;
        // A child process does not inherit the ring. It has no use for it, and User-Mode Linux
        // 6.12 copies the ring's pages wrongly.
        // SAFETY: this changes only what a child inherits of the new mapping.
        unsafe { libc::madvise(start, bytes, libc::MADV_DONTFORK) };
        Ok(Self { memory, bytes, slot_bytes, cursor: 0 })
    }

    fn status(&self) -> &AtomicU32 {
        // SAFETY: the cursor is at a slot of the mapping, which begins with an aligned status word.
        unsafe { self.memory.add(self.cursor).cast().as_ref() }
    }

    /// The next slot and its header, once the kernel has handed it over.
    pub fn peek(&self) -> Option<(tpacket2_hdr, &[u8])> {
        if self.status().load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
            return None;
        }
        // SAFETY: the slot is inside the mapping. The kernel does not write to it again until
        // `release` clears the status, and `release` ends this borrow.
        Some(unsafe {
            let start = self.memory.add(self.cursor);
            (start.cast().read(), std::slice::from_raw_parts(start.as_ptr(), self.slot_bytes))
        })
    }

    /// Gives the slot that [`Self::peek`] showed back to the kernel.
    pub fn release(&mut self) {
        self.status().store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.cursor = (self.cursor + self.slot_bytes) % self.bytes;
    }
}

impl Drop for Slots {
    fn drop(&mut self) {
        // SAFETY: this is the mapping made in `map`, and no borrow of it outlives `self`.
        unsafe { libc::munmap(self.memory.as_ptr().cast(), self.bytes) };
    }
}

/// When a slot's packet arrived, on the wall clock.
pub fn arrival(header: &tpacket2_hdr) -> Moment {
    Moment::ORIGIN + Span::from_secs(header.tp_sec.into()) + Span::from_nanos(header.tp_nsec.into())
}

/// The packets that found the ring full since the last call.
pub fn take_overruns(socket: &Socket) -> io::Result<u64> {
    let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    let fd = socket.as_raw_fd();
    let mut size = size_of_val(&counts) as _;
    // SAFETY: the kernel writes at most `size` bytes, which is all of `counts`.
    Errno::result(unsafe {
        let counts = (&raw mut counts).cast();
        libc::getsockopt(fd, SOL_PACKET, libc::PACKET_STATISTICS, counts, &mut size)
    })?;
    Ok(counts.tp_drops.into())
}
