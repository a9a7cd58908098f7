//! A device part-way through its day, which is planned onwards from its real state.

use wattcommons_model::{Terms, Wh};

use super::{DeviceModel, Plannable, Resumption};
use crate::CarriedState;
use crate::control::Sensed;
use crate::solve::{SolveOutcome, SolveTask};

/// A device's energy in the slots that are over, with a model of only the remaining slots.
struct Resumed {
    past: Vec<Wh>,
    /// The device's present temperature in °C, its stored kWh, or the kWh that a car lacks.
    state: f64,
    rest: Box<dyn DeviceModel>,
}

/// Returns a model of a device from slot `from` on, starting at its `sensed` state if that is
/// known. `whole` is the device's model for the whole day, which began with `handover` and has
/// followed `plan` so far.
pub fn underway(
    terms: &Terms,
    device: &dyn Plannable,
    whole: &dyn DeviceModel,
    (handover, plan): (CarriedState, &[Wh]),
    from: usize,
    sensed: Sensed,
) -> Box<dyn DeviceModel> {
    let past = &plan[..from];
    let at = Resumption {
        slot: from,
        began: handover,
        planned: match past {
            [] => handover,
            _ => whole.handover(past),
        },
        past_states: whole.states(past).unwrap_or_default(),
        measured: match sensed {
            Sensed::At(state) | Sensed::Late(state) => Some(state),
            Sensed::OnPlan | Sensed::Unsteered => None,
        },
        is_late: matches!(sensed, Sensed::Late(_)),
        standing: plan,
    };
    let Some((state, rest)) = device.resume(terms, &at) else {
        return device.model(terms, handover);
    };
    Box::new(Resumed {
        past: past.to_vec(),
        state,
        rest,
    })
}

impl Resumed {
    fn ahead<'a>(&self, plan: &'a [Wh]) -> &'a [Wh] {
        &plan[self.past.len()..]
    }
}

impl DeviceModel for Resumed {
    fn baseline(&self, others: &[Wh]) -> Vec<Wh> {
        [self.past.clone(), self.rest.baseline(self.ahead(others))].concat()
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        match self.past.get(slot) {
            Some(energy) => (energy.0, energy.0),
            None => self.rest.range(slot - self.past.len()),
        }
    }

    fn is_flexible(&self) -> bool {
        self.rest.is_flexible()
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        self.rest.check(self.ahead(plan))
    }

    /// Solves the remaining slots. The past slots must cost nothing in `task`, because the returned
    /// bound leaves them out.
    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        let costs = &task.costs.without_first(self.past.len());
        let outcome = self.rest.solve(&SolveTask { costs, ..*task });
        SolveOutcome {
            plan: outcome.plan.map(|rest| [self.past.clone(), rest].concat()),
            ..outcome
        }
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.rest.own_cost(self.ahead(plan))
    }

    fn state(&self) -> Option<f64> {
        Some(self.state)
    }

    fn states(&self, plan: &[Wh]) -> Option<Vec<f64>> {
        let ahead = self.rest.states(self.ahead(plan))?;
        Some([vec![self.state; self.past.len()], ahead].concat())
    }
}
