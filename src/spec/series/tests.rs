//! Series as people save them.

use super::*;
use crate::units::{MICROSECOND, MILLISECOND, Span};

fn read(text: &str, read: impl Fn(&Path) -> Result<Steps>) -> Result<Steps, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    read(file.path()).map_err(|error| error.to_string())
}

fn each_10_ms(delays: [Span; 2]) -> Steps {
    Steps::new(vec![10 * MILLISECOND, 20 * MILLISECOND], delays.map(Span::as_nanos).into())
}

fn rates(path: &Path) -> Result<Steps> {
    read_rates(path, &Columns::default())
}

fn delays(text: &str, options: &DelayOptions) -> Result<Steps, String> {
    read(text, |path| Ok(read_delays(path, options)?.steps))
}

/// An empty name chooses no column.
fn chosen(time: &str, value: &str) -> DelayOptions {
    let [time, value] = [time, value].map(|name| (!name.is_empty()).then(|| name.to_owned()));
    DelayOptions { columns: Columns { time, value }, ..DelayOptions::default() }
}

fn spaced(value: &str) -> DelayOptions {
    DelayOptions { interval: Some(Duration::from_millis(10)), ..chosen("", value) }
}

#[test]
fn however_a_series_is_saved_it_gives_the_same_rates() {
    let ends = [500, 2000, 3500].map(Span::from_millis).into();
    let expected = Steps::new(ends, vec![4_000_000, 0, 2_500_000]);
    for text in [
        "0\t4\n0.5\t0\n2\t2.5",
        "  0   4\n\n# a gap\n0,5   0\n2 2,5\n",
        "\u{feff}sep=;\r\nZeit;Rate\r\n0,0;4,0;\r\n0,5;0;\r\n2;2,5;\r\n;;\r\n",
        "A drive, by car\n\ntime,rate\n0, 4\n.5, 0\n2, 25e-1\n",
        "\"0\",\"4\"\n\"0,5\",\"0\"\n2,\"2,5\"\n",
        "time_ms,rate_kbps\n100,4000\n600,0\n2100,2500\n",
        "# Time (ms) Rate (kB/s)\n0 500\n500 0\n2000 312.5\n",
        "mbps,seconds\n4,0\n0,0.5\n2.5,2\n",
        "t,rtt,Throughput (kB/s)\n0,9,500\n0.5,9,0\n2,9,312.5\n",
        "t/s,bits_per_second\n1700000000.1,4e6\n1700000000.6,0\n1700000002.1,2500000\n",
    ] {
        assert_eq!(read(text, rates).as_ref(), Ok(&expected), "{text}");
    }
}

#[test]
fn a_series_that_is_wrong_or_ambiguous_is_refused_with_its_cause() {
    for (text, cause) in [
        ("1\n2\n", "leave out `format`"),
        ("0,4,9\n", "not two numbers"),
        ("0 4\n1 fast\n", ":2:1"),
        ("0;1,500\n1;2,000\n", "thousands"),
        ("0,5;1.500\n", "thousands"),
        ("time,rate\nabout 0,4\n1,5\n", ":2:1"),
        ("0,4\n#N/A,5\n", ":2:1"),
        ("NaN,NaN\n1,5\n", ":1:1"),
        ("1 4\n1 5\n", "must rise"),
        ("0 -4\n", "negative"),
        ("0 0\n", "carries nothing"),
        ("time,rate\n", "no numbers"),
        ("time,rtt\n0,4\n", "which of the columns `time`, `rtt` is the time and which is the rate"),
        (&"1,".repeat(40_000), "a line over the limit of 64 kB"),
        ("time,bytes\n0,4\n", "cannot be in `bytes`"),
    ] {
        let error = read(text, rates).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn delays_have_their_times_or_an_interval() {
    let expected = Ok(each_10_ms([20 * MILLISECOND, 30_500 * MICROSECOND]));
    let timed = DelayOptions::default();
    assert_eq!(delays("20\n30,5\n", &spaced("")), expected);
    assert_eq!(delays("delay_us\n20000\n30500\n", &spaced("")), expected);
    assert_eq!(delays("0,20\n0.01,30.5\n", &timed), expected);
    assert!(delays("20\n", &timed).unwrap_err().contains("interval: 10ms"));
    assert!(delays("0 20\n", &spaced("")).unwrap_err().contains("not one number"));
}

#[test]
fn the_header_or_the_user_says_which_column_is_which() {
    let expected = Ok(each_10_ms([20 * MILLISECOND, 30 * MILLISECOND]));
    let none = || chosen("", "");
    for (text, options) in [
        ("delay_ms,time_s\n20,0\n30,0.01\n", none()),
        ("timeMs;delayUs\n0;20000\n10;30000\n", none()),
        ("# Delay trace\n0 20\n0.01 30\n", none()),
        ("# Delay (ms) Time (ms)\n20 0\n30 10\n", none()),
        ("loss,latency,time\n0,20,0\n1,30,0.01\n", none()),
        (",delay,time\n0,20,0\n1,30,0.01\n", none()),
        ("\tdelay\ttime\n0\t20\t0\n1\t30\t0.01\n", none()),
        ("delay,time,note\n20,0,\n30,0.01,rain\n", none()),
        (
            "date,seconds,owd\n2026-01-01 10:00,0,20\n2026-01-01 10:00,0.01,30\n",
            chosen("seconds", ""),
        ),
        ("host;Up;Down;At\nwest;9;20;0\n# a gap\nwest;9;30;0,01\n", chosen("at", "down")),
        ("rtt,time\n[us],[ms]\n40000,0\n60000,10\n", none()),
        ("b,a\n20,0\n30,0.01\n", chosen("", "b")),
        ("20 7 0\n30 7 0.01\n", chosen("3", "1")),
        ("seq,delay\n1,20\n2,30\n", spaced("delay")),
        ("1,20\n2,30\n", spaced("2")),
    ] {
        assert_eq!(delays(text, &options), expected, "{text}");
    }
}

#[test]
fn columns_that_are_in_doubt_are_refused() {
    let none = || chosen("", "");
    for (text, options, cause) in [
        ("date,seconds,rtt\n9,0,100\n", none(), "columns `date`, `seconds`, `rtt` is the time"),
        ("seq,time\n1,20\n", none(), "not clear"),
        ("time,jitter\n1,20\n", none(), "not clear"),
        ("time,rate_mbps\n1,20\n", none(), "not clear"),
        ("time,delay\n0,20\n", spaced(""), "`time`, `delay` is the delay"),
        ("time,rtt\n0,20\n", chosen("time", "rrt"), "did you mean `rtt`?"),
        ("0,20\n", chosen("time", "rtt"), "no header"),
        ("0,20\n", chosen("1", "3"), "from 1 to 2"),
        ("t,a,a\n0,20,30\n", chosen("t", "a"), "two columns are named `a`"),
        ("t,a\n0,20\n", chosen("t", "1"), "the same column"),
        ("t,rtt,ttl\n0,20,9\n1,,9\n", none(), "a number in column 2"),
        ("n,t,rtt,ttl\n1,0,20,9\n,1,20,9\n", none(), "does not have 4 columns"),
        ("host,t,rtt\na,0,20\na,1,20\nTotal,1.5,40\n", chosen("t", "rtt"), "sums up"),
        ("t rtt ttl\n0 20 9\n1 9\n", none(), "does not have 3 columns"),
    ] {
        let error = delays(text, &options).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn a_comment_or_a_title_halves_nothing() {
    for title in ["# Starlink ping", "# from ping", "# road trip", "Starlink ping"] {
        let steps = delays(&format!("{title}\n0,40\n1,40\n"), &DelayOptions::default());
        assert_eq!(steps.unwrap().least, (40 * MILLISECOND).as_nanos(), "{title}");
    }
    for title in ["# Delays on a train trip to Leeds", "# made from the rtt"] {
        assert_eq!(
            delays(&format!("{title}\n40\n"), &spaced("")).unwrap().least,
            (40 * MILLISECOND).as_nanos(),
            "{title}"
        );
    }
}

#[test]
fn a_round_trip_is_halved() {
    for (name, round_trip, ms) in [
        ("rtt", None, 50),
        ("Ping (ms)", None, 50),
        ("avgRTT", None, 50),
        ("round trip time", None, 50),
        ("rtt", Some(false), 100),
        ("half_rtt", None, 100),
        ("RTT/2", None, 100),
        ("shaping_delay", None, 100),
        ("latency", None, 100),
        ("latency", Some(true), 50),
    ] {
        let options = DelayOptions { round_trip, ..DelayOptions::default() };
        let steps = delays(&format!("seconds,{name}\n0,100\n"), &options).unwrap();
        assert_eq!(steps.least, (ms * MILLISECOND).as_nanos(), "{name}");
    }
}
