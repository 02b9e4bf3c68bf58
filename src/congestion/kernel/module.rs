//! The start-up algorithms as kernel modules, for the ideal clock. Its User-Mode Linux has no eBPF
//! congestion controls, so the same C files (the twins) are built as modules. `module/ops.h`
//! describes the device through which they are used.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use super::headers::HEADERS;
use super::twin::{CHANGE_BYTES, Change, Twin, decode};
use crate::congestion::{Cc, OwnAlgorithm, TcpSettings};
use crate::error::{Context, Error, Result};
use crate::sys::guest::ALGORITHMS;
use crate::sys::vm::load_module;

static TWINS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/congestion/slow_start");
/// The headers for modules. They stand in for the eBPF headers of the same names.
static MODULE_HEADERS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/congestion/module");

/// The files from which the kernel's build system makes a module of each twin.
pub fn sources() -> BTreeMap<PathBuf, Vec<u8>> {
    let files = TWINS.files().map(|file| (file.path().to_string_lossy(), file.contents()));
    let in_c = files.filter(|(name, _)| name.ends_with(".c") || name.ends_with(".h"));
    with_headers(in_c.map(|(name, text)| (name.replace(".bpf.c", ".c"), text.into())))
}

/// The files from which the kernel's build system makes a module of the user's algorithm.
pub fn sources_of(own: &OwnAlgorithm) -> BTreeMap<PathBuf, Vec<u8>> {
    with_headers([(own.module_name() + ".c", own.program().into())].into_iter())
}

/// Adds the headers and a `Kbuild` to `programs`, which are file names with their contents.
fn with_headers(programs: impl Iterator<Item = (String, Vec<u8>)>) -> BTreeMap<PathBuf, Vec<u8>> {
    let shared = HEADERS.iter().map(|(name, text)| (Path::new(name), text.as_bytes()));
    let for_modules = MODULE_HEADERS.files().map(|file| (file.path(), file.contents()));
    let headers = shared
        .chain(for_modules)
        .map(|(name, text)| (Path::new("include").join(name), text.into()));
    let mut files: BTreeMap<_, _> = headers.collect();
    let mut rules = "ccflags-y := -I$(src)/include -Wno-declaration-after-statement\n".to_owned();
    for (name, text) in programs {
        if let Some(module) = name.strip_suffix(".c") {
            rules += &format!("obj-m += {module}.o\n");
        }
        files.insert(name.into(), text);
    }
    files.insert("Kbuild".into(), rules.into());
    files
}

/// A registered congestion control. Dropping it unregisters it; sockets that use it carry on.
#[derive(Debug)]
pub struct Loaded {
    device: File,
    pub name: String,
}

impl Loaded {
    pub fn load(settings: &TcpSettings) -> Result<Self> {
        settings.validate()?;
        if let Cc::Bpf { .. } = settings.cc {
            return Err(Error::input("the ideal clock's kernel cannot run a prebuilt eBPF object")
                .help("use --vm in place of --clock ideal"));
        }
        let twin = Twin::of(settings)?;
        let compiled = settings.own.as_ref().and_then(|own| own.compiled.clone());
        let image = compiled.unwrap_or_else(|| format!("{ALGORITHMS}/{}.ko", twin.file).into());
        Self::register(&twin, &image).or_machine(format!("cannot load the module {}", twin.file))
    }

    fn register(twin: &Twin, image: &Path) -> io::Result<Self> {
        let path = PathBuf::from(format!("/dev/testbed-{}", twin.file));
        if !path.exists() {
            match load_module(&fs::read(image)?, "") {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                loaded => loaded?,
            }
        }
        let mut device = File::options().read(true).write(true).open(path)?;
        device.write_all(&twin.settings)?;
        // The first read gives the registered name, in Linux's `TCP_CA_NAME_MAX` bytes.
        let mut name = [0; 16];
        device.read_exact(&mut name)?;
        Ok(Self { device, name: String::from_utf8_lossy(&name).trim_end_matches('\0').to_owned() })
    }

    pub fn changes(&mut self) -> Result<Vec<Change>> {
        const WHAT: &str = "cannot read the algorithm's changes of phase";
        let mut changes = Vec::new();
        let mut records = [0; 64 * CHANGE_BYTES];
        loop {
            let length = self.device.read(&mut records).or_failed(WHAT)?;
            for record in records[..length].chunks(CHANGE_BYTES) {
                changes.push(decode(record).ok_or("one is malformed").or_failed(WHAT)?);
            }
            if length < records.len() {
                return Ok(changes);
            }
        }
    }
}
