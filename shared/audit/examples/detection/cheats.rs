//! The lies that the example gives to some of the measured homes.

use std::ops::Range;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use wattcommons_billing::Declaration;
use wattcommons_model::{Quality, Reading, Wh};

use crate::{EVENING, SLOTS};

#[derive(Clone, Copy, PartialEq)]
pub enum Lie {
    None,
    /// Each cheater draws a factor for its whole load.
    Mixed,
    Whole(f64),
    /// Each cheater draws the four hours that it scales.
    Hours(f64),
    Baseline(f64),
    /// The cheater cuts 30% of its use outside the evening, and uses two thirds of that in the
    /// evening.
    Departure,
}

pub struct Cheat {
    lie: Lie,
    factor: f64,
    slots: Range<usize>,
}

impl Cheat {
    pub fn draw(lie: Lie, rng: &mut ChaCha8Rng) -> Self {
        let (factor, slots) = match lie {
            Lie::Mixed if rng.random() => (rng.random_range(1.3..2.0), 0..SLOTS),
            Lie::Mixed => (rng.random_range(0.5..0.75), 0..SLOTS),
            Lie::Whole(factor) => (factor, 0..SLOTS),
            Lie::Hours(factor) => {
                let start = rng.random_range(0..=SLOTS - 16);
                (factor, start..start + 16)
            }
            Lie::Baseline(factor) => (factor, 0..0),
            Lie::None | Lie::Departure => (1.0, 0..0),
        };
        Self { lie, factor, slots }
    }

    pub fn kind(&self) -> Option<&'static str> {
        match self.lie {
            Lie::None => None,
            Lie::Departure => Some("plan-departure"),
            Lie::Baseline(_) => Some("understated-baseline"),
            _ if self.factor > 1.0 => Some("over-declaration"),
            _ => Some("under-declaration"),
        }
    }

    pub fn declare(&self, forecast: &[f64]) -> Declaration {
        let factor = |slot| {
            if self.slots.contains(&slot) {
                self.factor
            } else {
                1.0
            }
        };
        let load: Vec<Wh> = (0..SLOTS)
            .map(|slot| wh(forecast[slot] * factor(slot)))
            .collect();
        let baseline = match self.lie {
            Lie::Baseline(factor) => forecast.iter().map(|kwh| wh(kwh * factor)).collect(),
            _ => load.clone(),
        };
        Declaration {
            load,
            baseline,
            ..Declaration::default()
        }
    }

    pub fn consume(&self, measured: &[f64]) -> Vec<Option<Reading>> {
        let outside = measured.iter().sum::<f64>() - measured[EVENING].iter().sum::<f64>();
        let kwh = |slot: usize| match self.lie {
            Lie::Departure if EVENING.contains(&slot) => {
                measured[slot] + 0.2 * outside / EVENING.len() as f64
            }
            Lie::Departure => 0.7 * measured[slot],
            _ => measured[slot],
        };
        let reading = |slot| {
            Some(Reading {
                energy: wh(kwh(slot)),
                quality: Quality::Actual,
            })
        };
        (0..SLOTS).map(reading).collect()
    }
}

fn wh(kwh: f64) -> Wh {
    Wh::from_kwh(kwh).unwrap_or_default()
}
