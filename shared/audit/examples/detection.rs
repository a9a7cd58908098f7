//! Plants cheaters among measured homes and prints how many of them, and of the honest, the audit
//! flags. Exits with 1 if the 28-day target is missed. `docs/auditor/suspicions.md` has the method.
//!
//!     cargo run --release -p wattcommons-billing --example detection -- WIDE.csv[.gz] [--plantings N] [--tuning]

#[path = "detection/cheats.rs"]
mod cheats;
#[path = "detection/homes.rs"]
mod homes;

use std::collections::BTreeMap;
use std::ops::Range;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use jiff::ToSpan;
use jiff::civil::Date;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_audit::{Finding, Level, Patterns};
use wattcommons_billing::{DayPlan, Readings, bills};
use wattcommons_model::{Billing, Charge, Day, MarketTerms, Rate, SettlementRules, Tariff, Terms};

use cheats::{Cheat, Lie};
use homes::Home;

const SLOTS: usize = 96;
const DAYS: usize = 49;
/// The days on which the thresholds were tuned. The tuning and the held-out evaluation share no
/// home and no audited day. The first week only feeds forecasts.
const TUNING_DAYS: Range<usize> = 7..21;
const HELD_OUT_DAYS: Range<usize> = 21..DAYS;
const EVENING: Range<usize> = 68..84;

const TARGET: Trial = Trial::of("1.3 to 2, or 0.5 to 0.75", Lie::Mixed);
const TRIALS: [Trial; 13] = [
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
    Trial {
        billing: Billing::Ptc,
        peak_tariff: true,
        ..Trial::of("Nobody lies, `ptc` with a peak tariff", Lie::None)
    },
];

struct Trial {
    name: &'static str,
    lie: Lie,
    homes: usize,
    unfiltered: bool,
    peak_tariff: bool,
    billing: Billing,
}

/// The number of homes flagged, and the number of homes in all.
#[derive(Clone, Copy, Default)]
struct Count(usize, usize);

/// The half of the homes, and the range of days, that are audited: those for tuning, or those held
/// out.
struct Part<'a> {
    homes: Vec<&'a Home>,
    first: Date,
    days: Range<usize>,
}

/// One random community over one random period.
struct Planting<'a> {
    members: Vec<(&'a Home, Cheat)>,
    days: Vec<(DayPlan, Readings)>,
}

fn main() -> Result<ExitCode> {
    let (path, plantings, tuning) = arguments()?;
    let (first, homes) = homes::read(&path).with_context(|| format!("cannot read {path}"))?;
    let part = Part {
        homes: homes.iter().skip(usize::from(!tuning)).step_by(2).collect(),
        first,
        days: if tuning { TUNING_DAYS } else { HELD_OUT_DAYS },
    };
    println!(
        "{} homes, {} of them clean; days {} to {}; {plantings} plantings",
        part.homes.len(),
        part.homes.iter().filter(|home| home.clean).count(),
        part.days.start + 1,
        part.days.end
    );
    println!("Each cell: cheaters caught / honest homes flagged\n");
    let periods: Vec<usize> = [7, 14, 28]
        .into_iter()
        .filter(|days| *days <= part.days.len())
        .collect();
    let heads: String = periods.iter().map(|n| format!(" {n} days |")).collect();
    println!("| Lie |{heads}\n|---|{}", "---|".repeat(periods.len()));

    let mut met = true;
    for trial in &TRIALS {
        print!("| {} |", trial.name);
        for period in &periods {
            let (caught, accused) = trial.rates(&part, *period, plantings, Level::Suspicion)?;
            print!(" {} / {} |", caught.percent(1), accused.percent(2));
            if trial.name == TARGET.name && *period == 28 {
                met = 10 * caught.0 >= 9 * caught.1 && 100 * accused.0 <= accused.1;
            }
        }
        println!();
    }
    println!();
    for period in [1, 3] {
        let (caught, noted) = TARGET.rates(&part, period, plantings, Level::Note)?;
        println!(
            "Notes from a {period}-day audit: {} / {}",
            caught.percent(1),
            noted.percent(2)
        );
    }
    print_times(&TARGET.plant(&part, part.days.len(), 0)?)?;
    if !tuning {
        let verdict = if met { "met" } else { "MISSED" };
        println!("Target (first row, 28 days: at least 90% / at most 1%): {verdict}");
    }
    Ok(ExitCode::from(u8::from(!met)))
}

impl Planting<'_> {
    fn audit(&self) -> Result<Vec<Finding>> {
        let mut patterns = Patterns::default();
        for (plan, readings) in &self.days {
            patterns.add(plan, readings)?;
        }
        Ok(patterns.findings())
    }
}

impl Trial {
    const fn of(name: &'static str, lie: Lie) -> Self {
        Self {
            name,
            lie,
            homes: 200,
            unfiltered: false,
            peak_tariff: false,
            billing: Billing::Pts,
        }
    }

    /// Counts the cheaters that get a finding of the right kind, and the honest homes that get one
    /// of any kind.
    fn rates(
        &self,
        part: &Part,
        period: usize,
        plantings: usize,
        level: Level,
    ) -> Result<(Count, Count)> {
        let (mut caught, mut accused) = (Count::default(), Count::default());
        // Small communities are drawn more often, so that every row of the table audits the same
        // number of homes.
        for seed in 0..plantings * (TARGET.homes / self.homes) {
            let planting = self.plant(part, period, seed as u64)?;
            let mut findings = planting.audit()?;
            findings.retain(|finding| finding.level == level);
            for (home, cheat) in &planting.members {
                let mut own = findings
                    .iter()
                    .filter(|f| f.household.as_ref() == Some(&home.id));
                let (count, flagged) = match cheat.kind() {
                    Some(kind) => (&mut caught, own.any(|f| f.kind == kind)),
                    None => (&mut accused, own.next().is_some()),
                };
                *count = Count(count.0 + usize::from(flagged), count.1 + 1);
            }
        }
        Ok((caught, accused))
    }

    /// Draws a random community and period, in which every tenth home cheats, starting with the
    /// first.
    fn plant<'a>(&self, part: &Part<'a>, period: usize, seed: u64) -> Result<Planting<'a>> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let start = rng.random_range(part.days.start..=part.days.end - period);
        let mut homes = part.homes.clone();
        homes.retain(|home| home.clean || self.unfiltered);
        ensure!(
            homes.len() >= self.homes,
            "the trial needs {} homes in each half of the file",
            self.homes
        );
        homes.shuffle(&mut rng);
        let member = |(place, home)| {
            let lie = if place % 10 == 0 { self.lie } else { Lie::None };
            (home, Cheat::draw(lie, &mut rng))
        };
        let members: Vec<(&Home, Cheat)> = (0..self.homes).zip(homes).map(member).collect();
        let day = |day: usize| {
            let (mut households, mut readings) = (BTreeMap::new(), Readings::default());
            for (home, cheat) in &members {
                households.insert(home.id.clone(), cheat.declare(&home.forecast(day)));
                readings.apply(&home.id, &cheat.consume(&home.kwh[day * SLOTS..][..SLOTS]));
            }
            let terms = self.terms(part.first + (day as i64).days())?;
            Ok((
                DayPlan {
                    terms,
                    households,
                    cleared: None,
                },
                readings,
            ))
        };
        let days = (start..start + period).map(day).collect::<Result<_>>()?;
        Ok(Planting { members, days })
    }

    /// Returns terms with the default rules, and prices that are twice as high in the evening.
    fn terms(&self, date: Date) -> Result<Terms> {
        let rate = |rate| Rate::from_f64(rate).unwrap_or_default();
        let price = |slot| rate(if EVENING.contains(&slot) { 0.4 } else { 0.2 });
        let charge = if self.peak_tariff {
            Charge::Peak { per_kw: rate(1.0) }
        } else {
            Charge::Quadratic {
                slope: vec![rate(0.001); SLOTS],
            }
        };
        Ok(Terms {
            day: Day::new(date, "Europe/Zurich", 15)?,
            currency: "CHF".into(),
            tariff: Tariff {
                price: (0..SLOTS).map(price).collect(),
                export_price: None,
                charge,
            },
            market: MarketTerms {
                billing: self.billing,
                ..MarketTerms::default()
            },
            settlement: SettlementRules::default(),
        })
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

fn print_times(planting: &Planting) -> Result<()> {
    let start = Instant::now();
    for (plan, readings) in &planting.days {
        std::hint::black_box(bills(plan, readings)?);
    }
    let billed = start.elapsed();
    std::hint::black_box(planting.audit()?);
    println!(
        "{} days of {} homes: billed in {billed:.0?}, audited in {:.0?}",
        planting.days.len(),
        planting.members.len(),
        start.elapsed() - billed
    );
    Ok(())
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
