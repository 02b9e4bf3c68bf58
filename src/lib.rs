//! A network emulation testbed for comparing TCP start-up algorithms.

// Data flows down this list: a module imports only from those above it.
mod error;

mod names;

mod units;

#[allow(unsafe_code)]
mod sys;

mod target;

mod congestion;

mod metric;

mod input;

mod download;

mod spec;

mod plan;

mod link;

mod tcp;

mod quic;

mod lab;

mod results;

mod qlog;

mod evidence;

mod traffic;

mod run;

mod executor;

mod suite;

mod report;

mod slurm;

mod search;

mod fit;

mod latency;

mod cli;

mod api;

pub use api::{Lab, Measurement, RunOptions, Testbed};
#[doc(hidden)]
pub use cli::main;
pub use error::{Error, ErrorKind, Result};
pub use target::Clock;
