//! `demo`: a made-up week, through the real services, with one home that cheats.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;
use wattcommons_audit::{Audit, Level};
use wattcommons_billing::Lines;
use wattcommons_billing::statement::{Cents, Statements};
use wattcommons_feedback::{bad_input, count};
use wattcommons_host::DataFolder;
use wattcommons_host::demo::{self, LIE};
use wattcommons_keys::KeyFolder;
use wattcommons_model::HouseholdId;

use crate::init::TariffOption;
use crate::output::{Output, change, paragraph, table};
use crate::run::{PrintedDay, day_text, days_table};
use crate::serve::{self, Links, PageServer};
use crate::{audit, progress};

const LISTED: usize = 5;

#[derive(Args)]
pub struct Arguments {
    /// Keep the community, its readings and its journals in this new folder
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Another seed gives another community
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The community's tariff
    #[arg(long, default_value = "retail")]
    tariff: TariffOption,
    /// Then serve the web pages, and print links to them
    #[arg(long)]
    serve: bool,
    /// Where the pages are served. Port 0 is any free one
    #[arg(long, value_name = "ADDRESS", default_value = serve::LISTEN, requires = "serve")]
    listen: SocketAddr,
}

#[derive(Serialize)]
struct Demo {
    community: String,
    cheater: HouseholdId,
    days: Vec<PrintedDay>,
    statements: Statements,
    audit: Audit,
}

#[derive(Serialize)]
struct DemoWithLinks<'a> {
    #[serde(flatten)]
    demo: &'a Demo,
    links: &'a Links,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
        let folder = self.data.as_deref().unwrap_or(scratch.path());
        if folder.exists() && !fs::read_dir(folder).is_ok_and(|mut all| all.next().is_none()) {
            let folder = folder.display();
            return Err(bad_input(format_args!(
                "{folder} is not an empty folder: give --data a new one"
            )));
        }
        let (demo, pages) = self.play(folder).await?;
        let (demo, text) = (&demo, demo.text(self.data.as_deref()));
        if !self.serve {
            return output.show(demo, |_| text);
        }
        let announce = |links: &Links| {
            output.show(&DemoWithLinks { demo, links }, |_| {
                format!("{text}\n\n5. See it in a browser\n\n{}", links.text())
            })
        };
        pages.serve(announce).await
    }

    async fn play(&self, folder: &Path) -> Result<(Demo, PageServer)> {
        let read = |game: &_, memory: &_| PrintedDay::of(game, memory, None);
        let week = demo::play(
            folder,
            (self.seed, self.tariff == TariffOption::Retail),
            &progress::start(),
            &read,
        )
        .await?;
        let demo = Demo {
            community: week.community,
            cheater: week.cheater,
            days: week.days,
            statements: week.statements,
            audit: week.audit,
        };
        let data = DataFolder::new(folder);
        let keys = KeyFolder::new(&data.keys());
        let pages = PageServer {
            treasury: data.treasury(week.books, &keys, None)?,
            memory: Some(week.memory),
            keys,
            household: week.best_equipped,
            listen: self.listen,
        };
        Ok((demo, pages))
    }
}

impl Demo {
    fn text(&self, kept: Option<&Path>) -> String {
        let told = format!(
            "{} was told to declare {:.0}% of its base load. The audit is not told who. It read {} signed records, and recomputed every ruling and bill.",
            self.cheater,
            LIE.factor * 100.0,
            self.audit.scope.heads.market.number + self.audit.scope.heads.settlement.number
        );
        let findings = self.audit.findings.iter();
        let grave: Vec<_> = findings
            .filter(|it| it.level != Level::Note)
            .cloned()
            .collect();
        let next = match kept {
            Some(folder) => format!("Everything is in {0}. Try: wattcommons audit --data {0}", folder.display()),
            None => "To keep these files, add --data DIR, and to see them in a browser, --serve.\nFor a community of your own, see `wattcommons init`.".into(),
        };
        format!(
            "{}1. Homes negotiate tomorrow, each keeping its devices to itself\n\n{}\n\
             2. They do so every day\n\n{}\n\
             3. Settlement bills the week from the journal and the meters\n\n{}\n\
             4. The audit looks for cheating\n\n{}{}\n{}{next}",
            self.headline()
                .map_or(String::new(), |it| paragraph(&it, "") + "\n"),
            day_text(&self.community, &self.days[0], false),
            days_table(&self.days),
            self.statements_text(),
            paragraph(&told, ""),
            audit::headline(&self.audit),
            audit::findings_text(&grave),
        )
    }

    /// Compares the metered week with what people have today, if the homes share energy.
    fn headline(&self) -> Option<String> {
        let (all, currency) = (&self.statements, &self.statements.currency);
        let alone = all.households.iter().map(|one| Some(one.sharing?.alone.0));
        let alone = Cents(alone.sum::<Option<i128>>()?);
        let worse = all.households.iter().filter(|one| one.saving.0 < 0).count();
        Some(format!(
            "In a made-up week, {} that keep their own suppliers paid {} {currency}. Each alone, with its battery on its own controls, they would have paid {alone} {currency} under the same weather and habits. That is a change of {}. Homes that paid more than alone: {worse}.",
            count(all.households.len(), "home"),
            all.cost,
            change(alone.0 as f64, all.cost.0 as f64),
        ))
    }

    fn statements_text(&self) -> String {
        let all = &self.statements;
        let kinds = Lines::kinds(all.households.iter().map(|one| &one.lines));
        let shown = all.households.iter().enumerate();
        let shown = shown.filter(|(at, one)| *at < LISTED || one.id == self.cheater);
        let rows = shown.map(|(_, one)| {
            let amounts = kinds
                .iter()
                .map(|kind| one.lines.amount(*kind))
                .chain([one.total]);
            let amounts: Vec<Cents> = match one.sharing {
                Some(it) => vec![it.due, one.total, it.alone, one.saving],
                None => amounts.collect(),
            };
            let amounts = amounts.into_iter();
            let id = [one.id.to_string()].into_iter();
            id.chain(amounts.map(|cents| cents.to_string())).collect()
        });
        let titles = kinds.iter().map(|kind| kind.title());
        let header: Vec<_> = match self.headline() {
            Some(_) => vec!["Home", "Due", "Total", "Alone", "Saving"],
            None => ["Home"]
                .into_iter()
                .chain(titles)
                .chain(["Total"])
                .collect(),
        };
        format!(
            "{}All {} add up to the community's cost, {} {}.\n",
            table(&header, 1, rows),
            count(all.households.len(), "statement"),
            all.cost,
            all.currency
        )
    }
}
