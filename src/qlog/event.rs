//! The events that matter here, under the names of every version of the schema.
//!
//! Versions of the schema, and the stacks that follow them, differ in their names for one thing. So
//! most values are looked for under several keys. An absent field is mostly no error, but a field
//! of the wrong type is.

use serde_json::Value;

use super::streams::Chunk;

/// A decoded value, or what is wrong with the event.
pub type Decoded<T> = Result<T, String>;

pub enum QlogEvent<'a> {
    Sent(QlogPacket<'a>),
    Received(QlogPacket<'a>),
    /// Packets were acknowledged. Each pair is the first and the last packet number of a range.
    Acked(Vec<(u64, u64)>),
    /// A datagram of this many bytes was sent.
    DatagramSent(u64),
    /// This many packets were lost.
    Lost(u64),
    /// Stream data was handed to the application.
    Delivered(Chunk),
    Metrics(Metrics),
    State(State<'a>),
    /// mvfst's older logs have the window and the state in one event.
    MetricsAndState(Metrics, State<'a>),
    /// The size of a full datagram, and the IDs by which the client first addressed the server.
    Parameters {
        datagram: Option<u64>,
        ids: Vec<&'a str>,
    },
    Other,
}

/// The state that the congestion controller is in.
pub struct State<'a> {
    pub name: &'a str,
    pub trigger: &'a str,
}

#[derive(Default)]
pub struct QlogPacket<'a> {
    /// The packet's number, if it is in the number space of the application's data.
    pub number: Option<u64>,
    /// The packet's size in bytes, or zero if the log does not say.
    pub length: u64,
    pub is_initial: bool,
    /// Whether the log has only the packet's header and none of its frames, as quinn's logs do.
    pub is_bare: bool,
    /// The destination connection ID, if it is an Initial packet.
    pub initial_id: Option<&'a str>,
    pub is_mtu_probe: bool,
    pub chunks: Vec<Chunk>,
    /// The first and last numbers of each range of application packets that this acknowledges.
    pub acked: Vec<(u64, u64)>,
    /// The count of ECN marks that the packet echoes.
    pub marks: Option<u64>,
}

/// The recovery metrics in one event. Windows are in bytes.
pub struct Metrics {
    pub cwnd: Option<u64>,
    pub ssthresh: Option<u64>,
    pub in_flight: Option<u64>,
    pub rtts: Rtts,
    /// The packets lost so far. quiche logs this and no event for each.
    pub lost: Option<u64>,
}

/// Estimates of the RTT, which should be in milliseconds.
#[derive(Clone, Copy, Default)]
pub struct Rtts {
    pub smoothed: Option<f64>,
    pub latest: Option<f64>,
    pub least: Option<f64>,
}

impl Rtts {
    pub fn map(self, change: impl Fn(f64) -> Option<f64>) -> Self {
        Self {
            smoothed: self.smoothed.and_then(&change),
            latest: self.latest.and_then(&change),
            least: self.least.and_then(&change),
        }
    }
}

/// The transport parameters that hold an ID by which the client first addressed the server.
const ID_PARAMETERS: [&str; 3] =
    ["original_destination_connection_id", "original_connection_id", "retry_source_connection_id"];

/// The categories of QUIC's events. The last two are in mvfst's older logs.
const CATEGORIES: [&str; 6] =
    ["quic", "transport", "recovery", "connectivity", "loss", "metric_update"];

impl<'a> QlogEvent<'a> {
    pub fn decode(event: &'a Value, units_per_ms: f64) -> Decoded<Self> {
        // The category and the name are in one field, as `category:name`, or in two.
        let in_two_fields = || {
            let name = event["event"].as_str().or(event["type"].as_str());
            event["category"].as_str().zip(name)
        };
        let name = event["name"].as_str().map(|name| name.split_once(':').unwrap_or(("", name)));
        let (category, name) = name.or_else(in_two_fields).ok_or("an event has no `name`")?;
        if !CATEGORIES.contains(&category) {
            return Ok(Self::Other);
        }
        let data = &event["data"];
        let paths = [event, &data["header"]].map(|fields| as_whole_number(&fields["path_id"]));
        if name == "packet_sent" && paths.iter().any(|path| path.is_some_and(|id| id > 0)) {
            return Err("its connection uses several paths, each with a window of its own".into());
        }
        let is_application_space =
            || data["packet_number_space"].as_str().is_none_or(|it| it == "application_data");
        Ok(match name {
            "packet_sent" => Self::Sent(packet(data)?),
            "packet_received" | "frames_processed" => Self::Received(packet(data)?),
            "packets_acked" if is_application_space() => Self::Acked(
                list(data, "packet_numbers")?.iter().map(range).collect::<Decoded<_>>()?,
            ),
            "datagram_sent" => {
                as_whole_number(&data["byte_length"]).map_or(Self::Other, Self::DatagramSent)
            }
            // mvfst has one event for all the losses that it finds at once.
            "packet_lost" | "packets_lost" => Self::Lost(count(data, "lost_packets")?.unwrap_or(1)),
            "stream_data_moved" | "data_moved" if data["to"] == "application" => {
                let fin = data["additional_info"] == "fin_set";
                // All fields of this event are optional, so an incomplete one is skipped. Bytes
                // with no offset could count twice.
                match chunk(data) {
                    Ok(chunk) if !data["offset"].is_null() => {
                        Self::Delivered(Chunk { fin, ..chunk })
                    }
                    _ => Self::Other,
                }
            }
            "metric_update" | "metrics_updated" | "recovery_metrics_updated" => {
                Self::Metrics(metrics(data, units_per_ms)?)
            }
            "congestion_state_updated" => Self::State(state(data, "new", "trigger")),
            "congestion_metric_update" => Self::MetricsAndState(
                metrics(data, units_per_ms)?,
                state(data, "state", "congestion_event"),
            ),
            "parameters_set" | "recovery_parameters_set" => Self::Parameters {
                datagram: count(data, "max_datagram_size")?,
                ids: ID_PARAMETERS.iter().filter_map(|key| data[key].as_str()).collect(),
            },
            _ => Self::Other,
        })
    }
}

fn state<'a>(data: &'a Value, name_key: &str, trigger_key: &str) -> State<'a> {
    State {
        name: data[name_key].as_str().unwrap_or_default(),
        trigger: data[trigger_key].as_str().unwrap_or_default(),
    }
}

fn packet(data: &Value) -> Decoded<QlogPacket<'_>> {
    let header = &data["header"];
    let kind = header["packet_type"].as_str().or(data["packet_type"].as_str()).unwrap_or("1RTT");
    let is_application_space = ["1RTT", "0RTT"].iter().any(|it| kind.eq_ignore_ascii_case(it));
    let is_initial = kind.eq_ignore_ascii_case("initial");
    let size = count(&data["raw"], "length")?.or(count(header, "packet_size")?);
    let number = count(header, "packet_number")?;
    let mut packet = QlogPacket {
        number: if is_application_space { number } else { None },
        // By the schema, the header's `length` covers only a part of the packet. But quinn logs the
        // whole size there, so it is the last resort.
        length: size.or(count(header, "length")?).unwrap_or(0),
        is_initial,
        is_bare: header.is_object() && size.is_none() && data["frames"].is_null(),
        initial_id: if is_initial { header["dcid"].as_str() } else { None },
        is_mtu_probe: data["is_mtu_probe_packet"] == true,
        ..QlogPacket::default()
    };
    for frame in list(data, "frames")? {
        if frame["frame_type"].as_str().is_some_and(|it| it.eq_ignore_ascii_case("stream")) {
            packet.chunks.push(chunk(frame)?);
        } else if is_application_space
            && as_whole_number(&frame["path_id"]).is_none_or(|path| path == 0)
        {
            // ACK frames have many names, such as mvfst's `ack_ecn`. No other frame has these keys.
            for acked in list(frame, "acked_ranges")? {
                packet.acked.push(range(acked)?);
            }
            packet.marks = packet.marks.max(first_count(frame, &["ce", "ecn_ce"])?);
        }
    }
    Ok(packet)
}

fn chunk(frame: &Value) -> Decoded<Chunk> {
    let fin = frame["fin"] == true;
    // Version 0.3 has `length`. Later ones have it in `raw`, where stacks differ on the name.
    let in_raw = first_count(&frame["raw"], &["payload_length", "length"])?;
    let length = match count(frame, "length")?.or(in_raw) {
        Some(length) => length,
        // mvfst leaves out a length of zero.
        None if fin => 0,
        None => return Err("a STREAM frame has no length".into()),
    };
    let stream = first_count(frame, &["stream_id", "id"])?;
    Ok(Chunk {
        stream: stream.ok_or("a STREAM frame has no `stream_id`")?,
        offset: count(frame, "offset")?.unwrap_or(0),
        length,
        fin,
    })
}

fn metrics(data: &Value, units_per_ms: f64) -> Decoded<Metrics> {
    /// The real values of ssthresh. Stacks write "no threshold" as zero, or as the largest number
    /// of some type.
    const THRESHOLDS: std::ops::Range<f64> = 1.0..i32::MAX as f64;
    /// A longer RTT stands for "none yet".
    const LONGEST_RTT_MS: f64 = 3600e3;
    let rtt = |key| match number(data, key)?.map(|time| time / units_per_ms) {
        Some(..0.0) => Err(format!("`{key}` is negative")),
        ms => Ok(ms.filter(|&ms| ms <= LONGEST_RTT_MS)),
    };
    let ssthresh = number(data, "ssthresh")?.filter(|it| THRESHOLDS.contains(it));
    Ok(Metrics {
        cwnd: first_count(data, &["congestion_window", "cwnd", "current_cwnd"])?,
        ssthresh: ssthresh.map(|bytes| bytes as u64),
        in_flight: count(data, "bytes_in_flight")?,
        rtts: Rtts {
            smoothed: rtt("smoothed_rtt")?,
            latest: rtt("latest_rtt")?,
            least: rtt("min_rtt")?,
        },
        lost: match &data["cf_lost_packets"] {
            counts @ Value::Object(_) => count(counts, "total")?,
            _ => count(data, "cf_lost_packets")?,
        },
    })
}

/// A packet number, or a list of one or two.
fn range(value: &Value) -> Decoded<(u64, u64)> {
    let ends = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let found = match ends {
        [only] => as_whole_number(only).map(|it| (it, it)),
        [first, last] => {
            as_whole_number(first).zip(as_whole_number(last)).map(|(a, b)| (a.min(b), a.max(b)))
        }
        _ => None,
    };
    found.ok_or_else(|| "an ACK's range is not one or two packet numbers".into())
}

fn list<'a>(object: &'a Value, key: &str) -> Decoded<&'a [Value]> {
    let items = field(object, key, "a list", |value| value.as_array().map(Vec::as_slice))?;
    Ok(items.unwrap_or_default())
}

fn count(object: &Value, key: &str) -> Decoded<Option<u64>> {
    field(object, key, "a whole number from 0 to 2^62", as_whole_number)
}

/// The count under the first of `keys` that the object has.
fn first_count(object: &Value, keys: &[&str]) -> Decoded<Option<u64>> {
    for key in keys {
        if let Some(count) = count(object, key)? {
            return Ok(Some(count));
        }
    }
    Ok(None)
}

pub fn number(object: &Value, key: &str) -> Decoded<Option<f64>> {
    field(object, key, "a number", as_number)
}

/// Reads an optional field. It is an error if `read` refuses the value, which should be `what`.
fn field<'a, T>(
    object: &'a Value,
    key: &str,
    what: &str,
    read: impl Fn(&'a Value) -> Option<T>,
) -> Decoded<Option<T>> {
    match &object[key] {
        Value::Null => Ok(None),
        value => read(value).map(Some).ok_or_else(|| format!("`{key}` is not {what}")),
    }
}

/// The schema lets a number be written as a string, for JavaScript's sake.
fn as_number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok().filter(|it: &f64| it.is_finite()))
}

fn as_whole_number(value: &Value) -> Option<u64> {
    /// QUIC's own limit.
    const MOST: u64 = 1 << 62;
    let exact = value.as_u64().or_else(|| value.as_str()?.parse().ok());
    let rounded = || as_number(value).filter(|&it| it >= 0.0).map(|it| it as u64);
    exact.or_else(rounded).filter(|&it| it <= MOST)
}
