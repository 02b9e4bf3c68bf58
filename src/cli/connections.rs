//! The options for files that hold real connections, for `report`, `export`, `fit` and `compare`.

use crate::evidence::{Choice, ConnectionFilter};

#[derive(Debug, clap::Args)]
#[group(id = "connections")]
pub struct Args {
    /// Of a capture or a log, reads only the stream with this number, or those with this address,
    /// :PORT or ADDRESS:PORT
    #[arg(long, value_name = "WHICH")]
    connection: Option<ConnectionFilter>,
    /// Calls the hosts of a capture or a log host1, host2 and so on
    #[arg(long)]
    hide_addresses: bool,
}

impl Args {
    pub fn choice(&self) -> Choice {
        Choice {
            connection: self.connection,
            hides_addresses: self.hide_addresses,
            keeps_packets: false,
        }
    }

    pub fn is_given(&self) -> bool {
        self.connection.is_some() || self.hide_addresses
    }
}
