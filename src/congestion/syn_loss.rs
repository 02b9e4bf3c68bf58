//! How a lost SYN or SYN-ACK changes the first window. `bpf/syn_loss.h` is the twin.

use super::parameter::{Kind, Parameter};
use super::registry::{Algorithm, Build, Traits};
use super::window::{INFINITE_SSTHRESH, MAX_WINDOW, MIN_SSTHRESH, SEGMENT, Window, whole};
use super::{Role, TcpSettings};
use crate::error::Result;

pub const RFC5681: Algorithm = Algorithm {
    name: "rfc5681",
    summary: "A lost SYN or SYN-ACK sets the window to 1 and ssthresh to 2",
    source: "RFC 5681, section 3.1, as Tambuwal and Secchi read it",
    parameters: &[],
    ordered: &[],
    traits: Traits::NONE,
    build: Build::SynLoss(|_| SynLoss::Collapse),
};

pub const TSL: Algorithm = Algorithm {
    name: "tsl",
    summary: "A lost SYN or SYN-ACK halves the window and ssthresh; a second sets 1 and 2",
    source: "Tambuwal and Secchi, Modeling a New Startup Algorithm for TCP New Reno, 2018",
    parameters: &[
        Parameter {
            name: "min_window",
            kind: Kind::Count { min: 1, max: MAX_WINDOW },
            default: "3",
            meaning: "least window after one loss, in segments",
        },
        Parameter {
            name: "min_ssthresh",
            kind: Kind::Count { min: 2, max: MAX_WINDOW },
            default: "16",
            meaning: "least ssthresh after one loss, in segments",
        },
    ],
    ordered: &[],
    traits: Traits::NONE,
    build: Build::SynLoss(|values| SynLoss::Halve {
        min_window: values.get("min_window"),
        min_ssthresh: values.get("min_ssthresh"),
    }),
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SynLoss {
    /// What Linux does, and the default: a window of 1 after more than one loss.
    Linux,
    Collapse,
    /// In whole segments.
    Halve {
        min_window: u64,
        min_ssthresh: u64,
    },
}

impl SynLoss {
    pub fn of(settings: &TcpSettings) -> Result<Self> {
        let Some(choice) = &settings.syn_loss else { return Ok(Self::Linux) };
        match choice.resolve(Role::SynLoss)? {
            (Algorithm { build: Build::SynLoss(build), .. }, values) => Ok(build(&values)),
            _ => unreachable!("an algorithm's role follows from how it is built"),
        }
    }

    pub fn apply(self, losses: u32, window: &mut Window) {
        match (self, losses) {
            (_, 0) | (Self::Linux, 1) => {}
            (Self::Linux, _) => window.cwnd = SEGMENT,
            (Self::Halve { min_window, min_ssthresh }, 1) => {
                window.cwnd = min_window.max(whole(window.cwnd) / 2) * SEGMENT;
                if window.ssthresh < INFINITE_SSTHRESH {
                    window.ssthresh = min_ssthresh.max(whole(window.ssthresh) / 2) * SEGMENT;
                }
            }
            _ => (window.cwnd, window.ssthresh) = (SEGMENT, MIN_SSTHRESH),
        }
    }
}
