//! A device that runs one of a list of profiles.

use serde::{Deserialize, Serialize};
use wattcommons_language::phrase;
use wattcommons_model::{Day, Invalid, Terms, Wh, limits};

use crate::CarriedState;
use crate::control::{ControlState, Controllable, DeviceCommand, Reason, Situation};
use crate::description::{Described, DeviceTable, TableValue};
use crate::model::{DeviceModel, FeasiblePlans, Plannable};
use crate::ranges::check_profile;
use crate::solve::{SolveOutcome, SolveTask};

/// A device that runs exactly one of a list of load profiles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choice {
    pub options: Vec<Vec<Wh>>,
}

impl Described for Choice {
    const KIND: &str = "choice";
    const KEYS: &[&str] = &["options_kwh"];
    const FITS_ANY_DAY: bool = false;

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        let wanted = "a list of profiles such as [[1, 0], [0, 1]]";
        let energy = |value: T::Value<'_>| {
            Wh::from_kwh(value.number()?).ok_or_else(|| value.expected("one slot's energy in kWh"))
        };
        let profiles = table
            .need("options_kwh", "[[1, 0], [0, 1]]")?
            .items(wanted)?;
        let options = profiles
            .into_iter()
            .map(|it| it.items(wanted)?.into_iter().map(energy).collect());
        Ok(Self {
            options: options.collect::<Result<_, _>>()?,
        })
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        Invalid::unless(
            (1..=limits::CHOICE_OPTIONS).contains(&self.options.len()),
            "options_kwh",
            || format!("must list 1 to {} profiles", limits::CHOICE_OPTIONS),
        )?;
        let mut options = self.options.iter();
        options.try_for_each(|option| check_profile("options_kwh", option, day))
    }

    fn title(&self) -> &'static str {
        phrase("Choice of profiles")
    }
}

impl Plannable for Choice {
    fn model(&self, _: &Terms, _: CarriedState) -> Box<dyn DeviceModel> {
        Box::new(self.clone())
    }
}

impl DeviceModel for Choice {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.options[0].clone()
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        let energies = self.options.iter().map(|option| option[slot].0);
        energies.fold((i64::MAX, i64::MIN), |(low, high), energy| {
            (low.min(energy), high.max(energy))
        })
    }

    fn is_flexible(&self) -> bool {
        self.options.iter().any(|option| *option != self.options[0])
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        let listed = self.options.iter().any(|option| option == plan);
        listed
            .then_some(())
            .ok_or_else(|| "runs a profile that it does not have".into())
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        Some(FeasiblePlans::Listed(self.options.clone()))
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        SolveOutcome::cheapest(
            self.options
                .iter()
                .map(|option| (option.clone(), task.costs.of(option))),
        )
    }
}

impl Controllable for Choice {
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        let most = self
            .options
            .iter()
            .flatten()
            .max()
            .copied()
            .unwrap_or_default();
        let first = self.options.first().and_then(|option| at.kw(option));
        match (state.member_override(), at.planned_kw()) {
            (Some(on), _) => {
                DeviceCommand::switch(on, most.kwh() / at.day.slot_hours(), Reason::Override)
            }
            (None, Some(kw)) => DeviceCommand::at(kw, Reason::Plan),
            (None, None) => DeviceCommand::at(first.unwrap_or(0.0), Reason::NoPlan),
        }
    }
}
