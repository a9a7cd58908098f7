//! Plans that homes change during a day of sharing. They share the trades' lane of the journal, because
//! today's changes arrive during tomorrow's game.

use wattcommons_model::Wh;
use wattcommons_protocol::{PlanUpdate, Signed};

use super::TradingPlan;
use crate::{BreachKind, Roster, RuleFault};

impl TradingPlan {
    /// Checks that a home may send this update now. Each must start from a later slot than the last.
    pub(crate) fn check_update(
        &self,
        update: &Signed<PlanUpdate>,
        roster: &Roster,
    ) -> Result<(), RuleFault> {
        let (id, slots) = (&update.household, self.total.len());
        let member = roster.members.get(id);
        if !member.is_some_and(|it| update.is_by(&it.key)) {
            let problem = format!("holds a changed plan that {id} did not sign");
            return Err(RuleFault(BreachKind::ForgedMessage, problem));
        }
        let is_new = (self.updates.get(id)).is_none_or(|(slot, _)| *slot < update.slot);
        if !is_new || (&update.community, update.date) != (&roster.community, self.terms.day.date())
        {
            let problem = format!("holds a changed plan of {id} that is old, or for another day");
            return Err(RuleFault(BreachKind::ReusedMessage, problem));
        }
        let fits = |energy: &[Wh], slots| {
            energy.len() == slots && energy.iter().all(|it| it.within_limit())
        };
        let is_sound = self.terms.sharing().is_some()
            && self.homes.get(id).is_some_and(|home| !home.silent)
            && slots
                .checked_sub(update.slot)
                .is_some_and(|left| fits(&update.load, left))
            && fits(&update.shift, slots);
        RuleFault::unless(is_sound, || {
            format!("holds a changed plan of {id} that does not fit the day")
        })
    }
}
