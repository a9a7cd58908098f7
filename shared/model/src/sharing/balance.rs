//! The community's live balance, shared out among the homes that can answer it. Batteries that each
//! answered all of it would overshoot together.

use serde::{Deserialize, Serialize};

/// The sum of the homes' live reports. Powers are in watts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LiveBalance {
    /// The community's net import. A home that reports no power counts as it was expected to be.
    pub power_w: i64,
    /// How far all batteries would move against the balance.
    pub headroom_w: i64,
    /// The number of homes that have reported a headroom.
    pub answering: u32,
}

impl LiveBalance {
    pub fn add(&mut self, power_w: i64, headroom_w: Option<i64>) {
        self.power_w += power_w;
        self.headroom_w += headroom_w.unwrap_or(0);
        self.answering += u32::from(headroom_w.is_some());
    }

    /// Returns the part of the balance that a home with this headroom answers. The parts of all homes
    /// add up to the whole.
    pub fn part_w(self, headroom_w: i64) -> f64 {
        // The headroom is for the way in which the balance last pointed, and it may have turned since.
        let share = match self.headroom_w {
            ..=0 => 1.0 / f64::from(self.answering.max(1)),
            all => (headroom_w as f64 / all as f64).clamp(0.0, 1.0),
        };
        share * self.power_w as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_add_up_to_the_balance() {
        for headrooms in [[3_000, 1_000, 0], [0; 3]] {
            let mut balance = LiveBalance::default();
            balance.add(900, None);
            headrooms.iter().for_each(|it| balance.add(100, Some(*it)));
            let expected = if headrooms[0] > 0 {
                [900., 300., 0.]
            } else {
                [400.; 3]
            };
            assert_eq!(headrooms.map(|it| balance.part_w(it)), expected);
        }
    }
}
