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
    /// The slots in which the home takes energy from the grid.
    Importing,
    /// The slots in which the home feeds energy in.
    Exporting,
}

impl Misreport {
    /// Returns a lie for each combination of a factor and a choice of slots.
    pub fn all(factors: &[f64]) -> Vec<Self> {
        use MisreportedSlots::{All, Busiest, Quietest};
        Self::each(factors, [All, Busiest, Quietest])
    }

    /// Returns the lies of a day of sharing, for a home with the load `used`. Imports and exports
    /// steer the others in opposite ways, so each is misstated on its own, if the home has any.
    pub fn under_sharing(factors: &[f64], used: &[Wh]) -> Vec<Self> {
        use MisreportedSlots::{Busiest, Exporting, Importing, Quietest};
        let importing = used.iter().any(|it| it.0 > 0).then_some(Importing);
        let exporting = used.iter().any(|it| it.0 < 0).then_some(Exporting);
        let sides = importing.into_iter().chain(exporting);
        Self::each(factors, sides.chain([Busiest, Quietest]))
    }

    fn each(factors: &[f64], choices: impl IntoIterator<Item = MisreportedSlots>) -> Vec<Self> {
        let each = |slots| factors.iter().map(move |&factor| Self { factor, slots });
        choices.into_iter().flat_map(each).collect()
    }

    pub fn declare(self, used: &[Wh]) -> Vec<Wh> {
        let mut by_use: Vec<usize> = (0..used.len()).collect();
        by_use.sort_by_key(|slot| used[*slot]);
        let quarter = used.len().div_ceil(4);
        let below = |limit: Wh| by_use.partition_point(|slot| used[*slot] < limit);
        let chosen = match self.slots {
            MisreportedSlots::All => &by_use[..],
            MisreportedSlots::Busiest => &by_use[used.len() - quarter..],
            MisreportedSlots::Quietest => &by_use[..quarter],
            MisreportedSlots::Importing => &by_use[below(Wh(1))..],
            MisreportedSlots::Exporting => &by_use[..below(Wh(0))],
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
            Self::Importing => "importing",
            Self::Exporting => "exporting",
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
