//! Checks each crate against the "Must not know" column of the architecture page.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::source::Modules;

/// A crate of the product.
pub struct Crate {
    /// The crate's own dependencies: a folder for one of ours, and a name for any other.
    dependencies: Vec<String>,
    pub modules: Modules,
}

/// Reads the product's crates, by their folders. The root package is `cli`.
pub fn crates(root: &Path) -> BTreeMap<String, Crate> {
    let manifest = |folder: &str| -> toml::Table {
        let text = fs::read_to_string(root.join(folder).join("Cargo.toml"));
        text.unwrap().parse().unwrap()
    };
    let workspace = manifest("");
    let folder_of = |name: &String| {
        let declared = workspace["workspace"]["dependencies"].get(name);
        let folder = declared.and_then(|it| it.get("path")?.as_str());
        folder.unwrap_or(name).to_owned()
    };
    let mut folders = vec!["cli".to_owned()];
    for group in ["services", "shared"] {
        let entries = fs::read_dir(root.join(group)).into_iter().flatten();
        folders.extend(entries.map(|it| format!("{group}/{}", it.unwrap().file_name().display())));
    }
    let read = |folder: String| {
        let manifest = manifest(if folder == "cli" { "" } else { &folder });
        let names = manifest.get("dependencies").and_then(|it| it.as_table());
        let names = names.into_iter().flat_map(toml::Table::keys);
        let read = Crate {
            dependencies: names.map(folder_of).collect(),
            modules: Modules::read(&root.join(&folder).join("src")),
        };
        (folder, read)
    };
    folders.into_iter().map(read).collect()
}

/// Describes each way in which the crates contradict the page.
pub fn breaches(page: &str, crates: &BTreeMap<String, Crate>) -> Vec<String> {
    let (listed, words) = (table(page, "Crate"), table(page, "Word"));
    let unlisted = crates.keys().filter(|it| !listed.contains_key(*it));
    let mut found: Vec<_> = unlisted
        .map(|folder| format!("{folder} is not in the table of crates"))
        .collect();
    for (folder, [_, forbidden]) in &listed {
        let Some(own) = crates.get(folder) else {
            found.push(format!("{folder} is in the table, but is no crate"));
            continue;
        };
        let row = |folder: &str| page.find(&format!("\n| `{folder}` |"));
        let later = own.dependencies.iter().filter(|it| row(it) > row(folder));
        found.extend(later.map(|it| format!("{folder} uses {it}, which stands below it")));
        for word in forbidden.to_lowercase().split(", ") {
            let Some([links, names]) = words.get(word) else {
                found.push(format!("the page does not define \"{word}\""));
                continue;
            };
            let linked = linked(folder, crates);
            let links = code(links).filter(|it| linked.contains(it));
            found.extend(links.map(|it| format!("{folder} must not know {word}, but links {it}")));
            for (module, name) in uses(&own.modules, names) {
                found.push(format!(
                    "{folder} must not know {word}, but `{module}` uses `{name}`"
                ));
            }
        }
    }
    found
}

/// Returns the rows of the three-column table with this first heading, by their first cell.
fn table<'a>(page: &'a str, heading: &str) -> BTreeMap<String, [&'a str; 2]> {
    let start = format!("| {heading} |");
    let lines = page.lines().skip_while(|line| !line.starts_with(&start));
    let rows = lines.take_while(|line| line.starts_with('|')).skip(2);
    rows.map(|row| {
        let cells: Vec<&str> = row.split('|').map(str::trim).collect();
        let key = cells[1].trim_matches('`').to_lowercase();
        (key, [cells[2], cells[3]])
    })
    .collect()
}

/// Returns the parts of a cell that stand between backticks.
fn code(cell: &str) -> impl Iterator<Item = &str> {
    cell.split('`').skip(1).step_by(2)
}

/// Returns what a crate links, directly or through our other crates.
fn linked<'a>(folder: &str, crates: &'a BTreeMap<String, Crate>) -> BTreeSet<&'a str> {
    let mut linked = BTreeSet::new();
    let mut open: Vec<&String> = crates[folder].dependencies.iter().collect();
    while let Some(next) = open.pop() {
        if linked.insert(next.as_str()) {
            open.extend(crates.get(next).iter().flat_map(|it| &it.dependencies));
        }
    }
    linked
}

/// Returns each module that uses one of the names in the cell, with that name.
fn uses<'a>(modules: &Modules, names: &'a str) -> Vec<(String, &'a str)> {
    let mut found = Vec::new();
    for name in code(names) {
        let wanted: Vec<&str> = name.split("::").collect();
        for (path, module) in &modules.0 {
            let mut parts = module.paths.iter().flat_map(|it| it.windows(wanted.len()));
            if parts.any(|part| part == wanted) {
                found.push(([&["crate".into()], &path[..]].concat().join("::"), name));
            }
        }
    }
    found
}
