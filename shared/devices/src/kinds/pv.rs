//! Solar panels. They deliver all that they generate, unless the home allows curtailment.

use serde::{Deserialize, Serialize};
use wattcommons_language::phrase;
use wattcommons_model::{Day, Invalid, Terms, Wh};

use crate::CarriedState;
use crate::control::{ControlState, Controllable, DeviceCommand, Load, Reason, Situation};
use crate::description::{DayInputs, Described, DeviceTable, SeriesUnit, TableValue};
use crate::model::{DeviceModel, FeasiblePlans, Plannable, StorePlans};
use crate::ranges::check_profile;
use crate::solve::store::EnergyStore;
use crate::solve::{SolveOutcome, SolveTask};

/// Solar panels. A plan gives the energy that they deliver as negative load.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pv {
    /// The energy that the panels can generate in each slot. It is never negative.
    pub generation: Vec<Wh>,
    pub curtailable: bool,
}

impl Described for Pv {
    const KIND: &str = "pv";
    const KEYS: &[&str] = &["curtailable", "generation_kw"];
    const SERIES: &[(&str, SeriesUnit)] = &[("generation_kw", SeriesUnit::Other)];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        Ok(Self {
            generation: Vec::new(),
            curtailable: table.or_default("curtailable", TableValue::flag)?,
        })
    }

    fn fill<I: DayInputs>(&mut self, inputs: &mut I) -> Result<(), I::Error> {
        const NO_ROWS: &str = "is missing, and the home has no rows in `generation` left for this device to take over: add one of the two";
        let generation = inputs
            .energy("generation_kw")?
            .or_else(|| inputs.take_generation());
        self.generation = generation.ok_or_else(|| inputs.fault("generation_kw", NO_ROWS))?;
        Ok(())
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_profile("generation", &self.generation, day)?;
        Invalid::unless(
            self.generation.iter().all(|energy| energy.0 >= 0),
            "generation",
            || "must be zero or more in each slot".into(),
        )
    }

    fn title(&self) -> &'static str {
        phrase("Solar panels")
    }

    fn keeps_plan_as(&self, _edited: &Self) -> bool {
        true
    }
}

impl Plannable for Pv {
    fn model(&self, _: &Terms, _: CarriedState) -> Box<dyn DeviceModel> {
        Box::new(self.clone())
    }

    fn is_continuous(&self) -> bool {
        true
    }
}

impl DeviceModel for Pv {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.generation.iter().map(|energy| -*energy).collect()
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        let all = -self.generation[slot].0;
        (all, if self.curtailable { 0 } else { all })
    }

    fn is_flexible(&self) -> bool {
        self.curtailable && self.generation.iter().any(|energy| energy.0 > 0)
    }

    fn check(&self, _plan: &[Wh]) -> Result<(), String> {
        Ok(())
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        Some(FeasiblePlans::from(StorePlans::continuous(
            EnergyStore::boundless(self.generation.len()),
        )))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let costs = task.costs.clone().within(|slot| self.range(slot));
        let slots: Option<Vec<(Wh, f64)>> = (0..costs.slots())
            .map(|slot| costs.cheapest(slot))
            .collect();
        SolveOutcome::cheapest(slots.map(|slots| {
            (
                slots.iter().map(|slot| slot.0).collect(),
                slots.iter().map(|slot| slot.1).sum(),
            )
        }))
    }
}

impl Controllable for Pv {
    /// Decides for solar panels. They are limited only where the plan curtails them, because they
    /// may produce more than the forecast.
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        let free = |reason| self.own_controls(reason);
        let forecast_kw = at.kw(&self.generation).unwrap_or(0.0);
        match (state.member_override(), at.planned_kw()) {
            (Some(true), _) => free(Reason::Override),
            (Some(false), _) => DeviceCommand::at(0.0, Reason::Override),
            (None, Some(kw)) if -kw < forecast_kw => DeviceCommand::at(kw, Reason::Plan),
            (None, Some(_)) => free(Reason::Plan),
            (None, None) => free(Reason::NoPlan),
        }
    }

    fn own_controls(&self, reason: Reason) -> DeviceCommand {
        DeviceCommand {
            on: Some(true),
            ..DeviceCommand::released(reason)
        }
    }

    fn load(&self) -> Load {
        Load::Generator
    }

    fn is_driven(&self) -> bool {
        self.curtailable
    }

    fn needs_forecast(&self) -> bool {
        true
    }
}
