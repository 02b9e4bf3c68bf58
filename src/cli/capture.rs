//! `testbed capture`

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::num::NonZeroU64;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::poll::{PollFd, PollFlags, poll};

use super::{LabName, count, note, stop_on_signals};
use crate::error::{Context, Error, Result};
use crate::lab::StateDir;
use crate::link::{Tap, interface_index, interface_name};
use crate::sys::channel::Channel;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabName,
    /// The link's name, as `testbed status` shows it
    link: String,
    /// The pcap file to write [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Stops after this many frames [default: at Ctrl-C, or when the lab ends]
    #[arg(short, long, value_name = "N", value_parser = count::<NonZeroU64>)]
    count: Option<NonZeroU64>,
}

pub fn run(args: Args) -> Result<()> {
    let (point, socket, lab) = args.lab.find(&StateDir::locate()?)?.tap(&args.link)?;
    let out = match args.write.filter(|path| path.as_os_str() != "-") {
        Some(path) => File::create(&path).or_input(format!("cannot write {}", path.display()))?,
        None if io::stdout().is_terminal() => {
            return Err(Error::input("a capture is not text, and cannot go to a terminal")
                .help("add `-w FILE`, or pipe it into `wireshark -k -i -` or `tshark -r -`"));
        }
        None => io::stdout().as_fd().try_clone_to_owned().or_failed("no standard output")?.into(),
    };
    let stop = stop_on_signals()?;
    let index = interface_index(point.interface);
    let out = BufWriter::new(out);
    let mut tap = Tap::of_interface(socket, index, point.mtu, out).or_machine("cannot capture")?;
    let interface = interface_name(point.interface);
    note(format_args!("capturing `{}` at {interface} of {}", args.link, point.node));
    match record(&mut tap, &lab, &stop, args.count.map_or(u64::MAX, NonZeroU64::get)) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
        result => result.or_failed("cannot write the capture")?,
    }
    note(format_args!("captured {} frames", tap.written));
    match tap.missed().or_failed("cannot read the capture's counters")? {
        0 => Ok(()),
        missed => Err(Error::failed(format!("the capture missed {missed} packets"))
            .help("write it to a file on a fast disk, or lower the link's rate")),
    }
}

/// Copies frames until the tap has written `most_frames`, the lab has ended, or `stop` is set. The
/// channel `lab` becomes readable when the lab ends.
fn record(
    tap: &mut Tap<impl Write>,
    lab: &Channel,
    stop: &AtomicBool,
    most_frames: u64,
) -> io::Result<()> {
    /// The longest wait in `poll`. A signal that comes just before the call does not interrupt it,
    /// so `stop` is checked at least this often.
    const NAP_MS: u8 = 200;
    let mut last_round = false;
    while !last_round && tap.written < most_frames {
        let mut watched =
            [lab.stream().as_fd(), tap.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        match poll(&mut watched, NAP_MS) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(cause) => return Err(cause.into()),
        }
        let has_lab_ended = watched[0].any() == Some(true);
        last_round = has_lab_ended || stop.load(Ordering::Relaxed);
        tap.copy(most_frames)?;
        tap.flush()?;
    }
    Ok(())
}
