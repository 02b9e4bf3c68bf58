//! Compiles the user's own code for the kernel that is to run it, into the cache.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::{Deserialize, Serialize};

use super::kernel::build::{BuiltKernel, Headers, ModuleSource};
use super::kernel::{Kernel, modules};
use super::seal;
use crate::congestion::OwnAlgorithm;
use crate::congestion::kernel::{HEADERS, own_module_sources};
use crate::download::{Cache, sha256};
use crate::error::{Context, Error, Result};
use crate::plan::Module;

/// A kernel module of the user's, ready to load.
#[derive(Debug, Serialize, Deserialize)]
pub struct UserModule {
    /// The kernel's name for the module.
    pub name: String,
    pub path: PathBuf,
    pub depends: Vec<String>,
}

fn hash(bytes: &[u8]) -> String {
    sha256(bytes).expect("a slice can be read")
}

/// The algorithm as an eBPF object.
pub fn bpf_object(own: &OwnAlgorithm) -> Result<PathBuf> {
    const OBJECT: &str = "algorithm.o";
    let program = own.program();
    let files = || HEADERS.iter().copied().chain([("algorithm.c", program.as_str())]);
    let name = hash(files().map(|(_, text)| text).collect::<String>().as_bytes());
    let folder = seal::entry(&Cache::of_user("bpf-1")?, &name, |folder| {
        let cannot_write = format!("cannot write to {}", folder.display());
        fs::create_dir_all(folder).or_machine(&cannot_write)?;
        for (name, text) in files() {
            fs::write(folder.join(name), text).or_machine(&cannot_write)?;
        }
        let mut clang = Command::new(std::env::var_os("CLANG").unwrap_or_else(|| "clang".into()));
        clang.args(["-target", "bpf", "-O2", "-g", "-fdebug-compilation-dir=.", "-std=gnu11"]);
        clang.args(["-Werror=implicit-function-declaration", "-Werror=return-type", "-I."]);
        clang.args(["-c", "algorithm.c", "-o", OBJECT]).current_dir(folder);
        log::debug!("running {clang:?}");
        let output = clang
            .output()
            .or_machine(format!("compiling {} needs clang", own.file))
            .map_err(|error| error.help("`sudo apt-get install clang`, or use --clock ideal"))?;
        let said = String::from_utf8_lossy(&output.stderr);
        let quoted: String = said.lines().take(16).map(|line| format!("\n  | {line}")).collect();
        if !output.status.success() {
            return Err(Error::input(format!("{}: it does not compile{quoted}", own.file)));
        }
        Ok(vec![folder.join(OBJECT)])
    })?;
    Ok(folder.join(OBJECT))
}

/// The algorithm as a module for one of the ideal clock's kernels.
pub fn algorithm_module(own: &OwnAlgorithm, built: &BuiltKernel) -> Result<PathBuf> {
    let files = &own_module_sources(own);
    let source = ModuleSource { name: own.file.clone(), home: Path::new(""), files };
    Ok(source.build(&built.kernel, || built.headers())?.join(own.module_name() + ".ko"))
}

/// Builds the user's modules for `kernel`, and returns them in the order in which to load them.
pub fn user_modules(
    sources: &[Module],
    kernel: &Kernel,
    headers: impl Fn() -> Result<Headers>,
) -> Result<Vec<UserModule>> {
    let mut built = Vec::new();
    for module @ Module { name, sha256, folder, files } in sources {
        let paths = match module.prebuilt() {
            Some(image) => {
                let is_copy = |path: &Path| fs::read(path).is_ok_and(|bytes| bytes == image);
                vec![Cache::of_user("modules-1")?.entry(sha256, is_copy, |path| {
                    fs::write(path, image).or_machine("cannot write to the cache")
                })?]
            }
            None => {
                let source = ModuleSource { name: name.clone(), home: folder, files };
                modules::built_in(&source.build(kernel, &headers)?)
            }
        };
        if paths.is_empty() {
            return Err(Error::input(format!("building {name} gives no module"))
                .help("its Makefile or Kbuild must add one to `obj-m`"));
        }
        for path in paths {
            built.push(describe(path, kernel).map_err(|error| error.during(name))?);
        }
    }
    Ok(built)
}

/// Reads a module's name and dependencies, and refuses a module for another kernel.
fn describe(path: PathBuf, kernel: &Kernel) -> Result<UserModule> {
    let image = fs::read(&path).or_machine(format!("cannot read {}", path.display()))?;
    let field = |key| modules::info(&image, key).and_then(|values| values.into_iter().next());
    let (Some(name), Some(magic)) = (field("name"), field("vermagic")) else {
        return Err(Error::input("it is not a kernel module"));
    };
    let release = magic.split(' ').next().unwrap_or_default();
    if release != kernel.release {
        return Err(Error::input(format!("it is for Linux {release}, not {}", kernel.release))
            .help("give its source, which testbed builds for each kernel"));
    }
    let depends = field("depends").unwrap_or_default();
    Ok(UserModule { name, path, depends: depends.split_terminator(',').map(Into::into).collect() })
}
