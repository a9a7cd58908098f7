use jiff::civil::{Date, date};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_discharge::backtest::{Backtest, BacktestBattery, RecordedDay};
use wattcommons_model::discharge::{Payoff, Signal};
use wattcommons_model::{Day, Wh, Window};

use crate::rate;

fn backtest(from: &str, to: &str, stock: Wh) -> Backtest {
    Backtest {
        window: Window {
            from: from.parse().unwrap(),
            to: to.parse().unwrap(),
        },
        scale: Payoff::DEFAULT_SCALE,
        sellers: vec![BacktestBattery { stock, most: stock }],
        from_month_before: false,
    }
}

/// Builds a recorded day. `signal` gives the price and the unforecast Wh for a local hour.
fn observed(
    date: Date,
    minutes: u32,
    mut signal: impl FnMut(u16) -> (Option<f64>, Option<i64>),
) -> RecordedDay {
    let day = Day::new(date, "America/New_York", minutes).unwrap();
    let signals = (0..day.slots()).map(|slot| {
        let (price, unforecast) = signal(day.clock(slot).minutes() / 60);
        Signal {
            price: price.map(rate),
            unforecast: unforecast.map(Wh),
        }
    });
    RecordedDay {
        signals: signals.collect(),
        day,
        theta: None,
        threshold: None,
    }
}

#[test]
fn one_permission_is_worked_by_hand() {
    let day = RecordedDay {
        theta: Some(vec![rate(1.0); 24]),
        threshold: Some(vec![rate(5.0); 24]),
        ..observed(date(2016, 1, 4), 60, |_| (Some(0.5), Some(4_000)))
    };
    let trials = backtest("12:00", "13:00", Wh(2_000)).run(&[day]).unwrap();
    let fired: Vec<_> = trials.iter().map(|trial| trial.permissions).collect();
    assert_eq!(fired, [1, 0, 0]);
    // The battery asks ln 3 for its 2 kWh, which are worth only 1 at the real-time price. So only
    // selection A takes the offer.
    let [a, b, c] = &trials[0].tallies;
    assert_eq!((a.kwh, a.payoffs(), a.sales()), (2.0, 1.098612, 1));
    assert!((a.saving + 0.098612).abs() < 1e-9);
    assert_eq!((b.kwh, c.kwh, b.offers), (0.0, 0.0, 1));
}

#[test]
fn gaps_and_clock_changes_count_as_the_time_that_they_take() {
    // The load is above its forecast until noon, the price is high from 10:00, and the hour from
    // 08:00 has no price.
    let signal = |hour| {
        let price = (hour != 8).then_some(if hour < 10 { 1.0 } else { 3.0 });
        (price, Some(if hour < 12 { 100 } else { -100 }))
    };
    let days = [
        observed(date(2016, 3, 13), 30, signal),
        observed(date(2016, 11, 6), 30, signal),
        observed(date(2016, 11, 7), 30, |_| (None, None)),
    ];
    let trials = backtest("00:00", "24:00", Wh(1_000)).run(&days).unwrap();
    let counts: Vec<_> = trials.iter().map(|it| (it.hours, it.permissions)).collect();
    // π2 does not fire at 09:30, because smoothing with the high price at 10:00 lifts θ above the
    // price of 1.
    let (march, november) = ([22, 19, 28], [26, 23, 28]);
    assert_eq!(counts[..3], march.map(|fired| (23.0, fired)));
    assert_eq!(counts[3..], november.map(|fired| (49.0, fired)));
    assert_eq!(trials[3].expected_per_hour, 26.0 / 49.0);
}

#[test]
fn a_month_can_be_played_on_what_the_one_before_taught() {
    let over_until = |end| move |hour| (Some(1.0), Some(i64::from(hour < end)));
    let days = [
        observed(date(2016, 1, 31), 60, over_until(6)),
        observed(date(2016, 2, 1), 60, over_until(18)),
    ];
    let backtest = Backtest {
        from_month_before: true,
        ..backtest("00:00", "24:00", Wh(10))
    };
    let trials = backtest.run(&days).unwrap();
    assert_eq!((trials.len(), trials[0].month), (3, date(2016, 2, 1)));
    assert_eq!(
        (trials[0].expected_per_hour, trials[0].permissions),
        (0.25, 18)
    );
}

#[test]
fn on_independent_permissions_a_battery_earns_what_it_expects() {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let mut signal = |_| (Some(2.0), Some(random.random_range(-9..=1) * 9_000));
    let days = (1..=31).map(|day| observed(date(2016, 1, day), 5, &mut signal));
    let days: Vec<_> = days.collect();
    let trials = backtest("07:00", "23:00", Wh(9_000)).run(&days).unwrap();
    let (earned, expected) = (
        trials[0].tallies[0].payoffs(),
        trials[0].expected_payoffs[0],
    );
    assert!((earned / expected - 1.0).abs() < 0.02, "{earned}");
}
