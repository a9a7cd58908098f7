//! Plans a day that has begun again, from what the home has measured.

mod expectation;
mod outlook;
mod prices;

use serde::{Deserialize, Serialize};
use wattcommons_devices::control::{Following, Sensed};
use wattcommons_devices::{Choice, Home, underway};
use wattcommons_model::{Invalid, Terms, Wh};

use crate::one_shot::{Bidder, OneShotContract};
use crate::{Carry, HomePlanner, Plan};
pub use expectation::{Expectation, NextDay, SharingDay};
pub use outlook::{CommunityView, Outlook};

/// What a home knows at the start of a slot.
#[derive(Clone, Debug, Default)]
pub struct HomeObservation {
    /// The slot that is about to start.
    pub slot: usize,
    /// The base load of the slot before, if it was measured.
    pub base: Option<Wh>,
    /// What is known of each device, in the order of the community file. A device that is left out
    /// is taken to be on its plan.
    pub devices: Vec<Sensed>,
}

/// What the rest of the day is planned for.
#[derive(Clone, Copy)]
pub enum Aim<'a> {
    /// The least payment under a one-shot market's contract, for the load that was declared.
    OneShot {
        contract: &'a OneShotContract,
        declared: &'a [Wh],
    },
    /// The least cost of sharing. The home's base load must hold its latest forecast.
    Sharing(&'a Outlook<'a>),
}

/// A home's day, with the plan that it has followed so far.
pub struct DayInProgress<'a> {
    pub terms: &'a Terms,
    pub home: &'a Home,
    pub carry: &'a Carry,
    pub aim: Aim<'a>,
    /// The plan that the home has followed so far. It must have an energy for each device and slot.
    pub followed: &'a Replanned,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Replanned {
    pub plan: Plan,
    /// The devices' states, in the form of [`HomePlanner::states`]. Slots that are over all hold the
    /// state from which the latest replan started.
    pub states: Vec<Option<Vec<f64>>>,
    /// What has been planned for each battery and adjustable charger beside its energy, on a day of sharing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stores: Vec<StoreCourse>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoreCourse {
    /// The device's position among the home's devices.
    pub device: usize,
    /// Its guidance for each of today's slots. The slots that are over repeat the present one's.
    pub following: Vec<Following>,
    /// A battery's energy in each of tomorrow's slots. A charger has none.
    pub tomorrow: Vec<Wh>,
}

impl Replanned {
    /// Starts a day from a plan that was made before it.
    pub fn new(household: &HomePlanner, plan: Plan) -> Self {
        Self {
            states: household.states(&plan),
            stores: Vec::new(),
            plan,
        }
    }

    /// Gives each battery the plan for this day that it made on the day before, which is newer than the
    /// market's.
    pub fn take_over(&mut self, before: &[StoreCourse]) {
        for store in before {
            let energy = self.plan.devices.get_mut(store.device);
            if let Some(energy) = energy.filter(|it| it.len() == store.tomorrow.len()) {
                energy.clone_from(&store.tomorrow);
            }
        }
    }

    pub fn store(&self, device: usize) -> Option<&StoreCourse> {
        self.stores.iter().find(|it| it.device == device)
    }
}

impl DayInProgress<'_> {
    /// Returns the best plan for the rest of the day, starting from the measured states. A need
    /// that can no longer be met is relaxed just enough to admit the nearest plan.
    pub fn replan(&self, now: &HomeObservation) -> Result<Replanned, Invalid> {
        let mut household = HomePlanner::new(self.terms, self.home, &self.carry.planned())?;
        let from = now.slot.min(self.terms.day.slots() - 1);
        let standing = &self.followed.plan;
        for (index, described) in self.home.devices.iter().enumerate() {
            let (model, energy) = (&mut household.devices[index], &standing.devices[index]);
            let start = (self.carry.of(index), energy.as_slice());
            *model = match now.devices.get(index).copied().unwrap_or(Sensed::OnPlan) {
                Sensed::Unsteered => Box::new(Choice {
                    options: vec![energy.clone()],
                }),
                at => underway(self.terms, described.planning(), &**model, start, from, at),
            };
        }
        let mut course = match self.aim {
            Aim::OneShot { contract, declared } => {
                let bidder = Bidder::new(&household, self.home);
                let plan = bidder.track(contract, declared, standing, from, now.base);
                Replanned::new(&household, plan)
            }
            Aim::Sharing(outlook) => outlook.replan(self, household, from)?,
        };
        for (new, old) in course.states.iter_mut().zip(&self.followed.states) {
            *new = new.take().or_else(|| old.clone());
        }
        Ok(course)
    }
}
