//! What is known of the kernel's own congestion controls. They report no events, so the end of
//! their start-up is inferred from samples of the socket.

use super::ExitReason;

/// The share of the window that becomes the threshold at congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    Half,
    /// The module parameter `tcp_cubic.beta`.
    CubicBeta,
    /// Congestion sets no threshold, so one that appears has another cause.
    None,
    Unknown,
}

/// What is known of one of the kernel's congestion controls.
#[derive(Clone, Copy, Debug)]
pub struct Stock {
    pub reduction: Reduction,
    /// Why start-up ended, if the algorithm sets a threshold without any congestion.
    pub own_exit: ExitReason,
    /// The algorithm runs HyStart, so the kernel's HyStart counters may show how start-up ended.
    pub has_hystart: bool,
    /// The algorithm turns pacing on, whatever the socket asks for.
    pub always_paces: bool,
}

impl Stock {
    pub fn of(name: &str) -> Self {
        let usual = |reduction| Self {
            reduction,
            own_exit: ExitReason::Ssthresh,
            has_hystart: false,
            always_paces: false,
        };
        match name {
            "cubic" => Self { has_hystart: true, ..usual(Reduction::CubicBeta) },
            "reno" => usual(Reduction::Half),
            "vegas" => Self { own_exit: ExitReason::Delay, ..usual(Reduction::Half) },
            _ if name.starts_with("bbr") => Self { always_paces: true, ..usual(Reduction::None) },
            _ => usual(Reduction::Unknown),
        }
    }
}
