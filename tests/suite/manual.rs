//! The manual is true: its commands run and print what it shows, and its links lead somewhere.
//! `docs/developer/manual.md` tells an author how to write a page that passes.

mod links;
mod output;
mod page;
mod session;
mod usage;

use std::sync::Mutex;
use std::thread;

use page::Page;

const BINARY: &str = env!("CARGO_BIN_EXE_wattcommons");
const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn every_console_block_prints_what_it_shows() {
    check_each_page(session::faults);
}

#[test]
fn every_command_that_is_not_run_is_accepted() {
    check_each_page(usage::faults);
}

#[test]
fn every_link_resolves() {
    let pages = page::all();
    assert_none(pages.iter().flat_map(|it| links::broken(it, &pages)));
}

#[test]
fn every_page_is_reachable_from_the_readme() {
    assert_none(links::unreachable(&page::all()));
}

/// Checks one page on each core, and reports the faults of all pages together.
fn check_each_page(faults_of: fn(&Page) -> Vec<String>) {
    let waiting = Mutex::new(page::all());
    let next_page = || waiting.lock().unwrap().pop();
    let faults = Mutex::new(Vec::new());
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(page) = next_page() {
                    let found = faults_of(&page);
                    faults.lock().unwrap().extend(found);
                }
            });
        }
    });
    assert_none(faults.into_inner().unwrap());
}

fn assert_none(faults: impl IntoIterator<Item = String>) {
    let mut faults: Vec<String> = faults.into_iter().collect();
    faults.sort();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n\n"));
}
