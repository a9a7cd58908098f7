//! `settle` and `replay`. They print a day's bills in the same way.

use std::fs;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use wattcommons_audit::{absent, require_sound, review_file};
use wattcommons_billing::Lines;
use wattcommons_books::{
    BillReport, DayReport, MeterSource, MeterUpload, Mode, UploadOrigin, UploadReport,
};
use wattcommons_feedback::{Progress, amount, bad_input, count, unreadable};
use wattcommons_formats::{MAX_FILE_BYTES, Mapping};
use wattcommons_host::{DataFolder, SettleRequest, SettledDays};
use wattcommons_keys::KeyFolder;
use wattcommons_model::BillStatus;
use wattcommons_treasury::ChangeOutcome;

use crate::change::{SignatureOptions, outcome_text};
use crate::output::{Output, note, paragraph, table};
use crate::period::DaysOptions;
use crate::progress;
use crate::records::EvidenceOptions;
use crate::remote::{Remote, ServiceClient};

/// The most homes' days with gaps that a month's summary names.
const GAPS_LISTED: usize = 20;
const SHARING_LEGEND: &str = "In and out are what a home received from its neighbours and supplied to them. Due is what it owes the community for that. Total adds its own supplier and the grid's fee. Alone is its bill with no community and no planning, under the same weather and habits. `wattcommons statement` adds any charge on the month's peak.";

#[derive(Args)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct Arguments {
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    /// The keys folder [default: keys in the data folder]
    #[arg(long, value_name = "DIR", requires = "data")]
    keys: Option<PathBuf>,
    /// A community file. A day that had no market is billed on its tariff, among its homes
    #[arg(long, value_name = "FILE", requires = "data")]
    community: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    days: DaysOptions,
    /// Meter files. A reading that differs from the one that stands gives a corrected bill
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    readings: Vec<PathBuf>,
    /// Vouch for these readings: none is held for review, and each replaces what stands. An estimate stays one
    #[arg(long)]
    accept: bool,
    /// Ignore readings that were replaced or withdrawn before, as a script that resends old files should
    #[arg(long, conflicts_with = "accept")]
    only_new: bool,
    /// Show what the files would do to each bill, and change nothing
    #[arg(long)]
    preview: bool,
    #[command(flatten)]
    signature: SignatureOptions,
    #[command(flatten)]
    mapping: Mapping,
}

#[derive(Args)]
pub struct ReplayArguments {
    /// A file from `journal export`, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    days: DaysOptions,
    #[command(flatten)]
    outside: EvidenceOptions,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let progress = progress::start();
        progress.say("Reading the meter files");
        let files = self.readings.iter().map(|path| read(path));
        let files = files.collect::<Result<Vec<_>>>()?;
        progress.say("Billing");
        let taken = match (&self.data, self.remote.service()) {
            (Some(folder), _) => self.take(&DataFolder::new(folder), files, &progress)?,
            (_, service) => self.upload(&service.context("no source is given")?, &files)?,
        };
        drop(progress);
        for file in &taken.files {
            note(format_args!(
                "{}: {}",
                file.name,
                file.understood.join("\n  ")
            ));
        }
        taken.notes.iter().for_each(note);
        if self.preview {
            let outcome = ChangeOutcome::of(taken.change);
            return output.show(&outcome, |it| {
                outcome_text(it, "Leave out --preview to take them.")
            });
        }
        taken
            .change
            .doubts
            .iter()
            .chain(&taken.change.notes)
            .for_each(note);
        match taken.change.id {
            Some(id) => note(format_args!(
                "This is change {id}, which `wattcommons withdraw {id}` undoes."
            )),
            None => note("These readings were taken before, so nothing has changed."),
        }
        show(&taken.days, self.days, output)?;
        let unmatched = Vec::from_iter(
            taken
                .unmatched
                .iter()
                .take(GAPS_LISTED)
                .map(|it| it.as_str()),
        );
        ensure!(
            unmatched.is_empty(),
            "the readings are recorded, but the bills are not right yet: {} has no readings and counts as zero, while another meter belongs to nobody. If its meter was swapped, run `wattcommons members swap-meter`",
            unmatched.join(", ")
        );
        Ok(())
    }

    fn take(
        &self,
        folder: &DataFolder,
        files: Vec<(String, Vec<u8>)>,
        progress: &Progress,
    ) -> Result<UploadReport> {
        let keys = KeyFolder::new(&self.keys.clone().unwrap_or_else(|| folder.keys()));
        let source =
            |(name, bytes): (String, Vec<u8>)| MeterSource::new(&name, bytes, &self.mapping);
        let files = MeterUpload {
            sources: files.into_iter().map(source).collect(),
            accept: self.accept,
            origin: if self.only_new {
                UploadOrigin::Automatic
            } else {
                UploadOrigin::Manager
            },
            only_past: false,
        };
        let days = match self.days.is_month() {
            true => SettledDays::Month(self.days.dates()),
            false => SettledDays::Exactly(self.days.dates()),
        };
        let request = SettleRequest {
            keys: &keys,
            community: self.community.as_deref(),
            by: self.signature.by(),
            reason: self.signature.reason(),
            mode: Mode::new(self.preview, None),
            progress,
        };
        folder.settle(&files, days, &request)
    }

    fn upload(
        &self,
        service: &ServiceClient<'_>,
        files: &[(String, Vec<u8>)],
    ) -> Result<UploadReport> {
        let dates = self.days.dates();
        let mut query = vec![
            (
                "date",
                dates.first().context("no day is given")?.to_string(),
            ),
            ("days", dates.len().to_string()),
            ("accept", self.accept.to_string()),
            ("only_new", self.only_new.to_string()),
            ("preview", self.preview.to_string()),
            ("by", self.signature.by().to_owned()),
            ("reason", self.signature.reason().to_owned()),
            ("mapping", serde_json::to_string(&self.mapping)?),
        ];
        query.extend(self.days.is_month().then(|| ("trim", true.to_string())));
        if self.community.is_some() {
            note(
                "--community is not used, because a live settlement bills on its own community file.",
            );
        }
        let answer = BufReader::new(service.post("/v1/settle", query, files)?);
        serde_json::from_reader(answer).context("the answer is not settlement's")
    }
}

impl ReplayArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let (dates, mut days) = (self.days.dates(), Vec::new());
        let verdict = review_file(
            &self.file,
            &self.outside.read()?,
            &progress::start(),
            &mut |closed| {
                if dates.contains(&closed.date()) {
                    days.push(DayReport::of(closed)?);
                }
                Ok(())
            },
        )?;
        require_sound(&verdict, |date| dates.contains(&date), &progress::start())?;
        match dates.iter().find(|date| !verdict.dates.contains(date)) {
            Some(&date) => Err(absent(&verdict, Some(date..=date))),
            None => show(&days, self.days, output),
        }
    }
}

/// A meter file's name and bytes.
pub fn read(path: &Path) -> Result<(String, Vec<u8>)> {
    let name = path.display().to_string();
    if fs::metadata(path).map_err(unreadable(path))?.len() > MAX_FILE_BYTES {
        let most = MAX_FILE_BYTES / 1_000_000_000;
        return Err(bad_input(format_args!(
            "{name} is over the limit of {most} GB: split it"
        )));
    }
    Ok((name, fs::read(path).map_err(unreadable(path))?))
}

fn show(days: &[DayReport], asked: DaysOptions, output: Output) -> Result<()> {
    output.show_days(days, asked.is_list(), |days| {
        if asked.is_month() {
            return month_text(days);
        }
        let shares = days.iter().any(|day| day.sharing_price.is_some());
        let legend = shares.then(|| paragraph(SHARING_LEGEND, ""));
        days.iter()
            .map(text)
            .chain(legend)
            .collect::<Vec<_>>()
            .join("\n")
    })
}

/// Gives each day one row, and says what keeps any from being final.
fn month_text(days: &[DayReport]) -> String {
    let row = |day: &DayReport| {
        let sum = |part: fn(&BillReport) -> f64| amount(day.households.iter().map(part).sum());
        let corrections = day.revision.saturating_sub(1);
        let status = match day.status {
            BillStatus::Planned => "planned",
            BillStatus::Provisional => "provisional",
            BillStatus::Final => "final",
        };
        vec![
            day.date.to_string(),
            status.to_owned(),
            corrections.to_string(),
            sum(|it| it.imported_kwh),
            sum(|it| it.sharing.map_or(0.0, |it| it.shared_in_kwh)),
            format!("{} {}", amount(day.cost), day.currency),
            sum(|it| it.saving),
        ]
    };
    let header = [
        "Day",
        "Bills",
        "Corrections",
        "kWh taken",
        "kWh shared",
        "Cost",
        "Saving",
    ];
    let open = days.iter().flat_map(|day| {
        let gaps = day.households.iter().filter_map(gaps);
        gaps.map(|gap| format!("{}, {gap}", day.date))
    });
    let open: Vec<String> = open.collect();
    let more = match open.len().saturating_sub(GAPS_LISTED) {
        0 => String::new(),
        more => format!("And {more} more. With --date, each is listed.\n"),
    };
    format!(
        "{}\n{}{more}`wattcommons statement` gives each member's month.\n",
        table(&header, 2, days.iter().map(row)),
        open[..open.len().min(GAPS_LISTED)].concat(),
    )
}

fn text(day: &DayReport) -> String {
    let status = match day.status {
        BillStatus::Planned => "planned, with no readings yet",
        BillStatus::Provisional => "provisional, until every reading is real",
        BillStatus::Final => "final",
    };
    let corrected = match day.revision {
        0 | 1 => String::new(),
        revision => format!(" (correction {})", revision - 1),
    };
    let lines = day.households.iter();
    let kinds = Lines::kinds(lines.clone().map(|line| &line.lines));
    let figures = |line: &BillReport| -> Vec<f64> {
        let amounts = kinds.iter().map(|kind| line.lines.amount(*kind));
        match line.sharing {
            Some(it) => vec![
                it.shared_in_kwh,
                it.shared_out_kwh,
                it.due,
                line.total,
                it.alone,
                line.saving,
            ],
            None => [line.imported_kwh - line.exported_kwh]
                .into_iter()
                .chain(amounts)
                .chain([line.total])
                .collect(),
        }
    };
    let row = |home: &str, figures: Vec<f64>| {
        [home.to_owned()]
            .into_iter()
            .chain(figures.into_iter().map(amount))
            .collect()
    };
    let add = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
    let sums = lines.clone().map(figures).reduce(add).unwrap_or_default();
    let rows = lines
        .clone()
        .map(|line| row(line.id.as_str(), figures(line)));
    let titles = kinds.iter().map(|kind| kind.title());
    let header: Vec<_> = match day.sharing_price {
        Some(_) => vec![
            "Home", "kWh in", "kWh out", "Due", "Total", "Alone", "Saving",
        ],
        None => ["Home", "Net kWh"]
            .into_iter()
            .chain(titles)
            .chain(["Total"])
            .collect(),
    };
    let gaps: String = lines.clone().filter_map(gaps).collect();
    let advice = if lines.clone().any(|line| !line.held.is_empty()) {
        "Settle again with corrected readings, or with --accept if the held ones are right.\n"
    } else {
        ""
    };
    format!(
        "Bills for {} in {}: {status}{corrected}\n\n{}{}{}{gaps}{advice}",
        day.date,
        day.currency,
        table(&header, 1, rows.chain([row("All homes", sums)])),
        suppliers(day),
        if gaps.is_empty() { "" } else { "\n" },
    )
}

fn suppliers(day: &DayReport) -> String {
    let rows = day
        .suppliers
        .iter()
        .map(|it| vec![it.id.to_string(), amount(it.kwh), amount(it.owed)]);
    match day.suppliers[..] {
        [] => String::new(),
        _ => format!("\n{}", table(&["Supplier", "Net kWh", "Owed"], 1, rows)),
    }
}

/// Describes the missing, estimated and held readings that keep a home's bill from being final.
fn gaps(line: &BillReport) -> Option<String> {
    let slots = |number, state| (number > 0).then(|| format!("{} {state}", count(number, "slot")));
    let held = line.held.first().map(|first| {
        let number = count(line.held.len(), "reading");
        format!(
            "{number} held for review, from {} kWh at {}",
            first.kwh, first.slot
        )
    });
    let parts = [
        slots(line.missing_slots, "missing"),
        slots(line.estimated_slots, "estimated"),
        held,
        slots(
            line.sharing.map_or(0, |it| it.unallocated_slots),
            "without the grid operator's allocation",
        ),
    ];
    let parts: Vec<String> = parts.into_iter().flatten().collect();
    (!parts.is_empty()).then(|| format!("{}: {}\n", line.id, parts.join("; ")))
}
