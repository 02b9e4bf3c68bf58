//! Says in a sentence why a transfer took as long as it did.

use super::path::Path;
use super::transfer::Transfer;
use super::words::{amount, counted, percent, speed, time};
use crate::congestion::ExitReason;
use crate::metric::Limit;
use crate::results::{Cause, Explanation};

/// A second cause is named if it has this share of the time.
const NOTABLE: f64 = 0.2;
/// Time-outs are the cause if they took this share of the time that was limited by loss. The same
/// goes for a closed window and the time that was limited by the receiver. The rest of that time is
/// mostly the slow start that follows each wait.
const MOSTLY: f64 = 0.4;

/// The main cause and a sentence on it, or `None` if the evidence does not show what limited the
/// transfer.
pub fn explain(transfer: &Transfer) -> Option<Explanation> {
    let metrics = &transfer.metrics;
    let main = cause_of(metrics.limited_by?, transfer);
    // Several limits can have one cause, and their shares of the time then add up.
    let mut shares: Vec<(Cause, f64)> = Vec::new();
    for limit in Limit::ALL {
        let cause = cause_of(limit, transfer);
        let share = metrics.share_under(limit)?;
        match shares.iter_mut().find(|(known, _)| *known == cause) {
            Some((_, total)) => *total += share,
            None => shares.push((cause, share)),
        }
    }
    // The main cause comes first, and then the others from the largest share down.
    shares.sort_by(|&(a, a_share), &(b, b_share)| {
        (b == main).cmp(&(a == main)).then(b_share.total_cmp(&a_share))
    });
    let (_, main_share) = shares[0];
    let mut sentence = format!(
        "{} took {}. For {} of that time {}.",
        amount(metrics.bytes? as f64),
        time(transfer.span.end - transfer.span.start),
        percent(main_share),
        describe(main, transfer)
    );
    if let Some(&(second, share)) = shares.get(1).filter(|(_, share)| *share >= NOTABLE) {
        sentence += &format!(" For {} {}.", percent(share), describe(second, transfer));
    }
    Some(Explanation { cause: main, sentence })
}

/// The time that the transfer spent under a limit.
fn time_under(transfer: &Transfer, limit: Limit) -> f64 {
    (transfer.span.end - transfer.span.start) * transfer.metrics.share_under(limit).unwrap_or(0.0)
}

fn cause_of(limit: Limit, transfer: &Transfer) -> Cause {
    let is_policed = transfer.path.as_ref().is_some_and(|path| path.policer.is_some());
    let loss_time = time_under(transfer, Limit::Loss);
    match limit {
        Limit::Network | Limit::Loss if is_policed => Cause::Policer,
        Limit::Network => Cause::FullLink,
        Limit::Loss if transfer.timer_wait > MOSTLY * loss_time => Cause::TimeOuts,
        Limit::Loss => Cause::Loss,
        Limit::StartUp => Cause::StartUp,
        Limit::Receiver => Cause::Receiver,
        Limit::SendBuffer => Cause::SendBuffer,
        Limit::Application => Cause::Application,
    }
}

fn describe(cause: Cause, transfer: &Transfer) -> String {
    let path = transfer.path.as_ref();
    match cause {
        Cause::FullLink => format!("a link was full{}", full_link(transfer, path)),
        Cause::Policer => {
            let size = path.and_then(|path| path.policer.as_ref()).map(|policer| {
                let rate = speed(policer.value.rate);
                let burst = amount(policer.value.burst);
                let least = if policer.is_bound { "at least " } else { "" };
                format!(": it allows {least}{rate} after a burst of {burst}, and drops the rest")
            });
            format!("a policer held it back{}", size.unwrap_or_default())
        }
        Cause::TimeOuts => format!(
            "it was waiting for time-outs or recovering from them: {} took {}",
            counted(transfer.metrics.rto_count.unwrap_or(0), "time-out"),
            time(transfer.timer_wait)
        ),
        Cause::Loss => {
            format!("loss kept its window too small to fill the path{}", losses(transfer))
        }
        Cause::StartUp => format!("it was in start-up{}", end_of_start_up(transfer)),
        Cause::Receiver
            if transfer.windows.closed_for > MOSTLY * time_under(transfer, Limit::Receiver) =>
        {
            format!(
                "the receiver was not reading: its window was closed for {}",
                time(transfer.windows.closed_for)
            )
        }
        Cause::Receiver => {
            let size = transfer.windows.when_limiting.map(|bytes| format!(" of {}", amount(bytes)));
            format!("it waited for the receiver's window{}", size.unwrap_or_default())
        }
        Cause::SendBuffer => format!(
            "its send buffer was the limit, with at most {} on the way",
            amount(transfer.windows.most_outstanding as f64)
        ),
        Cause::Application => "the application had nothing to send".to_owned(),
    }
}

fn full_link(transfer: &Transfer, path: Option<&Path>) -> String {
    let mut text = String::new();
    if let Some(path) = path.filter(|path| !path.rate.is_bound) {
        let mean = if path.rates.is_some() { " in the mean" } else { "" };
        text += &format!(": this flow got {} of it{mean}", speed(path.rate.value));
    }
    // A rise of up to a tenth is not mentioned.
    if let (Some(least), Some(most)) = (transfer.metrics.rtt_min_ms, transfer.metrics.rtt_max_ms)
        && most > 1.1 * least
    {
        text += &format!(", and the RTT rose from {} to {}", time(least / 1e3), time(most / 1e3));
    }
    text
}

fn losses(transfer: &Transfer) -> String {
    let resent = counted(transfer.metrics.retransmits.unwrap_or(0), "segment");
    let source = match &transfer.path {
        Some(path) if path.loss.value > 0.0 => {
            format!(", and met a loss of {} with no full queue", percent(path.loss.value))
        }
        Some(path) if !path.queue.is_bound => {
            format!(", as a queue of {} overflowed", amount(path.queue.value))
        }
        _ => String::new(),
    };
    format!(": it sent {resent} again{source}")
}

fn end_of_start_up(transfer: &Transfer) -> String {
    let metrics = &transfer.metrics;
    let when = metrics.exit_ms.zip(metrics.exit_cwnd).map(|(ms, segments)| {
        format!("after {}, with {segments} segments on the way", time(ms / 1e3))
    });
    match (metrics.exit_reason, when) {
        (Some(ExitReason::None), _) => ", and was still in slow start at the end".to_owned(),
        (Some(ExitReason::Loss), Some(when)) => format!(", which a loss ended {when}"),
        (_, Some(when)) => {
            format!(": it left slow start without a loss {when}, and then grew slowly")
        }
        (_, None) => String::new(),
    }
}
