//! The cheapest way to cover a need with at most one step from each menu. This is a multiple-choice
//! knapsack, solved exactly over whole lots, which are equal units of energy. A step counts only
//! for the lots that it fills, so a cover is never too small.

use std::rc::Rc;

use wattcommons_model::{Money, Wh};
use wattcommons_protocol::CallStep;

use crate::{CallNeed, worth};

/// The cost that stands for "impossible". It is above any cost that a call allows, and adding such
/// a cost to it cannot overflow.
const IMPOSSIBLE_COST: i64 = 1 << 61;

/// A list of costs in millionths, indexed by the number of lots.
type CostsByLots = Rc<[i64]>;

#[derive(Clone, Copy)]
pub struct Lots {
    need: CallNeed,
    size: Wh,
    /// The number of lots that cover the need.
    pub count: usize,
}

pub struct Cover<'a> {
    lots: Lots,
    menus: &'a [Vec<CallStep>],
    /// For each home, the least cost at which that home and the later homes cover each number of
    /// lots.
    ahead: Vec<CostsByLots>,
}

/// The costs at which all homes but one can cover lots.
pub struct Others<'a> {
    /// The least cost at which the earlier homes supply exactly each number of lots. It is `None`
    /// when the home that is left out offers nothing, and `ahead` then covers all the other homes.
    behind: Option<&'a [i64]>,
    ahead: &'a [i64],
}

impl Lots {
    /// Divides the need into at most `most` lots, each as small as possible.
    pub fn new(need: CallNeed, most: usize) -> Self {
        let energy = need.energy.0.max(0) as usize;
        let size = energy.div_ceil(most.max(1)).max(1);
        Self {
            need,
            size: Wh(size as i64),
            count: energy.div_ceil(size),
        }
    }

    pub fn size(self) -> Wh {
        self.size
    }

    /// Returns the number of lots that are still wanted once this energy is cut.
    pub fn after(self, energy: Wh) -> usize {
        self.count - self.filled(energy)
    }

    /// Returns the least cost at which all the homes cover every lot, without recording which steps
    /// they take.
    pub fn least(self, menus: &[Vec<CallStep>]) -> Money {
        let row = (menus.iter()).fold(self.uncut(), |row, menu| self.with(menu, &row));
        Money(row[self.count])
    }

    fn filled(self, energy: Wh) -> usize {
        ((energy.0.max(0) / self.size.0) as usize).min(self.count)
    }

    /// Returns the cost of leaving each number of lots uncut, at the reserve price. The last lot
    /// may be a partial one.
    fn uncut(self) -> CostsByLots {
        let energy = |left| self.need.energy.0 - (self.count - left) as i64 * self.size.0;
        let cost = |left| worth(self.need.reserve, Wh(energy(left).max(0))).0;
        (0..=self.count).map(cost).collect()
    }

    /// Given in `row` the least cost of covering each number of lots, returns those costs when a
    /// home with this menu may also help.
    fn with(self, menu: &[CallStep], row: &CostsByLots) -> CostsByLots {
        if menu.is_empty() {
            return row.clone();
        }
        let mut least = row.to_vec();
        for step in menu {
            let (few, many) = least.split_at_mut(self.filled(step.energy));
            for least in few {
                *least = step.cost.0.min(*least);
            }
            for (least, rest) in many.iter_mut().zip(row.iter()) {
                *least = step.cost.0.wrapping_add(*rest).min(*least);
            }
        }
        least.into()
    }

    /// Given in `row` the least cost of supplying exactly each number of lots, returns those costs
    /// when a home with this menu may also help. The last entry also covers any larger supply.
    fn supplying(self, menu: &[CallStep], row: &[i64]) -> Vec<i64> {
        let mut least = row.to_vec();
        for step in menu {
            let filled = self.filled(step.energy);
            for (least, rest) in least[filled..].iter_mut().zip(row) {
                *least = step.cost.0.wrapping_add(*rest).min(*least);
            }
            let over = row[self.count - filled..]
                .iter()
                .min()
                .unwrap_or(&IMPOSSIBLE_COST);
            least[self.count] = least[self.count].min(step.cost.0 + over);
        }
        least
    }
}

impl<'a> Cover<'a> {
    pub fn new(lots: Lots, menus: &'a [Vec<CallStep>]) -> Self {
        let mut ahead = vec![lots.uncut()];
        for menu in menus.iter().rev() {
            ahead.push(lots.with(menu, &ahead[ahead.len() - 1]));
        }
        ahead.reverse();
        Self { lots, menus, ahead }
    }

    /// Returns each home's step in the cheapest cover, which is a step of zero for a home that is
    /// not needed. Among covers of equal cost, the earlier homes cut the least.
    pub fn steps(&self) -> Vec<CallStep> {
        let mut left = self.lots.count;
        let choose = |(menu, later): (&Vec<CallStep>, &CostsByLots)| {
            let rest = |step: &CallStep| left.saturating_sub(self.lots.filled(step.energy));
            let step = best(menu, |step| Money(later[rest(step)]));
            left = rest(&step);
            step
        };
        self.menus
            .iter()
            .zip(&self.ahead[1..])
            .map(choose)
            .collect()
    }

    /// Calls `each` for every home in turn, with the home's index and the costs of all the other
    /// homes.
    pub fn leaving_out<T>(&self, mut each: impl FnMut(usize, &Others) -> T) -> Vec<T> {
        let mut behind = vec![IMPOSSIBLE_COST; self.lots.count + 1];
        behind[0] = 0;
        let visit = |(home, menu): (usize, &Vec<CallStep>)| {
            let offers = !menu.is_empty();
            let others = Others {
                behind: offers.then_some(&behind),
                ahead: &self.ahead[if offers { home + 1 } else { 0 }],
            };
            let result = each(home, &others);
            if offers {
                behind = self.lots.supplying(menu, &behind);
            }
            result
        };
        self.menus.iter().enumerate().map(visit).collect()
    }
}

impl Others<'_> {
    /// Returns the least cost at which the other homes cover this many lots.
    pub fn least(&self, lots: usize) -> Money {
        let Some(behind) = self.behind else {
            return Money(self.ahead[lots]);
        };
        let shared = behind.iter().zip(self.ahead[..=lots].iter().rev());
        let shared = shared.map(|(behind, ahead)| behind.wrapping_add(*ahead));
        let alone = behind[lots..].iter().copied();
        Money(shared.min().min(alone.min()).unwrap_or(IMPOSSIBLE_COST))
    }
}

/// Returns the step with the least cost plus `rest(step)`, where cutting nothing also counts as a
/// step. A tie goes to the smaller step.
pub fn best(menu: &[CallStep], rest: impl Fn(&CallStep) -> Money) -> CallStep {
    let steps = [CallStep::default()]
        .into_iter()
        .chain(menu.iter().copied());
    let cheapest = steps.min_by_key(|step| step.cost + rest(step));
    cheapest.unwrap_or_default()
}
