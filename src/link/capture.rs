//! A pcap file for each link, as seen from the link's first end, whichever engine serves it.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use super::ports::{POSITION_MASK, Port};
use super::worker::{Shift, Worker};
use crate::names::slug;
use crate::plan::{Link, Network};
use crate::sys::clock;
use crate::sys::packet::{PacketSocket, Ring};

/// Above the largest frame.
const SNAP_BYTES: u32 = 1 << 18;

type Writer = PcapWriter<BufWriter<File>>;

/// The worker fails if a file cannot be written, or if it misses a packet.
pub fn start(network: &Network, folder: &Path, mtu: u32) -> io::Result<Worker> {
    std::fs::create_dir_all(folder)?;
    let create = |link: &Link| {
        let header = PcapHeader {
            snaplen: SNAP_BYTES,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let file = BufWriter::new(File::create(folder.join(slug(&link.name) + ".pcap"))?);
        Writer::with_header(file, header).map_err(io::Error::other)
    };
    let files = network.links.iter().map(create).collect::<io::Result<Vec<_>>>()?;
    let socket = Arc::new(PacketSocket::open()?);
    let ring = Ring::new(socket.clone(), mtu)?;
    socket.listen(POSITION_MASK, &[0..=0])?;
    Worker::spawn("packet capture", move |shift| record(shift, &socket, ring, files))
}

fn record(
    shift: &Shift,
    socket: &PacketSocket,
    mut ring: Ring,
    mut files: Vec<Writer>,
) -> io::Result<()> {
    let mut last_round = false;
    while !last_round {
        shift.sleep(socket, None)?;
        last_round = shift.is_over();
        // What arrives from here on is for the next round, so that the last one ends.
        let cut = clock::now().wrapping_add(clock::wall_offset());
        while ring.oldest().is_some_and(|at| at <= cut) {
            let Some(frame) = ring.pop() else { break };
            let Some(file) = files.get_mut(Port(frame.interface).hop().link) else { continue };
            let (time, length) = (Duration::from_nanos(frame.at), frame.bytes.len() as u32);
            let packet = PcapPacket::new(time, length, frame.bytes).map_err(io::Error::other)?;
            file.write_packet(&packet).map_err(|cause| io::Error::other(innermost(&cause)))?;
        }
    }
    files.into_iter().try_for_each(|file| io::Write::flush(&mut file.into_inner()))?;
    match socket.take_overruns()? + ring.take_unreadable() {
        0 => Ok(()),
        lost => Err(io::Error::other(format!(
            "it missed {lost} packets; use a lower rate or a faster disk, or leave out --pcap"
        ))),
    }
}

fn innermost(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), innermost)
}
