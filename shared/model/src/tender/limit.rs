//! Generation, ramp and line limits, each as one linear bound on a supplier's sales.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{ENERGY, TenderTerms, are_amounts, is_amount};
use crate::{Day, HouseholdId, TimeOfDay, Wh};

/// The limits on what a supplier can deliver, each as energy in one slot.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Capacity {
    pub min: Option<Vec<Wh>>,
    pub max: Option<Vec<Wh>>,
    /// The most by which the sales in one slot may exceed those in the slot before.
    pub ramp_up: Option<Wh>,
    pub ramp_down: Option<Wh>,
    /// The sales in the slot before the day, from which the first ramp is measured. An award on the
    /// day before takes precedence.
    pub initial: Option<Wh>,
}

/// A bound on what any one home takes from any one supplier in a slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LineLimit {
    pub limit: Wh,
    /// The demand of the home that reaches the limit first. In each slot this is the least demand
    /// for a minimum, and the greatest for a maximum.
    pub demand: Vec<Wh>,
}

/// One linear bound on a supplier's sales: the sum of [`Self::weights`] times the sales must be at
/// most `bound`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub kind: LimitKind,
    pub supplier: usize,
    pub slot: usize,
    pub bound: Wh,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LimitKind {
    MinGeneration,
    MaxGeneration,
    RampUp,
    RampDown,
    MinLine,
    MaxLine,
}

/// A limit that one supplier breaks, summarised over the slots in which it is broken.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BrokenLimit {
    pub supplier: HouseholdId,
    pub limit: LimitKind,
    pub slots: u32,
    /// The start of the slot in which the limit is broken the most.
    pub worst: TimeOfDay,
    /// How far the supplier's sales pass the limit in the worst slot.
    pub excess: Wh,
}

impl TenderTerms {
    /// Lists every limit on these suppliers, who must be given in order of id.
    pub fn limits<'a>(
        &self,
        suppliers: impl ExactSizeIterator<Item = (&'a HouseholdId, &'a Capacity)>,
    ) -> Vec<Limit> {
        let (count, homes) = (suppliers.len() as i64, i64::from(self.homes));
        let mut limits = Vec::new();
        for (supplier, (id, capacity)) in suppliers.enumerate() {
            let before = self.before.get(id).copied().or(capacity.initial);
            for (slot, demand) in self.demand.iter().enumerate() {
                // A home with demand y takes y/N + (sales − Y/N)/M from a supplier. This closure
                // gives N times the sales at which that home reaches the line's limit.
                let line = |line: &LineLimit| {
                    demand.0 + homes * (count * line.limit.0 - line.demand[slot].0)
                };
                let up = |sum: i64| Wh(-(-sum).div_euclid(count));
                let start = if slot == 0 { before } else { Some(Wh(0)) };
                let bounds = [
                    (
                        LimitKind::MinGeneration,
                        capacity.min.as_ref().map(|it| -it[slot]),
                    ),
                    (
                        LimitKind::MaxGeneration,
                        capacity.max.as_ref().map(|it| it[slot]),
                    ),
                    (
                        LimitKind::RampUp,
                        capacity.ramp_up.zip(start).map(|(by, at)| by + at),
                    ),
                    (
                        LimitKind::RampDown,
                        capacity.ramp_down.zip(start).map(|(by, at)| by - at),
                    ),
                    (
                        LimitKind::MinLine,
                        self.line_min.as_ref().map(|it| up(-line(it))),
                    ),
                    (
                        LimitKind::MaxLine,
                        self.line_max.as_ref().map(|it| up(line(it))),
                    ),
                ];
                limits.extend(bounds.into_iter().filter_map(|(kind, bound)| {
                    Some(Limit {
                        kind,
                        supplier,
                        slot,
                        bound: bound?,
                    })
                }));
            }
        }
        limits
    }
}

impl Capacity {
    pub fn fits(&self, slots: usize) -> bool {
        let series = [&self.min, &self.max].into_iter().flatten();
        let single = [&self.ramp_up, &self.ramp_down, &self.initial];
        series.into_iter().all(|it| are_amounts(it, slots))
            && single.into_iter().flatten().all(is_amount)
    }
}

impl LineLimit {
    pub(super) fn fits(&self, slots: usize) -> bool {
        let sound = |energy: &Wh| energy.0.unsigned_abs() <= ENERGY as u64;
        self.demand.len() == slots && self.demand.iter().chain([&self.limit]).all(sound)
    }
}

impl Limit {
    /// Returns the slots whose sales the limit involves, each with its coefficient of 1 or −1.
    pub fn weights(&self) -> impl Iterator<Item = (usize, i64)> + use<> {
        use LimitKind::*;
        let sign = match self.kind {
            MaxGeneration | RampUp | MaxLine => 1,
            MinGeneration | RampDown | MinLine => -1,
        };
        let is_ramp = matches!(self.kind, RampUp | RampDown);
        let earlier = self.slot.checked_sub(1).filter(|_| is_ramp);
        [(self.slot, sign)]
            .into_iter()
            .chain(earlier.map(|slot| (slot, -sign)))
    }

    /// Returns how far a table of sales passes the limit. Zero or less means that the limit is
    /// kept.
    pub fn excess(&self, sales: &[Vec<Wh>]) -> Wh {
        let term = |(slot, sign): (usize, i64)| Wh(sign * sales[slot][self.supplier].0);
        self.weights().map(term).sum::<Wh>() - self.bound
    }
}

impl BrokenLimit {
    /// The limits that `sales` break, the worst first.
    pub fn find(limits: &[Limit], sales: &[Vec<Wh>], ids: &[HouseholdId], day: &Day) -> Vec<Self> {
        let mut found = BTreeMap::new();
        for limit in limits.iter().filter(|limit| limit.excess(sales).0 > 0) {
            let unmet = found.entry((limit.supplier, limit.kind)).or_insert(Self {
                supplier: ids[limit.supplier].clone(),
                limit: limit.kind,
                slots: 0,
                worst: day.clock(limit.slot),
                excess: Wh(0),
            });
            unmet.slots += 1;
            if limit.excess(sales) > unmet.excess {
                (unmet.worst, unmet.excess) = (day.clock(limit.slot), limit.excess(sales));
            }
        }
        let mut found: Vec<Self> = found.into_values().collect();
        found.sort_by_key(|unmet| -unmet.excess);
        found
    }
}

/// Describes the broken limit, for example as `the ramp-up limit of hydro, by 0.250 kWh at 18:00
/// (the worst of 3 slots)`.
impl fmt::Display for BrokenLimit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            supplier,
            limit,
            excess,
            worst,
            ..
        } = self;
        write!(
            out,
            "the {limit} limit of {supplier}, by {excess} kWh at {worst}"
        )?;
        match self.slots {
            1 => Ok(()),
            slots => write!(out, " (the worst of {slots} slots)"),
        }
    }
}

/// Writes the kind's name as JSON spells it.
impl fmt::Display for LimitKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}
