//! The limits that tie one device's plan to another's, apart from the home's connection.

use wattcommons_devices::costs::UNLIMITED_WH;
use wattcommons_devices::{CarriedState, Control, Device, DeviceModel, Home, Thermal, UnmetNeed};
use wattcommons_model::{Day, Terms, Wh};

use crate::{Carry, Plan};

pub struct Couplings {
    /// The positions of the batteries that may not export. In a slot in which one of them delivers,
    /// the home's load is zero or more.
    pub home_only: Vec<usize>,
    /// The positions of the devices that share a compressor. At most one of them runs in a slot.
    pub compressor: Vec<usize>,
}

/// Models of the devices on a compressor, each with its position.
type Sharing = Vec<(usize, Box<dyn DeviceModel>)>;

impl Couplings {
    pub(crate) fn of(home: &Home) -> Self {
        let is_bound =
            |at: &usize| matches!(&home.devices[*at], Device::Battery(it) if it.home_only);
        Self {
            home_only: (0..home.devices.len()).filter(is_bound).collect(),
            compressor: home.on_compressor(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.home_only.is_empty() && self.compressor.is_empty()
    }

    /// Returns the least and the most energy that a device may take in a slot, while the others keep
    /// their parts of `plan`. `others` is the home's load there without the device.
    pub(crate) fn range(&self, plan: &Plan, device: usize, slot: usize, others: Wh) -> (i64, i64) {
        let any_other = |among: &[usize], sign: i64| {
            let mut rest = among.iter().filter(|at| **at != device);
            rest.any(|at| plan.devices[*at][slot].0.signum() == sign)
        };
        let low = if any_other(&self.home_only, -1) {
            -others.0
        } else if self.home_only.contains(&device) {
            -others.0.max(0)
        } else {
            -UNLIMITED_WH
        };
        let is_busy = self.compressor.contains(&device) && any_other(&self.compressor, 1);
        (low, if is_busy { 0 } else { UNLIMITED_WH })
    }

    /// Says which limit a plan with this `load` breaks first.
    pub(crate) fn check(&self, plan: &Plan, load: &[Wh]) -> Result<(), String> {
        for (slot, load) in load.iter().enumerate() {
            let energy = |at: &usize| plan.devices[*at][slot].0;
            if load.0 < 0 && self.home_only.iter().any(|at| energy(at) < 0) {
                return Err(format!("exports stored energy in slot {slot}"));
            }
            if self.compressor.iter().filter(|at| energy(at) > 0).count() > 1 {
                return Err(format!("runs two devices on one compressor in slot {slot}"));
            }
        }
        Ok(())
    }

    /// Replaces the models of the devices on the compressor by ones whose baselines take turns. The
    /// device that runs least chooses first, unless the reverse order keeps comfort better.
    pub(crate) fn take_turns(
        &self,
        terms: &Terms,
        home: &Home,
        carry: &Carry,
        models: &mut [Box<dyn DeviceModel>],
    ) {
        let day = &terms.day;
        let thermal = |at: &usize| match &home.devices[*at] {
            Device::Thermal(unit) => Some((*at, unit)),
            _ => None,
        };
        let mut order: Vec<(usize, &Thermal)> =
            self.compressor.iter().filter_map(thermal).collect();
        order.sort_by_cached_key(|(at, _)| {
            let energy: Wh = models[*at].baseline(&[]).into_iter().sum();
            energy.0 * 1_000 / models[*at].range(0).1
        });
        let mut best = in_turn(terms, carry, &order);
        if missed(day, &best) > 0.0 {
            order.reverse();
            let other = in_turn(terms, carry, &order);
            if missed(day, &other) < missed(day, &best) {
                best = other;
            }
        }
        for (at, model) in best {
            models[at] = model;
        }
    }
}

/// Builds each device's model around the baselines of those before it in `order`.
fn in_turn(terms: &Terms, carry: &Carry, order: &[(usize, &Thermal)]) -> Sharing {
    let day = &terms.day;
    // A run that must go on from yesterday keeps its slots, whatever the order.
    let held = order.iter().find_map(|(at, _)| match carry.of(*at) {
        CarriedState::Thermal {
            running: true,
            held_minutes: minutes @ 1..,
            ..
        } => Some((*at, minutes.div_ceil(day.slot_minutes()) as usize)),
        _ => None,
    });
    let mut taken = vec![false; day.slots()];
    let model = |(turn, (at, unit)): (usize, &(usize, &Thermal))| {
        let is_held = |slot| held.is_some_and(|(holder, slots)| holder != *at && slot < slots);
        let mut busy: Vec<bool> = (0..day.slots())
            .map(|slot| taken[slot] || is_held(slot))
            .collect();
        if unit.control == Control::Continuous && turn + 1 < order.len() {
            // A modulating device would run a little in every slot, and leave none for the next. So
            // it gets only the slots in which it would run at full power.
            let switched = Thermal {
                control: Control::OnOff,
                ..(*unit).clone()
            };
            let runs = switched
                .model_beside(terms, carry.of(*at), &busy)
                .baseline(&[]);
            busy = runs.iter().map(|energy| energy.0 == 0).collect();
        }
        let model = unit.model_beside(terms, carry.of(*at), &busy);
        for (taken, energy) in taken.iter_mut().zip(model.baseline(&[])) {
            *taken |= energy.0 > 0;
        }
        (*at, model)
    };
    order.iter().enumerate().map(model).collect()
}

/// Returns what the baselines miss of their needs, in degree-minutes.
fn missed(day: &Day, models: &Sharing) -> f64 {
    let miss = |model: &dyn DeviceModel| match model.shortfall(day, &model.baseline(&[])) {
        Some(UnmetNeed::Comfort {
            minutes, worst_c, ..
        }) => f64::from(minutes) * worst_c,
        Some(UnmetNeed::Hygiene { missing_c }) => 1_440.0 * missing_c,
        _ => 0.0,
    };
    models.iter().map(|(_, model)| miss(model.as_ref())).sum()
}
