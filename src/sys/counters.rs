//! The kernel's counters: a namespace's protocol statistics, and processor time.

use std::collections::HashMap;
use std::fs;
use std::io::{self, BufRead};
use std::time::Duration;

use nix::time::ClockId;

use crate::units::Span;

/// What `nstat` shows, by the same names.
#[derive(Debug, Default)]
pub struct Protocols(HashMap<String, u64>);

impl Protocols {
    /// Reads the counters of the calling thread's namespace.
    pub fn read() -> io::Result<Self> {
        let mut counters = Self::default();
        for file in ["netstat", "snmp"] {
            counters.add_tables(&fs::read_to_string(format!("/proc/thread-self/net/{file}"))?);
        }
        // A kernel without IPv6 has no such file.
        let ipv6 = fs::read_to_string("/proc/thread-self/net/snmp6").unwrap_or_default();
        for (name, value) in ipv6.lines().filter_map(|line| line.split_once(char::is_whitespace)) {
            counters.0.insert(name.to_owned(), value.trim().parse().unwrap_or(0));
        }
        Ok(counters)
    }

    /// Each table is a line of names and a line of values, both after the table's name.
    fn add_tables(&mut self, text: &str) {
        let mut lines = text.lines().filter_map(|line| line.split_once(": "));
        while let (Some((table, names)), Some((_, values))) = (lines.next(), lines.next()) {
            for (name, value) in names.split(' ').zip(values.split(' ')) {
                self.0.insert(format!("{table}{name}"), value.parse().unwrap_or(0));
            }
        }
    }

    pub fn get(&self, name: &str) -> u64 {
        self.0.get(name).copied().unwrap_or(0)
    }
}

fn cpu_time(clock: ClockId) -> Span {
    clock.now().map_or(Span::ZERO, |time| Duration::from(time).into())
}

pub fn thread_cpu_time() -> Span {
    cpu_time(ClockId::CLOCK_THREAD_CPUTIME_ID)
}

pub fn process_cpu_time() -> Span {
    cpu_time(ClockId::CLOCK_PROCESS_CPUTIME_ID)
}

/// The time that a machine with one processor has been idle. It is exact for root on a tickless
/// kernel, and otherwise moves in steps of 10 ms.
pub fn machine_idle_time() -> Option<Span> {
    exact_idle_time().or_else(coarse_idle_time)
}

fn exact_idle_time() -> Option<Span> {
    let timers = io::BufReader::new(fs::File::open("/proc/timer_list").ok()?);
    let line =
        timers.lines().map_while(Result::ok).find(|line| line.contains(".idle_sleeptime"))?;
    let nanos: u64 = line.split_whitespace().find_map(|word| word.parse().ok())?;
    if nanos > 0 { Some(Span::from_nanos(nanos)) } else { None }
}

fn coarse_idle_time() -> Option<Span> {
    let uptime = fs::read_to_string("/proc/uptime").ok()?;
    let seconds: f64 = uptime.split_whitespace().nth(1)?.parse().ok()?;
    Some(Span::from_nanos_f64(seconds * 1e9))
}
