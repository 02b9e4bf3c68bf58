//! `testbed init`

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use include_dir::{Dir, File, include_dir};

use super::{note, print};
use crate::error::{Context, Result};

// build.rs watches these folders, so that a new file is embedded too.
static EXAMPLES: [(&str, Dir); 3] = [
    ("topologies", include_dir!("$CARGO_MANIFEST_DIR/topologies")),
    ("experiments", include_dir!("$CARGO_MANIFEST_DIR/experiments")),
    ("examples", include_dir!("$CARGO_MANIFEST_DIR/examples")),
];
static PLAYBOOKS: (&str, Dir) = ("ansible", include_dir!("$CARGO_MANIFEST_DIR/ansible"));

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Where to write topologies/, experiments/ and examples/
    #[arg(default_value = ".", value_hint = clap::ValueHint::DirPath)]
    dir: PathBuf,
    /// Also writes ansible/, the playbooks for fleets and for building kernels
    #[arg(long)]
    ansible: bool,
    /// Replaces files that differ from the bundled ones
    #[arg(long)]
    force: bool,
}

pub fn run(args: Args) -> Result<()> {
    let mut folders = Vec::from_iter(&EXAMPLES);
    if args.ansible {
        folders.push(&PLAYBOOKS);
    }
    let mut written = 0;
    for (name, folder) in folders {
        for file in files(folder) {
            let path = args.dir.join(name).join(file.path());
            let shown = path.strip_prefix(".").unwrap_or(&path).display();
            if path.is_file() && fs::read(&path).is_ok_and(|bytes| bytes == file.contents()) {
                continue;
            }
            if path.symlink_metadata().is_ok() && !args.force {
                note(format_args!("kept {shown}, which differs; --force replaces it"));
                continue;
            }
            write(&path, file.contents())
                .or_input(format!("cannot write {shown}"))
                .map_err(|error| error.help("name a folder that you can write to"))?;
            print(format!("{shown}\n"))?;
            written += 1;
        }
    }
    let quickstart = args.dir.join("experiments/quickstart.yaml");
    note(format_args!(
        "wrote {written} {}; try `testbed run {} --clock ideal`",
        if written == 1 { "file" } else { "files" },
        quickstart.strip_prefix(".").unwrap_or(&quickstart).display()
    ));
    Ok(())
}

/// The bundled topologies.
pub(super) fn topologies() -> &'static Dir<'static> {
    &EXAMPLES[0].1
}

/// Every file in and below `folder`.
fn files(folder: &'static Dir) -> Vec<&'static File<'static>> {
    folder.files().chain(folder.dirs().flat_map(files)).collect()
}

/// Writes the whole file or none of it, so that a full disk leaves nothing that looks edited.
fn write(path: &Path, contents: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    // A script must be executable. The umask narrows both modes.
    let mode = if contents.starts_with(b"#!") { 0o777 } else { 0o666 };
    let mut file =
        tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
    file.write_all(contents)?;
    file.persist(path)?;
    Ok(())
}
