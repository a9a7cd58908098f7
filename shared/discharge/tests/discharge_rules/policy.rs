use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_discharge::{Policy, PolicyStage};
use wattcommons_model::Wh;

use crate::payoff;

const KWH: Wh = Wh(1_000);
const ANY: Wh = Wh(i64::MAX);

fn stage(theta: f64, permissions: f64) -> PolicyStage {
    PolicyStage {
        permissions,
        payoff: payoff(theta),
        cost_per_kwh: 0.0,
        most: ANY,
    }
}

/// Returns the stages of a day on which θ rises and falls. A cost makes selling in the cheap hours
/// a loss, and the battery's power is lower around the peak.
fn uneven_day(stages: usize, permissions: f64) -> Vec<PolicyStage> {
    let at = |index: usize| {
        let part = index as f64 / stages as f64;
        PolicyStage {
            cost_per_kwh: 0.2,
            most: Wh(if (0.4..0.6).contains(&part) {
                700
            } else {
                3_000
            }),
            ..stage(0.1 + 4.0 * part * (1.0 - part), permissions / stages as f64)
        }
    };
    (0..stages).map(at).collect()
}

fn earned(stage: &PolicyStage, energy: Wh) -> f64 {
    stage.payoff.on(energy).unwrap().to_f64() - stage.cost_per_kwh * energy.kwh()
}

#[test]
fn the_worked_values_hold() {
    let worked = [2.96925, 5.01944, 6.19848, 6.86960, 7.35944];
    // The values must match to every decimal with 1,000 stages, and closely with a market's
    // five-minute slots.
    for (stages, tolerance) in [(1_000, 6e-6), (12, 2e-3)] {
        let hour = vec![stage(30.0, 2.0 / stages as f64); stages];
        let policy = Policy::in_units(hour, Wh(5_000), KWH);
        for (units, expected) in (1..).zip(worked) {
            let value = policy.value(0, Wh(units * KWH.0));
            assert!((value - expected).abs() < tolerance, "{units}: {value}");
        }
    }
}

#[test]
fn the_value_is_what_a_monte_carlo_run_of_the_policy_earns() {
    const STAGES: usize = 2_000;
    const RUNS: usize = 20_000;
    let worked = (vec![stage(30.0, 2.0 / STAGES as f64); STAGES], KWH, 2.0);
    for (stages, unit, permissions) in [worked, (uneven_day(STAGES, 8.0), Wh(100), 8.0)] {
        let policy = Policy::in_units(stages.clone(), Wh(5_000), unit);
        let mut random = ChaCha8Rng::seed_from_u64(2);
        let mut run = || {
            let (mut time, mut stock, mut total) = (0.0, Wh(5_000), 0.0);
            loop {
                time -= (1.0 - random.random::<f64>()).ln() / permissions;
                let index = (time * STAGES as f64) as usize;
                let Some(stage) = stages.get(index) else {
                    return total;
                };
                let sold = policy.offer(index, stock, ANY);
                assert!(sold <= stock.min(stage.most));
                stock -= sold;
                total += earned(stage, sold);
            }
        };
        let totals: Vec<f64> = (0..RUNS).map(|_| run()).collect();
        let mean = totals.iter().sum::<f64>() / RUNS as f64;
        let squares: f64 = totals.iter().map(|total| (total - mean).powi(2)).sum();
        let (error, value) = (squares.sqrt() / RUNS as f64, policy.value(0, Wh(5_000)));
        assert!(error < 0.005 * value);
        assert!((mean - value).abs() < 3.0 * error, "{mean} against {value}");
    }
}

#[test]
fn values_and_offers_match_a_search_over_every_amount() {
    const FINE: usize = 200;
    let (stages, unit) = (uneven_day(24, 6.0), Wh(250));
    let policy = Policy::in_units(stages.clone(), Wh(5_000), unit);
    let energy = |units: usize| Wh(units as i64 * unit.0);
    let mut value = vec![0.0; 21];
    for (index, stage) in stages.iter().enumerate().rev() {
        let amounts = (0..=20).map(energy).filter(|it| *it <= stage.most);
        let rewards: Vec<_> = amounts.map(|sold| earned(stage, sold)).collect();
        let best = |value: &[f64], k: usize| {
            let each = rewards.iter().zip(value[..=k].iter().rev());
            each.map(|(reward, rest)| reward + rest).fold(0.0, f64::max)
        };
        for k in 0..=20 {
            let sold = (policy.offer(index, energy(k), ANY).0 / unit.0) as usize;
            assert!(rewards[sold] + value[k - sold] > best(&value, k) - 1e-3);
        }
        for _ in 0..FINE {
            let chance = stage.permissions / FINE as f64;
            let euler = |k: usize| value[k] + chance * (best(&value, k) - value[k]);
            value = (0..=20).map(euler).collect();
        }
        for (k, value) in value.iter().enumerate() {
            assert!((policy.value(index, energy(k)) - value).abs() < 1e-3);
        }
    }
}

#[test]
fn a_battery_waits_for_a_better_hour_and_never_sells_at_a_loss() {
    let offer = |stages: Vec<PolicyStage>| Policy::new(stages, KWH).offer(0, KWH, ANY);
    assert_eq!(offer(vec![stage(0.1, 1.0), stage(0.9, 4.0)]), Wh(0));
    assert_eq!(offer(vec![stage(0.1, 1.0), stage(0.9, 0.0)]), KWH);
    let costly = |cost_per_kwh| PolicyStage {
        cost_per_kwh,
        ..stage(1.0, 1.0)
    };
    assert_eq!(offer(vec![costly(1.0)]), Wh(0));
    // The last watt-hour earns θ / (1 + θa), which meets a cost of 0.8 at a quarter of a kWh.
    assert_eq!(offer(vec![costly(0.8)]), Wh(250));
    let last = |stock, room| Policy::new(vec![costly(0.0)], stock).offer(0, stock, room);
    assert_eq!(last(Wh(0), ANY), Wh(0));
    assert_eq!((last(KWH, Wh(30)), last(KWH, Wh(-30))), (Wh(30), Wh(0)));
}
