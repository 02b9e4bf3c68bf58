//! `testbed algorithms`

use std::fs;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use serde_json::{Value, json};
use tabled::builder::Builder;
use tabled::settings::{Padding, Style};

use super::{note, print};
use crate::congestion::{ALGORITHMS, Algorithm, Parameter, ParameterKind, Role, Stack, kernel};
use crate::error::{Context, Error, Result};
use crate::sys::sysctl;

/// The congestion controls of stock Linux, any of which `cc` can name on the kernel stack.
pub const LINUX: [(&str, &str); 17] = [
    ("bbr", "Paces at its estimate of the bottleneck's rate, and probes for the least RTT"),
    ("bic", "Searches for the window by halving the distance to that of the last loss"),
    ("cdg", "Backs off as the gradient of the delay rises"),
    ("cubic", "Grows along a cubic curve through the window of the last loss"),
    ("dctcp", "Reduces the window by the share of packets that ECN marked"),
    ("highspeed", "Grows faster, and backs off less, the larger the window is"),
    ("htcp", "Grows faster the longer ago the last loss was"),
    ("hybla", "Grows on a long path as fast as Reno would on a short one"),
    ("illinois", "Reacts to loss, by steps that depend on the delay"),
    ("lp", "Yields to other flows as soon as the one-way delay rises"),
    ("nv", "Keeps the queue short by watching rate and RTT, for data centres"),
    ("reno", "Grows by a segment a round, and halves at a loss"),
    ("scalable", "Grows and backs off by fixed shares of the window"),
    ("vegas", "Keeps a few packets in the queue, going by the RTT"),
    ("veno", "Backs off less at a loss that came with no queue"),
    ("westwood", "After a loss, sets the window from the rate of the ACKs"),
    ("yeah", "Grows fast while the queue is short, and like Reno otherwise"),
];

/// The congestion controls of stock Linux, and any others that this machine's kernel has loaded.
pub fn kernel_algorithms() -> IndexSet<String> {
    let loaded = sysctl::read("net.ipv4.tcp_available_congestion_control").unwrap_or_default();
    let stock = LINUX.map(|(name, _)| name);
    stock.into_iter().chain(loaded.split_whitespace()).map(str::to_owned).collect()
}

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Shows only this one
    name: Option<String>,
    /// Prints JSON
    #[arg(long)]
    json: bool,
    /// Writes the C headers for an eBPF algorithm of your own into this folder
    #[arg(long, value_name = "DIR", conflicts_with_all = ["name", "json"])]
    headers: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(folder) = &args.headers {
        return write_headers(folder);
    }
    let wanted = |algorithm: &&Algorithm| {
        args.name.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(algorithm.name))
    };
    let algorithms: Vec<&Algorithm> = ALGORITHMS.iter().filter(wanted).collect();
    if let (Some(name), []) = (&args.name, &algorithms[..]) {
        return show_kernel_algorithm(&name.to_lowercase(), args.json);
    }
    if args.json {
        return print(format!("{:#}\n", algorithms.into_iter().map(to_json).collect::<Value>()));
    }
    let mut parts: Vec<String> = algorithms.into_iter().map(describe).collect();
    if args.name.is_none() {
        let remark =
            "On the kernel stack, `cc` also takes any of the kernel's own, such as bbr or dctcp.\n";
        parts.push(remark.into());
    }
    print(parts.join("\n"))
}

/// Shows a congestion control that only the kernel has.
fn show_kernel_algorithm(name: &str, as_json: bool) -> Result<()> {
    let kernels = kernel_algorithms();
    if !kernels.contains(name) {
        let ours = ALGORITHMS.iter().map(|algorithm| algorithm.name);
        let known: IndexSet<&str> = ours.chain(kernels.iter().map(String::as_str)).collect();
        return Err(Error::input(format!("no algorithm named `{name}`")).suggest(name, known));
    }
    let (summary, source) = match LINUX.iter().find(|(stock, _)| *stock == name) {
        Some((_, summary)) => (*summary, format!("Linux, net/ipv4/tcp_{name}.c")),
        None => ("A congestion control that stock Linux lacks", "this machine's kernel".into()),
    };
    if as_json {
        let entry = json!({
            "name": name,
            "role": Role::Cc.key(),
            "stacks": [Stack::Kernel],
            "summary": summary,
            "source": source,
            "parameters": [],
        });
        return print(format!("{:#}\n", json!([entry])));
    }
    print(format!(
        "cc: {name}\n  {summary}\n  Source: {source}\n  Stacks: kernel, if it has the module\n"
    ))
}

fn describe(algorithm: &Algorithm) -> String {
    let Algorithm { name, summary, source, parameters, .. } = *algorithm;
    let stacks = match algorithm.role() {
        Role::Cc => {
            "userspace, quic; kernel, as the kernel's own and without parameters".to_owned()
        }
        _ => algorithm.stacks().iter().map(ToString::to_string).collect::<Vec<_>>().join(", "),
    };
    let key = algorithm.role().key();
    let mut text = format!("{key}: {name}\n  {summary}\n  Source: {source}\n  Stacks: {stacks}\n");
    if !parameters.is_empty() {
        let mut table = Builder::new();
        table.push_record(["parameter", "default", "range", "meaning"]);
        for Parameter { name, kind, default, meaning } in parameters {
            table.push_record([name, default, kind.to_string().as_str(), meaning]);
        }
        let table = table.build().with(Style::empty()).with(Padding::new(2, 0, 0, 0)).to_string();
        text.extend(table.lines().map(|line| format!("  {}\n", line.trim_end())));
    }
    text
}

fn to_json(algorithm: &Algorithm) -> Value {
    let parameter = |&Parameter { name, kind, default, meaning }| {
        let kind_name = match kind {
            ParameterKind::Count { .. } => "count",
            ParameterKind::Duration { .. } => "duration",
            ParameterKind::Number { .. } => "number",
            ParameterKind::Word(_) => "word",
        };
        json!({
            "name": name,
            "kind": kind_name,
            "range": kind.to_string(),
            "default": default,
            "meaning": meaning,
        })
    };
    json!({
        "name": algorithm.name,
        "role": algorithm.role().key(),
        "stacks": algorithm.stacks(),
        "summary": algorithm.summary,
        "source": algorithm.source,
        "parameters": algorithm.parameters.iter().map(parameter).collect::<Value>(),
    })
}

fn write_headers(folder: &Path) -> Result<()> {
    let shown = folder.display();
    let cannot_write = format!("cannot write to {shown}");
    fs::create_dir_all(folder).or_input(&cannot_write)?;
    for (name, text) in kernel::HEADERS.iter() {
        fs::write(folder.join(name), text).or_input(&cannot_write)?;
    }
    note(format_args!(
        "build with `clang -target bpf -O2 -g -I {shown} -c mine.bpf.c -o mine.bpf.o`"
    ));
    Ok(())
}
