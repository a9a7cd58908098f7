use jiff::civil::date;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_model::discharge::{DischargeContract, Payoff, Selection, Signal, Trigger};
use wattcommons_model::{Day, Money, Rate, Wh, Window};

use crate::{payoff, rate};

#[test]
fn each_trigger_fires_on_its_own_figures() {
    // θ is 30 and the threshold is 35. Each case gives the price, the unforecast load, and whether
    // π1, π2 and π3 fire.
    let cases = [
        (Some(29.0), Some(1), [true, false, false]),
        (Some(30.0), Some(1), [true, true, false]),
        (Some(35.0), Some(1), [true, true, true]),
        (Some(35.0), Some(0), [false, false, true]),
        (Some(-5.0), Some(-1), [false, false, false]),
        (None, Some(1), [true, false, false]),
        (Some(99.0), None, [false, false, true]),
    ];
    for (price, unforecast, expected) in cases {
        let signal = Signal {
            price: price.map(rate),
            unforecast: unforecast.map(Wh),
        };
        let fired = Trigger::ALL.map(|it| it.fires(signal, rate(30.0), Some(rate(35.0))));
        assert_eq!(fired, expected, "{signal:?}");
    }
}

#[test]
fn a_contract_holds_in_its_window_and_is_checked() {
    let day = Day::new(date(2026, 6, 1), "UTC", 60).unwrap();
    let contract = DischargeContract {
        trigger: Trigger::Load,
        selection: Selection::Anyone,
        window: Window {
            from: "07:00".parse().unwrap(),
            to: "23:00".parse().unwrap(),
        },
        theta: vec![rate(0.3); 24],
        threshold: Vec::new(),
        scale: Payoff::DEFAULT_SCALE,
        expected: 1_000,
    };
    let verdict = |contract: &DischargeContract, slot, price: Option<f64>, unforecast| {
        let signal = Signal {
            price: price.map(rate),
            unforecast: Some(Wh(unforecast)),
        };
        contract.verdict(&day, slot, signal).name()
    };
    let permitted = (0..40).filter(|slot| verdict(&contract, *slot, Some(0.1), 1) == "permit");
    assert!(permitted.eq(7..23));
    assert_eq!(verdict(&contract, 7, None, 1), "no-data");
    assert_eq!(verdict(&contract, 7, Some(9.0), 0), "quiet");
    let on_price = DischargeContract {
        trigger: Trigger::Price,
        threshold: vec![rate(0.5); 24],
        ..contract.clone()
    };
    assert_eq!(verdict(&on_price, 7, Some(9.0), 0), "no-room");

    assert_eq!(contract.check(&day), Ok(()));
    type Spoil = fn(&mut DischargeContract);
    let faults: [(Spoil, _); 7] = [
        (|it| it.window.to = "23:01".parse().unwrap(), "to"),
        (|it| it.window.to = it.window.from, "to"),
        (|it| it.theta.truncate(23), "theta"),
        (|it| it.theta[3] = Rate(-1), "theta"),
        (|it| it.trigger = Trigger::Price, "threshold"),
        (|it| it.scale = Money(0), "scale"),
        (|it| it.expected = 1_001, "permissions_per_hour"),
    ];
    for (spoil, key) in faults {
        let mut contract = contract.clone();
        spoil(&mut contract);
        assert_eq!(contract.check(&day).unwrap_err().key, key);
    }
}

#[test]
fn the_integer_payoff_is_the_logarithm_rounded_down() {
    // One kWh at a θ of 30 earns ln 31 = 3.4339872…
    assert_eq!(payoff(30.0).on(Wh(1_000)), Ok(Money(3_433_987)));
    assert_eq!(payoff(30.0).on(Wh(0)), Ok(Money(0)));
    assert_eq!(payoff(30.0).on(Wh(-5)), Ok(Money(0)));
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..20_000 {
        let mut spread = |digits: f64| 10_f64.powf(random.random_range(0.0..digits)) as i64;
        let (theta, scale) = (Rate(spread(18.0)), Money(1_000 * spread(9.0)));
        let energy = Wh(spread(12.0));
        let paid = Payoff { theta, scale }.on(energy).unwrap();
        let worth = theta.to_f64() * energy.kwh();
        let expected = scale.0 as f64 * (worth / scale.to_f64()).ln_1p();
        let (short, noise) = (expected - paid.0 as f64, 1e-5 + expected * 1e-15);
        assert!(
            (-noise..1.0 + noise).contains(&short),
            "{theta:?} {scale} {energy}"
        );
        assert!(paid.exact() < theta.times(energy).unwrap());
    }
}

#[test]
fn no_payoff_panics() {
    let extremes = [i64::MIN, -1, 0, 1, 1 << 53, i64::MAX];
    for (theta, scale) in extremes.iter().flat_map(|a| extremes.map(|b| (*a, b))) {
        for energy in extremes {
            let (theta, scale) = (Rate(theta), Money(scale));
            let paid = Payoff { theta, scale }.on(Wh(energy));
            assert!(paid.unwrap_or_default() >= Money(0));
        }
    }
}
