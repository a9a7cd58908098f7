//! A battery's best use of its permissions. With `k` left to sell, its value solves
//! `−dV(t,k)/dt = λ · (max over a of (R(t, a) + V(t, k − a)) − V(t, k))`, with `V(T, ·) = 0`.

use wattcommons_model::Wh;

use crate::Payoff;

/// The parts into which a stock is cut, at most.
const LEVELS: i64 = 1_000;
/// The most permissions that one step of the integration may expect.
const STEP: f64 = 0.25;

/// A stretch of time in which nothing changes, such as a slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stage {
    /// How many permissions are expected in it: `λ` times its length.
    pub permissions: f64,
    pub payoff: Payoff,
    /// What each kWh that it sells costs the home.
    pub cost_per_kwh: f64,
    /// The largest single sale.
    pub most: Wh,
}

pub struct Policy {
    stages: Vec<Stage>,
    unit: Wh,
    /// `V` at the start of each stage and at the end, for each number of units.
    values: Vec<Vec<f64>>,
}

impl Policy {
    pub fn new(stages: Vec<Stage>, stock: Wh) -> Self {
        let unit = Wh(((stock.0 + LEVELS - 1) / LEVELS).max(1));
        Self::in_units(stages, stock, unit)
    }

    /// Sales are planned in whole numbers of `unit`, which is above zero.
    pub fn in_units(stages: Vec<Stage>, stock: Wh, unit: Wh) -> Self {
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

    /// What to sell on a permission in a stage, given that the next can come only in a later one.
    /// It is no more than `room`, since the operator could not take more. Zero is to decline.
    pub fn offer(&self, stage: usize, stock: Wh, room: Wh) -> Wh {
        let later = &self.values[stage + 1][..=self.level(stock)];
        let losses = later.windows(2).rev().map(|pair| pair[1] - pair[0]);
        let units = self.stages[stage].gains(self.unit).zip(losses);
        let units = units.take_while(|(gain, loss)| gain > loss).count() as i64;
        Wh(units * self.unit.0).min(room).max(Wh(0))
    }

    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }

    fn level(&self, stock: Wh) -> usize {
        ((stock.0.max(0) / self.unit.0) as usize).min(self.values[0].len() - 1)
    }
}

impl Stage {
    /// What each further unit of one sale earns, for as long as that is something. It falls.
    fn gains(self, unit: Wh) -> impl Iterator<Item = f64> {
        let mut before = 0.0;
        let gains = (1..=self.most.0 / unit.0).map(move |units| {
            let earned = self.payoff.estimate(units as f64 * unit.kwh());
            earned - std::mem::replace(&mut before, earned) - self.cost_per_kwh * unit.kwh()
        });
        gains.take_while(|gain| *gain > 0.0)
    }
}

/// Shu and Osher's third-order step. It averages Euler steps, and so keeps `V` concave in `k`.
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

/// `max over a of (R(a) + V(k − a))` for each `k`. Both are concave, so each further unit goes to
/// whichever it adds more to, and one pass does for all.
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
