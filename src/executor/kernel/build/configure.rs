//! Configuring a kernel's source tree. Linux silently drops an option that it does not know or
//! whose dependencies are unmet. So each setting that was asked for is checked in the resulting
//! `.config`, and the Kconfig files are read to explain one that is missing.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::headers::OBJECTS;
use super::make::Make;
use super::options::{self, Author, Setting};
use super::tree;
use crate::error::{Context, Error, Result};
use crate::executor::kernel::version::ReleaseSeries;

/// The file, among a tree's objects, that lists the options which are asked for.
const WISHES: &str = "testbed.config";

/// Configures `tree` with testbed's options and the `added` ones.
pub fn configure(tree: &Path, added: &[Setting], make: &Make) -> Result<()> {
    let known = Definitions::read(tree);
    let mut settings = added.to_vec();
    for default in options::ours().into_iter().chain(known.congestion_controls()) {
        let is_absent = matches!(default.author, Author::TestbedIfKnown)
            && !known.0.contains_key(&default.name);
        if !is_absent && settings.iter().all(|setting| setting.name != default.name) {
            settings.push(default);
        }
    }
    let objects = tree.join(OBJECTS);
    let wishes: String = settings.iter().map(Setting::line).collect();
    fs::create_dir_all(&objects)
        .and_then(|()| fs::write(objects.join(WISHES), wishes))
        .or_machine("cannot write to the cache")?;
    make.run(&[&format!("KCONFIG_ALLCONFIG={WISHES}"), "allnoconfig"])?;

    let config = fs::read_to_string(objects.join(".config")).or_failed("cannot read .config")?;
    let values: BTreeMap<&str, &str> = config.lines().filter_map(options::parse).collect();
    let has_user_options = added.iter().any(|setting| matches!(setting.author, Author::User(_)));
    for setting in &settings {
        let value = values.get(setting.name.as_str()).copied().unwrap_or("n");
        known.check(setting, value, has_user_options)?;
    }
    Ok(())
}

/// What the Kconfig files say of one option.
#[derive(Debug, Default)]
struct Definition {
    /// The folder of the file that defines it, within the source.
    folder: PathBuf,
    /// The option's own conditions, and those of each `if` around it in that file.
    conditions: Vec<String>,
}

/// The options of a source, by name.
#[derive(Debug, Default)]
struct Definitions(BTreeMap<String, Definition>);

impl Definitions {
    fn read(tree: &Path) -> Self {
        let within = |path: &Path| path.strip_prefix(tree).unwrap_or(path).to_owned();
        // Skips the build's output, and the architectures other than User-Mode Linux and x86.
        let is_used = |path: PathBuf| match path.strip_prefix("arch") {
            Ok(rest) if rest.iter().count() > 1 => {
                rest.starts_with("um") || rest.starts_with("x86")
            }
            _ => path != Path::new(OBJECTS),
        };
        let mut definitions = Self::default();
        let entries = WalkDir::new(tree).sort_by_file_name().into_iter();
        for entry in entries.filter_entry(|entry| is_used(within(entry.path()))).flatten() {
            if entry.file_name().as_encoded_bytes().starts_with(b"Kconfig") {
                let text = fs::read(entry.path()).unwrap_or_default();
                let folder = within(entry.path().parent().unwrap_or(tree));
                definitions.add(&String::from_utf8_lossy(&text), &folder);
            }
        }
        definitions
    }

    /// Adds the options of one Kconfig file. Of several definitions of an option, the first counts.
    fn add(&mut self, kconfig: &str, folder: &Path) {
        // The conditions of the `if` blocks that are open.
        let mut enclosing: Vec<String> = Vec::new();
        // The option to which a `depends on` line would belong.
        let mut current = None;
        for line in kconfig.lines() {
            let words: Vec<&str> = line.split_whitespace().collect();
            let is_indented = line.starts_with([' ', '\t']);
            match words[..] {
                ["config" | "menuconfig", name] if !self.0.contains_key(name) => {
                    let conditions = enclosing.clone();
                    self.0.insert(name.into(), Definition { folder: folder.into(), conditions });
                    current = Some(name);
                }
                ["depends", "on", ref condition @ ..] => {
                    if let Some(definition) = current.and_then(|name| self.0.get_mut(name)) {
                        definition.conditions.push(condition.join(" "));
                    }
                }
                ["if", ref condition @ ..] if !is_indented => enclosing.push(condition.join(" ")),
                ["endif", ..] => {
                    enclosing.pop();
                }
                ["config" | "menuconfig" | "choice", ..] if words.len() <= 2 => current = None,
                [_, ..] if !is_indented => current = None,
                _ => {}
            }
        }
    }

    /// The settings that build each of the source's congestion controls as a module.
    fn congestion_controls(&self) -> impl Iterator<Item = Setting> {
        let names = self.0.keys().filter(|name| name.starts_with("TCP_CONG_"));
        names.map(|name| Setting::new(name, "m", Author::Testbed))
    }

    /// Checks that `value`, which the option has in `.config`, meets `setting`. The error depends
    /// on who asked for the setting.
    fn check(&self, setting: &Setting, value: &str, has_user_options: bool) -> Result<()> {
        let name = &setting.name;
        let definition = self.0.get(name);
        let line = setting.line();
        let line = line.trim();
        let conditions = definition.map(|it| it.conditions.join(", and on ")).unwrap_or_default();
        let why = match definition {
            None => "this source has no such option".to_owned(),
            Some(_) if value != "n" => format!("Linux makes it {value}"),
            Some(_) if conditions.is_empty() => "Linux leaves it off".to_owned(),
            Some(_) => format!("it depends on {conditions}"),
        };
        let is_met = setting.is_met_by(value);
        match (&setting.author, definition) {
            (Author::User(location), None) => {
                let known = self.0.keys().map(|name| format!("CONFIG_{name}"));
                let typed = format!("CONFIG_{name}");
                let near: Vec<String> =
                    known.filter(|it| strsim::damerau_levenshtein(it, &typed) <= 3).collect();
                let error = Error::input(format!("this source has no option {typed}"));
                Err(error.help("remove the line").suggest(&typed, near).at(location.clone()))
            }
            (Author::User(location), Some(it))
                if value != "n" && !tree::has_code_of(&it.folder) =>
            {
                let folder = it.folder.display();
                Err(Error::input(format!("CONFIG_{name} is in {folder}, which this kernel lacks"))
                    .help("for such a driver, build the kernel yourself and use --vm")
                    .at(location.clone()))
            }
            _ if is_met => Ok(()),
            (Author::User(location), _) => {
                Err(Error::input(format!("{line} does not hold: {why}"))
                    .help("add what it needs to the file, or remove the line")
                    .at(location.clone()))
            }
            (Author::Patch, _) => Err(Error::input(format!("{line} does not hold: {why}"))
                .help("add what it needs with --kconfig, or set it to n there")),
            (Author::Testbed | Author::TestbedIfKnown, _) => {
                let error = Error::input(format!("the ideal clock needs {line}, but {why}"));
                Err(if has_user_options {
                    error.help("an option of --kconfig may rule it out")
                } else {
                    let (oldest, newest) = (ReleaseSeries::OLDEST, ReleaseSeries::NEWEST_TRIED);
                    error.help(format!("that clock is made for Linux {oldest} to {newest}"))
                })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn definitions() -> Definitions {
        let kconfig = "config TCP_CONG_CUBIC\n\ttristate\nif INET\nconfig TCP_CONG_NEW\n\
                       \tdepends on A && B\n\thelp\n\t  if unsure, say N\nendif\n\
                       menu \"More\"\n\tdepends on C\nconfig TCP_AO\n";
        let mut definitions = Definitions::default();
        definitions.add(kconfig, Path::new("net/ipv4"));
        definitions
    }

    #[test]
    fn a_congestion_control_that_a_patch_adds_is_built() {
        let lines: Vec<String> = definitions().congestion_controls().map(|it| it.line()).collect();
        assert_eq!(lines, ["CONFIG_TCP_CONG_CUBIC=m\n", "CONFIG_TCP_CONG_NEW=m\n"]);
    }

    #[test]
    fn an_option_that_was_dropped_is_named_with_the_cause() {
        let check = |name, value| {
            definitions().check(&Setting::new(name, "m", Author::Testbed), value, false)
        };
        assert!(check("TCP_CONG_NEW", "m").is_ok() && check("TCP_CONG_NEW", "y").is_ok());
        let cause = |name| check(name, "n").unwrap_err().message().to_owned();
        assert!(cause("TCP_CONG_NEW").ends_with("it depends on INET, and on A && B"));
        assert!(cause("TCP_AO").ends_with("Linux leaves it off"));
        assert!(cause("PROC_SYSCTL").ends_with("has no such option"));
    }
}
