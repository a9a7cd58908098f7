//! What a room, a tank, a battery and a car have in common: a level that leaks, with limits.

/// A store whose level starts at zero and follows `level[t] = keep[t] · level[t-1] + input[t]`.
/// Each kind of device chooses the level's unit, which may differ from slot to slot.
#[derive(Clone, Debug)]
pub struct EnergyStore {
    pub keep: Vec<f64>,
    /// The lowest and highest level at each slot's end.
    pub limits: Vec<(f64, f64)>,
    /// The cost of the level at each slot's end. The list is empty when the level costs nothing.
    pub level_costs: Vec<LevelCost>,
}

/// A cost of `weight · (level − target)²` for being away from a target level.
#[derive(Clone, Copy, Debug, Default)]
pub struct LevelCost {
    pub weight: f64,
    pub target: f64,
}

impl EnergyStore {
    /// Creates a store that does not leak and has no limits.
    pub fn boundless(slots: usize) -> Self {
        Self {
            keep: vec![1.0; slots],
            limits: vec![(f64::NEG_INFINITY, f64::INFINITY); slots],
            level_costs: Vec::new(),
        }
    }

    pub fn level_cost(&self, slot: usize) -> LevelCost {
        self.level_costs.get(slot).copied().unwrap_or_default()
    }

    /// Returns each slot's range of levels that a plan can pass through while it keeps the limits
    /// all day, given each slot's range of `inputs`. The ranges are widened by `fuzz` against
    /// floating-point error. Returns `None` if no plan keeps the limits.
    pub fn feasible_levels(&self, inputs: &[(f64, f64)], fuzz: f64) -> Option<Vec<(f64, f64)>> {
        let mut reach = (0.0, 0.0);
        let mut feasible = Vec::with_capacity(inputs.len());
        for (((low, high), (least, most)), keep) in self.limits.iter().zip(inputs).zip(&self.keep) {
            reach = (
                low.max(keep * reach.0 + least) - fuzz,
                high.min(keep * reach.1 + most) + fuzz,
            );
            feasible.push(reach);
        }
        for slot in (1..feasible.len()).rev() {
            let ((low, high), (least, most)) = (feasible[slot], inputs[slot]);
            let before = &mut feasible[slot - 1];
            before.0 = before.0.max((low - most) / self.keep[slot]);
            before.1 = before.1.min((high - least) / self.keep[slot]);
        }
        feasible
            .iter()
            .all(|(low, high)| low < high)
            .then_some(feasible)
    }

    /// Returns a copy of the store in which each limit that is out of reach by less than `slack` is
    /// moved to the nearest reachable level.
    pub fn eased(&self, inputs: &[(f64, f64)], slack: f64) -> Self {
        let (mut eased, mut reach) = (self.clone(), (0.0, 0.0));
        let near = |miss: f64| miss > 0.0 && miss < slack * (1.0 - 1e-6);
        for (((low, high), (least, most)), keep) in
            eased.limits.iter_mut().zip(inputs).zip(&self.keep)
        {
            let (lowest, highest) = (keep * reach.0 + least, keep * reach.1 + most);
            if near(*low - highest) {
                *low = highest;
            }
            if near(lowest - *high) {
                *high = lowest;
            }
            reach = (low.max(lowest), high.min(highest));
        }
        eased
    }
}

impl LevelCost {
    pub fn at(self, level: f64) -> f64 {
        self.weight * (level - self.target).powi(2)
    }

    pub fn least(self, low: f64, high: f64) -> f64 {
        self.at(self.target.max(low).min(high))
    }
}
