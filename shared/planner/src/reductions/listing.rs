//! Finds a home's cuts by trying every plan, where the plans are few.

use std::collections::BTreeMap;

use wattcommons_devices::FeasiblePlans;
use wattcommons_model::{Money, Wh};

use super::Reduction;
use super::pricing::CutPricer;

/// One on/off device may take one part in this many of a listing's limit. Finding out that a device
/// has too many plans takes time in proportion.
const DEVICE_PARTS: usize = 4;
/// How far a store's level may lie from its level under the standing plan, and count as the same.
const SAME_LEVEL: f64 = 1e-6;

/// The plans that one flexible device can still change to.
pub struct DeviceOptions {
    pub index: usize,
    /// `None` if the plans are too many to list.
    plans: Option<Vec<Vec<Wh>>>,
}

/// Lists each flexible device's options. `limit` is the most plans times the day's slots.
pub fn device_options(pricer: &CutPricer, limit: usize) -> Vec<DeviceOptions> {
    let most = limit / pricer.load.len() / DEVICE_PARTS;
    let options = |index| DeviceOptions {
        index,
        plans: remaining_plans(pricer, index, most),
    };
    pricer
        .household
        .flexible()
        .into_iter()
        .map(options)
        .collect()
}

/// Tries every combination of these devices' options, and returns the cheapest offer of each size.
/// A tie goes to the plan that moves the least energy. Returns `None` if the combinations times the
/// day's slots pass `limit`.
pub fn every_cut(
    pricer: &CutPricer,
    options: &[DeviceOptions],
    limit: usize,
) -> Option<Vec<Reduction>> {
    let lists = options
        .iter()
        .map(|it| Some((it.index, it.plans.as_ref()?)));
    let lists: Vec<_> = lists.collect::<Option<_>>()?;
    let count = (lists.iter()).try_fold(1_usize, |count, it| count.checked_mul(it.1.len()));
    let count = count.filter(|count| *count <= limit / pricer.load.len())?;
    let standing = pricer.standing.devices.concat();
    let mut cheapest: BTreeMap<Wh, ((Money, Wh), Reduction)> = BTreeMap::new();
    for mut number in 0..count {
        let mut plan = pricer.standing.clone();
        for (index, plans) in &lists {
            plan.devices[*index].clone_from(&plans[number % plans.len()]);
            number /= plans.len();
        }
        let Some(cut) = pricer.price(plan).and_then(|cut| pricer.offer(cut)) else {
            continue;
        };
        let energies = cut.plan.devices.iter().flatten().zip(&standing);
        let rank = (
            cut.cost,
            energies.map(|(new, old)| (*new - *old).abs()).sum(),
        );
        if cheapest.get(&cut.energy).is_none_or(|best| rank < best.0) {
            cheapest.insert(cut.energy, (rank, cut));
        }
    }
    Some(cheapest.into_values().map(|(_, cut)| cut).collect())
}

/// Lists a device's plans that keep its past, and leave tomorrow the same work.
fn remaining_plans(pricer: &CutPricer, index: usize, most: usize) -> Option<Vec<Vec<Wh>>> {
    let (device, standing) = (
        &pricer.household.devices[index],
        &pricer.standing.devices[index],
    );
    let held = device.for_replanning(standing);
    let (device, past) = (
        held.as_ref().unwrap_or(device),
        &standing[..pricer.request.from],
    );
    let mut plans = match device.shape()? {
        FeasiblePlans::Listed(plans) => plans,
        FeasiblePlans::Stored(mut stored) => {
            let (store, mut level) = (&mut stored.store, 0.0);
            for ((limits, keep), energy) in store.limits.iter_mut().zip(&store.keep).zip(past) {
                level = keep * level + f64::from(energy.0 > 0);
                *limits = (level - SAME_LEVEL, level + SAME_LEVEL);
            }
            stored.list(device.as_ref(), most)?
        }
    };
    plans.retain(|plan| plan != standing && plan.starts_with(past) && device.check(plan).is_ok());
    plans.push(standing.clone());
    Some(plans)
}
