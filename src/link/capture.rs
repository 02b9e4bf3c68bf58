//! A pcap file for each link, as seen from the link's first end, whichever engine serves it.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use super::ports::{POSITION_MASK, Port};
use super::worker::{Shift, Worker};
use crate::plan::Network;
use crate::sys::clock;
use crate::sys::packet::{PacketSocket, Ring};

/// Above the largest frame.
const SNAP_BYTES: u32 = 1 << 18;
const MAX_NAME: usize = 100;

type Writer = PcapWriter<BufWriter<File>>;

/// The worker fails if a file cannot be written, or if it misses a packet.
pub fn start(network: &Network, folder: &Path, mtu: u32) -> io::Result<Worker> {
    std::fs::create_dir_all(folder)?;
    let create = |name: String| {
        let header = PcapHeader {
            snaplen: SNAP_BYTES,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let file = BufWriter::new(File::create(folder.join(name))?);
        Writer::with_header(file, header).map_err(io::Error::other)
    };
    let names = file_names(network.links.iter().map(|link| link.name.as_str()));
    let files = names.into_iter().map(create).collect::<io::Result<Vec<_>>>()?;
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
    match ring.take_lost()? {
        0 => Ok(()),
        lost => Err(io::Error::other(format!(
            "it missed {lost} packets; use a lower rate or a faster disk, or leave out --pcap"
        ))),
    }
}

fn innermost(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), innermost)
}

/// Distinct names of safe characters, whatever the links are called.
fn file_names<'a>(links: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut taken = HashSet::new();
    let name = |(n, link): (usize, &str)| {
        let safe = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
        let stem: String = link.trim_start_matches('-').chars().take(MAX_NAME).map(safe).collect();
        // No stem has a dot, so a numbered name is free.
        match !stem.is_empty() && taken.insert(stem.to_lowercase()) {
            true => format!("{stem}.pcap"),
            false => format!("{stem}_.{n}.pcap"),
        }
    };
    links.enumerate().map(name).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn file_names_are_safe_and_distinct() {
        let names = super::file_names(["h1-r1", "../x", "a b", "A/B", "-"].into_iter());
        assert_eq!(names, ["h1-r1.pcap", "___x.pcap", "a_b.pcap", "A_B_.3.pcap", "_.4.pcap"]);
    }
}
