//! Carries the host's programs into a guest: copies each into the initramfs, with the libraries
//! and files that it needs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use elf::ElfBytes;
use elf::endian::LittleEndian;

use super::initramfs::{Initramfs, guest_path};
use crate::error::{Context, Error, Result};
use crate::executor::guest::protocol::{BINARY, INIT, MODPROBE, PROGRAMS};
use crate::executor::inputs::words;
use crate::sys::process::own_proc_path;
use crate::sys::program::{SYSTEM_FOLDERS, search};

/// The guest has its own files in these folders, so a command's mention of one carries nothing.
const NOT_CARRIED: [&str; 5] = ["/dev", "/proc", "/sys", "/run", "/etc"];
/// The limit on the size of all the guest's files together.
const MOST_BYTES: u64 = 1 << 30;

impl Initramfs {
    /// Adds the running binary, which is also the guest's init and its modprobe.
    pub fn carry_testbed(&mut self) -> Result<()> {
        let path = own_proc_path("exe").or_machine("cannot read /proc")?;
        let mut bytes = fs::read(&path).or_machine("cannot read testbed's own binary")?;
        bytes.truncate(loaded_bytes(&bytes).unwrap_or(usize::MAX));
        self.add_file(Path::new(BINARY), bytes);
        for name in [INIT, MODPROBE, "/testbed/bin/testbed"] {
            self.add_link(Path::new(name), Path::new(BINARY));
        }
        self.carry_libraries(&path)
    }

    /// Adds the program of `argv`, and each program or file that an argument seems to name.
    pub fn carry_command(&mut self, argv: &[String]) -> Result<()> {
        let Some((program, arguments)) = argv.split_first() else { return Ok(()) };
        self.carry_program(program)?;
        for argument in arguments {
            self.carry_if_present(argument)?;
            self.carry_mentioned(argument)?;
        }
        Ok(())
    }

    /// Adds a file or a folder under the same path, or else the program of that name.
    pub fn carry_path(&mut self, path: &Path) -> Result<()> {
        if !path.exists() && path.components().count() == 1 && !path.is_absolute() {
            return self.carry_program(&path.to_string_lossy());
        }
        if !path.is_dir() {
            return self.carry_file(path, path);
        }
        self.add_folder(path);
        let unreadable = format!("cannot read {}", path.display());
        for entry in fs::read_dir(path).or_input(&unreadable)? {
            let entry = entry.or_input(&unreadable)?;
            // A link to a folder is left out, since it may lead in a circle.
            if entry.path().is_file() || entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                self.carry_path(&entry.path())?;
            }
        }
        Ok(())
    }

    fn carry_program(&mut self, name: &str) -> Result<()> {
        if name.contains('/') {
            return self.carry_file(Path::new(name), Path::new(name));
        }
        let link_on_path = Path::new(PROGRAMS).join(name);
        if self.contains(&link_on_path) {
            return Ok(());
        }
        match search(name, &SYSTEM_FOLDERS) {
            // The program keeps the path that it has on the host, and the guest's `PATH` gets a
            // link to it. A command may name another program of the same name by its full path.
            Some(found) => {
                self.add_link(&link_on_path, &found);
                self.carry_file(&found, &found)
            }
            None => {
                Err(Error::machine(format!("there is no program `{name}` to carry into the VM"))
                    .help("install it on this machine, or give its path"))
            }
        }
    }

    /// Adds each file and program that `script` mentions. Shell syntax is not understood: every
    /// word counts, wherever it stands.
    fn carry_mentioned(&mut self, script: &str) -> Result<()> {
        for word in words(script) {
            self.carry_if_present(word)?;
        }
        Ok(())
    }

    /// Adds the file and the program that `word` names, if the host has them and can read them.
    fn carry_if_present(&mut self, word: &str) -> Result<()> {
        let path = Path::new(word);
        let is_guests_own = NOT_CARRIED.iter().any(|folder| guest_path(path).starts_with(folder));
        if !is_guests_own && path.is_file() && fs::File::open(path).is_ok() {
            self.carry_file(path, path)?;
        }
        if search(word, &SYSTEM_FOLDERS).is_some_and(|found| fs::File::open(found).is_ok()) {
            self.carry_program(word)?;
        }
        Ok(())
    }

    /// Adds a file with what it needs: a binary's libraries, or a script's interpreter. A shell
    /// script also brings all that it mentions.
    pub fn carry_file(&mut self, from: &Path, to: &Path) -> Result<()> {
        if self.contains(to) {
            return Ok(());
        }
        if is_testbed(from) {
            self.add_link(to, Path::new(BINARY));
            return Ok(());
        }
        let bytes = self.read(from)?;
        let is_elf = bytes.starts_with(b"\x7fELF");
        let is_script = bytes.starts_with(b"#!") || from.extension().is_some_and(|end| end == "sh");
        let script =
            if is_script { Some(String::from_utf8_lossy(&bytes).into_owned()) } else { None };
        self.add_file(to, bytes);
        if is_elf {
            self.carry_libraries(from)?;
        }
        let Some(script) = script else { return Ok(()) };
        let interpreter = script.strip_prefix("#!").and_then(|rest| rest.lines().next());
        let is_shell = interpreter.is_none_or(|line| words(line).any(|word| word.ends_with("sh")));
        if is_shell {
            self.carry_mentioned(&script)?;
        }
        self.carry_mentioned(interpreter.unwrap_or_default())
    }

    /// Adds the libraries of `program`. The guest has no `ld.so.cache`, so each is also linked from
    /// beside the C library.
    fn carry_libraries(&mut self, program: &Path) -> Result<()> {
        let libraries = libraries(program)?;
        let is_libc = |path: &&PathBuf| path.to_string_lossy().contains("/libc.so");
        let libc_folder = libraries.iter().find(is_libc).and_then(|libc| libc.parent());
        for library in &libraries {
            if !self.contains(library) {
                self.add_file(library, self.read(library)?);
            }
            if let (Some(folder), Some(name)) = (libc_folder, library.file_name()) {
                self.add_link(&folder.join(name), library);
            }
        }
        Ok(())
    }

    fn read(&self, path: &Path) -> Result<Vec<u8>> {
        let refused = format!("cannot carry {} into the VM", path.display());
        let metadata = fs::metadata(path).or_input(&refused)?;
        if !metadata.is_file() {
            return Err(Error::input(format!("{refused}: it is not a plain file")));
        }
        if self.bytes() + metadata.len() > MOST_BYTES {
            let limit = MOST_BYTES >> 20;
            return Err(Error::input(format!("{refused}: the files exceed {limit} MiB in all")));
        }
        fs::read(path).or_input(&refused)
    }
}

/// Whether `path` leads to the running binary.
fn is_testbed(path: &Path) -> bool {
    let Ok(real_path) = fs::canonicalize(path) else { return false };
    std::env::current_exe().is_ok_and(|testbed| real_path == testbed)
}

/// The libraries that `program` loads at its start, and its loader. A static one has none.
fn libraries(program: &Path) -> Result<Vec<PathBuf>> {
    let mut ldd = Command::new("ldd");
    ldd.arg(Path::new(".").join(program)).env_remove("LD_PRELOAD").env("LC_ALL", "C");
    let output = ldd.output().or_machine("cannot run ldd, which comes with the C library")?;
    let listing = String::from_utf8_lossy(&output.stdout);
    if let Some(missing) = listing.lines().find_map(|line| line.strip_suffix(" => not found")) {
        let (program, missing) = (program.display(), missing.trim());
        return Err(Error::machine(format!("{program} needs {missing}, which is not installed")));
    }
    // A line is `NAME => PATH (ADDRESS)`, or `PATH (ADDRESS)` for the loader. The vDSO has no path.
    let path = |line: &str| {
        let (path, _address) = line.rsplit("=>").next()?.trim().rsplit_once(" (")?;
        if path.contains('/') { Some(PathBuf::from(path)) } else { None }
    };
    Ok(listing.lines().filter_map(path).collect())
}

/// How much of a program is ever mapped. Its symbols and debugging information lie beyond.
fn loaded_bytes(program: &[u8]) -> Option<usize> {
    let segments = ElfBytes::<LittleEndian>::minimal_parse(program).ok()?.segments()?;
    segments.iter().map(|segment| (segment.p_offset + segment.p_filesz) as usize).max()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_brings_what_it_names_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let (script, data) = (folder.path().join("script"), folder.path().join("data"));
        fs::write(&script, format!("#!/bin/sh\n# not sort\nwc <{}\n", data.display())).unwrap();
        fs::write(&data, "tail").unwrap();
        let line = format!("x=$(cat /proc/uptime)&&env {}|head", script.display());

        let mut files = Initramfs::new();
        files.carry_command(&["sh".into(), "-c".into(), line]).unwrap();
        for name in ["sh", "cat", "env", "head", "wc"] {
            assert!(files.contains(&search(name, &[]).unwrap()), "{name}");
        }
        assert!(files.contains(&script) && files.contains(&data));
        for path in ["/bin/sort", "/bin/tail", "/proc/uptime"] {
            assert!(!files.contains(Path::new(path)), "{path}");
        }
    }
}
