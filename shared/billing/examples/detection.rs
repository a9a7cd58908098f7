//! Plants cheaters among measured homes and prints how many of them, and of the honest, the audit
//! flags. Exits with 1 if the 28-day target is missed. `docs/suspicions.md` has the method.
//!
//!     cargo run --release -p wattcommons-billing --example detection -- WIDE.csv[.gz] [--plantings N] [--tuning]

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use jiff::ToSpan;
use jiff::civil::Date;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_billing::audit::{Level, Patterns};
use wattcommons_billing::{DayPlan, Declaration, Readings};
use wattcommons_model::{
    Billing, Charge, Day, HouseholdId, Market, Quality, Rate, Reading, Rules, Tariff, Terms, Wh,
};

const SLOTS: usize = 96;
const DAYS: usize = 49;
/// The two parts share no home and no audited day. The first week only feeds forecasts.
const TUNING_DAYS: Range<usize> = 7..21;
const HELD_OUT_DAYS: Range<usize> = 21..DAYS;
const EVENING: Range<usize> = 68..84;

const TARGET: Trial = Trial::of("1.3 to 2, or 0.5 to 0.75", Lie::Mixed);
const TRIALS: [Trial; 12] = [
    TARGET,
    Trial::of("Exactly 1.3", Lie::Whole(1.3)),
    Trial::of("Exactly 0.75", Lie::Whole(0.75)),
    Trial::of("Exactly 1.15", Lie::Whole(1.15)),
    Trial::of("2 in four chosen hours", Lie::Hours(2.0)),
    Trial::of("0.5 in four chosen hours", Lie::Hours(0.5)),
    Trial {
        unfiltered: true,
        ..Trial::of("Mixed, unfiltered homes", Lie::Mixed)
    },
    Trial {
        homes: 40,
        ..Trial::of("Mixed, 40 homes", Lie::Mixed)
    },
    Trial {
        homes: 5,
        ..Trial::of("Mixed, 5 homes", Lie::Mixed)
    },
    Trial {
        billing: Billing::Ptc,
        ..Trial::of("Plan departure, `ptc`", Lie::Departure)
    },
    Trial {
        billing: Billing::PtcFixed,
        ..Trial::of("Baseline at 0.75, `ptc-fixed`", Lie::Baseline(0.75))
    },
    Trial::of("Nobody lies", Lie::None),
];

struct Trial {
    name: &'static str,
    lie: Lie,
    homes: usize,
    unfiltered: bool,
    billing: Billing,
}

#[derive(Clone, Copy, PartialEq)]
enum Lie {
    None,
    /// Each cheater draws a factor for its whole load.
    Mixed,
    Whole(f64),
    /// Each cheater draws the four hours that it scales.
    Hours(f64),
    Baseline(f64),
    /// Outside the evening it uses 30% less than it would have, and half of that in the evening.
    Departure,
}

struct Home {
    id: HouseholdId,
    kwh: Vec<f64>,
    clean: bool,
}

struct Cheat {
    lie: Lie,
    factor: f64,
    slots: Range<usize>,
}

/// Homes flagged, and homes in all.
#[derive(Clone, Copy, Default)]
struct Count(usize, usize);

fn main() -> Result<ExitCode> {
    let (path, plantings, tuning) = arguments()?;
    let (first, homes) = read(&path).with_context(|| format!("cannot read {path}"))?;
    let part: Vec<&Home> = homes.iter().skip(usize::from(!tuning)).step_by(2).collect();
    let days = if tuning { TUNING_DAYS } else { HELD_OUT_DAYS };
    let clean = part.iter().filter(|home| home.clean).count();
    println!(
        "{} homes, {clean} of them clean; days {} to {}; {plantings} plantings",
        part.len(),
        days.start + 1,
        days.end
    );
    println!("Each cell: cheaters caught / honest homes flagged\n");
    let periods: Vec<usize> = [7, 14, 28]
        .into_iter()
        .filter(|n| *n <= days.len())
        .collect();
    let heads: String = periods.iter().map(|n| format!(" {n} days |")).collect();
    println!("| Lie |{heads}\n|---|{}", "---|".repeat(periods.len()));

    let mut met = true;
    for trial in &TRIALS {
        print!("| {} |", trial.name);
        for period in &periods {
            let (mut caught, mut accused) = (Count::default(), Count::default());
            // Small communities are planted more often, so that every row audits as many homes.
            for seed in 0..plantings * (TARGET.homes / trial.homes) {
                let mut rng = ChaCha8Rng::seed_from_u64(seed as u64);
                let start = rng.random_range(days.start..=days.end - period);
                for (cheats, flagged) in
                    trial.plant(&part, first, start..start + period, &mut rng)?
                {
                    let count = if cheats { &mut caught } else { &mut accused };
                    *count = Count(count.0 + usize::from(flagged), count.1 + 1);
                }
            }
            print!(" {} / {} |", caught.percent(1), accused.percent(2));
            if trial.name == TARGET.name && *period == 28 {
                met = 10 * caught.0 >= 9 * caught.1 && 100 * accused.0 <= accused.1;
            }
        }
        println!();
    }
    if !tuning {
        let verdict = if met { "met" } else { "MISSED" };
        println!("\nTarget (first row, 28 days: at least 90% / at most 1%): {verdict}");
    }
    Ok(ExitCode::from(u8::from(!met)))
}

impl Trial {
    const fn of(name: &'static str, lie: Lie) -> Self {
        Self {
            name,
            lie,
            homes: 200,
            unfiltered: false,
            billing: Billing::Pts,
        }
    }

    /// For each home of one random community: whether it cheats, and whether it is flagged.
    /// A cheater counts only under the right kind, and an honest home under any.
    fn plant(
        &self,
        part: &[&Home],
        first: Date,
        days: Range<usize>,
        rng: &mut ChaCha8Rng,
    ) -> Result<Vec<(bool, bool)>> {
        let mut homes = part.to_vec();
        homes.retain(|home| home.clean || self.unfiltered);
        ensure!(
            homes.len() >= self.homes,
            "the trial needs {} homes in each half of the file",
            self.homes
        );
        homes.shuffle(rng);
        let members = homes.into_iter().take(self.homes).enumerate();
        let members: Vec<(&Home, Cheat)> = members
            .map(|(place, home)| {
                (
                    home,
                    Cheat::draw(if place % 10 == 0 { self.lie } else { Lie::None }, rng),
                )
            })
            .collect();

        let mut patterns = Patterns::default();
        for day in days {
            let (mut households, mut readings) = (BTreeMap::new(), Readings::default());
            for (home, cheat) in &members {
                households.insert(home.id.clone(), cheat.declare(&home.forecast(day)));
                readings.apply(&home.id, &cheat.consume(&home.kwh[day * SLOTS..][..SLOTS]));
            }
            let terms = self.terms(first + (day as i64).days())?;
            patterns.add(&DayPlan { terms, households }, &readings)?;
        }
        let mut findings = patterns.findings();
        findings.retain(|finding| finding.level == Level::Suspicion);
        let outcome = |(home, cheat): &(&Home, Cheat)| {
            let mut own = findings
                .iter()
                .filter(|f| f.household.as_ref() == Some(&home.id));
            let kind = cheat.kind();
            (
                kind.is_some(),
                own.any(|f| kind.is_none_or(|kind| kind == f.kind)),
            )
        };
        Ok(members.iter().map(outcome).collect())
    }

    /// The default rules, with prices that are half as high again in the evening.
    fn terms(&self, date: Date) -> Result<Terms> {
        let rate = |rate| Rate::from_f64(rate).unwrap_or_default();
        let price = |slot| rate(if EVENING.contains(&slot) { 0.3 } else { 0.2 });
        Ok(Terms {
            day: Day::new(date, "Europe/Zurich", 15)?,
            currency: "CHF".into(),
            tariff: Tariff {
                price: (0..SLOTS).map(price).collect(),
                export_price: None,
                charge: Charge::Quadratic {
                    slope: vec![rate(0.001); SLOTS],
                },
            },
            market: Market {
                billing: self.billing,
                ..Market::default()
            },
            settlement: Rules::default(),
        })
    }
}

impl Cheat {
    fn draw(lie: Lie, rng: &mut ChaCha8Rng) -> Self {
        let (factor, slots) = match lie {
            Lie::Mixed if rng.random() => (rng.random_range(1.3..2.0), 0..SLOTS),
            Lie::Mixed => (rng.random_range(0.5..0.75), 0..SLOTS),
            Lie::Whole(factor) => (factor, 0..SLOTS),
            Lie::Hours(factor) => {
                let start = rng.random_range(0..=SLOTS - 16);
                (factor, start..start + 16)
            }
            Lie::Baseline(factor) => (factor, 0..0),
            Lie::None | Lie::Departure => (1.0, 0..0),
        };
        Self { lie, factor, slots }
    }

    fn kind(&self) -> Option<&'static str> {
        match self.lie {
            Lie::None => None,
            Lie::Departure => Some("plan-departure"),
            Lie::Baseline(_) => Some("understated-baseline"),
            _ if self.factor > 1.0 => Some("over-declaration"),
            _ => Some("under-declaration"),
        }
    }

    fn declare(&self, forecast: &[f64]) -> Declaration {
        let factor = |slot| {
            if self.slots.contains(&slot) {
                self.factor
            } else {
                1.0
            }
        };
        let load: Vec<Wh> = (0..SLOTS)
            .map(|slot| wh(forecast[slot] * factor(slot)))
            .collect();
        let baseline = match self.lie {
            Lie::Baseline(factor) => forecast.iter().map(|kwh| wh(kwh * factor)).collect(),
            _ => load.clone(),
        };
        Declaration {
            load,
            baseline,
            silent: false,
        }
    }

    fn consume(&self, measured: &[f64]) -> Vec<Option<Reading>> {
        let outside = measured.iter().sum::<f64>() - measured[EVENING].iter().sum::<f64>();
        let kwh = |slot: usize| match self.lie {
            Lie::Departure if EVENING.contains(&slot) => {
                measured[slot] + 0.15 * outside / EVENING.len() as f64
            }
            Lie::Departure => 0.7 * measured[slot],
            _ => measured[slot],
        };
        let reading = |slot| {
            Some(Reading {
                energy: wh(kwh(slot)),
                quality: Quality::Actual,
            })
        };
        (0..SLOTS).map(reading).collect()
    }
}

impl Home {
    /// Each slot's mean over the previous seven days.
    fn forecast(&self, day: usize) -> Vec<f64> {
        let sum = |slot| {
            (day - 7..day)
                .map(|day| self.kwh[day * SLOTS + slot])
                .sum::<f64>()
        };
        (0..SLOTS).map(|slot| sum(slot) / 7.0).collect()
    }
}

impl Count {
    fn percent(self, decimals: usize) -> String {
        match self {
            Self(_, 0) => "none".into(),
            Self(some, all) => format!("{:.decimals$}%", 100.0 * some as f64 / all as f64),
        }
    }
}

fn arguments() -> Result<(String, usize, bool)> {
    const USAGE: &str = "usage: detection WIDE.csv[.gz] [--plantings N] [--tuning]";
    let (mut path, mut plantings, mut tuning) = (None, 50, false);
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--tuning" => tuning = true,
            "--plantings" => {
                let count = arguments.next().and_then(|count| count.parse().ok());
                plantings = count.filter(|count| *count > 0).context(USAGE)?;
            }
            _ if path.is_none() && !argument.starts_with('-') => path = Some(argument),
            _ => bail!(USAGE),
        }
    }
    Ok((path.context(USAGE)?, plantings, tuning))
}

/// The first date and the homes of a table with a stamp column and a column of kWh for each home.
fn read(path: &str) -> Result<(Date, Vec<Home>)> {
    let mut file: Box<dyn Read> = Box::new(File::open(path)?);
    if path.ends_with(".gz") {
        file = Box::new(flate2::read::GzDecoder::new(file));
    }
    let mut table = csv::Reader::from_reader(file);
    let ids = table.headers()?.iter().skip(1).map(str::parse);
    let ids: Vec<HouseholdId> = ids.collect::<Result<_, _>>()?;
    let rows: Vec<csv::StringRecord> = table.records().collect::<Result<_, _>>()?;
    ensure!(
        rows.len() == DAYS * SLOTS,
        "it must hold {DAYS} days of quarter-hours"
    );
    let first = rows[0][0].get(..10).unwrap_or_default().parse()?;

    let (mut homes, mut seen) = (Vec::new(), BTreeSet::new());
    for (column, id) in (1..).zip(ids) {
        let kwh = rows.iter().map(|row| row[column].parse());
        let kwh: Vec<f64> = kwh
            .collect::<Result<_, _>>()
            .with_context(|| format!("column {id}"))?;
        let clean = seen.insert(kwh.iter().map(|kwh| kwh.to_bits()).collect::<Vec<_>>())
            && kwh.iter().all(|kwh| (0.0..=10.0).contains(kwh))
            && kwh.chunks(SLOTS).all(|day| day.iter().sum::<f64>() > 0.5)
            && kwh.iter().sum::<f64>() <= 100.0 * DAYS as f64;
        homes.push(Home { id, kwh, clean });
    }
    Ok((first, homes))
}

fn wh(kwh: f64) -> Wh {
    Wh::from_kwh(kwh).unwrap_or_default()
}
