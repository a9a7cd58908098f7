//! What a room, a tank, a battery and a car have in common: a level that leaks, with limits.

/// `level[t] = keep · level[t-1] + input[t]`, from zero. The device chooses the unit.
#[derive(Clone, Debug)]
pub struct Store {
    pub keep: f64,
    /// The lowest and highest level at each slot's end.
    pub limits: Vec<(f64, f64)>,
    /// Each slot's cost of its level. Empty when there is none.
    pub pulls: Vec<Pull>,
}

/// Costs `weight · (level − target)²`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pull {
    pub weight: f64,
    pub target: f64,
}

impl Store {
    /// It neither leaks nor fills up.
    pub fn boundless(slots: usize) -> Self {
        Self {
            keep: 1.0,
            limits: vec![(f64::NEG_INFINITY, f64::INFINITY); slots],
            pulls: Vec::new(),
        }
    }

    pub fn pull(&self, slot: usize) -> Pull {
        self.pulls.get(slot).copied().unwrap_or_default()
    }

    /// The limits, eased by `fuzz` against rounding, then narrowed to the levels that lie on some
    /// way through the day when each slot's input is anywhere in its range. `None` if there is no way.
    pub fn corridor(&self, inputs: &[(f64, f64)], fuzz: f64) -> Option<Vec<(f64, f64)>> {
        let mut reach = (0.0, 0.0);
        let mut corridor = Vec::with_capacity(inputs.len());
        for ((low, high), (least, most)) in self.limits.iter().zip(inputs) {
            reach = (
                low.max(self.keep * reach.0 + least) - fuzz,
                high.min(self.keep * reach.1 + most) + fuzz,
            );
            corridor.push(reach);
        }
        for slot in (1..corridor.len()).rev() {
            let ((low, high), (least, most)) = (corridor[slot], inputs[slot]);
            let before = &mut corridor[slot - 1];
            before.0 = before.0.max((low - most) / self.keep);
            before.1 = before.1.min((high - least) / self.keep);
        }
        corridor
            .iter()
            .all(|(low, high)| low < high)
            .then_some(corridor)
    }

    /// Moves each limit that no input reaches, but some miss by under `slack`, to the nearest level.
    pub fn eased(&self, inputs: &[(f64, f64)], slack: f64) -> Self {
        let (mut eased, mut reach) = (self.clone(), (0.0, 0.0));
        let near = |miss: f64| miss > 0.0 && miss < slack * (1.0 - 1e-6);
        for ((low, high), (least, most)) in eased.limits.iter_mut().zip(inputs) {
            let (lowest, highest) = (self.keep * reach.0 + least, self.keep * reach.1 + most);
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

impl Pull {
    pub fn at(self, level: f64) -> f64 {
        self.weight * (level - self.target).powi(2)
    }

    pub fn least(self, low: f64, high: f64) -> f64 {
        self.at(self.target.max(low).min(high))
    }
}
