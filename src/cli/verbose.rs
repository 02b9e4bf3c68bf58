//! `-v`, which says on standard error what testbed is doing.

use std::sync::LazyLock;
use std::time::Instant;

use log::{LevelFilter, Log, Metadata, Record, debug};

use super::note;
use crate::download::Cache;
use crate::run::environment::{cpu_model, cpus, kernel_release};

static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

struct Logger;

impl Log for Logger {
    /// The libraries' own messages are left out, since they may show a URL with its password.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("testbed::")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            note(format_args!("[{:8.3}] {}", STARTED.elapsed().as_secs_f64(), record.args()));
        }
    }

    fn flush(&self) {}
}

/// Turns the messages on, and begins with what every bug report needs.
pub fn enable() {
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(LevelFilter::Debug);
    }
    let binary = std::env::current_exe().unwrap_or_default();
    debug!("testbed {} at {}", env!("CARGO_PKG_VERSION"), binary.display());
    let user = nix::unistd::geteuid();
    debug!("Linux {}, {} x {}, user {user}", kernel_release(), cpus(), cpu_model());
    if let Ok(cache) = Cache::of_user("") {
        debug!("the cache is {}", cache.folder().display());
    }
}
