//! What `--kernel` can name.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::error::{Error, Result};

pub const IMAGE_IN_TREE: &str = "arch/x86/boot/bzImage";
const FORMS: &str =
    "give debian:6.12, debian:6.1, a .deb, a build tree, a bzImage or URL#sha256=HEX";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// The newest of Debian's cloud kernels whose version starts with these numbers.
    Debian { version: String },
    /// Of a package or an image.
    Url { url: String, sha256: String },
    /// A package, an image or a build tree.
    Path(PathBuf),
}

impl Source {
    /// The image of the running kernel, if this user may read it.
    pub fn running() -> Option<Self> {
        let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").ok()?;
        let path = PathBuf::from(format!("/boot/vmlinuz-{}", release.trim()));
        std::fs::File::open(&path).is_ok().then_some(Self::Path(path))
    }

    /// What reports can call a kernel of this `release`, the shortest name first.
    pub fn labels(&self, release: &str) -> [String; 3] {
        let short = self.short_name().unwrap_or_else(|| release.to_owned());
        [short, release.to_owned(), self.to_string()]
    }

    /// The name that the user gave the kernel, unless it is one that every kernel has.
    fn short_name(&self) -> Option<String> {
        let path = match self {
            Self::Debian { .. } => return Some(self.to_string()),
            Self::Url { url, .. } => PathBuf::from(url.split('?').next()?),
            Self::Path(path) => std::path::absolute(path).ok()?,
        };
        let name = tree_of(&path).unwrap_or(&path).file_name()?.to_str()?;
        let name = name.trim_end_matches(".deb").trim_end_matches(".bzImage");
        let generic = ["bzImage", "vmlinuz", "linux-image-"];
        (!generic.iter().any(|start| name.starts_with(start))).then(|| name.to_owned())
    }
}

/// The build tree that `image` lies in.
pub fn tree_of(image: &Path) -> Option<&Path> {
    let in_tree = image.ends_with(IMAGE_IN_TREE) || image.ends_with("arch/x86_64/boot/bzImage");
    image.ancestors().nth(Path::new(IMAGE_IN_TREE).components().count()).filter(|_| in_tree)
}

impl FromStr for Source {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if let Some(version) = text.strip_prefix("debian:") {
            if !version.contains('.') || !version.split('.').all(number) {
                return Err(Error::input(format!("`{version}` is not a kernel version"))
                    .help("write it like debian:6.12 or debian:6.1"));
            }
            Ok(Self::Debian { version: version.to_owned() })
        } else if text.contains("://") {
            let (url, sha256) = text.split_once("#sha256=").ok_or_else(|| {
                Error::input("a kernel's URL needs a SHA-256")
                    .help("write URL#sha256=HEX, with the digits that `sha256sum` prints")
            })?;
            Ok(Self::Url { url: url.to_owned(), sha256: sha256.to_owned() })
        } else if Path::new(text).exists() {
            Ok(Self::Path(text.into()))
        } else {
            Err(Error::input(format!("there is no kernel `{text}`")).help(FORMS))
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Debian { version } => write!(f, "debian:{version}"),
            Self::Url { url, sha256 } => write!(f, "{url}#sha256={sha256}"),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_prints_as_it_was_written() {
        for text in ["debian:6.12", "debian:6.12.111", "https://example.org/k#sha256=ab", "."] {
            assert_eq!(text.parse::<Source>().unwrap().to_string(), text);
        }
        for text in ["debian:", "debian:6", "debian:6.*", "https://example.org/k", "6.12", ""] {
            assert_eq!(text.parse::<Source>().unwrap_err().exit_code(), 2, "{text}");
        }
    }

    #[test]
    fn a_short_name_is_the_part_that_the_user_chose() {
        let name = |path: &str| Source::Path(path.into()).short_name();
        assert_eq!(name("/k/patched.bzImage").unwrap(), "patched");
        assert_eq!(name("/k/net-next/").unwrap(), "net-next");
        assert_eq!(name("/k/net-next/arch/x86/boot/bzImage").unwrap(), "net-next");
        assert_eq!(name("/boot/vmlinuz-6.12.1"), None);
        assert_eq!(name("linux-image-6.12.1_amd64.deb"), None);
    }
}
