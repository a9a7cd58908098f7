//! The rules under which homes bid their whole menus: VCG, and the expected externality.
//!
//! Both take the steps that cost least, with the reserve price on what is left uncut. No cost may
//! be negative, or above a billion.

use wattcommons_model::{Money, Wh, shares};
use wattcommons_protocol::CallStep;

use crate::cover::{Cover, Lots, best};
use crate::{CallAward, CallNeed};

/// The most lots into which a need is divided. The work of clearing grows with this number times
/// the steps of all menus.
const MOST_LOTS: usize = 4_000;

/// Returns the size of a lot, the unit of energy in which steps are counted. It is one watt-hour
/// for a need of up to 4 kWh.
pub fn lot(need: CallNeed) -> Wh {
    Lots::new(need, MOST_LOTS).size()
}

/// Rounds the need up to whole lots, which gives the least cut that covers it alone.
pub fn in_whole_lots(need: CallNeed) -> Wh {
    let lots = Lots::new(need, MOST_LOTS);
    Wh(lots.size().0.saturating_mul(lots.count as i64))
}

/// Returns each home's step in the cheapest cover of the need. A home that is not needed has a step
/// of zero.
pub fn cheapest(need: CallNeed, menus: &[Vec<CallStep>]) -> Vec<CallStep> {
    Cover::new(Lots::new(need, MOST_LOTS), menus).steps()
}

/// Returns the cost of the cheapest cover when the need is divided into at most `most_lots` lots,
/// and the size of a lot.
pub fn least_cost(need: CallNeed, menus: &[Vec<CallStep>], most_lots: usize) -> (Money, Wh) {
    let lots = Lots::new(need, most_lots);
    (lots.least(menus), lots.size())
}

/// Clears a call by the Clarke pivot rule, which pays a home what its cut saves the others. Where
/// capacity is scarce, `claims` has each home's planned energy, and a home is charged what its
/// claim costs the others.
pub fn vcg(need: CallNeed, menus: &[Vec<CallStep>], claims: &[Wh]) -> Vec<CallAward> {
    let lots = Lots::new(need, MOST_LOTS);
    let cover = Cover::new(lots, menus);
    let steps = cover.steps();
    cover.leaving_out(|home, others| {
        let unaided = others.least(lots.count);
        let saving = |energy| unaided - others.least(lots.after(energy));
        CallAward {
            energy: steps[home].energy,
            payment: saving(steps[home].energy),
            charge: claims.get(home).copied().map(saving).unwrap_or_default(),
        }
    })
}

/// Returns what each home's menu saves the other homes, averaged over equally likely `scenarios` of
/// their menus. A home's expected saving depends on no other home's real bid.
pub fn expected_savings(
    need: CallNeed,
    menus: &[Vec<CallStep>],
    scenarios: &[Vec<Vec<CallStep>>],
) -> Vec<Money> {
    let lots = Lots::new(need, MOST_LOTS);
    let mut sums = vec![0_i128; menus.len()];
    for scenario in scenarios {
        Cover::new(lots, scenario).leaving_out(|home, others| {
            let rest = |step: &CallStep| others.least(lots.after(step.energy));
            let step = best(&menus[home], rest);
            sums[home] += i128::from((others.least(lots.count) - rest(&step)).0);
        });
    }
    let count = scenarios.len().max(1) as i128;
    sums.iter().map(|sum| Money((sum / count) as i64)).collect()
}

/// The expected-externality transfers: each home gets its expected saving, less an equal part of
/// each other home's. They add up to zero exactly.
pub fn balanced(savings: &[Money]) -> Vec<Money> {
    let others = (savings.len() as i128 - 1).max(1);
    let all: i128 = savings.iter().map(|saving| i128::from(saving.0)).sum();
    let homes = savings.len() as i128;
    let parts = savings.iter().map(|own| i128::from(own.0) * homes - all);
    let transfers = shares::largest_remainder(&parts.collect::<Vec<_>>(), others, 0);
    transfers.into_iter().map(|it| Money(it as i64)).collect()
}
