//! Finds the on/off schedule that strays least from limits that no plan can keep.

use super::OnOffProblem;

/// The most partial schedules that the search keeps, for all slots together.
const MOST_PARTIAL_SCHEDULES: usize = 1_000_000;

#[derive(Clone, Copy)]
struct PartialSchedule {
    level: f64,
    strayed: f64,
    state: usize,
    run: bool,
    parent: usize,
}

/// Returns the schedule with the least summed distance outside the limits. Of the partial schedules
/// that end a slot at nearly the same level, only the best is kept, so the result is exact only
/// while they are few. The device stays off in the slots that are `busy`.
pub fn nearest(device: &OnOffProblem, busy: &[bool]) -> Vec<bool> {
    let cells =
        (MOST_PARTIAL_SCHEDULES / (device.store.limits.len() * device.holds.states())).min(1_024);
    // A rough search comes first. Its result rules out most partial schedules, which leaves finer
    // cells for the others.
    let rough = search(device, busy, 16, f64::INFINITY);
    let ceiling = rough
        .as_ref()
        .map_or(f64::INFINITY, |(_, strayed)| *strayed);
    search(device, busy, cells, ceiling)
        .or(rough)
        .map(|(runs, _)| runs)
        .unwrap_or_default()
}

fn search(
    device: &OnOffProblem,
    busy: &[bool],
    cells: usize,
    ceiling: f64,
) -> Option<(Vec<bool>, f64)> {
    let OnOffProblem { store, holds, .. } = device;
    let mut ways = vec![PartialSchedule {
        level: 0.0,
        strayed: 0.0,
        state: holds.first_state(),
        run: false,
        parent: 0,
    }];
    let mut start = 0;
    for (slot, (low, high)) in store.limits.iter().enumerate() {
        let longer = ways
            .iter()
            .enumerate()
            .skip(start)
            .flat_map(|(parent, way)| {
                let moves = holds
                    .moves(way.state)
                    .filter(move |(run, _)| !(*run && busy[slot]));
                moves.map(move |(run, state)| {
                    let level = store.keep[slot] * way.level + f64::from(run);
                    let strayed = way.strayed + (low - level).max(level - high).max(0.0);
                    PartialSchedule {
                        level,
                        strayed,
                        state,
                        run,
                        parent,
                    }
                })
            });
        let longer: Vec<PartialSchedule> = longer.filter(|way| way.strayed <= ceiling).collect();
        let lowest = longer.iter().map(|way| way.level).reduce(f64::min)?;
        let range = longer
            .iter()
            .map(|way| way.level - lowest)
            .fold(1e-12, f64::max);
        let mut kept: Vec<Option<PartialSchedule>> = vec![None; cells * holds.states()];
        for way in longer {
            let cell = ((way.level - lowest) / range * (cells - 1) as f64) as usize;
            let place = &mut kept[way.state * cells + cell];
            if place.is_none_or(|other| way.strayed < other.strayed) {
                *place = Some(way);
            }
        }
        start = ways.len();
        ways.extend(kept.into_iter().flatten());
    }
    let best = ways[start..]
        .iter()
        .min_by(|a, b| a.strayed.total_cmp(&b.strayed))?;
    let chain = std::iter::successors(Some(best), |way| Some(&ways[way.parent]));
    let mut runs: Vec<bool> = chain.take(store.limits.len()).map(|way| way.run).collect();
    runs.reverse();
    Some((runs, best.strayed))
}
