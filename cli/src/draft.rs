//! An HTML file that is being written. An earlier one stays whole until the new one takes its place,
//! and no other kind of file is ever replaced.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;
use wattcommons_feedback::bad_input;

const DOCTYPE: &str = "<!doctype html>";

pub struct HtmlDraft {
    path: PathBuf,
    file: NamedTempFile,
}

impl HtmlDraft {
    /// Checks that `path` may be replaced, and opens a temporary file beside it. `option` is the
    /// flag that gave the path, for error messages.
    pub fn start(path: &Path, option: &str) -> Result<Self> {
        let name = path.display();
        if path.exists() && !path.is_file() {
            return Err(bad_input(format_args!(
                "{option} {name} is not a file: name one such as report.html"
            )));
        }
        if path.exists() && !is_replaceable(path) {
            return Err(bad_input(format_args!(
                "{option} {name} exists, and is not a page that Wattcommons wrote: name another file"
            )));
        }
        let folder = path.parent().filter(|it| *it != Path::new(""));
        let mut draft = tempfile::Builder::new();
        draft.permissions(Permissions::from_mode(0o666));
        let file = draft.tempfile_in(folder.unwrap_or(Path::new(".")));
        let file = file.map_err(|cause| {
            bad_input(match cause.kind() {
                ErrorKind::NotFound => {
                    format!("cannot write {name}: its folder does not exist. Check {option}")
                }
                kind => format!("cannot write {name}: {kind}. Check {option}"),
            })
        })?;
        Ok(Self {
            path: path.to_owned(),
            file,
        })
    }

    pub fn finish(mut self, text: &str) -> Result<()> {
        let written = self.file.write_all(text.as_bytes());
        let written = written.and_then(|()| Ok(self.file.persist(&self.path).map(drop)?));
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// Whether the file is empty, or an earlier report or study.
fn is_replaceable(path: &Path) -> bool {
    let attempt = || -> io::Result<bool> {
        let (mut file, mut text) = (File::open(path)?, String::new());
        (&file)
            .take(DOCTYPE.len() as u64)
            .read_to_string(&mut text)?;
        if text == DOCTYPE {
            file.read_to_string(&mut text)?;
        }
        Ok(text.is_empty()
            || text
                .rsplit_once("<footer")
                .is_some_and(|(_, it)| it.contains("Wattcommons")))
    };
    attempt().unwrap_or(false)
}
