//! Which of a file's connections to read, and how to name their ends.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::str::FromStr;

use indexmap::IndexSet;

use crate::error::Error;

/// The most transfers that are read from one file.
pub const MOST_TRANSFERS: usize = 1000;

/// The user's options for reading a file.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// Which connections to read. `None` takes all of them.
    pub connection: Option<ConnectionFilter>,
    /// Hosts get numbers in place of their addresses.
    pub hides_addresses: bool,
    /// Each transfer keeps its log of packets, so that several can be fitted together.
    pub keeps_packets: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectionFilter {
    /// The number in the connection's name, such as the 3 in `stream 3`.
    Number(u64),
    Port(u16),
    Address(IpAddr),
    End(SocketAddr),
}

impl FromStr for ConnectionFilter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_start_matches("stream").trim_start();
        if let Ok(number) = text.parse() {
            Ok(Self::Number(number))
        } else if let Some(port) = text.strip_prefix(':').and_then(|port| port.parse().ok()) {
            Ok(Self::Port(port))
        } else if let Ok(address) = text.parse() {
            Ok(Self::Address(address))
        } else if let Ok(end) = text.parse() {
            Ok(Self::End(end))
        } else {
            Err("write a stream's number, an address, :PORT or ADDRESS:PORT")
        }
    }
}

impl Choice {
    /// Whether the connection with this number and these ends is to be read.
    pub(super) fn takes(&self, number: u64, ends: &[Option<SocketAddr>]) -> bool {
        let mut ends = ends.iter().flatten();
        match self.connection {
            None => true,
            Some(ConnectionFilter::Number(wanted)) => number == wanted,
            Some(ConnectionFilter::Port(port)) => ends.any(|end| end.port() == port),
            Some(ConnectionFilter::Address(address)) => ends.any(|end| end.ip() == address),
            Some(ConnectionFilter::End(wanted)) => ends.any(|&end| end == wanted),
        }
    }

    /// The error for a file that has connections with data, of which none was taken.
    pub(super) fn no_match(path: &Path) -> Error {
        Error::input(format!("{} has no such connection with data", path.display()))
            .help("`testbed report` lists them without --connection; a port is written :443")
    }
}

/// Names the ends of one file's connections.
#[derive(Debug)]
pub struct EndNames {
    hides_addresses: bool,
    /// The hosts seen so far. A host's index here gives the number that hides its address.
    hosts: IndexSet<String>,
}

impl EndNames {
    pub fn new(choice: &Choice) -> Self {
        Self { hides_addresses: choice.hides_addresses, hosts: IndexSet::new() }
    }

    /// The name to show for `end`, which is a host, a colon and a port.
    pub fn name(&mut self, end: &str) -> String {
        const LONGEST: usize = 80;
        if !self.hides_addresses {
            return end.chars().filter(char::is_ascii_graphic).take(LONGEST).collect();
        }
        let (host, port) = end.rsplit_once(':').unwrap_or((end, ""));
        let number = self.hosts.insert_full(host.to_owned()).0 + 1;
        match port.parse::<u16>() {
            Ok(port) => format!("host{number}:{port}"),
            Err(_) => format!("host{number}"),
        }
    }
}
