//! Lists all of a home's plans, where they are few.

use wattcommons_devices::FeasiblePlans;

use crate::{HomePlanner, Plan};

impl HomePlanner {
    /// Every plan that passes [`Self::check`]. `None` if the devices' plans make more than `most`
    /// combinations, as those of a continuous device always do.
    pub fn plans(&self, most: usize) -> Option<Vec<Plan>> {
        let mut plans = vec![self.baseline()];
        for index in self.flexible() {
            let (device, room) = (self.devices[index].as_ref(), most / plans.len().max(1));
            let options = match device.shape()? {
                FeasiblePlans::Listed(options) => Some(options).filter(|it| it.len() <= room),
                FeasiblePlans::Stored(stored) => stored.list(device, room),
            }?;
            let each = plans.iter().flat_map(|plan| {
                options.iter().map(|option| {
                    let mut plan = plan.clone();
                    plan.devices[index].clone_from(option);
                    plan
                })
            });
            plans = each.collect();
        }
        plans.retain(|plan| self.check(plan).is_ok());
        // The baseline is always valid, but rounding at the edge of a comfort band can leave it out
        // of the list.
        if !plans.contains(&self.baseline()) {
            plans.push(self.baseline());
        }
        Some(plans).filter(|plans| plans.len() <= most)
    }
}
