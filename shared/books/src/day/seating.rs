//! Decides which homes are on a day's bills. A day with no market has its members. A day with one has
//! the homes that played, unless the manager has since set other dates for a member.

use std::collections::BTreeMap;

use wattcommons_billing::{DayPlan, Declaration};
use wattcommons_model::{HouseholdId, Wh};

use crate::Members;

/// What the market had for each home that the manager's dates have changed, or `None` if it had nothing.
#[derive(Clone, Default)]
pub(super) struct Seating(BTreeMap<HouseholdId, Option<Declaration>>);

impl Seating {
    pub fn seat(&mut self, plan: &mut DayPlan, has_market: bool, members: &Members) {
        let (date, nothing) = (plan.terms.day.date(), vec![Wh(0); plan.terms.day.slots()]);
        let unplanned = Declaration {
            load: nothing.clone(),
            baseline: nothing,
            silent: true,
            unasked: true,
            ..Declaration::default()
        };
        if has_market {
            self.restore(plan);
            self.follow_dates(plan, members, &unplanned);
        } else {
            let present = members.all().filter(|it| it.covers(date));
            plan.households = present
                .map(|it| (it.household.clone(), unplanned.clone()))
                .collect();
        }
        for (id, home) in &mut plan.households {
            home.membership = members
                .holder(id, date)
                .map(|it| it.number)
                .unwrap_or_default();
        }
    }

    fn restore(&mut self, plan: &mut DayPlan) {
        for (id, played) in std::mem::take(&mut self.0) {
            match played {
                Some(home) => plan.households.insert(id, home),
                None => plan.households.remove(&id),
            };
        }
    }

    fn follow_dates(&mut self, plan: &mut DayPlan, members: &Members, unplanned: &Declaration) {
        let date = plan.terms.day.date();
        for member in members.all().filter(|it| it.dated) {
            let id = &member.household;
            let played = plan.households.get(id).cloned();
            if members.is_vacant(id, date) {
                plan.households.remove(id);
            } else if !member.covers(date) {
                continue;
            } else if let Some(home) = plan.households.get_mut(id) {
                home.unasked |= member.unasked_until >= Some(date);
            } else if plan.cleared.is_none() {
                // A mechanism that sets each home's prices has none for a home that did not play.
                plan.households.insert(id.clone(), unplanned.clone());
            }
            self.0.entry(id.clone()).or_insert(played);
        }
    }
}
