//! What `--kernel` can name.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::error::{Error, Result};

pub const IMAGE_IN_TREE: &str = "arch/x86/boot/bzImage";
const FORMS: &str = "give a version such as debian:6.12 or linux:7.3.8, a tree, a tarball, a .deb, \
                     a bzImage or URL#sha256=HEX";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// The newest of Debian's cloud kernels whose version starts with these numbers, or the
    /// kernel that apt has for this whole release.
    Debian { version: String },
    /// The source package `linux-source-VERSION` of this machine's own distribution.
    Distribution { version: String },
    /// The source of exactly this release, from kernel.org.
    Release { version: String },
    /// The address of a package, an image or a source tarball.
    Url { url: String, sha256: String },
    /// A package, an image, a source tarball or a tree on this machine.
    Path(PathBuf),
}

impl Source {
    /// The image of the running kernel, if this user may read it.
    pub fn running() -> Option<Self> {
        Self::installed(Path::new("/"), &crate::run::environment::kernel_release())
    }

    /// The readable image of `release` under `root`. Arch and Fedora keep it with the modules, and
    /// on Ubuntu only root may read the one in `/boot`.
    fn installed(root: &Path, release: &str) -> Option<Self> {
        let places = [format!("boot/vmlinuz-{release}"), format!("lib/modules/{release}/vmlinuz")];
        let mut paths = places.into_iter().map(|place| root.join(place));
        paths.find(|path| std::fs::File::open(path).is_ok()).map(Self::Path)
    }

    /// What reports can call a kernel of this `release`, the shortest name first.
    pub fn labels(&self, release: &str) -> [String; 3] {
        let short = self.short_name().unwrap_or_else(|| release.to_owned());
        [short, release.to_owned(), self.to_string()]
    }

    /// The name that the user gave the kernel, unless it is a generic one such as `bzImage`.
    fn short_name(&self) -> Option<String> {
        let path = match self {
            Self::Debian { .. } | Self::Distribution { .. } | Self::Release { .. } => {
                return Some(self.to_string());
            }
            Self::Url { url, .. } => PathBuf::from(url.split('?').next()?),
            Self::Path(path) => std::path::absolute(path).ok()?,
        };
        let name = tree_of(&path).unwrap_or(&path).file_name()?.to_str()?;
        let name = name.split(".tar").next()?.trim_end_matches(".deb").trim_end_matches(".bzImage");
        let generic = ["bzImage", "vmlinuz", "linux-image-"];
        let is_generic = generic.iter().any(|start| name.starts_with(start));
        if is_generic { None } else { Some(name.to_owned()) }
    }
}

/// The build tree that `image` lies in.
pub fn tree_of(image: &Path) -> Option<&Path> {
    let in_tree = image.ends_with(IMAGE_IN_TREE) || image.ends_with("arch/x86_64/boot/bzImage");
    if !in_tree {
        return None;
    }
    image.ancestors().nth(Path::new(IMAGE_IN_TREE).components().count())
}

impl FromStr for Source {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_number = |part: &str| {
            !part.is_empty() && part.len() < 10 && part.bytes().all(|b| b.is_ascii_digit())
        };
        if let Some(version) = text.strip_prefix("debian:") {
            let (numbers, flavour) = version.split_once('-').unwrap_or((version, ""));
            let plain = flavour.bytes().all(|b| b.is_ascii_alphanumeric() || b"+-.".contains(&b));
            let numbers = numbers.split('+').next().unwrap_or_default();
            if !plain || !numbers.contains('.') || !numbers.split('.').all(is_number) {
                return Err(Error::input(format!("`{version}` is not a kernel version"))
                    .help("write it like debian:6.12 or debian:6.1"));
            }
            Ok(Self::Debian { version: version.to_owned() })
        } else if let Some((kind @ ("linux" | "distro"), version)) = text.split_once(':') {
            let parts: Vec<&str> = version.split('.').collect();
            if !(2..=3).contains(&parts.len()) || !parts.iter().all(|part| is_number(part)) {
                return Err(Error::input(format!("`{version}` is not a release of Linux")).help(
                    format!("write it like {kind}:7.3.8; for a release candidate, give its tree"),
                ));
            }
            Ok(match (kind, &parts[..]) {
                ("distro", _) => Self::Distribution { version: version.to_owned() },
                // The first release of a series has only two numbers on kernel.org.
                (_, [major, minor, "0"]) => Self::Release { version: format!("{major}.{minor}") },
                _ => Self::Release { version: version.to_owned() },
            })
        } else if text.contains("://") {
            let (url, sha256) = text.split_once("#sha256=").ok_or_else(|| {
                Error::input("a kernel's URL needs a SHA-256")
                    .help("write URL#sha256=HEX, with the digits that `sha256sum` prints")
            })?;
            Ok(Self::Url { url: url.to_owned(), sha256: sha256.to_owned() })
        } else if Path::new(text).exists() {
            Ok(Self::Path(text.into()))
        } else if text.contains('.') && text.split('.').all(is_number) {
            Err(Error::input(format!("there is no kernel `{text}`"))
                .help(format!("did you mean debian:{text}, or linux:{text}?")))
        } else {
            Err(Error::input(format!("there is no kernel `{text}`")).help(FORMS))
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Debian { version } => write!(f, "debian:{version}"),
            Self::Distribution { version } => write!(f, "distro:{version}"),
            Self::Release { version } => write!(f, "linux:{version}"),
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
        for text in ["linux:7.3.8", "linux:7.3", "distro:6.8.0"] {
            assert_eq!(text.parse::<Source>().unwrap().to_string(), text);
        }
        assert_eq!("linux:7.3.0".parse::<Source>().unwrap().to_string(), "linux:7.3");
        for text in ["linux:", "linux:7", "linux:7.4-rc1", "linux:../7.3", "distro:6.8.*"] {
            assert_eq!(text.parse::<Source>().unwrap_err().exit_code(), 2, "{text}");
        }
        for text in ["debian:", "debian:6", "debian:6.*", "https://example.org/k", "6.12", ""] {
            assert_eq!(text.parse::<Source>().unwrap_err().exit_code(), 2, "{text}");
        }
    }

    #[test]
    fn an_image_beside_the_modules_stands_in_for_one_in_boot_that_cannot_be_read() {
        let root = tempfile::tempdir().unwrap();
        let beside = root.path().join("lib/modules/7.0/vmlinuz");
        std::fs::create_dir_all(beside.parent().unwrap()).unwrap();
        assert_eq!(Source::installed(root.path(), "7.0"), None);
        std::fs::write(&beside, "").unwrap();
        assert_eq!(Source::installed(root.path(), "7.0"), Some(Source::Path(beside)));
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
