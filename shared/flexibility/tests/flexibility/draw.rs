//! Random menus, and the answers that trying every combination gives.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_flexibility::CallNeed;
use wattcommons_model::{Money, Rate, Wh};
use wattcommons_protocol::CallStep;

pub type Menu = Vec<CallStep>;

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn rate(rate: f64) -> Rate {
    Rate::from_f64(rate).unwrap()
}

/// Returns a need of `wh` at a reserve price of 1, which is 1,000 millionths for each Wh.
pub fn need(wh: i64) -> CallNeed {
    CallNeed {
        energy: Wh(wh),
        reserve: rate(1.0),
    }
}

pub fn step(wh: i64, millionths: i64) -> CallStep {
    CallStep {
        energy: Wh(wh),
        cost: Money(millionths),
    }
}

/// Draws a menu of up to three steps, each adding up to `lump` Wh. Its costs need not be convex,
/// and may pass the reserve price.
pub fn menu(rng: &mut ChaCha8Rng, lump: i64) -> Menu {
    let (mut wh, mut cost) = (0, 0);
    let more = |_| {
        let extra = rng.random_range(1..=lump);
        (wh, cost) = (wh + extra, cost + rng.random_range(0..extra * 1_200));
        step(wh, cost)
    };
    let mut menu: Menu = (0..3).map(more).collect();
    menu.truncate(rng.random_range(0..5));
    menu
}

pub fn menus(rng: &mut ChaCha8Rng, homes: usize, lump: i64) -> Vec<Menu> {
    (0..homes).map(|_| menu(rng, lump)).collect()
}

/// Every way to take one item from each list.
pub fn product<T: Clone>(lists: &[Vec<T>]) -> Vec<Vec<T>> {
    let Some((first, rest)) = lists.split_first() else {
        return vec![Vec::new()];
    };
    let mut all = Vec::new();
    for tail in product(rest) {
        all.extend(
            first
                .iter()
                .map(|item| [vec![item.clone()], tail.clone()].concat()),
        );
    }
    all
}

/// Returns the homes' costs plus the reserve price on what they leave uncut. Each step counts only
/// for its whole lots.
pub fn social_cost(wh: i64, lot: i64, steps: &[CallStep]) -> i64 {
    let cut: i64 = steps.iter().map(|step| step.energy.0 / lot * lot).sum();
    steps.iter().map(|step| step.cost.0).sum::<i64>() + 1_000 * (wh - cut).max(0)
}

pub fn brute_force(wh: i64, lot: i64, menus: &[Menu]) -> Vec<CallStep> {
    let with_none = |menu: &Menu| [vec![CallStep::default()], menu.clone()].concat();
    let all = product(&menus.iter().map(with_none).collect::<Vec<_>>()).into_iter();
    all.min_by_key(|steps| social_cost(wh, lot, steps)).unwrap()
}

/// The true cost of cutting at least this much. `None` if the home cannot.
pub fn cost_of(menu: &Menu, energy: Wh) -> Option<Money> {
    let steps = menu.iter().copied().chain([CallStep::default()]);
    let enough = steps.filter(|step| step.energy >= energy);
    enough.map(|step| step.cost).min()
}

/// Returns false versions of a menu: with its costs scaled, with steps left out or shrunk, and with
/// costs drawn anew.
pub fn misreports(rng: &mut ChaCha8Rng, menu: &Menu) -> Vec<Menu> {
    let changed = |change: &mut dyn FnMut(CallStep) -> CallStep| -> Menu {
        menu.iter().copied().map(change).collect()
    };
    let mut lies = Vec::new();
    for percent in [0, 50, 90, 110, 150, 300] {
        lies.push(changed(&mut |it| {
            step(it.energy.0, it.cost.0 * percent / 100)
        }));
    }
    let kept_or_not: Vec<_> = menu.iter().map(|step| vec![Some(*step), None]).collect();
    let subsets = product(&kept_or_not).into_iter();
    lies.extend(subsets.map(|steps| steps.into_iter().flatten().collect()));
    for _ in 0..8 {
        lies.push(changed(&mut |it| {
            step(it.energy.0, rng.random_range(0..1_500 * it.energy.0))
        }));
        lies.push(changed(&mut |it| {
            step(rng.random_range(1..=it.energy.0), it.cost.0)
        }));
    }
    lies
}
