//! How a lost SYN or SYN-ACK changes the first window. [`SynLoss::apply`] has the rules, and
//! `bpf/syn_loss.h` has them in C.

use super::algorithm::{Algorithm, Build, Traits};
use super::parameter::{Parameter, ParameterKind};
use super::rules::SynLoss;
use super::window::MAX_WINDOW;

pub const RFC5681: Algorithm = Algorithm {
    name: "rfc5681",
    summary: "A lost SYN or SYN-ACK sets the window to 1 and ssthresh to 2",
    source: "RFC 5681, section 3.1, as Tambuwal and Secchi read it",
    parameters: &[],
    ordered_pairs: &[],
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
            kind: ParameterKind::Count { min: 1, max: MAX_WINDOW },
            default: "3",
            meaning: "least window after one loss, in segments",
        },
        Parameter {
            name: "min_ssthresh",
            kind: ParameterKind::Count { min: 2, max: MAX_WINDOW },
            default: "16",
            meaning: "least ssthresh after one loss, in segments",
        },
    ],
    ordered_pairs: &[],
    traits: Traits::NONE,
    build: Build::SynLoss(|values| SynLoss::Halve {
        min_window: values.get("min_window"),
        min_ssthresh: values.get("min_ssthresh"),
    }),
};
