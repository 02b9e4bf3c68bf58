//! Compiles the eBPF twin of each start-up algorithm, and lists the objects for the loader.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const SOURCES: &str = "src/congestion/slow_start";
const HEADERS: &str = "src/congestion/bpf";

const REMEDY: &str = "\
testbed's eBPF algorithms need clang and libelf to build:
  Debian, Ubuntu: sudo apt-get install clang libelf-dev zlib1g-dev pkg-config make
  Fedora:         sudo dnf install clang elfutils-libelf-devel zlib-devel pkgconf make
Or leave out only eBPF: cargo build --no-default-features";

fn main() {
    // `testbed init` embeds these folders, and cargo would not notice a new file in them.
    for folder in ["topologies", "experiments", "examples", "ansible"] {
        if Path::new(folder).exists() {
            println!("cargo::rerun-if-changed={folder}");
        }
    }
    if env::var_os("CARGO_FEATURE_EBPF").is_none() {
        return;
    }
    println!("cargo::rerun-if-changed={SOURCES}");
    println!("cargo::rerun-if-changed={HEADERS}");
    println!("cargo::rerun-if-env-changed=CLANG");
    if let Err(message) = compile_all() {
        message.lines().for_each(|line| println!("cargo::error={line}"));
    }
}

fn compile_all() -> Result<(), String> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    let mut names: Vec<String> = fs::read_dir(SOURCES)
        .map_err(|cause| format!("cannot list {SOURCES}: {cause}"))?
        .filter_map(|entry| Some(entry.ok()?.file_name().to_str()?.strip_suffix(".bpf.c")?.into()))
        .collect();
    names.sort();
    let mut list = String::new();
    for name in names {
        let object = out.join(format!("{name}.bpf.o"));
        compile(&format!("{SOURCES}/{name}.bpf.c"), &object)?;
        list += &format!("({name:?}, include_bytes!({object:?})),");
    }
    fs::write(out.join("twins.rs"), format!("&[{list}]")).map_err(|cause| cause.to_string())
}

fn compile(source: &str, object: &Path) -> Result<(), String> {
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let big_endian = env::var("CARGO_CFG_TARGET_ENDIAN").is_ok_and(|order| order == "big");
    let output = Command::new(&clang)
        .args(["-target", if big_endian { "bpfeb" } else { "bpfel" }])
        // -g makes the BTF that libbpf needs.
        .args(["-O2", "-g", "-fdebug-compilation-dir=.", "-std=gnu11", "-Wall"])
        .args(["-I", HEADERS, "-c", source, "-o"])
        .arg(object)
        .output()
        .map_err(|cause| format!("cannot run {clang}: {cause}\n{REMEDY}"))?;
    let said = String::from_utf8_lossy(&output.stderr);
    if !output.status.success() {
        return Err(format!("{clang} cannot compile {source}:\n{said}"));
    }
    said.lines().for_each(|line| println!("cargo::warning={line}"));
    Ok(())
}
