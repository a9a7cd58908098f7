//! Finds modules that import each other in a circle.
//!
//! A module and its children count as one, since a child file only holds a part of its parent. So
//! the check is among siblings, at every depth.

use std::collections::{BTreeMap, BTreeSet};

use crate::source::Modules;

/// For each module, the siblings that it imports, each with one import as an example.
type Imports = BTreeMap<String, BTreeMap<String, String>>;

/// Describes each import that is part of a circle.
pub fn find(modules: &Modules) -> Vec<String> {
    let (mut imports, mut found) = (Imports::new(), Vec::new());
    for (from, module) in &modules.0 {
        for path in &module.paths {
            let to = modules.owner(from, path);
            if to != *from && path.last().is_some_and(|last| last == "*") {
                let glob = path.join("::");
                found.push(format!("`use {glob}` could hide a circle: list the names"));
            }
            if let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) {
                let siblings = imports.entry(from[..=fork].join("::")).or_default();
                let example = format!("`{}` uses `{}`", from.join("::"), path.join("::"));
                siblings.entry(to[..=fork].join("::")).or_insert(example);
            }
        }
    }
    for (from, siblings) in &imports {
        for (to, example) in siblings {
            if reaches(&imports, to, from) {
                found.push(format!("{example}, and `{to}` leads back to `{from}`"));
            }
        }
    }
    found
}

fn reaches(imports: &Imports, start: &String, goal: &String) -> bool {
    let (mut open, mut seen) = (vec![start], BTreeSet::new());
    while let Some(module) = open.pop() {
        if seen.insert(module) {
            open.extend(imports.get(module).into_iter().flat_map(BTreeMap::keys));
        }
    }
    seen.contains(goal)
}
