//! Uploads, withdrawals, repricings, moves, closes and invoices in any order, beside a model that knows only
//! which of them stand. `SEEDS=500 scripts/test month::model` runs more.

use std::collections::BTreeMap;

use jiff::civil::{Date, date};
use jiff::{Timestamp, ToSpan};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_audit::review::{AuditEvidence, ExportedRecords, review};
use wattcommons_books::{Instruction, MeterSource, MeterUpload, Move, Surface, UploadDates};
use wattcommons_feedback::Refused;
use wattcommons_formats::Mapping;
use wattcommons_host::DataFolder;
use wattcommons_invoicing::MemberDetails;
use wattcommons_keys::KeyFolder;
use wattcommons_model::MemberNumber;
use wattcommons_protocol::Item;
use wattcommons_treasury::{
    Change, ChangeRequest, DetailsChange, Invoicing, MonthClose, Repricing, Treasury,
};

use super::{HOMES, NOON, june, lane};

/// Three days of June, and three of July.
const DAYS: usize = 6;
const FIRST: Date = date(2026, 6, 28);

#[derive(Clone)]
enum Step {
    /// A day, a home and its net kWh at noon.
    Upload(Vec<(usize, usize, f64)>),
    Reprice(std::ops::RangeInclusive<usize>, f64),
    /// A home, its member's last day, and the next one's membership and first day.
    Move(usize, usize, Option<(u32, usize)>),
    Withdraw(u64),
}

type Dues = BTreeMap<(String, u32), f64>;

fn day(index: usize) -> Date {
    FIRST + (index as i64).days()
}

fn file(readings: &[(usize, usize, f64)]) -> String {
    let rows = readings.iter().map(|(at, home, kwh)| {
        june([1], &[(HOMES[*home], *kwh)])
            .split_once('\n')
            .unwrap()
            .1
            .replace("2026-06-01", &day(*at).to_string())
    });
    june([], &[]) + &rows.collect::<String>()
}

/// Works out each membership's dues in floating point, from the steps that have not been withdrawn.
fn expected(steps: &[(u64, Step)]) -> Dues {
    let mut standing: Vec<&(u64, Step)> = Vec::new();
    for step in steps.iter().rev() {
        if !standing
            .iter()
            .any(|it| matches!(it.1, Step::Withdraw(id) if id == step.0))
        {
            standing.push(step);
        }
    }
    let (mut kwh, mut prices, mut holders) = ([[0.; 5]; DAYS], [0.12; DAYS], [[Some(1); 5]; DAYS]);
    for (_, step) in standing.into_iter().rev() {
        match step {
            Step::Upload(readings) => readings
                .iter()
                .for_each(|(at, home, value)| kwh[*at][*home] = *value),
            Step::Reprice(days, price) => prices[days.clone()].fill(*price),
            Step::Move(home, last, next) => {
                (last + 1..DAYS).for_each(|at| {
                    holders[at][*home] = next.filter(|it| it.1 <= at).map(|it| it.0)
                });
            }
            Step::Withdraw(_) => {}
        }
    }
    let mut dues = Dues::new();
    for at in 0..DAYS {
        let members = || (0..5).filter_map(|home| Some((home, holders[at][home]?, kwh[at][home])));
        let [taken, fed] =
            [1., -1.].map(|sign: f64| members().map(|it| (sign * it.2).max(0.)).sum::<f64>());
        for (home, number, kwh) in members().filter(|it| it.2 != 0.) {
            *dues.entry((HOMES[home].into(), number)).or_default() +=
                prices[at] * kwh * taken.min(fed) / if kwh > 0. { taken } else { fed };
        }
    }
    dues
}

struct Run {
    treasury: Treasury,
    now: Timestamp,
    steps: Vec<(u64, Step)>,
}

impl Run {
    /// Makes a change as it was previewed. A refusal must write nothing.
    fn apply(&self, change: Change) -> Option<u64> {
        let (head, mut request) = (
            self.treasury.books.own.head().unwrap(),
            ChangeRequest::new(change),
        );
        (request.reason, request.preview) = ("a test".into(), true);
        let preview = self.treasury.apply(&request, Surface::Command, self.now);
        assert_eq!(self.treasury.books.own.head().unwrap(), head);
        let preview = preview
            .map_err(|cause| assert!(cause.is::<Refused>(), "{cause:#}"))
            .ok()?;
        (request.preview, request.previewed) = (false, Some(preview.report.digest));
        self.treasury
            .apply(&request, Surface::Command, self.now)
            .unwrap()
            .report
            .id
    }

    fn invoice(&self, from: usize, to: usize, with_gaps: bool) {
        self.apply(Change::Invoice(Invoicing {
            from: day(from),
            to: day(to),
            with_gaps,
        }));
    }

    fn step(&mut self, random: &mut ChaCha8Rng) {
        let (from, home) = (random.random_range(0..DAYS), random.random_range(1..5));
        let to = random.random_range(from..DAYS);
        let step = match random.random_range(0..12) {
            0..=3 => {
                let earlier = self.steps.iter().filter_map(|it| {
                    if let Step::Upload(it) = &it.1 {
                        Some(it.clone())
                    } else {
                        None
                    }
                });
                let mut uploads: Vec<_> = earlier.collect();
                let cells = (from..=to).flat_map(|at| (0..=home).map(move |home| (at, home)));
                let new =
                    Vec::from_iter(cells.map(|(at, home)| {
                        (at, home, f64::from(random.random_range(-3..4)) * 7.321)
                    }));
                let readings = if random.random_bool(0.3) {
                    uploads.swap_remove(random.random_range(0..uploads.len()))
                } else {
                    new
                };
                let files = MeterUpload::of(vec![MeterSource::new(
                    "file",
                    file(&readings).into(),
                    &Mapping::default(),
                )]);
                let taken = self.treasury.books.take(
                    &files,
                    UploadDates::Covered,
                    &Instruction::of("test", &self.treasury.author, self.now),
                );
                taken
                    .unwrap()
                    .change
                    .id
                    .map(|id| (id, Step::Upload(readings)))
            }
            4..=6 => {
                let id = self.steps[random.random_range(0..self.steps.len())].0;
                self.apply(Change::Withdraw { id })
                    .map(|own| (own, Step::Withdraw(id)))
            }
            7 => {
                // No price is given twice, so each repricing has a record on each of its days.
                let price = 0.1 + self.steps.len() as f64 * 0.00137;
                let repricing = Repricing {
                    from: day(from),
                    to: day(to),
                    price: None,
                    export_price: None,
                    sharing_price: Some(price),
                    fee: None,
                };
                self.apply(Change::Reprice(repricing))
                    .map(|id| (id, Step::Reprice(from..=to, price)))
            }
            8 => self.record_move(home, from, (to > from).then_some(to)),
            9 => {
                self.apply(Change::Close(MonthClose {
                    month: day(from),
                    with_gaps: random.random(),
                }));
                None
            }
            _ => {
                self.invoice(from, to, random.random());
                None
            }
        };
        self.steps.extend(step);
    }

    fn record_move(&self, home: usize, last: usize, first: Option<usize>) -> Option<(u64, Step)> {
        let (household, parties) = (
            HOMES[home].parse().unwrap(),
            self.treasury.books.parties().unwrap(),
        );
        // The model knows only a move out of the latest membership.
        parties
            .members()
            .present(&household)
            .filter(|it| it.from <= day(last))?;
        let number = parties.members().highest(&household).unwrap().0 + 1;
        let id = self.apply(Change::Move(Move {
            household: household.clone(),
            last_day: Some(day(last)),
            first_day: first.map(day),
            membership: None,
        }))?;
        for membership in (1..number + u32::from(first.is_some())).map(|it| Some(MemberNumber(it)))
        {
            let details = MemberDetails {
                name: "A member".into(),
                address: "2 Lane".into(),
                ..MemberDetails::default()
            };
            self.apply(Change::Details(Box::new(DetailsChange {
                household: household.clone(),
                membership,
                details,
            })))
            .unwrap();
        }
        Some((id, Step::Move(home, last, first.map(|it| (number, it)))))
    }

    /// Returns the dues that a replay of the export gives. The audit checks every document on the way.
    fn replayed(&self) -> Dues {
        let (mut dues, records) = (
            Dues::new(),
            ExportedRecords::Whole(self.treasury.books.export().unwrap()),
        );
        let verdict = review(records, &AuditEvidence::default(), &mut |day| {
            for (id, billed) in day.bills()?.households {
                *dues
                    .entry((id.to_string(), billed.membership.0))
                    .or_default() += billed.bill.due().to_f64();
            }
            Ok(())
        });
        let verdict = verdict.unwrap();
        assert!(verdict.is_sound(), "{:?}", verdict.findings);
        dues
    }
}

#[track_caller]
fn assert_near(found: &Dues, expected: &Dues, most: f64, seed: u64) {
    for key in found.keys().chain(expected.keys()) {
        let [found, expected] = [found, expected].map(|it| it.get(key).copied().unwrap_or(0.));
        assert!(
            (found - expected).abs() <= most,
            "seed {seed}, {key:?}: {found} for {expected}"
        );
    }
}

#[test]
fn documents_add_up_to_the_bills_in_any_order_of_changes() {
    let (seeds, mut kinds) = (
        std::env::var("SEEDS").map_or(12, |it| it.parse().unwrap()),
        BTreeMap::new(),
    );
    for seed in 0..seeds {
        let scratch = lane();
        let first = Vec::from_iter(
            (0..DAYS).flat_map(|at| (0..5).map(move |home| (at, home, NOON[home].1))),
        );
        scratch.write("first.csv", file(&first));
        scratch.edit(
            "lane.toml",
            "# more",
            "[[invoicing.fee]]\nname = \"Fee\"\nper_month = 7",
        );
        scratch.ok(&format!("settle --data data --community lane.toml --date {FIRST} --days {DAYS} --readings first.csv"));
        let folder = DataFolder::new(&scratch.path("data"));
        let treasury = folder
            .treasury(
                folder.books().unwrap(),
                &KeyFolder::new(&folder.keys()),
                Some(scratch.path("lane.toml")),
            )
            .unwrap();
        let steps = vec![(
            treasury.books.ledger().unwrap().changes()[0].id,
            Step::Upload(first),
        )];
        let (mut run, mut random) = (
            Run {
                treasury,
                now: "2026-09-01T00:00:00Z".parse().unwrap(),
                steps,
            },
            ChaCha8Rng::seed_from_u64(seed),
        );
        for round in 0..30 {
            run.step(&mut random);
            // Each day's allocation is rounded to a watt-hour.
            let (bills, wh) = (run.replayed(), 0.001 * 0.2 * DAYS as f64);
            assert_near(&bills, &expected(&run.steps), wh, seed);
            if round % 10 == 9 {
                run.invoice(0, DAYS - 1, true);
                let (ledger, mut invoiced) = (run.treasury.books.ledger().unwrap(), Dues::new());
                for document in ledger.invoices.documents() {
                    let lines = document
                        .lines
                        .iter()
                        .filter(|it| matches!(it.item, Item::Line(_)));
                    *invoiced
                        .entry((document.household.to_string(), document.membership.0))
                        .or_default() += lines.map(|it| it.amount.to_f64()).sum::<f64>();
                    *kinds.entry(format!("{:?}", document.kind)).or_insert(0) += 1;
                }
                // A member has two lines in a period, and each is rounded to the cent once.
                assert_near(
                    &invoiced,
                    &bills,
                    0.01 * ledger.invoices.periods().count() as f64 + 1e-9,
                    seed,
                );
            }
        }
    }
    assert_eq!(kinds.len(), 3, "{kinds:?}");
}
