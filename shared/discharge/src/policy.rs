//! A battery's best use of its permissions. With `k` left to sell at time `t`, permissions at the
//! rate `λ`, and a payoff `R` for a sale `a`, the battery's value solves `−dV(t,k)/dt = λ · (max
//! over a of (R(t, a) + V(t, k − a)) − V(t, k))`, with `V(T, ·) = 0`.

use wattcommons_model::Wh;
use wattcommons_model::discharge::Payoff;

/// The most units into which a battery's stock of energy is divided.
const LEVELS: i64 = 1_000;
/// The largest step of the integration, measured as the number of permissions expected in it.
const STEP: f64 = 0.25;

/// A stretch of time, such as a slot, in which the rate of permissions, the payoff and the costs
/// are constant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PolicyStage {
    /// The number of permissions expected in the stage, which is `λ` times its length.
    pub permissions: f64,
    pub payoff: Payoff,
    /// What each kWh that the battery sells costs the home.
    pub cost_per_kwh: f64,
    /// The largest single sale.
    pub most: Wh,
}

pub struct Policy {
    stages: Vec<PolicyStage>,
    unit: Wh,
    /// The value `V` at the start of each stage and at the end of the last, for each number of
    /// units left to sell.
    values: Vec<Vec<f64>>,
}

impl Policy {
    pub fn new(stages: Vec<PolicyStage>, stock: Wh) -> Self {
        let unit = Wh(((stock.0 + LEVELS - 1) / LEVELS).max(1));
        Self::in_units(stages, stock, unit)
    }

    /// Solves the policy with sales in whole multiples of `unit`, which must be above zero.
    pub fn in_units(stages: Vec<PolicyStage>, stock: Wh, unit: Wh) -> Self {
        let levels = (stock.0.max(0) / unit.0) as usize;
        let mut values = vec![vec![0.0; levels + 1]];
        for stage in stages.iter().rev() {
            let mut value = values[values.len() - 1].clone();
            if stage.permissions > 0.0 {
                let gains: Vec<_> = stage.gains(unit).take(levels).collect();
                let steps = (stage.permissions / STEP).ceil();
                for _ in 0..steps as usize {
                    value = step_back(&value, &gains, stage.permissions / steps);
                }
            }
            values.push(value);
        }
        values.reverse();
        Self {
            stages,
            unit,
            values,
        }
    }

    /// What a stock is expected to earn from the start of a stage, after costs.
    pub fn value(&self, stage: usize, stock: Wh) -> f64 {
        self.values[stage][self.level(stock)]
    }

    /// Returns the energy to offer on a permission in a stage, given that the next permission can
    /// come only in a later stage. The offer is at most `room`, since the operator could not take
    /// more. An offer of zero declines.
    pub fn offer(&self, stage: usize, stock: Wh, room: Wh) -> Wh {
        let later = &self.values[stage + 1][..=self.level(stock)];
        let losses = later.windows(2).rev().map(|pair| pair[1] - pair[0]);
        let units = self.stages[stage].gains(self.unit).zip(losses);
        let units = units.take_while(|(gain, loss)| gain > loss).count() as i64;
        Wh(units * self.unit.0).min(room).max(Wh(0))
    }

    pub fn stages(&self) -> &[PolicyStage] {
        &self.stages
    }

    fn level(&self, stock: Wh) -> usize {
        ((stock.0.max(0) / self.unit.0) as usize).min(self.values[0].len() - 1)
    }
}

impl PolicyStage {
    /// Returns what each further unit of one sale earns after costs. The gains fall from unit to
    /// unit, and the list ends when they are no longer positive.
    fn gains(self, unit: Wh) -> impl Iterator<Item = f64> {
        let mut before = 0.0;
        let gains = (1..=self.most.0 / unit.0).map(move |units| {
            let earned = self.payoff.estimate(units as f64 * unit.kwh());
            earned - std::mem::replace(&mut before, earned) - self.cost_per_kwh * unit.kwh()
        });
        gains.take_while(|gain| *gain > 0.0)
    }
}

/// Integrates `V` one step back in time, by Shu and Osher's third-order method. The method averages
/// Euler steps, and so keeps `V` concave in `k`.
fn step_back(value: &[f64], gains: &[f64], permissions: f64) -> Vec<f64> {
    let mut next = value.to_vec();
    for kept in [0.0, 3.0 / 4.0, 1.0 / 3.0] {
        let permitted = with_permission(&next, gains);
        for ((next, permitted), value) in next.iter_mut().zip(permitted).zip(value) {
            let euler = *next + permissions * (permitted - *next);
            *next = kept * value + (1.0 - kept) * euler;
        }
    }
    next
}

/// Returns `max over a of (R(a) + V(k − a))` for each `k`. `R` and `V` are both concave, so each
/// further unit goes to whichever it raises more, and one pass covers every `k`.
fn with_permission(value: &[f64], gains: &[f64]) -> Vec<f64> {
    let (mut sold, mut kept, mut earned) = (0, 0, 0.0);
    let mut best = vec![0.0; value.len()];
    for best in &mut best[1..] {
        match gains.get(sold) {
            Some(gain) if *gain > value[kept + 1] - value[kept] => {
                earned += gain;
                sold += 1;
            }
            _ => kept += 1,
        }
        *best = earned + value[kept];
    }
    best
}
