//! `testbed algorithms`

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tabled::builder::Builder;
use tabled::settings::{Padding, Style};

use super::{note, print};
use crate::congestion::{ALGORITHMS, Algorithm, Kind, Parameter, Role, kernel};
use crate::error::{Context, Error, Result};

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
        let known = ALGORITHMS.iter().map(|algorithm| algorithm.name);
        return Err(Error::input(format!("no algorithm named `{name}`")).suggest(name, known));
    }
    if args.json {
        return print(format!("{:#}\n", algorithms.into_iter().map(to_json).collect::<Value>()));
    }
    print(algorithms.into_iter().map(describe).collect::<Vec<_>>().join("\n"))
}

fn describe(algorithm: &Algorithm) -> String {
    let Algorithm { name, summary, source, parameters, .. } = *algorithm;
    let stacks = match algorithm.role() {
        Role::Cc => "userspace; kernel, as the kernel's own and without parameters".to_owned(),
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
            Kind::Count { .. } => "count",
            Kind::Duration { .. } => "duration",
            Kind::Number { .. } => "number",
            Kind::Word(_) => "word",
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
    let write = |(name, text): &(&str, &str)| fs::write(folder.join(name), text);
    fs::create_dir_all(folder)
        .and_then(|()| kernel::HEADERS.iter().try_for_each(write))
        .or_input(format!("cannot write to {shown}"))?;
    note(format_args!(
        "build with `clang -target bpf -O2 -g -I {shown} -c mine.bpf.c -o mine.bpf.o`"
    ));
    Ok(())
}
