//! What a home expects of today and tomorrow on a day of sharing. A live agent and the back-test both
//! plan through this.

use wattcommons_devices::{Device, Home};
use wattcommons_forecast::corrected;
use wattcommons_model::{Invalid, Terms, Wh, add_load, limits, subtract_load};

use super::outlook::{CommunityView, Outlook};
use super::{Aim, DayInProgress, HomeObservation, Replanned};
use crate::{Carry, HomePlanner, Plan};

/// A day of sharing as the home declared it.
#[derive(Clone, Copy)]
pub struct SharingDay<'a> {
    pub terms: &'a Terms,
    pub home: &'a Home,
    pub carry: &'a Carry,
    /// Tomorrow, once its market has closed. Until then today stands in for it, which gives a value to
    /// what is left in store.
    pub next: Option<NextDay<'a>>,
}

#[derive(Clone, Copy)]
pub struct NextDay<'a> {
    pub terms: &'a Terms,
    pub home: &'a Home,
    pub plan: &'a Plan,
}

/// The home under its latest forecast.
pub struct Expectation {
    home: Home,
    /// Tomorrow's load without the batteries.
    next_load: Vec<Wh>,
}

impl SharingDay<'_> {
    /// Corrects the forecast by the slots that are over. `measured` is the meter less what the devices
    /// took, or less what was planned for those that report nothing.
    pub fn expect(&self, followed: &Replanned, measured: &[Wh]) -> Expectation {
        let (day, slots) = (&self.terms.day, self.terms.day.slots());
        let (home, plan) = self
            .next
            .map_or((self.home, &followed.plan), |it| (it.home, it.plan));
        let mut forecast = [&self.home.base[..], &home.base].concat();
        forecast.resize(self.terms.day.slots_with_next(), Wh(0));
        let measured = &measured[..measured.len().min(slots)];
        // The meter shows the sun's error too, so the correction works on the load less all generation.
        let mut panels = vec![Wh(0); forecast.len()];
        for (home, at) in [(self.home, 0), (home, slots)] {
            for device in &home.devices {
                if let Device::Pv(it) = device {
                    add_load(&mut panels[at..], &it.generation);
                }
            }
        }
        subtract_load(&mut forecast, &panels);
        let mut measured = measured.to_vec();
        subtract_load(&mut measured, &panels);
        let mut base = corrected(day, &forecast, &measured);
        add_load(&mut base, &panels);
        let most = limits::SLOT_ENERGY;
        base.iter_mut()
            .for_each(|it| *it = (*it).clamp(-most, most));
        let mut next_load = base.split_off(slots);
        for (device, energy) in home.devices.iter().zip(&plan.devices) {
            if !matches!(device, Device::Battery(_)) {
                add_load(&mut next_load, energy);
            }
        }
        Expectation {
            home: Home {
                base,
                ..self.home.clone()
            },
            next_load,
        }
    }

    pub fn replan(
        &self,
        expected: &Expectation,
        followed: &Replanned,
        community: CommunityView<'_>,
        now: &HomeObservation,
    ) -> Result<Replanned, Invalid> {
        let outlook = Outlook {
            community,
            next_terms: self.next.map(|it| it.terms),
            next_load: &expected.next_load,
        };
        let day = DayInProgress {
            terms: self.terms,
            home: &expected.home,
            carry: self.carry,
            aim: Aim::Sharing(&outlook),
            followed,
        };
        day.replan(now)
    }

    /// Returns by how much the `taken` energies shift the home's load from what the devices would do on
    /// their own controls, under the same base load.
    pub fn shift(&self, expected: &Expectation, taken: &Plan) -> Result<Vec<Wh>, Invalid> {
        let planner = HomePlanner::new(self.terms, &expected.home, self.carry)?;
        let loads = planner.load(taken).into_iter().zip(planner.usual_load());
        Ok(loads.map(|(real, usual)| real - usual).collect())
    }
}

impl Expectation {
    /// Returns the home's load in the slots of today and tomorrow, if it keeps to this course.
    pub fn load(&self, course: &Replanned) -> Vec<Wh> {
        let (mut today, mut tomorrow) = (self.home.base.clone(), self.next_load.clone());
        (course.plan.devices.iter()).for_each(|energy| add_load(&mut today, energy));
        (course.stores.iter()).for_each(|it| add_load(&mut tomorrow, &it.tomorrow));
        [today, tomorrow].concat()
    }

    pub fn home(&self) -> &Home {
        &self.home
    }
}
