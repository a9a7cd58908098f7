//! Lists the files in `languages/`, so that a new language needs no code.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=languages");
    let mut entries = Vec::new();
    for entry in fs::read_dir("languages")? {
        let path = entry?.path();
        if let Some(code) = path
            .file_stem()
            .filter(|_| path.extension().is_some_and(|it| it == "toml"))
        {
            entries.push(format!("({code:?}, {:?})", fs::read_to_string(&path)?));
        }
    }
    entries.sort();
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    fs::write(
        Path::new(&out).join("files.rs"),
        format!("&[{}]", entries.join(",")),
    )
}
