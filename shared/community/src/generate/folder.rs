//! Writes a set of files into a folder: all of them, or none.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::InputError;

/// A folder being written. Files go into a temporary subfolder, and are moved in once all are
/// complete. Dropping it before `finish` undoes its work.
pub(super) struct StagedFolder {
    dir: PathBuf,
    staging: Option<TempDir>,
    names: Vec<&'static str>,
    moved: Vec<PathBuf>,
    /// The folders that did not exist before, innermost first.
    created: Vec<PathBuf>,
}

impl StagedFolder {
    pub fn new(dir: &Path) -> Result<Self, InputError> {
        let dir = match dir.as_os_str().is_empty() {
            true => Path::new("."),
            false => dir,
        };
        refuse_existing(&dir.join("community.toml"))?;
        let missing = dir.ancestors().take_while(|dir| !dir.exists());
        let mut folder = Self {
            dir: dir.to_owned(),
            staging: None,
            names: Vec::new(),
            moved: Vec::new(),
            created: missing.map(Path::to_owned).collect(),
        };
        let staging = fs::create_dir_all(dir).and_then(|()| TempDir::new_in(dir));
        folder.staging = Some(staging.map_err(|error| unwritable(dir, &error))?);
        Ok(folder)
    }

    pub fn add(
        &mut self,
        name: &'static str,
        write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), InputError> {
        let target = self.dir.join(name);
        refuse_existing(&target)?;
        self.names.push(name);
        File::create(self.staged(name))
            .and_then(|file| {
                let mut out = BufWriter::new(file);
                write(&mut out).and_then(|()| out.flush())
            })
            .map_err(|error| unwritable(&target, &error))
    }

    pub fn add_text(&mut self, name: &'static str, text: &str) -> Result<(), InputError> {
        self.add(name, |out| out.write_all(text.as_bytes()))
    }

    /// Moves the files in, in the order that they were added.
    pub fn finish(mut self) -> Result<(), InputError> {
        for name in &self.names {
            let target = self.dir.join(name);
            refuse_existing(&target)?;
            fs::rename(self.staged(name), &target).map_err(|error| unwritable(&target, &error))?;
            self.moved.push(target);
        }
        self.moved.clear();
        self.created.clear();
        Ok(())
    }

    fn staged(&self, name: &str) -> PathBuf {
        let staging = self.staging.as_ref();
        staging.map_or(&*self.dir, TempDir::path).join(name)
    }
}

impl Drop for StagedFolder {
    /// Removes what was written. Failures are ignored, because the error that caused the early drop
    /// is the one to report.
    fn drop(&mut self) {
        self.staging = None;
        for file in &self.moved {
            let _ = fs::remove_file(file);
        }
        for dir in &self.created {
            let _ = fs::remove_dir(dir);
        }
    }
}

fn refuse_existing(path: &Path) -> Result<(), InputError> {
    match path.symlink_metadata() {
        Ok(_) => Err(InputError::in_file(
            path,
            "already exists, and will not be overwritten: choose another folder",
        )),
        Err(_) => Ok(()),
    }
}

fn unwritable(path: &Path, error: &io::Error) -> InputError {
    InputError::in_file(
        path,
        format_args!("cannot be written: {error}: choose another folder"),
    )
}
