//! A temporary folder in which `wattcommons` runs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::{DAY, TOWN};

pub struct Scratch(TempDir);

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

/// A file of `examples/`, quoted for a command line.
pub fn example(name: &str) -> String {
    let path = format!("{}/examples/{name}", env!("CARGO_MANIFEST_DIR"));
    shlex::try_quote(&path).unwrap().into_owned()
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Makes a scratch folder with a generated community in `town/`, which has every kind of
    /// device.
    pub fn with_town(homes: usize, days: usize) -> Self {
        let scratch = Self::new();
        scratch.ok(&format!(
            "init town --date {DAY} --days {days} --homes {homes} --devices mixed --seed 3"
        ));
        scratch
    }

    /// Writes a copy of the town's file with another mechanism and more `[market]` lines. Every
    /// home consents to disclosing its responses.
    pub fn town_under(&self, mechanism: &str, lines: &str) -> String {
        let (homes, file) = ("town/households.toml", format!("town/{mechanism}.toml"));
        if !self.read(homes).contains("disclose") {
            let consent = "[[household]]\ndisclose = [\"stackelberg\", \"reverse-stackelberg\"]\n";
            self.write(homes, self.read(homes).replace("[[household]]\n", consent));
        }
        self.copy(TOWN, &file);
        self.edit(
            &file,
            "\"best-response\"",
            &format!("\"{mechanism}\"\n{lines}\n"),
        );
        file
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    /// Writes a file atomically, so that a running service sees the old file or the new one, and
    /// never a part.
    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        let (path, part) = (self.path(name), self.path(".part"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&part, text).unwrap();
        fs::rename(part, path).unwrap();
    }

    pub fn copy(&self, from: &str, to: &str) {
        self.write(to, fs::read(self.path(from)).unwrap());
    }

    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        let text = self.read(name);
        assert!(text.contains(old), "{name} lacks {old:?}");
        self.write(name, text.replacen(old, new, 1));
    }

    pub fn remove(&self, folder: &str) {
        fs::remove_dir_all(self.path(folder)).unwrap();
    }

    /// Builds a `wattcommons` command. `line` is split into arguments as a shell would split it.
    pub fn command(&self, line: &str) -> Command {
        self.program(env!("CARGO_BIN_EXE_wattcommons"), line)
    }

    pub fn program(&self, program: &str, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(shlex::split(line).unwrap());
        command.current_dir(self.root()).stdin(Stdio::null());
        // The developer's own settings must not point a test at a real service.
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("WATTCOMMONS_")) {
            command.env_remove(name);
        }
        command.env_remove("RUST_LOG");
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        Ran::of(self.command(line))
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!(ran.code, Some(0), "{line}\n{}{}", ran.out, ran.err);
        ran.out
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Runs a command, and checks that it exits with `code` and that its error holds each of
    /// `words`.
    #[track_caller]
    pub fn fails(&self, line: &str, code: i32, words: &[&str]) -> Ran {
        let ran = self.run(line);
        assert_eq!(ran.code, Some(code), "{line}\n{}{}", ran.out, ran.err);
        for word in words {
            assert!(ran.err.contains(word), "{line}: no {word:?} in {}", ran.err);
        }
        ran
    }
}

impl Ran {
    pub fn of(mut command: Command) -> Self {
        let output = command.output().unwrap();
        Self {
            code: output.status.code(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }
}
