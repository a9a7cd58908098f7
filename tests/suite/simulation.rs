//! The real services under seeded faults, on a simulated clock, bus and disk.
//!
//! `SCHEDULES=10000` runs more schedules, and `FIRST_SCHEDULE=N SCHEDULES=1` repeats one.

mod chaos;
mod ending;
mod network;
mod town;
mod world;

use std::collections::BTreeMap;

use chaos::Weather;
use ending::Ending;
use town::Town;
use world::simulate;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}

fn play(town: &Town, seed: u64, weather: Weather) -> Ending {
    wattcommons_protocol::remember_own_signatures();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    runtime.block_on(simulate(town, seed, weather))
}

/// Plays `schedules` fault schedules. Returns the ending of a run with no faults, and how often a
/// trade fell inside a game.
fn withstand(town: Town, schedules: u64, kind: fn(Weather) -> Weather) -> (Ending, usize) {
    let (calm, mut interleaved) = (play(&town, 0, kind(Weather::CALM)), 0);
    assert!(calm.faults.is_empty() && calm.missed_turns == 0);
    let (first, mut faults, mut missed_turns) = (setting("FIRST_SCHEDULE", 0), BTreeMap::new(), 0);
    let (schedules, mut takeovers, mut stranded) = (setting("SCHEDULES", schedules), 0, 0);
    for seed in first..first + schedules {
        let weather = kind(Weather::draw(seed));
        let ending =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| play(&town, seed, weather)));
        let ending = ending.unwrap_or_else(|_| panic!("schedule {seed}: {weather:?}"));
        // A home that stays away for longer than the operator waits does change the plan.
        if weather.is_patient {
            assert_eq!(ending.bills, calm.bills, "schedule {seed}: {weather:?}");
        }
        interleaved += usize::from(ending.interleaved);
        (takeovers, stranded) = (takeovers + ending.takeovers, stranded + ending.stranded);
        missed_turns += ending.missed_turns;
        for (fault, count) in ending.faults {
            *faults.entry(fault).or_insert(0) += count;
        }
    }
    println!(
        "{schedules} schedules, {missed_turns} missed turns, {takeovers} takeovers, {stranded} operators left with unpublished records, faults: {faults:?}"
    );
    if schedules >= 200 {
        assert!(
            faults.len() == chaos::KINDS && missed_turns > 0 && takeovers >= 10 && stranded >= 10,
            "{faults:?}"
        );
    }
    (calm, interleaved)
}

#[test]
fn no_schedule_of_faults_loses_a_record_or_changes_a_bill() {
    withstand(Town::new(), 200, |weather| weather);
}

#[test]
fn no_schedule_of_faults_changes_a_trade_or_leaves_a_home_on_another_plan() {
    let (calm, interleaved) = withstand(Town::new(), 24, Weather::with_trades);
    assert!(
        calm.deals.len() == 2 && !calm.deals.contains(&0),
        "{calm:?}"
    );
    assert!(interleaved > 0 || setting("SCHEDULES", 24) < 24);
}

#[test]
fn no_schedule_of_faults_changes_what_another_mechanism_clears() {
    for mechanism in crate::mechanisms::PRICED {
        let town = Town::under(mechanism, "feeder_kw = 3, max_rounds = 16,");
        withstand(town, 8, |weather| weather);
    }
    withstand(Town::under("one-shot", ""), 8, |weather| weather);
}

#[test]
fn no_schedule_of_faults_changes_a_day_of_sharing() {
    withstand(Town::sharing(), 24, |weather| weather);
}

#[test]
fn no_schedule_of_faults_loses_a_changed_plan_or_closes_a_month_twice() {
    let (calm, _) = withstand(Town::sharing(), 24, Weather::with_live_days);
    assert_ne!(calm.bills, play(&Town::sharing(), 0, Weather::CALM).bills);
}

/// Wherever the deadline falls, `simulate` checks that the day verifies and is billed, and that
/// homes run the plans on record.
#[test]
fn a_deadline_leaves_every_mechanism_with_plans_and_bills() {
    let others = ["best-response", "one-shot"];
    let mechanisms = crate::mechanisms::PRICED.into_iter().chain(others);
    let towns = mechanisms.map(|it| (it, Town::under(it, "max_rounds = 16,")));
    for (mechanism, town) in towns.chain([("sharing", Town::sharing())]) {
        let endings =
            [2, 3, 4, 5, 6, 7].map(|it| play(&town, it, Weather::hurried(it as f64 / 10.)));
        let late: usize = endings.iter().map(|it| it.late).sum();
        assert!(late > 0, "{mechanism}");
    }
}

#[test]
fn a_schedule_repeats_exactly() {
    let town = Town::new();
    for seed in 0..4 {
        let [first, second] = [(); 2].map(|()| play(&town, seed, Weather::draw(seed)));
        assert_eq!(first, second);
    }
}
