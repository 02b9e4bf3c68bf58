//! Pcap files of links, as seen from a link's first end, whichever engine serves it.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use super::model::Frame;
use super::ports::{POSITION_MASK, WirePort};
use super::worker::{Worker, WorkerSignals};
use crate::names::slug;
use crate::plan::{Link, Network};
use crate::sys::guest::ideal_clock;
use crate::sys::packet::{PacketSocket, Ring};
use crate::sys::{clock, priority};
use crate::target::Target;
use crate::units::Moment;

/// The snapshot length in a file's header, which is above the largest frame.
const SNAP_BYTES: u32 = 1 << 18;

/// Copies the frames that a packet socket sees into pcap files.
pub struct Tap<W: Write> {
    socket: Arc<PacketSocket>,
    ring: Ring,
    files: Vec<PcapWriter<W>>,
    /// Which file takes the frames of an interface.
    file_of: fn(u32) -> usize,
    /// The frames that have been written so far.
    pub written: u64,
    missed: u64,
}

impl<W: Write> Tap<W> {
    /// Records one interface of the socket's namespace. That needs no privilege.
    pub fn of_interface(socket: PacketSocket, index: u32, mtu: u32, out: W) -> io::Result<Self> {
        let tap = Self::new(socket, mtu, vec![out], |_| 0)?;
        tap.socket.listen(u32::MAX, &[index..=index])?;
        Ok(tap)
    }

    fn new(
        socket: PacketSocket,
        mtu: u32,
        files: Vec<W>,
        file_of: fn(u32) -> usize,
    ) -> io::Result<Self> {
        let header = PcapHeader {
            snaplen: SNAP_BYTES,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let begin = |file| PcapWriter::with_header(file, header).map_err(|cause| innermost(&cause));
        let files = files.into_iter().map(begin).collect::<io::Result<_>>()?;
        let socket = Arc::new(socket);
        let ring = Ring::new(socket.clone(), mtu)?;
        Ok(Self { socket, ring, files, file_of, written: 0, missed: 0 })
    }

    /// Writes the frames that have arrived by now, but stops once [`Self::written`] is
    /// `frame_limit`.
    pub fn copy(&mut self, frame_limit: u64) -> io::Result<()> {
        // Frames that arrive later are left for the next call, so that this call ends under any
        // load.
        self.copy_until(clock::now(), frame_limit)
    }

    fn copy_until(&mut self, time: Moment, frame_limit: u64) -> io::Result<()> {
        let cut = clock::wall_offset().to_wall(time);
        let mut frames = Vec::new();
        while self.written < frame_limit && self.ring.oldest().is_some_and(|at| at <= cut) {
            let Some(seen) = self.ring.pop() else { break };
            let Some(file) = self.files.get_mut((self.file_of)(seen.interface)) else { continue };
            let is_valid = Frame::split(seen.offload, seen.bytes, |frame| frames.push(frame));
            self.missed += u64::from(!is_valid);
            for (frame, _) in frames.drain(..).zip(self.written..frame_limit) {
                let time = Duration::from(seen.at.since_origin());
                let length = frame.len() as u32;
                let packet = PcapPacket::new(time, length, frame.into_bytes());
                file.write_packet(&packet.map_err(io::Error::other)?).map_err(|e| innermost(&e))?;
                self.written += 1;
            }
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        for file in &mut self.files {
            file.flush().map_err(|cause| innermost(&cause))?;
        }
        Ok(())
    }

    /// The packets so far that came faster than they were copied.
    pub fn missed(&mut self) -> io::Result<u64> {
        self.missed += self.socket.take_overruns()? + self.ring.take_unreadable();
        Ok(self.missed)
    }
}

/// The descriptor is readable when there are frames to copy.
impl<W: Write> AsFd for Tap<W> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Records every link into `folder`. The worker fails if a file cannot be written, or if it
/// misses a packet.
pub fn start(network: &Network, folder: &Path, mtu: u32) -> io::Result<Worker> {
    std::fs::create_dir_all(folder)?;
    let create =
        |link: &Link| File::create(folder.join(slug(&link.name) + ".pcap")).map(BufWriter::new);
    let files = network.links.iter().map(create).collect::<io::Result<_>>()?;
    let tap = Tap::new(PacketSocket::open()?, mtu, files, |index| WirePort(index).hop().link)?;
    // Only the port at each link's first end is recorded.
    tap.socket.listen(POSITION_MASK, &[0..=0])?;
    Worker::spawn("packet capture", move |signals| record(signals, tap))
}

fn record(signals: &WorkerSignals, mut tap: Tap<BufWriter<File>>) -> io::Result<()> {
    if Target::here().is_ideal() {
        // With a real-time priority, this thread stays out of the scheduler's queue of the run's
        // own threads.
        priority::preempt_others();
    }
    let mut ended = None;
    while ended.is_none() {
        match ideal_clock() {
            // If a packet woke this thread, the kernel would do other things in another order.
            Some(clock) => clock.watch_for_change(),
            None => signals.sleep(&tap.socket, None)?,
        }
        ended = signals.ended();
        tap.copy_until(ended.unwrap_or_else(clock::now), u64::MAX)?;
    }
    tap.flush()?;
    match tap.missed()? {
        0 => Ok(()),
        lost => Err(io::Error::other(format!(
            "it missed {lost} packets; use a lower rate or a faster disk, or leave out --pcap"
        ))),
    }
}

/// The I/O error that one of pcap-file's errors wraps, or else its root cause.
fn innermost(error: &(dyn std::error::Error + 'static)) -> io::Error {
    match (error.downcast_ref::<io::Error>(), error.source()) {
        (Some(error), _) => io::Error::new(error.kind(), error.to_string()),
        (None, Some(source)) => innermost(source),
        (None, None) => io::Error::other(error.to_string()),
    }
}
