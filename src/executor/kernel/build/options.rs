//! The Kconfig options of the User-Mode Linux that testbed builds for the ideal clock: testbed's
//! own, and those that `--kconfig` adds.

use std::path::{Path, PathBuf};

use crate::error::{Error, Location, Result};
use crate::spec::Source;
use crate::units::Size;

/// testbed's own options, in the form of a kernel's `.config`.
pub const OURS: &str = include_str!("linux/config");
/// The comment that ends a line of [`OURS`] if only some versions of Linux have its option.
const IF_KNOWN: &str = "# if known";
const FORMAT_HELP: &str = "write lines as in a kernel's .config, such as CONFIG_IO_URING=y";

/// Who wants an option.
#[derive(Clone, Debug)]
pub enum Author {
    Testbed,
    /// testbed wants the option only if this version of Linux has it.
    TestbedIfKnown,
    /// One of the user's patches adds the option, so it is turned on.
    Patch,
    /// The user has set the option, at this line of a `--kconfig` file.
    User(Location),
}

/// One line of a kernel's configuration.
#[derive(Clone, Debug)]
pub struct Setting {
    /// The option's name, without `CONFIG_`.
    pub name: String,
    /// The option's value, which is `n` if it is not set.
    pub value: String,
    pub author: Author,
}

impl Setting {
    pub fn new(name: &str, value: &str, author: Author) -> Self {
        Self { name: name.to_owned(), value: value.to_owned(), author }
    }

    pub fn line(&self) -> String {
        format!("CONFIG_{}={}\n", self.name, self.value)
    }

    /// Whether an option with this value does all that the setting asks for.
    pub fn is_met_by(&self, value: &str) -> bool {
        self.value == value || (self.value == "m" && value == "y")
    }
}

/// The name and the value in a line such as `CONFIG_A=y` or `# CONFIG_A is not set`.
pub fn parse(line: &str) -> Option<(&str, &str)> {
    let unset = line.strip_prefix("# CONFIG_").and_then(|rest| rest.strip_suffix(" is not set"));
    let (name, value) = match unset {
        Some(name) => (name, "n"),
        None => line.strip_prefix("CONFIG_")?.split_once('=')?,
    };
    let (name, value) = (name.trim(), value.trim());
    let is_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if !is_name || name.is_empty() || value.is_empty() {
        return None;
    }
    Some((name, value))
}

/// The settings in [`OURS`].
pub fn ours() -> Vec<Setting> {
    let setting = |line: &str| {
        let (line, author) = match line.strip_suffix(IF_KNOWN) {
            Some(line) => (line, Author::TestbedIfKnown),
            None => (line, Author::Testbed),
        };
        parse(line).map(|(name, value)| Setting::new(name, value, author))
    };
    OURS.lines().filter_map(setting).collect()
}

/// The settings in the user's files. None may contradict another, or one of testbed's.
pub fn read(paths: &[PathBuf]) -> Result<Vec<Setting>> {
    let required = ours();
    let mut settings: Vec<Setting> = Vec::new();
    for path in paths {
        for (setting, location) in read_file(path)? {
            let Setting { name, value, .. } = &setting;
            let contradicted = required.iter().find(|it| it.name == *name && !it.is_met_by(value));
            if let Some(needed) = contradicted {
                let line = needed.line();
                return Err(Error::input(format!("the ideal clock needs {}", line.trim()))
                    .help("--kconfig can only add to testbed's own options")
                    .at(location));
            }
            match settings.iter().find(|earlier| earlier.name == *name) {
                Some(earlier) if earlier.value == *value => {}
                Some(earlier) => {
                    return Err(Error::input(format!(
                        "CONFIG_{name} is already {}",
                        earlier.value
                    ))
                    .help("remove one of the two")
                    .at(location));
                }
                None => settings.push(setting),
            }
        }
    }
    Ok(settings)
}

fn read_file(path: &Path) -> Result<Vec<(Setting, Location)>> {
    // Bytes that cannot be decoded do no harm in a comment, so only values are checked for them.
    let file = Source::read_leniently(path, Size(1 << 20), FORMAT_HELP)?;
    let mut settings = Vec::new();
    for (line, range) in file.lines() {
        let location = file.locate(range.clone());
        match parse(without_comment(line)) {
            Some((name, value)) => {
                let value =
                    if ["Y", "M", "N"].contains(&value) { &value.to_lowercase() } else { value };
                if value.contains(char::REPLACEMENT_CHARACTER) {
                    file.check_encoding(range)?;
                }
                let setting = Setting::new(name, value, Author::User(location.clone()));
                settings.push((setting, location));
            }
            None if line.is_empty() || line.starts_with('#') => {}
            None => {
                return Err(Error::input("this line sets no option")
                    .help(FORMAT_HELP)
                    .at(location));
            }
        }
    }
    if settings.is_empty() {
        return Err(Error::input(format!("{} sets no option", path.display())).help(FORMAT_HELP));
    }
    Ok(settings)
}

/// The line up to its comment, which begins at the first `#` outside a string. A `#` at the very
/// start does not count, since such a line may say that an option is not set.
fn without_comment(line: &str) -> &str {
    let mut is_in_string = false;
    let mut characters = line.char_indices();
    while let Some((offset, character)) = characters.next() {
        match character {
            '"' => is_in_string = !is_in_string,
            '\\' if is_in_string => {
                characters.next();
            }
            '#' if offset > 0 && !is_in_string => return line[..offset].trim_end(),
            _ => {}
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_text(text: &str) -> Result<Vec<String>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Ok(read(&[file.path().to_owned()])?.iter().map(Setting::line).collect())
    }

    #[test]
    fn a_file_is_read_as_people_write_it() {
        let text = "\u{feff}# More\r\nCONFIG_A = Y # why\r\n\r\n# CONFIG_B is not set\r\n\
                    CONFIG_C=\"a # b\"\r\nCONFIG_A=y\r\nCONFIG_TUN=y";
        let lines = ["CONFIG_A=y\n", "CONFIG_B=n\n", "CONFIG_C=\"a # b\"\n", "CONFIG_TUN=y\n"];
        assert_eq!(read_text(text).unwrap(), lines);
        assert_eq!(read_text("CONFIG_A=y # the \"fast\" one").unwrap(), ["CONFIG_A=y\n"]);
        assert_eq!(without_comment(r#"CONFIG_C="a \" # b" # c"#), r#"CONFIG_C="a \" # b""#);
    }

    #[test]
    fn a_line_that_cannot_hold_is_refused_with_its_place() {
        for (text, cause) in [
            ("CONFIG_A=y\nIO_URING=y", "sets no option"),
            ("CONFIG_A=y\nCONFIG_A=m", "is already y"),
            ("CONFIG_A=y\nCONFIG_HZ=1000", "needs CONFIG_HZ=250"),
            ("CONFIG_A=y\nCONFIG_HOSTFS=m", "needs CONFIG_HOSTFS=y"),
            ("CONFIG_A=y\n# CONFIG_IPV6 is not set", "needs CONFIG_IPV6=y"),
        ] {
            let error = read_text(text).unwrap_err().to_string();
            assert!(error.contains(cause) && error.contains(":2:1"), "{error}");
        }
        assert!(read_text("# nothing\n").is_err());
    }

    #[test]
    fn every_line_of_our_own_is_understood() {
        assert_eq!(ours().len(), OURS.lines().filter(|line| line.starts_with("CONFIG_")).count());
        assert!(ours().iter().all(|setting| !setting.value.contains(' ')));
    }
}
