//! Checks the source against `docs/architecture.md`: what each crate must not know, and that no
//! crate has modules that import each other in a circle.

mod circles;
mod layers;
mod source;

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use source::Modules;

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

#[test]
fn no_crate_knows_what_it_must_not() {
    let page = fs::read_to_string(repository().join("docs/architecture.md")).unwrap();
    let found = layers::breaches(&page, &layers::crates(&repository()));
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

#[test]
fn no_crate_has_a_circle() {
    let mut found = Vec::new();
    for (folder, read) in layers::crates(&repository()) {
        let circles = circles::find(&read.modules).into_iter();
        found.extend(circles.map(|circle| format!("{folder}: {circle}")));
    }
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    // `a` always uses `b`. Each case is the text of `b`, and whether it closes a circle.
    let cases = [
        ("", false),
        ("use crate::a::A;", true),
        ("use super::{c::C, a::{self as first}};", true),
        ("use crate::Exported;", true),
        ("fn f() { assert!(crate::a::holds()); }", true),
        ("use crate::c::C;", true),
        ("mod inner;", true),
        ("use crate::*;", true),
        ("use crate::Root;", false),
        (
            "// use crate::a::A;\nconst A: &str = \"crate::a::A\";",
            false,
        ),
        ("#[cfg(test)] mod tests { use crate::a::A; }", false),
    ];
    for (b, is_circle) in cases {
        let root = "mod a; mod b; mod c; pub use a::A as Exported; struct Root;";
        let folder = folder_with(&[
            ("lib.rs", root),
            ("a.rs", "use crate::b::B;"),
            ("b.rs", b),
            ("b/inner.rs", "use super::super::a::A;"),
            ("c.rs", "use crate::a::A;"),
        ]);
        let found = circles::find(&Modules::read(folder.path()));
        assert_eq!(!found.is_empty(), is_circle, "{b}: {found:?}");
    }
}

#[test]
fn each_breach_of_the_page_is_named() {
    let root = "[workspace.dependencies]\nstore = { path = 'shared/store' }";
    let folder = folder_with(&[
        ("Cargo.toml", root),
        ("cli/src/main.rs", ""),
        (
            "shared/rules/Cargo.toml",
            "dependencies.store.workspace = true",
        ),
        ("shared/rules/src/lib.rs", "use std::{fmt, fs::File};"),
        ("shared/store/Cargo.toml", "dependencies.sled = '1'"),
        ("shared/store/src/lib.rs", ""),
    ]);
    let page = "\
| Crate | Job | Must not know |
|---|---|---|
| `shared/gone` | | Files |
| `shared/rules` | | Storage, files |
| `shared/store` | | Files, magic |

| Word | Links | Names |
|---|---|---|
| Storage | `sled` | |
| Files | | `std::fs` |
";
    assert_eq!(
        layers::breaches(page, &layers::crates(folder.path())),
        [
            "cli is not in the table of crates",
            "shared/gone is in the table, but is no crate",
            "shared/rules uses shared/store, which stands below it",
            "shared/rules must not know storage, but links sled",
            "shared/rules must not know files, but `crate` uses `std::fs`",
            "the page does not define \"magic\"",
        ]
    );
}
