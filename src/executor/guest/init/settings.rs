//! Applies the machine-wide part of a variant: modules, their parameters and sysctls.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use super::system;
use crate::error::{Context, Error, Result};
use crate::executor::compile::UserModule;
use crate::executor::guest::protocol::Request;
use crate::executor::kernel::modules::Index;
use crate::plan::SystemSettings;
use crate::sys::namespace::Namespace;
use crate::sys::sysctl;
use crate::sys::vm::load_module;

/// Loads the user's modules, and sets the parameters of any module. This comes before Linux's own
/// modules are loaded, so that one of the user's can stand in for one of those.
pub fn load_modules(request: &Request, settings: &mut SystemSettings) -> Result<()> {
    for module in &request.user_modules {
        for name in &module.depends {
            system::load(&request.modules, name)?;
        }
        load_user_module(module, &arguments(settings, &module.name))?;
    }
    settings.modules.clear();
    for (name, value) in &settings.module_params {
        let (module, parameter) = name.rsplit_once('.').unwrap_or_default();
        set_parameter(&request.modules, module, parameter, value, &arguments(settings, module))
            .map_err(|error| error.during(format_args!("cannot set {name} to `{value}`")))?;
    }
    settings.applied.extend(std::mem::take(&mut settings.module_params));
    Ok(())
}

/// A module's parameters, as it takes them while it loads.
fn arguments(settings: &SystemSettings, module: &str) -> String {
    let as_argument = |(name, value): (&String, &String)| {
        Some(format!("{}=\"{value}\" ", name.strip_prefix(module)?.strip_prefix('.')?))
    };
    settings.module_params.iter().filter_map(as_argument).collect()
}

fn load_user_module(module: &UserModule, arguments: &str) -> Result<()> {
    let Err(cause) = fs::read(&module.path).and_then(|image| load_module(&image, arguments)) else {
        return Ok(());
    };
    let error = Error::input(format!("the kernel refuses the module {}: {cause}", module.name));
    Err(match cause.kind() {
        ErrorKind::AlreadyExists => error.help(
            "the kernel already has a module or an algorithm of that name; rename yours, or change \
             the kernel's own with --patch",
        ),
        _ if !arguments.is_empty() => error.help("check the values of its `module_params`"),
        _ => error,
    })
}

/// Sets the parameter `name` of a module. The module is first loaded with `load_arguments`, which
/// hold all of its parameters.
fn set_parameter(
    index: &Index,
    module: &str,
    name: &str,
    value: &str,
    load_arguments: &str,
) -> Result<()> {
    system::load_with(index, module, load_arguments)?;
    let listing = |folder: &Path| {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        entries.map(|it| it.file_name().to_string_lossy().into_owned()).collect::<Vec<_>>()
    };
    let folder = Path::new("/sys/module").join(module);
    if !folder.exists() {
        let known = [listing(Path::new("/sys/module")), index.names().map(Into::into).collect()];
        return Err(Error::input("the kernel has no such module").suggest(module, known.concat()));
    }
    let path = folder.join("parameters").join(name);
    let Ok(data) = fs::metadata(&path) else {
        return Err(Error::input("the module has no such parameter")
            .suggest(name, listing(&folder.join("parameters"))));
    };
    if !data.permissions().readonly() {
        return fs::write(path, value).or_input("the kernel refuses it");
    }
    // A read-only parameter may have been given while the module loaded, or the kernel started.
    // Only a module that is not built in has an `initstate`.
    let was_loaded = folder.join("initstate").exists();
    if was_loaded || fs::read_to_string(&path).is_ok_and(|now| now.trim() == value) {
        return Ok(());
    }
    Err(Error::input("it is fixed once the kernel has started"))
}

/// Sets the machine-wide sysctls. Those that each node has for itself are left to the worker.
pub fn set_sysctls(settings: &mut SystemSettings) -> Result<()> {
    if settings.sysctls.is_empty() {
        return Ok(());
    }
    let all = std::mem::take(&mut settings.sysctls);
    // Which sysctls a network namespace has for itself shows only inside a new one.
    let split = || Ok(all.into_iter().partition(|(name, _)| sysctl::is_per_namespace(name)));
    let parts = Namespace::create().and_then(|namespace| namespace.inside(split));
    let (per_node, machine_wide) = parts.or_machine("cannot make a namespace")?;
    settings.sysctls = per_node;
    for (name, value) in machine_wide {
        let path = Path::new("/proc/sys").join(name.replace('.', "/"));
        if !path.is_file() {
            let beside =
                fs::read_dir(path.parent().unwrap_or(&path)).into_iter().flatten().flatten();
            let error = Error::input(format!("this kernel has no sysctl {name}"));
            let known = beside.map(|entry| entry.file_name().to_string_lossy().into_owned());
            return Err(error.suggest(name.rsplit('.').next().unwrap_or_default(), known));
        }
        sysctl::write_whole(&path, &value).or_input(format!("cannot set {name} to `{value}`"))?;
        settings.applied.insert(name, value);
    }
    Ok(())
}
