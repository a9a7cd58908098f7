//! Takes a home's devices and generation out of its past readings, since the day's plan adds them again.

use wattcommons_devices::Home;
use wattcommons_forecast::{PastDay, without_devices};
use wattcommons_model::{Charge, Day, MarketTerms, Rate, Tariff, Terms, Wh, add_load};
use wattcommons_planner::{Carry, HomePlanner};

use super::Community;
use crate::history::by_clock;
use crate::household::{ListedMember, WrittenHousehold};
use crate::known::LiveInputs;

/// A home on the day that is being forecast, with all but its load known.
#[derive(Clone, Copy)]
pub(super) struct Equipped<'a> {
    pub member: &'a ListedMember,
    pub household: Option<&'a WrittenHousehold>,
    pub day: &'a Day,
    pub known: LiveInputs<'a>,
    pub generation: Option<&'a [Wh]>,
    /// Whether a device has taken the generation over, so that its plans hold it.
    pub is_generation_planned: bool,
    /// The home with its devices and no load, or `None` for a forecast that leaves the devices in.
    pub home: Option<&'a Home>,
}

impl Community {
    /// Turns `days`, which must be in order, into the home's load alone. Devices count as they were planned,
    /// and on a day with no plan as they run on their own controls. `is_net` says that the meter
    /// subtracts the generation.
    pub(super) fn take_out(
        &self,
        home: &Equipped<'_>,
        days: &mut [PastDay],
        has_devices: bool,
        is_net: bool,
    ) {
        let devices = home.home.filter(|it| has_devices && !it.devices.is_empty());
        let is_among_devices = devices.is_some() && home.is_generation_planned;
        let mut carry = None;
        for past in days {
            // A day whose own generation is unknown takes the forecast's, which then cancels out.
            let generation =
                home.generation
                    .filter(|_| is_net || is_among_devices)
                    .map(|forecast| {
                        self.past_generation((home.member, home.household), &past.day, home.known)
                            .unwrap_or_else(|| by_clock(forecast, home.day, &past.day))
                    });
            let drawn = devices.and_then(|devices| {
                let planned = home
                    .known
                    .agent
                    .and_then(|it| it.planned_devices(past.day.date()));
                planned
                    .filter(|it| it.len() == past.day.slots())
                    .or_else(
                        || match self.devices_on(home, past, generation.as_deref()) {
                            Some(then) => own_controls(&then, &past.day, &mut carry),
                            None => Some(by_clock(
                                &own_controls(devices, home.day, &mut carry)?,
                                home.day,
                                &past.day,
                            )),
                        },
                    )
            });
            if let Some(generation) = generation.filter(|_| !is_among_devices) {
                let slots = past.energy.iter_mut().zip(generation);
                slots.for_each(|(read, generated)| *read = read.map(|it| it + generated));
            }
            drawn.inspect(|drawn| without_devices(&mut past.energy, drawn));
        }
    }

    /// Returns the home's devices on a past day, unless a series of theirs does not reach back to it.
    fn devices_on(
        &self,
        home: &Equipped<'_>,
        past: &PastDay,
        generation: Option<&[Wh]>,
    ) -> Option<Home> {
        let known = LiveInputs {
            outdoor_c: past.outdoor_c.as_deref(),
            ..LiveInputs::default()
        };
        let mut then = Home {
            devices: Vec::new(),
            base: vec![Wh(0); past.day.slots()],
            ..home.home?.clone()
        };
        self.equip(&mut then, home.household?, generation, &past.day, known)
            .ok()?;
        Some(then)
    }
}

/// Returns what the devices draw on their own controls, from the state in `carry`, and moves that on by the
/// day. A battery is left out, because what it does depends on the very load that is being sought.
fn own_controls(home: &Home, day: &Day, carry: &mut Option<Carry>) -> Option<Vec<Wh>> {
    // Own controls ignore prices, so any terms will do.
    let terms = Terms {
        day: day.clone(),
        currency: "EUR".into(),
        tariff: Tariff {
            price: vec![Rate(0); day.slots()],
            export_price: None,
            charge: Charge::Quadratic {
                slope: vec![Rate(0); day.slots()],
            },
        },
        market: MarketTerms::default(),
        settlement: Default::default(),
    };
    let live = |carry: &Carry| {
        let planner = HomePlanner::new(&terms, home, carry).ok()?;
        let plan = planner.baseline();
        Some((planner.carry(&plan), plan))
    };
    // The first day is lived twice, since a home with a history did not start cold that morning.
    let start = carry.take().or_else(|| Some(live(&Carry::default())?.0))?;
    let (end, plan) = live(&start)?;
    *carry = Some(end);
    let mut drawn = vec![Wh(0); day.slots()];
    let devices = home.devices.iter().zip(&plan.devices);
    for (_, energy) in devices.filter(|(device, _)| !device.planning().follows_surplus()) {
        add_load(&mut drawn, energy);
    }
    Some(drawn)
}
