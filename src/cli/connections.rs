//! The options for files that hold real connections, for `report`, `export`, `fit` and `compare`.
//!
//! Such a file is a packet capture, iperf3's JSON or a log of `ss -ti`. Its connections are
//! numbered, and `--connection` calls each a stream.

use crate::evidence::{Choice, ConnectionFilter};

#[derive(Debug, clap::Args)]
#[group(id = "connections")]
pub struct Args {
    /// Reads only some connections of a capture or of a log of `ss`. Give a stream's number from
    /// the report, an ADDRESS, a :PORT or ADDRESS:PORT
    #[arg(long, value_name = "WHICH")]
    connection: Option<ConnectionFilter>,
    /// Shows the names host1, host2 and so on in place of the addresses in a capture or a log
    #[arg(long)]
    hide_addresses: bool,
}

impl Args {
    /// Which of a file's connections to read, and how.
    pub fn choice(&self) -> Choice {
        Choice {
            connection: self.connection,
            hides_addresses: self.hide_addresses,
            keeps_packets: false,
        }
    }

    /// Whether the user gave either option.
    pub fn is_given(&self) -> bool {
        self.connection.is_some() || self.hide_addresses
    }
}
