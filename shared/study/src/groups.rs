//! Groups of homes that are small enough for exact Shapley values.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use wattcommons_model::{HouseholdId, Wh, imported};
use wattcommons_planner::HomePlanner;

use crate::StudiedHomes;

/// How the homes of a group are chosen. Homes are ranked by their baselines, and ties go to the
/// earlier id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pick {
    /// A random sample, drawn with this seed.
    Random(u64),
    /// The homes that import most.
    Largest,
    /// The homes whose devices take the largest share of what they use.
    MostFlexible,
    Smallest,
}

impl StudiedHomes {
    /// Picks at most `size` homes, and returns their ids in order.
    pub fn group(&self, pick: Pick, size: usize) -> Vec<HouseholdId> {
        let imports = |home: &HomePlanner| imported(&home.load(&home.baseline())).kwh();
        let mut ranked: Vec<(f64, &HouseholdId)> = (self.homes.iter().zip(&self.ids))
            .map(|(home, id)| match pick {
                Pick::Random(_) => (0.0, id),
                Pick::Largest => (-imports(home), id),
                Pick::MostFlexible => (-device_share(home), id),
                Pick::Smallest => (imports(home), id),
            })
            .collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Pick::Random(seed) = pick {
            ranked.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        }
        let mut group: Vec<_> = ranked.iter().take(size).map(|it| it.1.clone()).collect();
        group.sort();
        group
    }
}

fn device_share(home: &HomePlanner) -> f64 {
    let mut plan = home.baseline();
    let devices: Wh = plan.devices.iter().map(|energy| imported(energy)).sum();
    plan.devices.clear();
    devices.kwh() / (devices + imported(&home.load(&plan))).kwh().max(1e-3)
}
