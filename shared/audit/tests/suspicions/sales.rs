//! Plans that are inflated to sell a cut, and honest sellers that look a little like that.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_audit::{Finding, Level, Patterns};
use wattcommons_billing::Agreement;
use wattcommons_model::{Billing, Deal, Money};

use crate::cases::{Case, agree, energies};

const CALLED: usize = 18;
const LATE: usize = 23;

/// A load that a home plans for the called hour, and sells if there is a call.
#[derive(Clone, Copy)]
struct Load {
    kwh: f64,
    is_real: bool,
}

fn real(kwh: f64) -> Load {
    let is_real = true;
    Load { kwh, is_real }
}

/// The findings about calls among eight homes whose base loads stray by 30% in each hour.
fn audit(
    days: usize,
    seed: u64,
    has_call: fn(usize) -> bool,
    load: impl Fn(usize, usize, &mut ChaCha8Rng) -> Load,
) -> Vec<Finding> {
    let (mut rng, mut patterns) = (ChaCha8Rng::seed_from_u64(seed), Patterns::default());
    for day in 0..days {
        let mut case = Case::new(day, 24, 0.2, 0.005);
        for home in 0..8 {
            let (name, Load { kwh, is_real }) = (format!("h{home}"), load(home, day, &mut rng));
            let mut declared = [0.6; 24];
            let mut metered = declared.map(|kwh| kwh * rng.random_range(0.7..1.3));
            let (sells, used) = (has_call(day) && kwh > 0.0, kwh * f64::from(is_real));
            declared[CALLED] += kwh;
            metered[if sells { LATE } else { CALLED }] += used;
            case = case.home(&name, &declared, &metered);
            if sells {
                let (mut change, mut promised) = ([0.0; 24], [0.0; 24]);
                (change[CALLED], change[LATE], promised[CALLED]) = (-kwh, used, kwh);
                let deal = Deal {
                    change: energies(&change),
                    promised: energies(&promised),
                    payment: Money(1_000_000),
                    fixed: Money(0),
                };
                let (trade, kind) = (1, "call".into());
                case.declaration(&name)
                    .agree(Agreement { trade, kind, deal });
            }
        }
        patterns.add(&case.plan, &case.readings).unwrap();
    }
    let mut findings = patterns.findings();
    findings.retain(|it| ["inflated-plan", "unchecked-calls"].contains(&&*it.kind));
    findings
}

fn every_third(day: usize) -> bool {
    day.is_multiple_of(3)
}

/// Returns the loads of a community in which only `h0` has no real load to move. It plans one every
/// day or, if it `foresees`, only on the days with a call.
fn liar(foresees: bool) -> impl Fn(usize, usize, &mut ChaCha8Rng) -> Load {
    move |home, day, _| Load {
        kwh: 2.0 * f64::from(home > 0 || !foresees || every_third(day)),
        is_real: home > 0,
    }
}

#[test]
fn a_load_that_never_runs_is_found_with_what_it_earned() {
    for (seed, foresees) in (0..20).zip([false, true].into_iter().cycle()) {
        let found = audit(21, seed, every_third, liar(foresees));
        let [finding] = &found[..] else {
            panic!("{found:#?}");
        };
        assert_eq!(finding.household.as_ref().unwrap().as_str(), "h0");
        assert_eq!((finding.level, finding.days.len()), (Level::Suspicion, 7));
        assert!((6.0..=7.0).contains(&finding.gain.unwrap()), "{finding:?}");
    }
}

/// In a first call each home moves a real kWh by an hour, and in a second call it sells that load
/// again. `h0` claims that the moved kWh became five.
#[test]
fn a_made_up_rebound_that_is_sold_in_a_later_call_is_found() {
    let mut patterns = Patterns::default();
    for day in 0..21 {
        let mut case = Case::new(day, 24, 0.2, 0.005);
        for (name, rebound) in [("h0", 5.0), ("h1", 1.0), ("h2", 1.0)] {
            let (mut declared, mut metered) = ([0.6; 24], [0.6; 24]);
            declared[CALLED] += 1.0;
            metered[if every_third(day) { LATE } else { CALLED }] += 1.0;
            case = case.home(name, &declared, &metered);
            let moves = [
                (1, (CALLED, 1.0), (CALLED + 1, rebound)),
                (2, (CALLED + 1, rebound), (LATE, 1.0)),
            ];
            for (trade, (from, cut), (to, rise)) in moves.into_iter().filter(|_| every_third(day)) {
                let (mut change, mut promised) = ([0.0; 24], [0.0; 24]);
                (change[from], change[to], promised[from]) = (-cut, rise, cut);
                let deal = Deal {
                    change: energies(&change),
                    promised: energies(&promised),
                    payment: Money((cut * 1e6) as i64),
                    fixed: Money(0),
                };
                let kind = "call".into();
                case.declaration(name)
                    .agree(Agreement { trade, kind, deal });
            }
        }
        patterns.add(&case.plan, &case.readings).unwrap();
    }
    let mut found = patterns.findings();
    found.retain(|it| it.kind == "inflated-plan");
    let [finding] = &found[..] else {
        panic!("{found:#?}");
    };
    assert_eq!(finding.household.as_ref().unwrap().as_str(), "h0");
    assert_eq!(finding.level, Level::Suspicion);
    // The gain is four false kWh on each of seven days, less the allowance for a busy day.
    assert!(
        (26.0..=28.0).contains(&finding.gain.unwrap()),
        "{finding:?}"
    );
}

#[test]
fn a_few_sales_give_only_a_note() {
    let found = audit(10, 0, every_third, liar(true));
    assert_eq!(
        found.iter().map(|it| it.level).collect::<Vec<_>>(),
        [Level::Note]
    );
}

#[test]
fn heating_that_rises_on_the_called_days_is_no_lie() {
    for seed in 0..10 {
        let cold = |_, day, _: &mut _| real(if every_third(day) { 4.0 } else { 1.0 });
        assert_eq!(audit(28, seed, every_third, cold), []);
    }
}

#[test]
fn a_car_that_is_sold_whenever_it_is_there_is_seldom_suspected() {
    let now_and_then = |_, _, rng: &mut ChaCha8Rng| real(3.0 * f64::from(rng.random_bool(0.5)));
    let found = (0..25).flat_map(|seed| audit(28, seed, every_third, now_and_then));
    let suspected = found.filter(|it| it.level == Level::Suspicion).count();
    assert!(suspected <= 2, "{suspected} of 200");
}

#[test]
fn calls_on_every_day_are_said_to_be_unchecked() {
    let found = audit(14, 0, |_| true, liar(false));
    let found: Vec<_> = found.iter().map(|it| (&*it.kind, it.days.len())).collect();
    assert_eq!(found, [("unchecked-calls", 14)]);
}

#[test]
fn a_daily_deal_raises_no_suspicion_but_the_same_gap_without_one_does() {
    let findings = |agreed: bool| {
        let mut patterns = Patterns::default();
        for day in 0..28 {
            let mut case =
                Case::new(day, 4, 0.2, 0.01).home("a", &[4.0; 4], &[4.0, 4.0, 4.0, 12.0]);
            for home in ["b", "c", "d", "e", "f"] {
                case = case.home(home, &[4.0; 4], &[4.0; 4]);
            }
            if agreed {
                agree(&mut case, "a", 1, &[0.0, 0.0, 0.0, 8.0], (0.0, -1.0));
            }
            case.plan.terms.market.billing = [Billing::Pts, Billing::PtcFixed][day % 2];
            patterns.add(&case.plan, &case.readings).unwrap();
        }
        patterns.findings()
    };
    assert_eq!(findings(true), []);
    assert_ne!(findings(false), []);
}
