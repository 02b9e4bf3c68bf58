//! Which eBPF program a flow needs, and the `struct settings` of `bpf/startup.h` for it.

use crate::congestion::controller::INITIAL_WINDOW;
use crate::congestion::registry::Build;
use crate::congestion::syn_loss::SynLoss;
use crate::congestion::{Choice, ExitReason, Phase, Role, Stack, TcpSettings};
use crate::error::{Error, Result};

/// The length of `settings.parameters`.
const MAX_PARAMETERS: usize = 16;

/// `enum phase` and `enum reason` of `bpf/startup.h`.
pub const PHASES: [Phase; 8] = {
    use Phase::*;
    [SlowStart, Conservative, Limited, Linear, Adjustive, Avoidance, Recovery, Timeout]
};
pub const EXITS: [Option<ExitReason>; 6] = {
    use ExitReason::{AckTrain, Delay, Ecn, Loss, Ssthresh};
    [None, Some(Loss), Some(Ecn), Some(Delay), Some(AckTrain), Some(Ssthresh)]
};

#[derive(Debug)]
pub struct Twin {
    /// The name of its `.bpf.c` file, without that ending.
    #[cfg_attr(not(feature = "ebpf"), expect(dead_code, reason = "only the loader reads it"))]
    pub file: &'static str,
    pub settings: Vec<u8>,
}

impl Twin {
    pub fn of(tcp: &TcpSettings) -> Result<Self> {
        let reno = tcp.named_cc()?.name == "reno";
        // With no `slow_start` named, the flow starts as the kernel's algorithm would.
        let stock = if reno { "standard" } else { "hystart" };
        let stock = Choice::new(Role::SlowStart, Stack::Kernel, stock)?;
        let (algorithm, values) =
            tcp.slow_start.as_ref().unwrap_or(&stock).resolve(Role::SlowStart)?;
        let Build::SlowStart { twin: Some(file), .. } = algorithm.build else {
            return Err(Error::input(format!("`{}` has no eBPF version", algorithm.name)));
        };
        assert!(values.0.len() <= MAX_PARAMETERS, "`{file}` has too many parameters for eBPF");

        let mut words = vec![
            u32::from(reno),
            tcp.initial_window.unwrap_or(INITIAL_WINDOW),
            tcp.ssthresh.unwrap_or(0),
        ];
        words.extend(match SynLoss::of(tcp)? {
            SynLoss::Linux => [0, 0, 0],
            SynLoss::Collapse => [1, 0, 0],
            SynLoss::Halve { min_window, min_ssthresh } => {
                [2, min_window as u32, min_ssthresh as u32]
            }
        });
        words.extend((0..MAX_PARAMETERS).map(|at| values.0.get(at).map_or(0, |(_, value)| *value)));
        Ok(Self { file, settings: words.into_iter().flat_map(u32::to_ne_bytes).collect() })
    }
}
