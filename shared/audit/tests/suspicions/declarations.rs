//! Lies that the audit must find, and honest trouble that it must not call cheating.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_audit::{Finding, Level, Patterns};
use wattcommons_billing::BilledEnergy;
use wattcommons_model::{
    Billing, Charge, ClearedPrices, OneShot, Penalty, PriceBasis, Stayer, Wh, add_load,
};

use crate::cases::{Case, energies, hundred_slots, nth_day, rate};

const EVENING: Range<usize> = 17..21;
const NOON: Range<usize> = 10..16;

/// One home's day, in kWh for each hour, for a test to alter.
struct Life {
    home: usize,
    day: usize,
    declared: [f64; 24],
    metered: [f64; 24],
}

/// Returns the days of homes `h0`, `h1`, … whose forecasts miss by up to 15% a day, and by up to
/// 20% more in each hour.
fn street(homes: usize, days: usize, seed: u64, alter: impl Fn(&mut Life)) -> Vec<Case> {
    priced_street((0.2, 0.005), homes, days, seed, alter)
}

fn priced_street(
    (price, slope): (f64, f64),
    homes: usize,
    days: usize,
    seed: u64,
    alter: impl Fn(&mut Life),
) -> Vec<Case> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut case = |day| {
        (0..homes).fold(Case::new(day, 24, price, slope), |case, home| {
            let size = 0.5 + 0.1 * (home % 5) as f64;
            let declared =
                std::array::from_fn(|hour| size * if EVENING.contains(&hour) { 3.0 } else { 1.0 });
            let error = rng.random_range(0.85..1.15);
            let metered = declared.map(|kwh| kwh * error * rng.random_range(0.8..1.2));
            let mut life = Life {
                home,
                day,
                declared,
                metered,
            };
            alter(&mut life);
            case.home(&format!("h{home}"), &life.declared, &life.metered)
        })
    };
    (0..days).map(&mut case).collect()
}

fn scale(kwh: &mut [f64], factor: f64) {
    kwh.iter_mut().for_each(|kwh| *kwh *= factor);
}

fn lie(factor: f64, hours: Range<usize>) -> impl Fn(&mut Life) {
    move |life| {
        if life.home == 0 {
            scale(&mut life.declared[hours.clone()], factor);
        }
    }
}

fn audit<'a>(days: impl IntoIterator<Item = &'a Case>) -> Vec<Finding> {
    let mut patterns = Patterns::default();
    for case in days {
        patterns.add(&case.plan, &case.readings).unwrap();
    }
    patterns.findings()
}

/// Asserts that the days give the `expected` findings, each written as "household kind level", and
/// returns the first finding.
#[track_caller]
fn check(days: &[Case], expected: &[&str]) -> Option<Finding> {
    let findings = audit(days);
    let name = |f: &Finding| {
        let who = f.household.as_ref().map_or("all", |id| id.as_str());
        format!("{who} {} {:?}", f.kind, f.level)
    };
    assert_eq!(
        findings.iter().map(name).collect::<Vec<_>>(),
        expected,
        "{findings:#?}"
    );
    findings.into_iter().next()
}

fn paid(days: &[Case], name: &str) -> f64 {
    days.iter()
        .map(|case| case.bill(name).total().to_f64())
        .sum()
}

fn billed(mut days: Vec<Case>, billing: Billing) -> Vec<Case> {
    days.iter_mut()
        .for_each(|case| case.plan.terms.market.billing = billing);
    days
}

#[test]
fn one_inflated_claim_is_a_note_that_lost_money() {
    let note = check(&[Case::inflated_claim()], &["b over-declaration Note"]).unwrap();
    // The loss is measured against the 312 that b pays when it declares what it uses.
    assert_eq!((note.gain, note.days), (Some(-243.43), vec![nth_day(0)]));
    for words in [
        "12.0 kWh between 16:00 and 24:00, against 6.0",
        "it lost 243.43 EUR",
    ] {
        assert!(note.explanation.contains(words), "{}", note.explanation);
    }
}

#[test]
fn a_week_of_lying_is_caught_and_nobody_else_is() {
    for seed in 0..20 {
        check(&street(40, 7, seed, |_| {}), &[]);
        let found = check(
            &street(40, 7, seed, lie(1.5, 0..24)),
            &["h0 over-declaration Suspicion"],
        )
        .unwrap();
        assert!(
            found.explanation.contains("in all"),
            "{}",
            found.explanation
        );
        assert_eq!(found.days.len(), 7);
        check(
            &street(40, 7, seed, lie(0.6, 0..24)),
            &["h0 under-declaration Suspicion"],
        );
    }
}

#[test]
fn a_lie_over_a_few_cents_is_only_a_note() {
    // h0 declares 56 kWh too much in the week, which is worth 0.22 EUR or 0.56 EUR.
    let week = |price| priced_street((price, 0.0), 40, 7, 1, lie(1.5, 0..24));
    let note = check(&week(0.004), &["h0 over-declaration Note"]).unwrap();
    assert!(note.explanation.contains("too small to suspect"));
    check(&week(0.01), &["h0 over-declaration Suspicion"]);
}

#[test]
fn small_communities_and_short_periods() {
    for seed in 0..10 {
        check(&street(3, 7, seed, |_| {}), &[]);
        check(&street(40, 1, seed, |_| {}), &[]);
        check(
            &street(3, 7, seed, lie(1.6, 0..24)),
            &["h0 over-declaration Suspicion"],
        );
        check(
            &street(1, 7, seed, lie(1.6, 0..24)),
            &["h0 over-declaration Note"],
        );
        check(
            &street(40, 3, seed, lie(1.6, 0..24)),
            &["h0 over-declaration Note"],
        );
    }
    check(&[], &[]);
}

#[test]
fn a_lie_in_chosen_hours_names_them() {
    let found = check(
        &street(40, 14, 1, lie(2.0, 2..5)),
        &["h0 over-declaration Suspicion"],
    )
    .unwrap();
    assert!(
        found.explanation.contains("between 02:00 and 05:00"),
        "{}",
        found.explanation
    );

    // The day's total is true, but the evening's load is declared for the night.
    let shifted = street(40, 7, 1, |life| {
        if life.home == 0 {
            life.declared.swap(18, 2);
            life.declared.swap(19, 3);
        }
    });
    check(
        &shifted,
        &[
            "h0 over-declaration Suspicion",
            "h0 under-declaration Suspicion",
        ],
    );
}

#[test]
fn a_lie_that_follows_the_prices_is_found() {
    let dear = |day: usize, hour: usize| (hour + day).is_multiple_of(4);
    let mut days = street(40, 28, 1, |life| {
        for hour in (0..24).filter(|hour| life.home == 0 && dear(life.day, *hour)) {
            life.declared[hour] *= 0.5;
        }
    });
    for (day, case) in days.iter_mut().enumerate() {
        let price = |hour| rate(if dear(day, hour) { 2.0 } else { 0.2 });
        case.plan.terms.tariff.price = (0..24).map(price).collect();
    }
    let found = check(&days, &["h0 under-declaration Suspicion"]).unwrap();
    assert!(
        found.explanation.contains("dearest"),
        "{}",
        found.explanation
    );
}

#[test]
fn the_gain_is_what_billing_a_true_declaration_gives() {
    let rules = [
        (PriceBasis::ExAnte, Penalty::None, 1.0),
        (PriceBasis::ExAnte, Penalty::default(), -1.0),
        (PriceBasis::ExPost, Penalty::Absolute(rate(0.1)), -1.0),
    ];
    for (prices, penalty, sign) in rules {
        let week = |declare: fn(&mut Life)| {
            let mut days = street(10, 7, 1, |life| {
                if life.home == 0 {
                    life.metered[3] += 8.0;
                    life.declared = life.metered;
                    declare(life);
                }
            });
            for case in &mut days {
                case.plan.terms.settlement = wattcommons_model::SettlementRules { prices, penalty };
            }
            days
        };
        let (lying, truthful) = (week(|life| scale(&mut life.declared, 0.5)), week(|_| {}));
        let found = check(&lying, &["h0 under-declaration Suspicion"]).unwrap();
        let gain = paid(&truthful, "h0") - paid(&lying, "h0");
        assert!(
            (found.gain.unwrap() - gain).abs() < 0.006 && gain * sign > 0.1,
            "{gain} {found:?}"
        );
    }
}

#[test]
fn using_less_at_the_peak_s_expense_is_a_departure() {
    let week = |alter: fn(&mut Life)| {
        let mut days = street(20, 7, 1, |life| {
            if life.home == 0 {
                alter(life);
            }
        });
        for case in &mut days {
            case.plan.terms.tariff.charge = Charge::Peak { per_kw: rate(3.0) };
        }
        billed(days, Billing::Ptc)
    };
    let kept = week(|life| life.metered = life.declared);
    let left = week(|life| {
        life.metered = life.declared;
        scale(&mut life.metered[..12], 0.2);
        scale(&mut life.metered[EVENING], 1.6);
    });
    check(&kept, &[]);
    let found = check(&left, &["h0 plan-departure Suspicion"]).unwrap();
    let cost = |days: &[Case]| {
        days.iter()
            .map(|case| case.bills().cost.to_f64())
            .sum::<f64>()
    };
    let gain = paid(&kept, "h0") - paid(&left, "h0");
    let harm = gain + cost(&left) - cost(&kept);
    assert!(
        gain > 0.0 && (found.gain.unwrap() - gain).abs() < 0.006,
        "{gain} {found:?}"
    );
    assert!(
        harm > gain && (found.harm.unwrap() - harm).abs() < 0.006,
        "{harm} {found:?}"
    );
}

#[test]
fn a_low_baseline_is_found_where_it_sets_the_share() {
    let mut days = street(20, 7, 1, |_| {});
    for case in &mut days {
        case.declaration("h0").baseline = energies(&[0.3; 24]);
    }
    check(&days, &[]);
    let found = check(
        &billed(days, Billing::PtcFixed),
        &["h0 understated-baseline Suspicion"],
    );
    assert!(found.unwrap().gain.unwrap() > 10.0);
}

#[test]
fn weather_accuses_nobody() {
    // A cold week raises the load of every home, of most homes, or of the third that heat.
    for cold in [40, 28, 14] {
        let days = street(40, 7, 1, |life| {
            if life.home < cold {
                scale(&mut life.metered, 1.5);
            }
        });
        check(&days, &["all shared-bias Note"]);
    }
    // A dull fortnight lowers the output of the few homes with solar panels.
    for solar in [1, 4] {
        let days = street(40, 14, 1, |life| {
            for hour in NOON.filter(|_| life.home < solar) {
                life.declared[hour] -= 3.0;
                life.metered[hour] -= 0.4;
            }
        });
        let findings = audit(&days);
        assert!(
            findings.iter().all(|f| f.level == Level::Note),
            "{findings:#?}"
        );
    }
}

#[test]
fn a_liar_stands_out_from_the_weather() {
    let days = street(40, 7, 1, |life| {
        scale(&mut life.metered, 1.1 + 0.05 * life.day as f64);
        lie(1.6, 0..24)(life);
    });
    check(
        &days,
        &["h0 over-declaration Suspicion", "all shared-bias Note"],
    );
}

#[test]
fn a_holiday_is_not_cheating() {
    let cases: [(usize, Range<usize>, f64, &[&str]); 4] = [
        (7, 2..5, 0.3, &[]),
        (7, 1..7, 0.4, &["h0 absence Note"]),
        (28, 5..21, 0.4, &["h0 absence Note"]),
        (7, 0..7, 0.1, &["h0 absence Note"]),
    ];
    for (days, away, part, expected) in cases {
        let days = street(40, days, 1, |life| {
            if life.home == 0 && away.contains(&life.day) {
                scale(&mut life.metered, part);
            }
        });
        check(&days, expected);
    }
}

#[test]
fn a_meter_fault_is_not_cheating() {
    let spike = |life: &mut Life| life.metered[9] = 24_000.0;
    let stopped = |life: &mut Life| life.metered.fill(0.0);
    for fault in [spike, stopped] {
        let days = street(10, 7, 1, |life| {
            if life.home == 0 {
                fault(life);
            }
        });
        assert_eq!(
            check(&days, &["h0 meter-fault Note"]).unwrap().days.len(),
            7
        );
    }
}

#[test]
fn a_silent_home_is_not_blamed_for_the_operator_s_forecast() {
    let mut days = street(10, 7, 1, lie(0.3, 0..24));
    days.iter_mut()
        .for_each(|case| case.declaration("h0").silent = true);
    check(&days, &["h0 silence Note"]);
}

#[test]
fn the_order_and_repetition_of_days_change_nothing() {
    let days = street(10, 7, 1, lie(1.6, 0..24));
    assert_eq!(audit(days.iter().rev().chain(&days[2..4])), audit(&days));
}

#[test]
fn amounts_in_two_currencies_are_not_added() {
    let mut days = street(10, 7, 1, lie(1.6, 0..24));
    days[3].plan.terms.currency = "CHF".into();
    assert_eq!(
        check(&days, &["h0 over-declaration Suspicion"])
            .unwrap()
            .gain,
        None
    );
}

#[test]
fn a_low_first_declaration_in_a_one_shot_market_is_found_with_its_gain() {
    // Home h0 knows its load, and its first declaration is `share` times that load.
    let market = |share: f64| {
        let mut days = street(12, 28, 1, |life| {
            if life.home == 0 {
                life.declared = life.metered;
            }
        });
        for Case { plan, .. } in &mut days {
            let mut total = vec![Wh(0); 24];
            let stayers = plan.households.iter().map(|(id, home)| {
                let share = if id.as_str() == "h0" { share } else { 1.0 };
                let first: Vec<f64> = home.load.iter().map(|it| share * it.kwh()).collect();
                let (first, hedge) = (energies(&first), vec![Wh(0); 24]);
                add_load(&mut total, &first);
                (id.clone(), Stayer { first, hedge })
            });
            plan.cleared = Some(ClearedPrices::OneShot(OneShot {
                stayers: stayers.collect(),
                flat: rate(0.3),
                prices: plan.terms.one_shot_prices(&total, &total),
                quorum: true,
            }));
        }
        days
    };
    let (honest, steered) = (market(1.0), market(0.3));
    check(&honest, &[]);
    let finding = check(&steered, &["h0 price-steering Suspicion"]).unwrap();
    let (found, gain) = (
        finding.gain.unwrap(),
        paid(&honest, "h0") - paid(&steered, "h0"),
    );
    assert!(gain > 0.0 && (found - gain).abs() < 0.01, "{found} {gain}");
}

#[test]
fn a_day_of_a_hundred_slots_raises_nothing() {
    let (case, mut patterns) = (hundred_slots(), Patterns::default());
    patterns.add(&case.plan, &case.readings).unwrap();
    assert_eq!(patterns.findings(), []);
}

#[test]
fn a_changed_plan_is_no_finding_and_hides_no_false_energy() {
    let tell_of_changes = |days: &mut [Case]| {
        for case in days {
            let id = case.plan.households.keys().next().unwrap().clone();
            let metered = BilledEnergy::of(&case.plan, &case.readings, &id).unwrap();
            let home = case.plan.households.get_mut(&id).unwrap();
            let shift = metered.energy.iter().zip(&home.baseline);
            home.shift = Some(shift.map(|(used, usual)| *used - *usual).collect());
        }
    };
    let mut moved = street(40, 7, 1, |life| {
        if life.home == 0 {
            life.declared.swap(18, 2);
            life.declared.swap(19, 3);
        }
    });
    tell_of_changes(&mut moved);
    check(&moved, &[]);
    let mut overstated = street(40, 14, 1, lie(2.0, EVENING));
    tell_of_changes(&mut overstated);
    check(&overstated, &["h0 over-declaration Suspicion"]);
}
