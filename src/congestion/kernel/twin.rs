//! What passes between testbed and a twin, which is a start-up algorithm in C: the flow's settings
//! go in, and changes of phase come out.

use crate::congestion::algorithm::Build;
use crate::congestion::controller::INITIAL_WINDOW;
use crate::congestion::own::MAX_PARAMETERS;
use crate::congestion::phase::{EXITS, PHASES};
use crate::congestion::rules::SynLoss;
use crate::congestion::{Choice, PhaseChange, Role, Stack, TcpSettings};
use crate::error::{Error, Result};
use crate::units::Moment;

/// The size of `struct phase_change`.
pub const CHANGE_BYTES: usize = 24;

/// The twin that a flow needs.
#[derive(Debug)]
pub struct Twin {
    /// The name of the twin's `.bpf.c` file without that ending, or the module name of the user's
    /// own algorithm.
    pub file: String,
    /// The bytes of `struct settings` in `bpf/startup.h`.
    pub settings: Vec<u8>,
}

impl Twin {
    pub fn of(tcp: &TcpSettings) -> Result<Self> {
        let reno = tcp.named_cc()?.name == "reno";
        let (file, values) = match &tcp.own {
            Some(own) => {
                (own.module_name(), own.parameters.iter().map(|(_, value)| *value).collect())
            }
            None => built_in(tcp, reno)?,
        };
        // The members of `struct settings`, in order.
        let mut words = vec![
            u32::from(reno),
            tcp.initial_window.unwrap_or(INITIAL_WINDOW),
            tcp.ssthresh.unwrap_or(0),
        ];
        // `syn_loss` as numbered in `bpf/syn_loss.h`, then `min_window` and `min_ssthresh`.
        words.extend(match tcp.syn_loss_rule()? {
            SynLoss::Linux => [0, 0, 0],
            SynLoss::Collapse => [1, 0, 0],
            SynLoss::Halve { min_window, min_ssthresh } => {
                [2, min_window as u32, min_ssthresh as u32]
            }
        });
        words.extend((0..MAX_PARAMETERS).map(|at| values.get(at).copied().unwrap_or(0)));
        Ok(Self { file, settings: words.into_iter().flat_map(u32::to_ne_bytes).collect() })
    }
}

/// The file and the parameters of one of testbed's algorithms.
fn built_in(tcp: &TcpSettings, reno: bool) -> Result<(String, Vec<u32>)> {
    // With no `slow_start` named, the flow starts as the kernel's algorithm would.
    let stock = if reno { "standard" } else { "hystart" };
    let stock = Choice::new(Role::SlowStart, Stack::Kernel, stock)?;
    let (algorithm, values) = tcp.slow_start.as_ref().unwrap_or(&stock).resolve(Role::SlowStart)?;
    let Build::SlowStart { twin: Some(file), .. } = algorithm.build else {
        return Err(Error::input(format!("`{}` has no eBPF version", algorithm.name)));
    };
    assert!(values.0.len() <= MAX_PARAMETERS, "`{file}` has too many parameters for eBPF");
    Ok((file.to_owned(), values.0.iter().map(|(_, value)| *value).collect()))
}

/// The local port of the sender, the remote port, and what happened.
pub type Change = (u16, u16, PhaseChange);

/// Reads a `struct phase_change` of `bpf/change.h`.
pub fn decode(mut record: &[u8]) -> Option<Change> {
    fn take<const N: usize>(record: &mut &[u8]) -> Option<[u8; N]> {
        record.split_off(..N)?.try_into().ok()
    }
    let at = Moment::from_nanos(u64::from_ne_bytes(take(&mut record)?));
    let cwnd = u32::from_ne_bytes(take(&mut record)?);
    let local_port = u16::from_ne_bytes(take(&mut record)?);
    let remote_port = u16::from_be_bytes(take(&mut record)?);
    let phase = *PHASES.get(u32::from_ne_bytes(take(&mut record)?) as usize)?;
    let exit = *EXITS.get(u32::from_ne_bytes(take(&mut record)?) as usize)?;
    Some((local_port, remote_port, PhaseChange { at, phase, cwnd, exit }))
}
