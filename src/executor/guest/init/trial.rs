//! The guest's side of the trial, which tests a new kernel of the ideal clock before it is used.
//! `executor/uml/trial.rs` is the host's side.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::error::{Context, Error, Result};
use crate::executor::guest::protocol::{OUT, TRIAL_RECORD};
use crate::sys::clock;

/// The kernel is built with a tick of 250 Hz.
const TICK: Duration = Duration::from_millis(4);
/// A span that is no multiple of anything that a clock might round to.
const ODD_SPAN: Duration = Duration::from_nanos(1_234_567);

/// Checks that the clock is exact, and writes a record that every boot must repeat.
pub fn run() -> Result<()> {
    let tick = ClockId::CLOCK_MONOTONIC_COARSE.res().or_failed("cannot read the tick")?;
    expect("a tick", tick.into(), TICK)?;
    expect("reading the clock", time_of(|| {}), Duration::ZERO)?;
    expect("a failed system call", time_of(|| drop(File::open("/proc/absent"))), Duration::ZERO)?;
    expect("a sleep", time_of(|| thread::sleep(ODD_SPAN)), ODD_SPAN)?;
    let watch = || clock::watch_until(clock::now() + ODD_SPAN.into());
    expect("a watcher's wait", time_of(watch), ODD_SPAN)?;
    let record = record().or_failed("cannot use the guest's TCP and random numbers")?;
    fs::write(Path::new(OUT).join(TRIAL_RECORD), record).or_failed("cannot write the record")
}

fn time_of(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn expect(what: &str, took: Duration, exact: Duration) -> Result<()> {
    if took == exact {
        return Ok(());
    }
    Err(Error::failed(format!("{what} takes {took:?} on its clock, and not {exact:?}"))
        .help("the ideal clock does not fit this kernel; build it and use --vm"))
}

/// The numbers that the kernel and a program draw, and the course of a transfer over loopback.
fn record() -> io::Result<String> {
    const BYTES: usize = 1 << 20;
    let mut drawn = [0; 8];
    File::open("/dev/urandom")?.read_exact(&mut drawn)?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let mut sender = TcpStream::connect(listener.local_addr()?)?;
    let (mut receiver, from) = listener.accept()?;
    let sending = thread::spawn(move || sender.write_all(&vec![0; BYTES]));
    let mut reads = Vec::new();
    let mut buffer = vec![0; BYTES];
    while let length @ 1.. = receiver.read(&mut buffer)? {
        reads.push((clock::now().as_nanos(), length));
    }
    sending.join().expect("the sender does not panic")?;
    // `RandomState` takes its keys from getrandom(2), so this hash shows what that call gave.
    let keyed = RandomState::new().hash_one(0);
    Ok(format!("urandom {drawn:?}\ngetrandom {keyed}\nport {}\nreads {reads:?}\n", from.port()))
}
