//! The data files in a folder.

use std::path::{Path, PathBuf};
use std::{fs, io};

/// Returns the files of a folder in order of name, or else the path itself.
pub fn data_files(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !fs::metadata(path)?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
    let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.is_file() && !is_clutter(path));
    paths.sort();
    Ok(paths)
}

/// Returns whether a file is one that editors and file managers leave in a folder.
fn is_clutter(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with(['.', '~'])
        || name.ends_with('~')
        || name.eq_ignore_ascii_case("desktop.ini")
        || name.eq_ignore_ascii_case("thumbs.db")
}
