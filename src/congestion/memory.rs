//! What connections save of a path for later ones.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock, Mutex};

use super::rules::{Decision, SlowStart};
use super::settings::TcpSettings;
use super::window::{AckSample, SavedPath, Window};
use crate::sys::lock::lock;

/// What is saved of one path. The connections on the path each hold a clone.
#[derive(Clone, Debug, Default)]
pub struct Memory(Arc<Mutex<SavedPath>>);

impl Memory {
    /// The memory of the path between `ends`. Connections with the same ends and settings share
    /// one, as they do on the kernel stack. A process has one run, so nothing passes from run to
    /// run.
    pub fn of(ends: [IpAddr; 2], settings: &TcpSettings) -> Self {
        type Paths = HashMap<([IpAddr; 2], TcpSettings), Memory>;
        static PATHS: LazyLock<Mutex<Paths>> = LazyLock::new(Mutex::default);
        lock(&PATHS).entry((ends, settings.clone())).or_default().clone()
    }

    /// Calls the algorithm's `observe`. If the algorithm remembers paths, it finds the saved values
    /// in `window.saved`, and what it leaves there is saved again.
    pub(super) fn observe(
        &self,
        algorithm: &mut dyn SlowStart,
        sample: &AckSample,
        window: &mut Window,
    ) -> Decision {
        if !algorithm.remembers() {
            return algorithm.observe(sample, window);
        }
        let mut saved = lock(&self.0);
        window.saved = *saved;
        let decision = algorithm.observe(sample, window);
        *saved = window.saved;
        decision
    }
}
