//! `fetch`: gets days from a community's price and weather feeds into its cache.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;
use wattcommons_community::Community;
use wattcommons_feedback::{bad_input, count, listed};
use wattcommons_host::{FetchedFeed, fetch_days};

use crate::output::{Output, paragraph};
use crate::period::DaysOptions;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    /// The community file
    file: PathBuf,
    #[command(flatten)]
    days: DaysOptions,
    /// Let a day that a feed cannot give use its `fallback`
    #[arg(long)]
    fallback: bool,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let community = Community::load(&self.file)?;
        if community.feeds().is_empty() {
            return Err(bad_input(format_args!(
                "{} names no feed: add one, as in `price = {{ feed = \"awattar\", area = \"AT\", fallback = \"last-day\" }}`",
                self.file.display()
            )));
        }
        let progress = Arc::new(progress::start());
        let feeds = fetch_days(&community, &self.days.dates(), self.fallback, &progress);
        drop(progress);
        let feeds = feeds?;
        output.show(&feeds, |feeds| feeds.iter().map(text).collect())?;
        let mut missing = feeds.iter().flat_map(|it| &it.missing);
        ensure!(
            missing.all(|it| self.fallback && it.fallback),
            match self.fallback {
                true =>
                    "some days have no whole day in the week before to repeat. Fetch one, or set `fallback` to a number",
                false => "some days are missing. Try again later, or add --fallback",
            }
        );
        Ok(())
    }
}

fn text(feed: &FetchedFeed) -> String {
    let series: Vec<_> = feed.series.iter().copied().collect();
    let mut text = format!(
        "{}, for {}: {} fetched, {} already there, {} missing\n",
        feed.feed,
        series.join(" and "),
        count(feed.fetched.len(), "day"),
        feed.cached.len(),
        feed.missing.len()
    );
    let alike = (feed.missing).chunk_by(|a, b| (&a.cause, a.fallback) == (&b.cause, b.fallback));
    for days in alike {
        let dates: Vec<_> = days.iter().map(|it| it.date).collect();
        let outcome = match days[0].fallback {
            true => "On the fallback",
            false => "Missing",
        };
        let line = format!("{outcome}, {}: {}", listed(&dates), days[0].cause);
        text += &paragraph(&line, "  ");
    }
    text.extend(feed.terms.iter().map(|terms| paragraph(terms, "  ")));
    text
}
