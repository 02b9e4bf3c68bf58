//! Starting a flow's commands: their node, their user, their folders and their environment.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, User};

use crate::error::{Error, Result};
use crate::lab;
use crate::plan::{self, Run};
use crate::sys::confine::confine;
use crate::sys::process::Process;
use crate::sys::program::{is_runnable, search};
use crate::sys::user::{FileRights, Switch};
use crate::target::Target;
use crate::traffic::context::FlowContext;

pub const OUTPUT_FILE: &str = "output.txt";
/// The folder for a command's qlogs. Each command has its own, since both ends of a connection may
/// give their logs the same name.
pub const LOGS_FOLDER: &str = "logs";
pub const NUMBERS_FILE: &str = "metrics.json";
/// The bits that let everybody write to a folder, and nobody remove another's file.
const OPEN_TO_ALL: u32 = 0o1002;

/// Fails unless this machine has the programs and the user that a command of `run` names.
pub fn check_command(run: &Run, command: &plan::Command) -> Result<()> {
    let folder = run.working_folder().unwrap_or(Path::new(""));
    for (index, program) in command.lines().map(|words| &words[0]).enumerate() {
        let is_path = program.contains('/');
        // Only the first line's path is checked. A second line follows a `setup`, which may be what
        // makes its program.
        let exists = if is_path {
            index > 0 || is_runnable(&folder.join(program))
        } else {
            search(program, &[]).is_some()
        };
        if !exists {
            return Err(Error::machine(format!("there is no program `{program}`"))
                .help("install it, or give its path"));
        }
    }
    if let Some(name) = &command.user {
        find_user(name)?;
    }
    Ok(())
}

pub fn find_user(name: &str) -> Result<User> {
    let found = match name.parse() {
        Ok(number) => User::from_uid(nix::unistd::Uid::from_raw(number)),
        Err(_) => User::from_name(name),
    };
    found.ok().flatten().ok_or_else(|| {
        Error::machine(format!("this machine has no user `{name}`"))
            .help("every machine has `nobody`")
    })
}

/// The folder that the commands of the run in `folder` share, and that is not stored.
fn scratch(folder: &Path) -> PathBuf {
    // `/out` is where a guest sees the run's folder. A guest keeps scratch files to itself, so that
    // they end with it. On the host they lie in the run's folder, so that what a killed run leaves
    // is cleared with that folder.
    if Target::here().is_guest() && folder == Path::new("/out") {
        return "/tmp/scratch".into();
    }
    folder.join(".scratch")
}

/// Removes the scratch folder, and takes back the permission that [`command`] gave other users to
/// write to the run's folder. All commands must have ended.
pub fn tidy_up(folder: &Path, had_user: bool) {
    if scratch(folder).starts_with(folder) {
        let _ = fs::remove_dir_all(scratch(folder));
    }
    if had_user
        && let Ok(mode) = fs::metadata(folder).map(|it| it.permissions().mode())
        && mode & OPEN_TO_ALL == OPEN_TO_ALL
    {
        let _ = fs::set_permissions(folder, Permissions::from_mode(mode & !OPEN_TO_ALL));
    }
}

/// One of a flow's commands, ready to be spawned. What it prints is added to the flow's output.
pub fn command(
    context: FlowContext<'_>,
    user: Option<&User>,
    argv: &[String],
) -> io::Result<Command> {
    let FlowContext { lab, run, folder, flow, .. } = context;
    let output_path = folder.join(context.file(OUTPUT_FILE));
    let output = File::options().create(true).append(true).open(&output_path)?;
    let logs = folder.join(context.file(LOGS_FOLDER));
    let scratch = scratch(folder);
    fs::create_dir_all(&logs)?;
    fs::create_dir_all(&scratch)?;

    let mut command = Command::new(&argv[0]);
    command.args(&argv[1..]).process_group(0).stdin(Stdio::null());
    command.stdout(output.try_clone()?).stderr(output);
    if let Some(working_folder) = run.working_folder() {
        command.current_dir(working_folder).env("PWD", working_folder);
    }
    let mut view = lab::view(lab, flow.from)?;
    if let Some(user) = user {
        // The ideal clock's guest can write to none of the host's files but the run's own.
        let rights = if Target::here().is_ideal() { FileRights::All } else { FileRights::Reading };
        let switch = Switch::to(user, rights);
        if let Switch::Real { uid, gid, rights: FileRights::Reading } = switch {
            nix::unistd::chown(&output_path, Some(uid), Some(gid))?;
            nix::unistd::chown(&logs, Some(uid), Some(gid))?;
            // The run's folder is opened to all and not given to this user, because another command
            // may have another user.
            let mode = fs::metadata(folder)?.permissions().mode();
            fs::set_permissions(folder, Permissions::from_mode(mode | OPEN_TO_ALL))?;
        }
        fs::set_permissions(&scratch, Permissions::from_mode(0o1777))?;
        command.env("USER", &user.name).env("LOGNAME", &user.name).env("HOME", &scratch);
        view.user = Some(switch);
    }
    let point = Vec::from_iter(run.point.iter().map(|(key, value)| format!("{key}={value}")));
    command.env("TESTBED_RUN_DIR", folder).env("QLOGDIR", logs).env("TESTBED_SCRATCH", scratch);
    command.env("TESTBED_METRICS", folder.join(context.file(NUMBERS_FILE)));
    command.env("TESTBED_VARIANT", &run.variant).env("TESTBED_POINT", point.join(", "));
    command.env("TESTBED_SEED", run.seed.to_string()).envs(&run.system.env);
    confine(&mut command, view)?;
    Ok(command)
}

/// Runs a setup to its end, and returns how it failed, if it did. A daemon that the setup has
/// started lives on.
pub fn set_up(mut command: Command) -> io::Result<Option<String>> {
    let mut child = command.spawn()?;
    let limit = plan::Command::SETUP_TIME;
    if Process::open(child.id() as i32)?.ends_within(limit) {
        let status: ExitStatus = child.wait()?;
        return Ok(if status.success() { None } else { Some(status.to_string()) });
    }
    killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL)?;
    child.wait()?;
    Ok(Some(format!("not done after {} s", limit.as_secs())))
}
