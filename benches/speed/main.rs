//! `make bench`: the release binary beside a peer or a ceiling, measured in the same run.
//!
//! It needs root and an otherwise idle machine. Names as arguments choose the benchmarks.

mod bench;
mod captures;
mod history;
mod ideal;
mod labs;
mod links;
mod reports;
mod runs;
mod searching;
#[path = "../../tests/cli/support/synthetic.rs"]
mod synthetic;
mod traffic;

use bench::Bench;

type Benchmark = (&'static str, fn(&Bench));

const BENCHMARKS: &[Benchmark] = &[
    ("up", labs::against_mininet),
    ("scale", labs::a_thousand_hosts),
    ("idle", labs::idle),
    ("throughput", links::throughput),
    ("rtt", links::excess_rtt),
    ("rate", links::rate_error),
    ("userspace", runs::userspace_tcp),
    ("quic", runs::quic),
    ("sampling", runs::sampling),
    ("programs", traffic::program_sampling),
    ("requests", traffic::requests),
    ("memory", runs::memory),
    ("vm", runs::virtual_clock),
    ("ideal", ideal::against_peers),
    ("ideal-scaling", ideal::scaling),
    ("earlier", history::against_earlier),
    ("many", ideal::many_runs),
    ("kernels", ideal::newest_kernel),
    ("report", reports::scaling),
    ("compare", reports::one_line),
    ("explore", reports::exploring),
    ("population", reports::population),
    ("hunt", searching::bbr_against_cubic),
    ("planted", searching::planted_faults),
    ("tune", searching::tune_against_sweep),
    ("capture", captures::against_tshark),
    ("jobs", runs::side_by_side),
];

fn main() {
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let names: Vec<&str> = BENCHMARKS.iter().map(|(name, _)| *name).collect();
    if let Some(unknown) = chosen.iter().find(|word| !names.contains(&word.as_str())) {
        eprintln!("error: no benchmark named `{unknown}`; choose from {}", names.join(", "));
        std::process::exit(2);
    }
    for (name, benchmark) in BENCHMARKS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            println!("{name}");
            benchmark(&Bench::new());
        }
    }
}
