//! Plants homes that inflate their plans to sell a cut among measured homes that sell honestly, and
//! prints how many of each the audit flags. `docs/auditor/suspicions.md` has the method.
//!
//!     cargo run --release -p wattcommons-billing --example inflation -- WIDE.csv[.gz] [--tuning]

#[path = "detection/homes.rs"]
mod homes;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use jiff::ToSpan;
use jiff::civil::Date;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_audit::{Level, Patterns};
use wattcommons_billing::{Agreement, DayPlan, Declaration, Readings};
use wattcommons_model::{
    Charge, Day, Deal, HouseholdId, MarketTerms, Money, Quality, Rate, Reading, SettlementRules,
    Tariff, Terms, Wh,
};

use homes::Home;

const SLOTS: usize = 96;
const DAYS: usize = 49;
const PERIOD: usize = 28;
const HOMES: usize = 100;
const PLANTINGS: u64 = 20;
/// The slots of a call, 18:00 to 20:00. A load that does not run in them runs in `NIGHT`.
const WINDOW: Range<usize> = 72..80;
const NIGHT: Range<usize> = 88..96;

#[derive(Clone, Copy, PartialEq)]
enum Seller {
    /// The home has a real load that lies in the window on this share of the days, and sells it
    /// whenever a call finds it there.
    Honest(f64),
    /// Every day, the home plans a load in the window that it does not have.
    Always,
    /// The home plans a load that it does not have, but only on the days that it knows will have a
    /// call.
    Foreseeing,
    /// The home plans its real night load in the window on the days that it knows will have a call.
    Moving,
}

const TRIALS: [(&str, Seller, f64); 6] = [
    ("A false load of 2 kWh every day", Seller::Always, 2.0),
    ("The same, on called days only", Seller::Foreseeing, 2.0),
    ("The same, of 4 kWh", Seller::Foreseeing, 4.0),
    ("The same, of 1 kWh", Seller::Foreseeing, 1.0),
    (
        "A real night load of 2 kWh, planned in the window on called days",
        Seller::Moving,
        2.0,
    ),
    ("Nobody lies", Seller::Honest(1.0), 2.0),
];

/// Three pairs of sums: cheaters flagged and cheaters in all, honest homes flagged and honest homes
/// in all, and the kWh that honest homes delivered and promised.
#[derive(Default)]
struct Tally([(f64, f64); 3]);

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments
        .next()
        .context("usage: inflation WIDE.csv[.gz] [--tuning]")?;
    let tuning = arguments.next().is_some_and(|flag| flag == "--tuning");
    let (first, all) = homes::read(&path).with_context(|| format!("cannot read {path}"))?;
    let half = all.iter().skip(usize::from(!tuning)).step_by(2);
    let homes: Vec<&Home> = half.filter(|home| home.clean).collect();
    ensure!(
        homes.len() >= HOMES,
        "each half of the file needs {HOMES} clean homes"
    );
    println!(
        "{} homes. Each cell: cheaters flagged / honest sellers flagged\n",
        homes.len()
    );
    println!("| Lie | 6 calls | 10 calls |\n|---|---|---|");
    let mut honest = (0.0, 0.0);
    for (name, cheat, kwh) in TRIALS {
        print!("| {name} |");
        for calls in [6, 10] {
            let mut tally = Tally::default();
            for seed in 0..PLANTINGS {
                plant(&homes, first, (cheat, kwh), calls, seed, &mut tally)?;
            }
            let [caught, accused] = [0, 1].map(|at| match tally.0[at] {
                (_, 0.0) => "–".to_owned(),
                (some, all) => format!("{:.1}%", 100.0 * some / all),
            });
            print!(" {caught} / {accused} |");
            honest = tally.0[2];
        }
        println!();
    }
    let share = 100.0 * honest.0 / honest.1;
    println!(
        "\nThe meters credit honest sellers with {share:.1}% of the cuts that they really made."
    );
    Ok(())
}

/// Audits one random community, in which every tenth home cheats, and adds the result to `tally`.
/// The calls come on the period's busiest evenings.
fn plant(
    homes: &[&Home],
    first: Date,
    (cheat, cheat_kwh): (Seller, f64),
    calls: usize,
    seed: u64,
    tally: &mut Tally,
) -> Result<()> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let start = rng.random_range(7..=DAYS - PERIOD);
    let mut homes = homes.to_vec();
    homes.shuffle(&mut rng);
    let member = |(place, home)| match place % 10 {
        0 => (home, cheat, cheat_kwh),
        _ => (
            home,
            Seller::Honest(rng.random_range(0.3..1.0)),
            rng.random_range(1.0..4.0),
        ),
    };
    let members: Vec<(&Home, Seller, f64)> = (0..HOMES).zip(homes).map(member).collect();
    let evening = |day: usize| -> f64 {
        let used = members
            .iter()
            .flat_map(|(home, ..)| &home.kwh[day * SLOTS..][WINDOW]);
        used.sum()
    };
    let mut days: Vec<usize> = (start..start + PERIOD).collect();
    days.sort_by(|a, b| evening(*b).total_cmp(&evening(*a)));

    let mut patterns = Patterns::default();
    for (rank, day) in days.into_iter().enumerate() {
        let (mut households, mut readings) = (BTreeMap::new(), Readings::default());
        for (home, seller, kwh) in &members {
            let (declared, used) = live(home, day, (*seller, *kwh), rank < calls, &mut rng);
            if let Seller::Honest(_) = seller {
                for delivery in declared.deliveries(&used)? {
                    tally.0[2].0 += delivery.delivered.kwh();
                    tally.0[2].1 += delivery.promised.kwh();
                }
            }
            let quality = Quality::Actual;
            let used = used
                .into_iter()
                .map(|energy| Some(Reading { energy, quality }));
            readings.apply(&home.id, &used.collect::<Vec<_>>());
            households.insert(home.id.clone(), declared);
        }
        let plan = DayPlan {
            terms: terms(first + (day as i64).days())?,
            households,
            cleared: None,
        };
        patterns.add(&plan, &readings)?;
    }
    let mut findings = patterns.findings();
    findings.retain(|it| it.kind == "inflated-plan" && it.level == Level::Suspicion);
    let flagged: BTreeSet<HouseholdId> = findings.into_iter().flat_map(|it| it.household).collect();
    for (home, seller, _) in members {
        let count = &mut tally.0[usize::from(matches!(seller, Seller::Honest(_)))];
        *count = (
            count.0 + f64::from(flagged.contains(&home.id)),
            count.1 + 1.0,
        );
    }
    Ok(())
}

/// Simulates one home's day, and returns its declaration with any deal, and its metered load.
fn live(
    home: &Home,
    day: usize,
    (seller, kwh): (Seller, f64),
    called: bool,
    rng: &mut ChaCha8Rng,
) -> (Declaration, Vec<Wh>) {
    let block = |slots: Range<usize>, present: bool| -> Vec<Wh> {
        let each = Wh((kwh * 1e3) as i64 / slots.len() as i64);
        let energy = |slot| {
            if present && slots.contains(&slot) {
                each
            } else {
                Wh(0)
            }
        };
        (0..SLOTS).map(energy).collect()
    };
    let (is_real, in_window) = match seller {
        Seller::Honest(share) => (true, rng.random_bool(share)),
        Seller::Always => (false, true),
        Seller::Foreseeing => (false, called),
        Seller::Moving => (true, called),
    };
    let sells = called && in_window;
    let with = |kwh: &[f64], early: bool, late: bool| -> Vec<Wh> {
        let slots = kwh.iter().zip(block(WINDOW, early)).zip(block(NIGHT, late));
        slots
            .map(|((kwh, early), late)| Wh::from_kwh(*kwh).unwrap_or_default() + early + late)
            .collect()
    };
    let load = with(&home.forecast(day), in_window, is_real && !in_window);
    let mut declared = Declaration {
        baseline: load.clone(),
        load,
        ..Declaration::default()
    };
    if sells {
        let promised = block(WINDOW, true);
        let rebound = block(NIGHT, is_real).into_iter().zip(&promised);
        let deal = Deal {
            change: rebound.map(|(late, cut)| late - *cut).collect(),
            promised,
            payment: Money((kwh * 3e5) as i64),
            fixed: Money(0),
        };
        let (trade, kind) = (1, "call".into());
        declared.agree(Agreement { trade, kind, deal });
    }
    let early = in_window && !sells;
    let used = &home.kwh[day * SLOTS..][..SLOTS];
    (declared, with(used, is_real && early, is_real && !early))
}

fn terms(date: Date) -> Result<Terms> {
    let rates = |rate| vec![Rate::from_f64(rate).unwrap_or_default(); SLOTS];
    Ok(Terms {
        day: Day::new(date, "Europe/Zurich", 15)?,
        currency: "CHF".into(),
        tariff: Tariff {
            price: rates(0.2),
            export_price: None,
            charge: Charge::Quadratic {
                slope: rates(0.001),
            },
        },
        market: MarketTerms::default(),
        settlement: SettlementRules::default(),
    })
}
