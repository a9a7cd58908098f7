//! What a watt-hour in a store is worth in each slot, given the store's best plan. These are the dual
//! values of its limits: the worth stays the same from slot to slot, except that it may rise after the
//! store was full and fall after it was empty.

use wattcommons_devices::costs::{Curves, StoreRates};
use wattcommons_devices::{DeviceModel, FeasiblePlans, KWH, StorePlans};
use wattcommons_model::Wh;

/// A plan that was rounded to watt-hours counts as on a kink or a limit within this many of them.
const LEEWAY_WH: i64 = 3;

/// A device with continuous power, whose content does not leak.
pub(crate) struct Store {
    pub index: usize,
    shape: StorePlans,
    ranges: Vec<(i64, i64)>,
}

type Interval = (f64, f64);

impl Store {
    pub fn of(
        device: &dyn DeviceModel,
        index: usize,
        slots: usize,
        own_costs: bool,
    ) -> Option<Self> {
        let Some(FeasiblePlans::Stored(mut shape)) = device.shape() else {
            return None;
        };
        let ranges: Vec<_> = (0..slots).map(|it| device.range(it)).collect();
        if !own_costs {
            (shape.wear_per_wh, shape.credits) = (0.0, Vec::new());
        }
        let is_plain = shape.on.is_none()
            && shape.store.keep.iter().all(|keep| *keep == 1.0)
            && shape.store.level_costs.is_empty()
            && ranges.iter().all(|(low, high)| *low <= 0 && 0 <= *high);
        is_plain.then_some(Self {
            index,
            shape: *shape,
            ranges,
        })
    }

    /// Returns a key that orders stores by how much they can do.
    pub fn strength(&self) -> (i64, i64) {
        let sums = |sum: (i64, i64), it: &(i64, i64)| (sum.0 + it.0.abs().min(it.1), sum.1 + it.1);
        self.ranges.iter().fold((0, 0), sums)
    }

    pub fn rates(&self, worth: &[f64]) -> Vec<StoreRates> {
        let rates = |(slot, worth): (usize, &f64)| StoreRates {
            range: self.ranges[slot],
            buys_at: worth + self.credit(slot),
            sells_at: worth * self.shape.drain + self.shape.wear_per_wh,
        };
        worth.iter().enumerate().map(rates).collect()
    }

    /// Returns the worth of taking a watt-hour at the meter in each slot. Where the plan leaves a range
    /// of worths open, the middle of it is taken.
    pub fn worth(&self, curves: &Curves, energy: &[Wh], load: &[Wh]) -> Vec<f64> {
        let near = 2.0 * LEEWAY_WH as f64 / KWH.0 as f64;
        let (mut level, mut open) = (0.0, (f64::NEG_INFINITY, f64::INFINITY));
        // For each slot: the worths that fit the plan so far, and whether it ends empty or full.
        let mut slots: Vec<(Interval, bool, bool)> = Vec::new();
        for (slot, energy) in energy.iter().enumerate() {
            let fitting = self.fitting(slot, *energy, curves.slopes(slot, load[slot], LEEWAY_WH));
            open = (clamp(open.0, fitting), clamp(open.1, fitting));
            level += self.shape.gain(energy.kwh());
            let (low, high) = self.shape.store.limits[slot];
            let (is_empty, is_full) = (level <= low + near, level >= high - near);
            slots.push((open, is_empty, is_full));
            open = (
                if is_empty { f64::NEG_INFINITY } else { open.0 },
                if is_full { f64::INFINITY } else { open.1 },
            );
        }
        // What is left at the end of the day is worth nothing.
        let (mut worth, mut next) = (vec![0.0; slots.len()], 0.0);
        for (slot, (open, is_empty, is_full)) in slots.into_iter().enumerate().rev() {
            let low = clamp(if is_full { f64::NEG_INFINITY } else { next }, open);
            let high = clamp(if is_empty { f64::INFINITY } else { next }, open);
            let mut choices = [(low + high) / 2.0, low, high].into_iter();
            next = choices.find(|it| it.is_finite()).unwrap_or(next);
            worth[slot] = next;
        }
        worth
    }

    /// Returns the worths at which taking `energy` is best in a slot, where a watt-hour less saves
    /// `below` and one more costs `above`.
    fn fitting(&self, slot: usize, energy: Wh, (below, above): Interval) -> Interval {
        let (least, most) = self.ranges[slot];
        let worth = |price: f64, is_delivering: bool| match is_delivering {
            true => (price - self.shape.wear_per_wh) / self.shape.drain,
            false => price - self.credit(slot),
        };
        let low = match energy.0 > least + LEEWAY_WH {
            true => worth(below, energy.0 <= LEEWAY_WH),
            false => f64::NEG_INFINITY,
        };
        let high = match energy.0 < most - LEEWAY_WH {
            true => worth(above, energy.0 < -LEEWAY_WH),
            false => f64::INFINITY,
        };
        (low.min(high), high.max(low))
    }

    fn credit(&self, slot: usize) -> f64 {
        self.shape.credits.get(slot).copied().unwrap_or(0.0)
    }
}

fn clamp(value: f64, (low, high): Interval) -> f64 {
    value.max(low).min(high)
}
