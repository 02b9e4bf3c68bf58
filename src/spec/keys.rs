//! Every key of the two file formats.
//!
//! Each `record` has what errors call the mapping, its groups of keys, and the keys that it
//! requires. Each `key` has a name, a form and a line of help, and `like` adds examples.

use super::record::Form::{self, *};
use super::record::Parameters::{BesideFile, UnderChoice};
use super::record::Sweeping::{ByDirection, Never};
use super::record::{Key, KeyedRecord, key};
use crate::congestion::Role;

const fn record(
    what: &'static str,
    groups: &'static [&'static [Key]],
    required: &'static [&'static str],
) -> KeyedRecord {
    KeyedRecord { what, groups, required }
}

const NAMES: Form = List(&Text);
const NONE: Form = Words(&["none"]);
/// A number with its unit, or an integer for the cases that need no unit, such as zero.
const AMOUNT: Form = Either(&[Text, Integer]);
const DESCRIPTION: Key = key("description", Text, "What this is for, in your own words");
pub const PROFILES: &[&str] = &["tuned", "stock"];
const PROFILE: Key = key("profile", Words(PROFILES), "`stock` for Linux's own TCP buffers; by default they are `tuned`, and never limit a flow");

pub const TOPOLOGY: KeyedRecord = record("a topology", &[&[
    key("name", Text, "The name of the lab; the file's by default"),
    DESCRIPTION,
    PROFILE,
    ROUTING,
    key("hosts", NODES, "Nodes that send and receive, and do not forward"),
    key("routers", NODES, "Nodes that forward IP packets"),
    key("switches", NODES, "Nodes that forward Ethernet frames"),
    key("links", List(&Record(&LINK)), "What joins the nodes"),
]], &[]);

const NODES: Form =
    Either(&[List(&Either(&[Text, Record(&NODE)])), Named(&Record(&NODE_BODY))]);
const ROUTING: Key = key("routing", Words(ROUTINGS), "manual leaves all routes beyond a node's own links to `routes` or to a daemon; auto by default");
const NODE_KEYS: &[Key] = &[
    PROFILE,
    ROUTING,
    key("sysctls", Named(&Either(&[Text, Integer])), "Kernel settings under `net.`"),
    key("routes", List(&Record(&ROUTE)), "Routes that replace the automatic ones"),
];
pub const NODE: KeyedRecord =
    record("a node", &[&[key("name", Text, "A host name")], NODE_KEYS], &["name"]);
pub const NODE_BODY: KeyedRecord = record("a node", &[NODE_KEYS], &[]);

pub const ROUTE: KeyedRecord = record("a route", &[&[
    key("to", Text, "A node, a prefix such as 10.0.0.0/24, or `default`"),
    key("via", Text, "The next router: its name or its address"),
    key("link", Text, "The link to leave by, where several lead to that router"),
]], &["to", "via"]);

pub const STATES: &[&str] = &["up", "down", "unplugged"];
pub const ROUTINGS: &[&str] = &["auto", "manual"];
pub const AQMS: &[&str] = &["droptail", "codel", "fq_codel", "pie", "red", "step", "dualpi2", "none"];
pub const TRACE_FORMATS: &[&str] = &["mahimahi", "rates"];
pub const PACKETS: &[&str] = &["syn", "syn-ack", "data", "ack", "fin", "any"];

const SHAPE_KEYS: &[Key] = &[
    key("rate", Text, "Capacity in Ethernet frames, such as 40mbit").like(&["10mbit", "1mbit", "40mbit"]).rival("trace"),
    key("trace", Either(&[Text, Record(&TRACE)]), "A capacity that varies, in place of a rate")
        .rival("rate").parameters(BesideFile),
    key("policer", Either(&[Record(&POLICER), NONE]), "Drops what exceeds a rate, with no queue")
        .swept(ByDirection),
    key("slots", Either(&[Record(&SLOTS), NONE]), "Frames wait, and then leave together")
        .swept(ByDirection),
    key("grant", Either(&[Record(&GRANT), NONE]), "Capacity that must be asked for, and comes after a delay")
        .swept(ByDirection),
    key("ack_thinning", Flag, "Whether a newer pure ACK replaces one that waits")
        .swept(ByDirection),
    key("queue", Text, "What may wait for the link: 250p, 250kB, 50ms or 0.5bdp").like(&["50p", "100kB", "40ms", "1.0bdp"]),
    key("aqm", Either(&[Words(AQMS), Record(&AQM)]), "The queue discipline")
        .parameters(UnderChoice("codel")),
    key("ecn", Flag, "Whether the AQM marks packets in place of dropping them"),
    key("delay", AMOUNT, "The delay one way, such as 50ms").like(&["15ms", "2ms", "50ms"]).rival("delay_trace"),
    key("delay_trace", Either(&[Text, Record(&DELAY_TRACE)]), "A delay that varies, in its place")
        .rival("delay").parameters(BesideFile),
    key("jitter", AMOUNT, "How far the delay varies each way; packets keep their order").like(&["2ms"]),
    key("loss", Either(&[Text, Integer, Record(&LOSS)]), "A percentage, or a burst model").like(&["0.5%"])
        .parameters(UnderChoice("gilbert_elliott")),
    key("reorder", AMOUNT, "The percentage of packets that skip the delay").like(&["1%"]),
    key("duplicate", AMOUNT, "The percentage of packets that arrive twice").like(&["1%"]),
    key("corrupt", AMOUNT, "The percentage of packets with one bit flipped").like(&["0.5%"]),
    key("drop", Either(&[List(&Record(&DROP)), Record(&DROP), NONE]), "Scripted losses"),
    key("state", Words(STATES), "Whether the link carries packets; if it is unplugged, its ends also lose their carrier"),
];
const DIRECTION_KEYS: &[Key] = &[
    key("forward", Record(&DIRECTION), "Settings from the first node to the second only"),
    key("reverse", Record(&DIRECTION), "Settings from the second node to the first only"),
];
pub const LINK: KeyedRecord = record("a link", &[&[
    key("name", Text, "What sweeps, events and commands call it; A-B by default").swept(Never),
    key("between", NAMES, "The two nodes, such as [h1, r1]").swept(Never),
    key("addresses", Named(&Either(&[Text, NAMES])), "The ends' addresses, by node").swept(Never),
    key("mtu", AMOUNT, "The largest IP packet in bytes; 1500 by default").like(&["9000", "1280"]),
    key("draw", Named(&Any), "Keys of this link with a range, such as {rate: 5mbit..20mbit}, from which each repetition but the first draws").swept(Never),
], SHAPE_KEYS, DIRECTION_KEYS], &["between"]);
pub const DIRECTION: KeyedRecord = record("one direction of a link", &[SHAPE_KEYS], &[]);
pub const CHANGE: KeyedRecord = record("a change to a link", &[SHAPE_KEYS, DIRECTION_KEYS], &[]);

const LOCATION_KEYS: &[Key] = &[
    key("file", Text, "The path of the trace, from this file's folder"),
    key("url", Text, "Where to download it from, in place of a file"),
    key("sha256", Text, "The checksum of the download"),
];
const COLUMN: Form = Either(&[Text, Integer]);
const COLUMN_KEYS: &[Key] = &[
    key("time", COLUMN, "The column of times: its name in the header, or its number from 1"),
    key("value", COLUMN, "The column of rates or delays: its name, or its number from 1"),
];
pub const TRACE: KeyedRecord = record("a trace", &[LOCATION_KEYS, COLUMN_KEYS, &[
    key("format", Words(TRACE_FORMATS), "mahimahi, the default, or rates: seconds and Mbit/s"),
    key("pareto", Record(&RANDOM_RATES), "Random rates in place of a file: mostly near the least, and at times far above it"),
    key("rates", List(&Text), "Rates in place of a file, such as [8mbit, 2mbit]"),
    key("every", Text, "How long each of `rates` lasts, such as 200ms"),
]], &[]);
pub const RANDOM_RATES: KeyedRecord = record("a trace of random rates", &[&[
    key("min", Text, "The least rate, such as 1mbit").like(&["2mbit"]),
    key("shape", Any, "The lower it is, the more often a rate is far above the least; such as 1.5").like(&["1.5"]),
    key("max", Text, "What a higher rate is cut down to, such as 40mbit").like(&["40mbit"]),
    key("every", Text, "How long each rate lasts, such as 2s").like(&["200ms"]),
    key("climb", Record(&CLIMB), "The rates start low, and reach their own values only later"),
]], &["min", "shape", "max", "every"]);
pub const CLIMB: KeyedRecord = record("a climb", &[&[
    key("from", Text, "The first rate, such as 500kbit").like(&["1mbit"]),
    key("over", Text, "How long the climb takes, such as 60s").like(&["1s"]),
]], &["from", "over"]);
pub const DELAY_TRACE: KeyedRecord = record("a delay trace", &[LOCATION_KEYS, COLUMN_KEYS, &[
    key("interval", Text, "The time from line to line, if the lines hold only a delay in ms"),
    key("round_trip", Flag, "Whether the values are round trips, of which each direction gets half"),
]], &[]);

pub const POLICER: KeyedRecord = record("a policer", &[&[
    key("rate", Text, "What passes in the long run, such as 10mbit").like(&["5mbit"]),
    key("burst", Text, "What passes at once after a pause, such as 100kB").like(&["50kB"]),
]], &[]);
pub const GRANT: KeyedRecord = record("a grant", &[&[
    key("rate", Text, "What may be sent without asking, such as 300kbit").like(&["500kbit"]),
    key("delay", Text, "How long a frame beyond that rate waits for its grant, such as 600ms").like(&["30ms"]),
]], &[]);
pub const SLOTS: KeyedRecord = record("`slots`", &[&[
    key("min", AMOUNT, "The shortest wait for a slot; `max` by default").like(&["1ms"]),
    key("max", Text, "The longest wait for a slot, such as 10ms; `min` by default").like(&["8ms"]),
    key("packets", Either(&[Integer, NONE]), "The most frames in a slot; no limit by default").like(&["16"]),
    key("bytes", Text, "A slot ends once it holds this much, such as 64kB; no limit by default").like(&["32kB"]),
]], &[]);

const AQM: KeyedRecord = record("an AQM", &[&[
    key("codel", Record(&CODEL), "RFC 8289"),
    key("fq_codel", Record(&FQ_CODEL), "RFC 8290"),
    key("pie", Record(&PIE), "RFC 8033"),
    key("red", Record(&RED), "Random early detection"),
    key("step", Record(&STEP), "Marks above a threshold, as DCTCP wants"),
    key("dualpi2", Record(&DUALPI2), "The two queues of L4S, RFC 9332"),
]], &[]);
const CODEL_KEYS: &[Key] = &[
    key("target", Text, "The standing delay that is accepted; 5ms by default").like(&["5ms"]),
    key("interval", Text, "How long the delay may stay above the target; 100ms by default").like(&["100ms"]),
    key("ce_threshold", Text, "Marks each packet that has waited longer; none by default").like(&["2ms"]),
];
pub const DROPTAIL: KeyedRecord = record("droptail", &[], &[]);
pub const CODEL: KeyedRecord = record("codel", &[CODEL_KEYS], &[]);
pub const FQ_CODEL: KeyedRecord = record("fq_codel", &[CODEL_KEYS, &[
    key("flows", Integer, "The number of queues; 1024 by default").like(&["16", "1024"]),
    key("quantum", AMOUNT, "Bytes that a queue sends in its turn; one frame by default").like(&["1514"]),
]], &[]);
pub const PIE: KeyedRecord = record("pie", &[&[
    key("target", Text, "The delay that is aimed at; 15ms by default").like(&["15ms"]),
    key("tupdate", Text, "Time between updates of the drop probability; 15ms by default").like(&["15ms"]),
    key("alpha", Integer, "The weight of the delay, in sixteenths; 2 by default").like(&["2"]),
    key("beta", Integer, "The weight of its trend, in sixteenths; 20 by default").like(&["20"]),
]], &[]);
pub const RED: KeyedRecord = record("red", &[&[
    key("min", Text, "The mean queue at which drops begin; a third of `max` by default").like(&["3p"]),
    key("max", Text, "The mean queue above which all is dropped; a quarter of `queue` by default").like(&["15p"]),
    key("probability", Text, "The chance of a drop at `max`; 2% by default").like(&["2%"]),
    key("weight_log", Integer, "A sample has the weight 2^-N in the mean; 9 by default").like(&["6"]),
]], &[]);
pub const STEP: KeyedRecord = record("step", &[&[
    key("threshold", Text, "The queue above which packets are marked: 20p, 30kB, 1ms or 0.2bdp").like(&["10p", "15kB", "2ms"]),
]], &["threshold"]);
pub const DUALPI2: KeyedRecord = record("dualpi2", &[&[
    key("target", Text, "The delay that is aimed at in the classic queue; 15ms by default").like(&["15ms"]),
    key("tupdate", Text, "Time between updates of the probability; 16ms by default").like(&["16ms"]),
    key("alpha", Number, "The weight of the delay, in hertz; 0.16 by default").like(&["0.16"]),
    key("beta", Number, "The weight of its trend, in hertz; 3.2 by default").like(&["3.2"]),
    key("coupling", Number, "The factor on the probability for L4S packets; 2 by default").like(&["2.0"]),
    key("threshold", Text, "The wait above which every L4S packet is marked; 1ms by default").like(&["1ms"]),
    key("classic_share", AMOUNT, "The share of the link kept for classic packets; 10% by default").like(&["10%"]),
    key("any_ect", Flag, "Whether ECT(0) counts as L4S too, as Linux's DCTCP needs"),
]], &[]);

pub const LOSS: KeyedRecord = record("a loss model", &[&[
    key("gilbert_elliott", Record(&GILBERT_ELLIOTT), "Losses in bursts, from two states"),
]], &["gilbert_elliott"]);
pub const GILBERT_ELLIOTT: KeyedRecord = record("a Gilbert-Elliott model", &[&[
    key("to_bad", AMOUNT, "The percentage of packets at which the good state turns bad").like(&["0.5%"]),
    key("to_good", AMOUNT, "The percentage of packets at which the bad state turns good").like(&["30%"]),
    key("loss_bad", AMOUNT, "The loss in the bad state; 100% by default").like(&["50%"]),
    key("loss_good", AMOUNT, "The loss in the good state; 0% by default").like(&["0.2%"]),
]], &["to_bad", "to_good"]);

pub const DROP: KeyedRecord = record("a scripted drop", &[&[
    key("packet", Words(PACKETS), "The kind of packet: syn, syn-ack, data, ack, fin or any"),
    key("count", Integer, "Drops the first so many; 1 by default").like(&["1"]),
    key("nth", Either(&[Integer, List(&Integer)]), "Drops these, counting from 1").like(&["5"]),
]], &["packet"]);

pub const EXPERIMENT: KeyedRecord = record("an experiment", &[&[
    key("name", Text, "The title of the report; the file's name by default"),
    DESCRIPTION,
    key("topology", Either(&[Text, Record(&TOPOLOGY)]), "A topology, or the path of its file"),
    key("duration", Text, "The longest that a run lasts; 30s by default"),
    key("warm_up", AMOUNT, "Rates, RTTs and shares leave out the time before this; 0 by default"),
    key("repetitions", Integer, "Runs of each variant at each point; 1 by default"),
    key("spread", AMOUNT, "How far the repetitions move rates and delays, such as 1%; 0 by default"),
    key("seed", Integer, "Decides every random choice; 1 by default"),
    key("sample_interval", Text, "Time between samples; 5ms by default, and at least 1ms").like(&["10ms"]),
    key("flows", List(&Either(FLOWS)), "The traffic, such as [{from: h1, to: h3, size: 20MB}]"),
    key("files", Either(&[NAMES, Text]), "The files and folders that commands need; these then start in this file's folder"),
    key("variants", Either(&[Text, Named(&Record(&VARIANT))]), "The settings to compare"),
    key("baseline", Text, "The variant that the others are compared with"),
    key("sweep", Named(&Any), "LINK.KEY, FLOW.KEY, `topology`, `profile` or a variant's setting, with a list of values"),
    key("explore", Named(&Any), "In place of a sweep: `paths`, and its keys with ranges such as 1mbit..1gbit; or a `file` of paths"),
    key("tune", Named(&Any), "For `testbed tune`: the `variant`, the metric that is to be `best`, and a sweep's keys with ranges"),
    key("events", List(&Record(&EVENT)), "Changes to links during a run"),
    key("columns", List(&Metric), "The metrics of the table"),
    key("expect", List(&Record(&EXPECTATION)), "Bounds that make the suite a regression test"),
]], &["flows"]);

pub const STACKS: &[&str] = &["kernel", "userspace", "quic"];
const SEGMENTS: Form = Either(&[Integer, NONE]);
pub const TCP_KEYS: &[Key] = &[
    key("stack", Words(STACKS), "What sends: the kernel's TCP, which is the default, testbed's own TCP, or QUIC"),
    key("cc", Either(&[Text, Algorithm(Role::Cc), Record(&SOURCE), Record(&BPF)]), "The congestion control").like(&["cubic", "reno", "bbr", "bbr", "dctcp", "htcp", "vegas", "westwood"]),
    key("slow_start", Either(&[Algorithm(Role::SlowStart), NONE]), "The start-up algorithm"),
    key("syn_loss", Either(&[Algorithm(Role::SynLoss), NONE]), "The answer to a lost handshake"),
    key("initial_window", SEGMENTS, "The first window, in segments").like(&["10"]),
    key("ssthresh", SEGMENTS, "The first slow-start threshold, in segments").like(&["30"]),
    key("pacing", Flag, "Whether segments are spread over the round trip; off by default"),
    key("burst", SEGMENTS, "The most segments that one ACK releases; userspace stack only").like(&["4"]),
    key("sack", Flag, "Selective acknowledgements; on by default"),
    key("timestamps", Flag, "TCP timestamps; on by default"),
    key("delayed_ack", Flag, "Whether the receiver delays ACKs; on by default"),
    key("ecn", Flag, "Whether ECN is negotiated; by default, if a link on the path marks"),
];
const SETTINGS: Form = Named(&Either(&[Text, Integer, Flag]));
pub const VARIANT: KeyedRecord = record("a variant", &[TCP_KEYS, &[
    key("profile", Words(PROFILES), "Whether the flows' ends are `tuned` or `stock`, unless a node says so itself"),
    key("sysctls", SETTINGS, "Kernel settings for the flows' ends; machine-wide ones need a guest"),
    key("module_params", SETTINGS, "Such as {tcp_cubic.hystart: 0}; in a guest only"),
    key("modules", Either(&[NAMES, Text]), "Your C files, folders or .ko files; in a guest only"),
    key("env", SETTINGS, "Environment variables for commands"),
]], &[]);
pub const SOURCE: KeyedRecord = record("your own start-up algorithm", &[&[
    key("source", Text, "The path of its C file"),
    key("parameters", SETTINGS, "Values for the parameters that the file declares"),
    key("over", Words(&["cubic", "reno"]), "What follows start-up; cubic by default"),
]], &["source"]);
pub const BPF: KeyedRecord =
    record("your own algorithm", &[&[key("bpf", Text, "The path of a struct_ops object")]], &["bpf"]);

pub const FLOW_KINDS: &[&str] = &["tcp", "request", "udp", "ping", "command"];
const FLOWS: &[Form] = &[Record(&TCP), Record(&REQUEST), Record(&UDP), Record(&PING), Record(&COMMAND)];
const FLOW_KEYS: &[Key] = &[
    key("name", Text, "What tables and sweeps call it; flow1, flow2, ... by default").swept(Never),
    key("kind", Words(FLOW_KINDS), "What is sent; tcp by default").swept(Never),
    key("from", Text, "The node that opens the connection or sends"),
    key("to", Text, "The node at the other end"),
    key("ip", Integer, "The IP version: 4, the default, or 6").like(&["4", "6"]),
    key("start", AMOUNT, "When it begins; at once by default").like(&["200ms"]),
    key("stop", Text, "When it ends, from the start of the run").like(&["1500ms"]),
];
const FOLLOWS: Key =
    key("variant", Either(&[Flag, Text]), "`false` to follow no variant, or the one to follow");
const BACKGROUND: Key = key("background", Flag, "Whether the run may end without waiting for it");
const PACKET_SIZE: Key = key("packet_size", AMOUNT, "The size of the IP packets, in bytes").like(&["300"]);
pub const TCP: KeyedRecord = record("a tcp flow", &[FLOW_KEYS, &[
    key("size", Text, "What to send, such as 20MB; without it, the flow sends until it stops").like(&["500kB", "10kB", "2MB"]),
    key("rate", Text, "The payload that its application has to send, such as 2mbit; no limit by default").like(&["2mbit"]),
    key("count", Integer, "Parallel copies, called NAME-1, NAME-2, ...").like(&["2"]),
    BACKGROUND,
    FOLLOWS,
], TCP_KEYS], &["from", "to"]);
pub const REQUEST: KeyedRecord = record("a request flow", &[FLOW_KEYS, &[
    key("size", Either(&[Text, Record(&SIZES)]), "The size of the answer, such as 50KiB, or a distribution").like(&["100kB", "5kB"]),
    key("count", Integer, "How many requests; 1 by default, and no limit with `arrivals`").like(&["4"]),
    key("keep_alive", Flag, "Whether all use one connection; each has a new one by default"),
    key("gap", AMOUNT, "The pause between an answer and the next request").like(&["200ms"]),
    key("arrivals", Text, "Requests come at random and wait for no other, at a mean rate such as 20/s").like(&["10/s"]),
    BACKGROUND,
    FOLLOWS,
], TCP_KEYS], &["from", "to"]);
const SIZES: KeyedRecord = record("a distribution of sizes", &[&[
    key("lognormal", Record(&LOGNORMAL), "Sizes whose logarithm has a normal distribution"),
    key("pareto", Record(&PARETO), "Sizes with a heavy tail"),
    key("cdf", Text, "A file whose lines have a size and the share of all sizes up to it"),
]], &[]);
const LARGEST: Key = key("max", Text, "What a larger size is cut down to; 1GB by default").like(&["200kB"]);
pub const LOGNORMAL: KeyedRecord = record("a lognormal distribution", &[&[
    key("median", Text, "The size that half are below, such as 30kB").like(&["30kB"]),
    key("sigma", Any, "The standard deviation of the size's natural logarithm, such as 1.5").like(&["0.8"]),
    LARGEST,
]], &["median", "sigma"]);
pub const PARETO: KeyedRecord = record("a Pareto distribution", &[&[
    key("min", Text, "The smallest size, such as 10kB").like(&["10kB"]),
    key("shape", Any, "The lower it is, the heavier the tail; such as 1.2").like(&["1.5"]),
    LARGEST,
]], &["min", "shape"]);
pub const ECN_CODES: &[&str] = &["classic", "l4s"];
pub const UDP: KeyedRecord = record("a udp flow", &[FLOW_KEYS, &[
    key("rate", Text, "What to send in Ethernet frames, such as 10mbit").like(&["2mbit"]),
    key("size", Text, "The payload after which it stops").like(&["200kB"]),
    key("ecn", Either(&[Words(ECN_CODES), Flag]), "`classic` sends ECT(0) and `l4s` ECT(1); `true` is whichever the path's queues are made for"),
    PACKET_SIZE,
]], &["from", "to"]);
pub const PING: KeyedRecord = record("a ping flow", &[FLOW_KEYS, &[
    key("interval", Text, "Time between probes; 100ms by default").like(&["50ms"]),
    key("count", Integer, "The probes after which it stops").like(&["10"]),
    PACKET_SIZE,
]], &["from", "to"]);
pub const DIRECTIONS: &[&str] = &["lower", "higher"];
pub const COMMAND: KeyedRecord = record("a command flow", &[FLOW_KEYS, &[
    key("run", Either(&[Text, List(&Any)]), "A line for `sh -c`, or a program and its arguments"),
    key("setup", Either(&[Text, List(&Any)]), "A command that runs to its end before any flow starts, and is not measured"),
    key("user", Text, "The user whose commands these are, such as nobody; root by default"),
    key("metrics", Named(&Words(DIRECTIONS)), "Its own numbers that get verdicts, each with the way that is better").swept(Never),
    key("wait_for", AMOUNT, "A server that must listen before it starts: NODE:PORT, or a port of `to`"),
    BACKGROUND,
    FOLLOWS,
], TCP_KEYS], &["from"]);

pub const EVENT: KeyedRecord = record("an event", &[&[
    key("at", AMOUNT, "When, from the start of the run"),
    key("link", Text, "The name of the link"),
    key("set", Record(&CHANGE), "The link keys that change, such as {rate: 20mbit}"),
]], &["at", "link", "set"]);

pub const EXIT_REASONS: &[&str] = &["loss", "ecn", "delay", "ack-train", "ssthresh", "delivery", "unknown", "none"];
pub const LIMITS: &[&str] = &["network", "start-up", "loss", "receiver", "send-buffer", "application"];
pub const EXPECTATION: KeyedRecord = record("an expectation", &[&[
    key("flow", Text, "The name of the flow, if there are several"),
    key("metric", Metric, "What is tested, such as retransmits"),
    key("variant", Text, "The variant that is tested; all by default"),
    key("point", Named(&Any), "The sweep values at which it is tested; all by default"),
    key("below", Any, "A number, `0.5 x baseline` or `2 x VARIANT`"),
    key("above", Any, "A number, `0.5 x baseline` or `2 x VARIANT`"),
    key("is", Either(&[Words(EXIT_REASONS), Words(LIMITS)]), "The most common exit_reason or limited_by"),
]], &["metric"]);
