//! Starts what `setup` wrote as systemd would, but with no confinement. `scripts/check-server` uses the real one.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use crate::support::{Process, Ran, Scratch};

/// Returns the command of a unit's `key`, after making the folders that the unit asks for.
fn command(scratch: &Scratch, unit: &str, key: &str) -> Option<Command> {
    let (template, id) = unit
        .split_once('@')
        .map_or((unit.to_owned(), ""), |(name, id)| (format!("{name}@"), id));
    let text = scratch
        .read(&format!("root/etc/systemd/system/{template}.service"))
        .replace("%i", id);
    let pairs = |text: &str| {
        let pairs = text
            .lines()
            .filter(|it| !it.starts_with('#'))
            .filter_map(|it| it.split_once('='));
        BTreeMap::from_iter(pairs.map(|(key, value)| (key.to_owned(), value.to_owned())))
    };
    let unit = pairs(&text);
    for (key, base) in [("StateDirectory", "var/lib"), ("RuntimeDirectory", "run")] {
        unit.get(key)
            .iter()
            .for_each(|it| fs::create_dir_all(scratch.path(&format!("root/{base}/{it}"))).unwrap());
    }
    let settings = unit
        .get("EnvironmentFile")
        .map(|it| pairs(&fs::read_to_string(it).unwrap()))
        .unwrap_or_default();
    let mut line = unit.get(key)?.clone();
    for (name, value) in &settings {
        line = line.replace(&format!("${{{name}}}"), value).replace(
            &format!("${name}_OPTIONS"),
            settings.get(&format!("{name}_OPTIONS")).map_or("", |it| it),
        );
    }
    let (program, arguments) = line.split_once(' ').unwrap();
    // Whatever it is pointed at under /etc must be in its view.
    for path in arguments
        .split([' ', '='])
        .filter(|it| it.contains("/etc/wattcommons/"))
    {
        assert!(
            unit["BindReadOnlyPaths"]
                .split(' ')
                .any(|it| path.starts_with(it)),
            "{path}"
        );
    }
    let mut command = scratch.program(program, arguments);
    command.envs(settings);
    Some(command)
}

#[track_caller]
pub fn run(scratch: &Scratch, unit: &str, key: &str) {
    if let Some(ran) = command(scratch, unit, key).map(Ran::of) {
        assert_eq!(ran.code, Some(0), "{ran:?}");
    }
}

pub fn start(scratch: &Scratch, unit: &str) -> Process {
    run(scratch, unit, "ExecStartPre");
    Process::start(
        command(scratch, unit, "ExecStart").unwrap(),
        scratch.path(&format!("{unit}.log")),
    )
}
