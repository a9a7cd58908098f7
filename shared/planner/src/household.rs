//! A home on one day: its baseline, and the checks, loads and costs that follow from a plan without
//! a solver.

use wattcommons_devices::costs::UNLIMITED_WH;
use wattcommons_devices::{CarriedState, DeviceModel, Home, Shortfall};
use wattcommons_model::{Day, Invalid, Money, Terms, Wh, add_load, subtract_load};

use crate::connection::Connection;
use crate::{Carry, Couplings, Plan};

pub struct HomePlanner {
    pub(crate) day: Day,
    pub base: Vec<Wh>,
    pub devices: Vec<Box<dyn DeviceModel>>,
    pub(crate) epsilon: Money,
    pub(crate) divisible: bool,
    connection: Option<Connection>,
    pub couplings: Couplings,
    baseline: Plan,
    /// The positions of the devices that take up the surplus that the others leave.
    followers: Vec<usize>,
    /// Whether the day is compared with one on the devices' own controls, as a day of sharing is.
    tracks_usual: bool,
    /// The same home as it would start this day if it had never planned. `None` if that is the same.
    unplanned: Option<Box<Self>>,
}

impl HomePlanner {
    /// Builds the home's device models and its baseline. A need that no plan can meet is relaxed
    /// here, once, just enough to admit the nearest plan. So every home has a plan, and
    /// [`Self::shortfalls`] says what that plan lacks.
    pub fn new(terms: &Terms, home: &Home, carry: &Carry) -> Result<Self, Invalid> {
        let day = &terms.day;
        terms.check()?;
        home.check(day)?;
        let mut devices: Vec<_> = home
            .devices
            .iter()
            .enumerate()
            .map(|(position, device)| device.planning().model(terms, carry.of(position)))
            .collect();
        let couplings = Couplings::of(home);
        couplings.take_turns(terms, home, carry, &mut devices);
        // Batteries go last, to see the surplus that the other devices leave.
        let (followers, leaders): (Vec<usize>, Vec<usize>) =
            (0..devices.len()).partition(|index| home.devices[*index].planning().follows_surplus());
        let mut baseline = Plan {
            devices: vec![Vec::new(); devices.len()],
        };
        let mut load = home.base.clone();
        for &index in leaders.iter().chain(&followers) {
            baseline.devices[index] = devices[index].baseline(&load);
            add_load(&mut load, &baseline.devices[index]);
        }
        let connection = Connection::new(day, home, (&devices, &couplings), &mut baseline);
        let divisible =
            couplings.is_empty()
                && home.devices.iter().zip(&devices).all(|(device, model)| {
                    device.planning().is_continuous() || !model.is_flexible()
                });
        let tracks_usual = terms.sharing().is_some();
        let unplanned = carry.unplanned().filter(|_| tracks_usual);
        let unplanned = unplanned.map(|carry| Self::new(terms, home, &carry).map(Box::new));
        Ok(Self {
            day: day.clone(),
            base: home.base.clone(),
            devices,
            epsilon: terms.market.epsilon,
            divisible,
            connection,
            couplings,
            baseline,
            followers,
            tracks_usual,
            unplanned: unplanned.transpose()?,
        })
    }

    /// Returns the plan that meets the home's needs with no regard to price. It always passes
    /// [`Self::check`].
    pub fn baseline(&self) -> Plan {
        self.baseline.clone()
    }

    /// Returns the home's load with every device on its own controls, which is what the home would
    /// use with no planning. It need not be the load of a valid plan: each device starts from the
    /// state that those controls would have left it in, and a battery may end the day at its floor.
    pub fn usual_load(&self) -> Vec<Wh> {
        self.load(&self.usual())
    }

    /// Whether any device has a choice of plans. If none has, the baseline is the home's only plan.
    pub fn is_flexible(&self) -> bool {
        self.devices.iter().any(|device| device.is_flexible())
    }

    /// Simulates the plan independently of the solvers, and names the first limit that it breaks.
    pub fn check(&self, plan: &Plan) -> Result<(), Invalid> {
        let fault = |problem: String| Invalid::new("plan", problem);
        let slots = self.day.slots();
        if plan.devices.len() != self.devices.len()
            || plan.devices.iter().any(|energy| energy.len() != slots)
        {
            return Err(fault(format!(
                "must have {} devices of {slots} slots",
                self.devices.len()
            )));
        }
        for (index, (device, energy)) in self.devices.iter().zip(&plan.devices).enumerate() {
            let sound = match outside(energy, |slot| device.range(slot)) {
                Some(slot) => Err(format!(
                    "is past its power or outside its window in slot {slot}"
                )),
                None => device.check(energy),
            };
            sound.map_err(|problem| {
                fault(format!("is not allowed: device {} {problem}", index + 1))
            })?;
        }
        let load = self.load(plan);
        self.couplings.check(plan, &load).map_err(fault)?;
        outside(&load, |slot| self.connection_range(slot)).map_or(Ok(()), |slot| {
            Err(fault(format!("passes the connection limit in slot {slot}")))
        })
    }

    /// Returns the home's load under a plan: the base load plus every device's energy.
    pub fn load(&self, plan: &Plan) -> Vec<Wh> {
        let mut load = self.base.clone();
        self.parts(plan)
            .for_each(|(_, _, energy)| add_load(&mut load, energy));
        load
    }

    /// Returns what a plan costs the home apart from its bill: wear, discomfort, and charging that
    /// is left for tomorrow.
    pub fn own_cost(&self, plan: &Plan) -> Money {
        const MOST: f64 = 9e11;
        let cost: f64 = self
            .parts(plan)
            .map(|(_, device, energy)| device.own_cost(energy))
            .sum();
        Money::from_f64(cost.clamp(-MOST, MOST)).unwrap_or_default()
    }

    pub fn shortfalls(&self, plan: &Plan) -> Vec<Shortfall> {
        let devices = self
            .parts(plan)
            .map(|(index, device, energy)| (Some(index), device.shortfall(&self.day, energy)));
        let connection = self
            .connection
            .iter()
            .map(|connection| (None, connection.shortfall(&self.day, &self.load(plan))));
        devices
            .chain(connection)
            .filter_map(|(device, need)| {
                Some(Shortfall {
                    device,
                    need: need?,
                })
            })
            .collect()
    }

    /// Returns the state in which the devices start the next day, if this plan is followed.
    pub fn carry(&self, plan: &Plan) -> Carry {
        let unplanned = self.unplanned.as_deref().unwrap_or(self);
        let usual = self.tracks_usual.then(|| unplanned.end(&self.usual()));
        Carry {
            devices: self.end(plan),
            usual: usual.unwrap_or_default(),
        }
    }

    /// For each thermal device its °C, and for each battery its stored kWh, at each slot's end.
    pub fn states(&self, plan: &Plan) -> Vec<Option<Vec<f64>>> {
        let mut states = vec![None; self.devices.len()];
        self.parts(plan)
            .for_each(|(index, device, energy)| states[index] = device.states(energy));
        states
    }

    /// The least and the most load that the connection allows in a slot.
    pub fn connection_range(&self, slot: usize) -> (i64, i64) {
        self.connection
            .as_ref()
            .map_or((-UNLIMITED_WH, UNLIMITED_WH), |connection| {
                connection.room(slot)
            })
    }

    /// Returns the least and the most energy that one device may take in each slot, while the
    /// others keep their parts of `plan`. `others` is the home's load without the device.
    pub fn room(&self, plan: &Plan, device: usize, others: &[Wh]) -> Vec<(i64, i64)> {
        let slot = |(slot, others): (usize, &Wh)| {
            let (own, home) = (
                self.devices[device].range(slot),
                self.connection_range(slot),
            );
            let tied = self.couplings.range(plan, device, slot, *others);
            (
                own.0.max(home.0 - others.0).max(tied.0),
                own.1.min(home.1 - others.0).min(tied.1),
            )
        };
        others.iter().enumerate().map(slot).collect()
    }

    /// Returns each slot's least and most load, with room for any device to be lifted out.
    pub(crate) fn load_range(&self) -> Vec<(i64, i64)> {
        let slot = |(slot, base): (usize, &Wh)| {
            let ranges = self.devices.iter().map(|device| device.range(slot));
            ranges.fold((base.0, base.0), |sum, (low, high)| {
                (sum.0 + low.min(0), sum.1 + high.max(0))
            })
        };
        self.base.iter().enumerate().map(slot).collect()
    }

    /// Works like [`Self::room`] for a store on another day, on which the home's load without it is
    /// `others`. It leaves out the store's own range.
    pub(crate) fn fixed_room(&self, plan: &Plan, store: usize, others: &[Wh]) -> Vec<(i64, i64)> {
        let slot = |(slot, others): (usize, &Wh)| {
            let slot = slot.min(self.day.slots() - 1);
            let (low, high) = self.connection_range(slot);
            let tied = self.couplings.range(plan, store, slot, *others);
            ((low - others.0).max(tied.0), (high - others.0).min(tied.1))
        };
        others.iter().enumerate().map(slot).collect()
    }

    /// The positions of the devices that have a choice.
    pub fn flexible(&self) -> Vec<usize> {
        (0..self.devices.len())
            .filter(|index| self.devices[*index].is_flexible())
            .collect()
    }

    /// Returns each device's energy on its own controls.
    pub fn usual(&self) -> Plan {
        if let Some(unplanned) = &self.unplanned {
            return unplanned.usual();
        }
        let (mut usual, mut load) = (self.baseline(), self.load(&self.baseline));
        for &index in &self.followers {
            subtract_load(&mut load, &usual.devices[index]);
        }
        for &index in &self.followers {
            usual.devices[index] = self.devices[index].usual(&load);
            add_load(&mut load, &usual.devices[index]);
        }
        usual
    }

    fn end(&self, plan: &Plan) -> Vec<CarriedState> {
        let mut states = vec![CarriedState::Fresh; self.devices.len()];
        self.parts(plan)
            .for_each(|(index, device, energy)| states[index] = device.handover(energy));
        states
    }

    /// Returns each device's position, model and planned energy. A device is skipped if its part of
    /// the plan has the wrong length or an energy past the limit.
    fn parts<'a>(
        &'a self,
        plan: &'a Plan,
    ) -> impl Iterator<Item = (usize, &'a dyn DeviceModel, &'a [Wh])> {
        let parts = self.devices.iter().zip(&plan.devices).enumerate();
        let parts =
            parts.map(|(index, (device, energy))| (index, device.as_ref(), energy.as_slice()));
        parts.filter(|(_, _, energy)| {
            energy.len() == self.day.slots() && energy.iter().all(|energy| energy.within_limit())
        })
    }
}

/// The first slot whose energy is outside its inclusive range.
fn outside(energy: &[Wh], range: impl Fn(usize) -> (i64, i64)) -> Option<usize> {
    (0..energy.len()).find(|slot| {
        let (low, high) = range(*slot);
        !(low..=high).contains(&energy[*slot].0)
    })
}
