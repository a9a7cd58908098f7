//! Follows the manual's relative links.

use std::path::{Component, Path, PathBuf};

use super::REPOSITORY;
use super::page::Page;

/// A message for each link of `page` that names a missing file or heading.
pub fn broken(page: &Page, pages: &[Page]) -> Vec<String> {
    let resolves = |link: &str| {
        let Some((path, anchor)) = target(page, link) else {
            return true;
        };
        match (anchor, find(pages, &path)) {
            (None, _) => Path::new(REPOSITORY).join(path).exists(),
            (Some(anchor), Some(linked)) => linked.anchors.iter().any(|it| it == anchor),
            (Some(_), None) => false,
        }
    };
    let broken = page.links.iter().filter(|link| !resolves(&link.text));
    broken
        .map(|link| page.fault(link.line, &format!("broken link to {}", link.text)))
        .collect()
}

/// A message for each page to which no chain of links leads from the README.
pub fn unreachable(pages: &[Page]) -> Vec<String> {
    let mut unreached: Vec<&Page> = pages.iter().collect();
    let mut linked = vec![PathBuf::from("README.md")];
    while let Some(path) = linked.pop() {
        if let Some(index) = unreached.iter().position(|page| page.path == path) {
            let page = unreached.remove(index);
            let targets = page.links.iter().filter_map(|it| target(page, &it.text));
            linked.extend(targets.map(|(path, _)| path));
        }
    }
    let message = "no link leads here from the README";
    unreached.iter().map(|it| it.fault(1, message)).collect()
}

fn find<'a>(pages: &'a [Page], path: &Path) -> Option<&'a Page> {
    pages.iter().find(|page| page.path == path)
}

/// The path from the repository's root, and the anchor, that a link names. A web address has none.
fn target<'a>(page: &Page, link: &'a str) -> Option<(PathBuf, Option<&'a str>)> {
    if link.contains("://") {
        return None;
    }
    let (file, anchor) = match link.split_once('#') {
        Some((file, anchor)) => (file, Some(anchor)),
        None => (link, None),
    };
    let mut path = page.path.clone();
    if !file.is_empty() {
        path.pop();
    }
    for component in Path::new(file).components() {
        if component == Component::ParentDir && path.file_name().is_some() {
            path.pop();
        } else if component != Component::CurDir {
            path.push(component);
        }
    }
    Some((path, anchor))
}
