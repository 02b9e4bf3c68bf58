//! What a reader must know about a capture, and the errors for one that shows no transfer.

use std::path::Path;

use super::container::Ending;
use super::link::Skipped;
use super::setting::Setting;
use super::survey::{CaptureSurvey, MOST_CONNECTIONS, Outline};
use super::view::View;
use crate::error::Error;
use crate::evidence::choice::Choice;
use crate::evidence::transfer::Transfer;
use crate::evidence::words::{amount, counted, time};
use crate::units::MILLISECOND;

pub fn on_file(survey: &CaptureSurvey, ending: &Ending) -> Vec<String> {
    let mut remarks = Vec::new();
    let frames = counted(survey.frames, "frame");
    match ending {
        Ending::Cut => remarks.push(format!(
            "The file ends within a record, as when its program is killed. It is read up to there, which is {frames}."
        )),
        Ending::Damaged(why) => {
            remarks.push(format!("The file is damaged after {frames}, and is read up to there: {why}."));
        }
        Ending::Whole | Ending::Stopped => {}
    }
    for (&why, &count) in &survey.skipped {
        let reason = match why {
            Skipped::LinkType(number) => {
                format!("of link type {number}, which testbed does not read")
            }
            Skipped::Unreadable => "whose headers are cut off or damaged".to_owned(),
            Skipped::Fragment => "with a fragment of a TCP packet".to_owned(),
            Skipped::Udp if count > survey.frames / 2 => {
                "of UDP, such as QUIC or a tunnel".to_owned()
            }
            Skipped::Udp | Skipped::OtherProtocol => continue,
        };
        remarks.push(format!("Left out {} {reason}.", counted(count, "frame")));
    }
    if survey.segments_with_cut_options > 0 {
        remarks.push(format!(
            "The TCP options of {} are cut off, so SACKs may be missing. `tcpdump -s 128` keeps them.",
            counted(survey.segments_with_cut_options, "segment")
        ));
    }
    if survey.has_forgotten {
        remarks.push(format!(
            "The capture has over {MOST_CONNECTIONS} connections, so one that was small at first may be counted twice."
        ));
    }
    remarks
}

pub fn on_transfer(
    outline: &Outline,
    setting: &Setting,
    view: &View,
    transfer: &Transfer,
) -> Vec<String> {
    let mut remarks = Vec::new();
    let acked = transfer.metrics.bytes.unwrap_or(0);
    let mut add = |remark: &str| remarks.push(remark.to_owned());
    if !setting.has_acks {
        add(
            "The capture has only one direction, so it shows neither an RTT nor what arrived. The bytes are those that were sent.",
        );
    } else if !setting.has_rtt() {
        add(
            "The capture seems to be the receiver's, and has neither the handshake nor timestamps. So it shows no RTT, no limit and no path.",
        );
    } else if setting.hides_queue() {
        add(
            "The capture was taken near the receiver, and has no TCP timestamps. So the RTTs leave out any queue, and a loss that left no gap there is not counted.",
        );
    } else if setting.is_at_receiver() {
        add(
            "The capture was taken near the receiver. The sender's times are worked out from its timestamps, and a loss that left no gap there is not counted.",
        );
    }
    if transfer.packets.hides_losses {
        add(
            "The connection had no SACK, and after a time-out it sent again what may have arrived. So the capture does not show which packets were lost, and gives no window, RTT, limit or path.",
        );
    }
    if transfer.metrics.limited_by.is_none() && transfer.windows.closed_for > 0.0 {
        add(&format!(
            "The receiver was not reading for {}, in which its window was closed.",
            time(transfer.windows.closed_for)
        ));
    }
    if setting.handshake.is_none() {
        add(
            "The capture lacks the handshake, so there is no completion time and no exit from start-up, and the least RTT may include a queue.",
        );
    } else if !setting.is_closed && acked == setting.size {
        add(
            "The connection is still open at the end of the capture, so the transfer may have gone on.",
        );
    }
    if setting.has_acks && acked < setting.size {
        let more = amount((setting.size - acked) as f64);
        add(&format!(
            "A further {more} were sent, but the capture has no ACK for them. They are not counted, and there is no completion time."
        ));
    }
    if transfer.path.is_some() && transfer.metrics.limited_by.is_none() {
        let most = amount(transfer.windows.most_outstanding as f64);
        if setting.hides_queue() {
            add(
                "Without timestamps, nothing tells a full link from a small window, so no cause is named. Capture at the sender.",
            );
        } else {
            add(&format!(
                "No more than {most} were ever on the way, as with a small buffer. Only the handshake would show at which end."
            ));
        }
    }
    if setting.trailer_bytes > 0 {
        add("A few bytes followed after a long pause, as when TLS closes. They are left out.");
    }
    if view.copies > 0 || outline.directions.iter().any(|it| it.only_tap.is_some()) {
        add(
            "The capture has frames twice, as from two interfaces or a mirrored port. Each counts once.",
        );
    }
    if view.unseen > 0 {
        let unseen = amount(view.unseen as f64);
        add(&format!(
            "The capture lacks {unseen} that were delivered, so it may also lack retransmits."
        ));
    }
    if outline.disorder > MILLISECOND {
        let most = time(outline.disorder.as_secs_f64());
        add(&format!(
            "Times go backwards by up to {most}, which spoils the RTTs. Sort the file with `reordercap`."
        ));
    }
    remarks
}

pub fn nothing_to_report(path: &Path, survey: &CaptureSurvey, ending: &Ending) -> Error {
    if survey.with_data > 0 {
        return Choice::no_match(path);
    }
    let path = path.display();
    let commonest = survey.skipped.iter().max_by_key(|(_, count)| **count);
    // A reason for skipping frames is named only if it applies to over half of them.
    let of_most_frames = commonest.filter(|(_, count)| 2 * **count > survey.frames);
    match (of_most_frames, ending) {
        (Some((Skipped::LinkType(number), _)), _) => {
            Error::input(format!("{path} has the link type {number}, which testbed does not read"))
                .help("capture on an Ethernet, loopback or tunnel interface, or with `tcpdump -i any`")
        }
        (Some((Skipped::Unreadable, _)), _) => {
            Error::input(format!("the frames in {path} are cut off within their headers"))
                .help("keep at least 128 bytes of each, with `tcpdump -s 128`")
        }
        (Some((Skipped::Udp, _)), _) => Error::input(format!("{path} holds UDP, and no TCP connection with data"))
            .help("a capture cannot show what QUIC did, so give its qlog; for a tunnel, capture inside it"),
        (_, Ending::Damaged(why)) => {
            Error::input(format!("{path} is damaged after {}: {why}", counted(survey.frames, "frame")))
                .help("copy it again, in binary mode")
        }
        (_, Ending::Cut) if survey.frames == 0 => Error::input(format!("{path} ends before its first frame"))
            .help("stop tcpdump with Ctrl-C, so that it writes what it holds"),
        _ => Error::input(format!("{path} has {}, and no TCP connection with data", counted(survey.frames, "frame")))
            .help("check the interface and the filter with which it was taken"),
    }
}
