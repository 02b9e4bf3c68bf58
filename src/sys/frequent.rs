//! The system calls that a run makes for each packet or sample. On the ideal clock they jump into
//! the kernel through its [gate](super::gate), which is quicker. The C library's wrappers cannot do
//! that.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use nix::poll::PollFd;

use super::guest::{IdealClock, ideal_clock};
use super::{clock, gate};
use crate::units::Span;

/// # Safety
/// The arguments must be valid for the call.
unsafe fn call(number: libc::c_long, arguments: [usize; 6]) -> nix::Result<usize> {
    // SAFETY: the gate is the kernel's, and the caller vouches for the rest.
    unsafe { gate::call(ideal_clock().and_then(IdealClock::gate), number, arguments) }
}

fn raw_fd(socket: impl AsFd) -> usize {
    socket.as_fd().as_raw_fd() as usize
}

/// Sleeps until one of `fds` is ready, or `span` has passed. A signal may end it sooner.
pub fn poll(fds: &mut [PollFd<'_>], span: Option<Span>) -> io::Result<()> {
    let mut limit = span.map(|span| *clock::timespec(span).as_ref());
    let limit = limit.as_mut().map_or(0, |limit| std::ptr::from_mut(limit) as usize);
    // SAFETY: a `PollFd` is a `pollfd`, and both `fds` and the limit may be written to.
    match unsafe { call(libc::SYS_ppoll, [fds.as_mut_ptr() as usize, fds.len(), limit, 0, 0, 0]) } {
        Ok(_) | Err(nix::Error::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Sends `bytes` on a connected socket, or to the kernel on a netlink socket.
pub fn send(socket: impl AsFd, bytes: &[u8]) -> io::Result<usize> {
    let arguments =
        [raw_fd(socket), bytes.as_ptr() as usize, bytes.len(), libc::MSG_NOSIGNAL as usize, 0, 0];
    // SAFETY: the kernel reads no more than the bytes.
    Ok(unsafe { call(libc::SYS_sendto, arguments) }?)
}

pub fn receive(socket: impl AsFd, buffer: &mut [u8], flags: i32) -> io::Result<usize> {
    let arguments =
        [raw_fd(socket), buffer.as_mut_ptr() as usize, buffer.len(), flags as usize, 0, 0];
    // SAFETY: the kernel writes no more than the buffer holds.
    Ok(unsafe { call(libc::SYS_recvfrom, arguments) }?)
}

/// Returns how many of the messages were sent.
///
/// # Safety
/// Each message must point at memory that can be read.
pub(super) unsafe fn send_many(
    socket: impl AsFd,
    messages: &mut [libc::mmsghdr],
    flags: i32,
) -> io::Result<usize> {
    let arguments =
        [raw_fd(socket), messages.as_mut_ptr() as usize, messages.len(), flags as usize, 0, 0];
    // SAFETY: the caller guarantees that the messages point at readable memory.
    Ok(unsafe { call(libc::SYS_sendmmsg, arguments) }?)
}

/// Reads the messages that are waiting, one into each slot of `buffer`, and returns them.
pub(super) fn receive_many(
    socket: impl AsFd,
    buffer: &mut [u8],
    slot_bytes: usize,
) -> io::Result<Vec<&[u8]>> {
    let part =
        |slot: &mut [u8]| libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
    let mut parts = Vec::from_iter(buffer.chunks_mut(slot_bytes).map(part));
    let mut messages = Vec::with_capacity(parts.len());
    for part in &mut parts {
        // SAFETY: all zeros is a valid `mmsghdr`.
        let mut message: libc::mmsghdr = unsafe { std::mem::zeroed() };
        message.msg_hdr.msg_iov = part;
        message.msg_hdr.msg_iovlen = 1;
        messages.push(message);
    }
    let flags = libc::MSG_DONTWAIT as usize;
    let arguments = [raw_fd(socket), messages.as_mut_ptr() as usize, messages.len(), flags, 0, 0];
    // SAFETY: each message points at its own slot, and all of them outlive the call.
    let count = match unsafe { call(libc::SYS_recvmmsg, arguments) } {
        Err(nix::Error::EAGAIN) => 0,
        count => count?,
    };
    let filled = buffer.chunks(slot_bytes).zip(&messages[..count]);
    Ok(filled.map(|(slot, message)| &slot[..message.msg_len as usize]).collect())
}

/// Reads a socket's option into `buffer`, and returns the part that it has filled.
pub(super) fn option(
    socket: impl AsFd,
    level: i32,
    name: i32,
    buffer: &mut [u8],
) -> io::Result<&[u8]> {
    let mut length = buffer.len() as libc::socklen_t;
    let start = buffer.as_mut_ptr() as usize;
    let length_pointer = (&raw mut length) as usize;
    // SAFETY: the kernel writes at most `length` bytes, which the buffer has.
    unsafe {
        call(
            libc::SYS_getsockopt,
            [raw_fd(socket), level as usize, name as usize, start, length_pointer, 0],
        )
    }?;
    Ok(&buffer[..length as usize])
}
