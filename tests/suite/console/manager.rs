//! A manager who is signed in to a served console, and the steps that every change takes.

use super::Served;
use super::browser::Browser;
use crate::month::{NOON, june};
use crate::support::Scratch;

pub struct Manager<'a> {
    pub scratch: &'a Scratch,
    pub served: Served,
    pub browser: Browser,
    /// Where the browser reaches the console.
    pub origin: String,
}

impl<'a> Manager<'a> {
    pub fn start(scratch: &'a Scratch, line: &str) -> Self {
        let (served, browser) = (Served::start(scratch, line), Browser::start(scratch));
        browser.open(served.link("manager"));
        Self {
            scratch,
            origin: served.url(""),
            served,
            browser,
        }
    }

    /// Serves the lane's books, which begin with a day in May on which nothing flowed.
    pub fn of_lane(scratch: &'a Scratch) -> Self {
        scratch.write(
            "may.csv",
            june([31], &NOON.map(|(id, _)| (id, 0.))).replace("-06-", "-05-"),
        );
        scratch.ok("settle --data data --community lane.toml --date 2026-05-31 --readings may.csv");
        Self::start(scratch, "serve --data data --community lane.toml")
    }

    pub fn open(&self, path: &str) {
        self.browser.open(&format!("{}/manager{path}", self.origin));
    }

    /// Uploads files, and stops at their preview.
    pub fn upload(&self, names: &[&str]) {
        self.open("/readings");
        for name in names {
            self.browser.attach("[type=file]", &self.scratch.path(name));
        }
        self.browser.follow("#upload > button");
    }

    pub fn reread(&self, option: &str, value: &str) {
        self.browser
            .script("document.querySelector('#reread').parentElement.open = true");
        self.browser.set(&format!("#reread [name={option}]"), value);
        self.browser.follow("#reread > button");
    }

    /// Confirms the preview that is shown, whatever its doubts.
    #[track_caller]
    pub fn confirm(&self, reason: &str) {
        let browser = &self.browser;
        browser.text("#confirm");
        browser.fill("#confirm [name=reason]", reason);
        if !browser.texts("#doubts").is_empty() {
            browser.click("#confirm [name=checked]");
        }
        browser.follow("#confirm button");
        browser.text("#notice.good");
    }
}
