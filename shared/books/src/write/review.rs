//! The manager's decision on a reading that is held.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{BilledEnergy, EnergySource};
use wattcommons_feedback::bad_input;
use wattcommons_formats::{Interval, MeterFile};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{HouseholdId, Reading, Wh, limits};
use wattcommons_protocol::{Action, Hash};

use super::{Instruction, UploadDates, UploadReport};
use crate::{Books, ClosedDay, HomeMeters, MeterSource, MeterUpload};

/// The manager's decision on a held reading. Giving the held energy accepts the reading, and giving
/// another value replaces it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HeldDecision {
    #[schemars(with = "DateText")]
    pub date: Date,
    pub household: HouseholdId,
    #[schemars(with = "TimeText")]
    pub slot: Timestamp,
    pub kwh: f64,
}

impl HeldDecision {
    pub fn energy(&self) -> Result<Wh> {
        Wh::from_kwh(self.kwh).filter(|it| it.within_limit()).ok_or_else(|| {
            bad_input(format_args!(
                "{} kWh cannot be billed: a slot holds at most {} kWh. Replace the reading with the right one",
                self.kwh,
                limits::SLOT_ENERGY.kwh()
            ))
        })
    }

    /// Returns the slot and its reading, or a sentence that says that it is not held.
    pub fn held(&self, day: &ClosedDay) -> Result<(usize, Reading), String> {
        let find = || {
            let billed = BilledEnergy::of(&day.plan, &day.readings, &self.household).ok()?;
            let slot = billed
                .slots(EnergySource::Held)
                .find(|it| day.plan.terms.day.slot_start(*it) == self.slot)?;
            Some((slot, day.readings.slots(&self.household)?.at(slot)?))
        };
        find().ok_or_else(|| format!("that reading of “{}” is not held for review. Someone may have dealt with it already", self.household))
    }
}

impl Books {
    pub fn review(
        &self,
        decision: &HeldDecision,
        instruction: &Instruction<'_>,
    ) -> Result<UploadReport> {
        let (household, energy) = (&decision.household, decision.energy()?);
        let day = self.day(decision.date)?.map_err(bad_input)?;
        let (slot, held) = decision.held(&day).map_err(bad_input)?;
        let calendar = &day.plan.terms.day;
        // An estimate that is accepted as it is stays an estimate.
        let estimated = held.quality.is_estimate() && held.energy == energy;
        let interval = |energy| Interval {
            start: decision.slot,
            seconds: calendar.slot_minutes() * 60,
            energy,
            export: Wh(0),
            estimated,
        };
        // If the home's id is also the id of one of its several meters, the other meters are set to
        // zero, so that their sum is the given energy.
        let parties = self.parties()?;
        let homes = HomeMeters::all(&day.plan, parties.members(), |it| {
            day.metering.meters.contains_key(it)
        });
        let listed = homes
            .iter()
            .filter(|it| it.id == household && it.whole.is_none());
        let others = listed.flat_map(|home| &home.parts);
        let mut meters: BTreeMap<_, _> = others
            .map(|it| (it.to_string(), vec![interval(Wh(0))]))
            .collect();
        meters.insert(household.to_string(), vec![interval(energy)]);
        let hash = Hash::of(format!("{},{household},{energy}", decision.slot).as_bytes());
        let source = MeterSource::of_instants(
            "the manager's review",
            hash,
            MeterFile::of("review", meters),
        );
        let upload = MeterUpload {
            accept: true,
            ..MeterUpload::of(vec![source])
        };
        let place = format!(
            "{household} at {} on {}",
            calendar.clock(slot),
            decision.date
        );
        let summary = match held.energy == energy {
            true => format!("Accept {energy} kWh for {place}"),
            false => format!("Bill {energy} kWh in place of {} for {place}", held.energy),
        };
        let action = Action::Reviewed {
            household: household.clone(),
            slot: decision.slot,
            held: held.energy,
            energy,
        };
        self.take_as(
            &upload,
            UploadDates::These(vec![decision.date]),
            (action, Some(summary)),
            instruction,
        )
    }
}
