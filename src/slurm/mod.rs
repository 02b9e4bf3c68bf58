//! Doing a suite's runs as a Slurm job array. `docs/reference/slurm.md` describes it for users.
//!
//! A job array is one job with many numbered tasks, each of which Slurm starts on some node. The
//! command that submits the job stays the one writer of the result folder. Each task repeats that
//! command line on its node, and stores its runs in a folder of its own, from which the submitting
//! command gathers them.

// A module imports only from those above it.
mod array;

mod options;

mod client;

mod job;

mod follow;

mod cluster;

mod task;

pub use self::client::check_installed;
pub use self::cluster::{Cluster, check_idle, take_over};
pub use self::options::SbatchOptions;
pub use self::task::ArrayTask;
