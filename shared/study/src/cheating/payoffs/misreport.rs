//! The false declarations that the study of cheating tries.

use std::fmt;

use serde::{Serialize, Serializer};
use wattcommons_model::Wh;

/// A lie in which the home declares `factor` times what it uses, in some of the slots.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Misreport {
    pub factor: f64,
    pub slots: MisreportedSlots,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MisreportedSlots {
    All,
    /// The quarter of the day in which the home uses most.
    Busiest,
    /// The quarter of the day in which the home uses least.
    Quietest,
}

impl Misreport {
    /// Returns a lie for each combination of a factor and a choice of slots.
    pub fn all(factors: &[f64]) -> Vec<Self> {
        let each = |slots| factors.iter().map(move |&factor| Self { factor, slots });
        let choices = [
            MisreportedSlots::All,
            MisreportedSlots::Busiest,
            MisreportedSlots::Quietest,
        ];
        choices.into_iter().flat_map(each).collect()
    }

    pub fn declare(self, used: &[Wh]) -> Vec<Wh> {
        let mut by_use: Vec<usize> = (0..used.len()).collect();
        by_use.sort_by_key(|slot| used[*slot]);
        let quarter = used.len().div_ceil(4);
        let chosen = match self.slots {
            MisreportedSlots::All => &by_use[..],
            MisreportedSlots::Busiest => &by_use[used.len() - quarter..],
            MisreportedSlots::Quietest => &by_use[..quarter],
        };
        let mut declared = used.to_vec();
        for &slot in chosen {
            declared[slot] = Wh((used[slot].0 as f64 * self.factor).round() as i64);
        }
        declared
    }
}

impl MisreportedSlots {
    pub fn name(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Busiest => "busiest",
            Self::Quietest => "quietest",
        }
    }
}

impl Serialize for MisreportedSlots {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(self.name())
    }
}

impl fmt::Display for Misreport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "×{} in {} slots", self.factor, self.slots.name())
    }
}
