//! Nobody plans to pay more than alone. A home that would is held at its own best plan, where sharing
//! cannot harm it while the sharing price lies between its two retail prices.

use std::cmp::Reverse;

use jiff::Timestamp;
use wattcommons_model::sharing::SharedBill;
use wattcommons_model::{
    Exact, HouseholdId, Money, Objective, Wh, add_load, imported, shares, subtract_load,
};
use wattcommons_protocol::{MarketEvent, Offer};

use super::{Game, Player, Stage};
use crate::RuleFault;

/// A home may spend this many tenths of its margin over its bill alone in one round. The rest is kept
/// for what the others' moves do to its bill.
const MARGIN_TENTHS: i64 = 7;
/// At first only the homes that lose most are held, since that often frees the others of their
/// loss. After this many times, all that lose are held at once.
const CAREFUL_HOLDS: u32 = 4;
/// The most homes in one record.
const HOMES_IN_A_RECORD: usize = 2_000;

impl Game {
    /// Returns what a home would pay with no community and its best plan, on a day of sharing. A home
    /// that did not declare is taken at its forecast.
    pub fn bill_alone(&self, player: &Player) -> Option<Money> {
        let alone = player.alone.as_ref().unwrap_or(&player.standing);
        let contract = self.terms().sharing()?.contract(&player.id);
        contract.bill(&alone.load).and_then(Exact::round).ok()
    }

    /// Returns the highest power that the community has planned in this month, with this day.
    pub fn month_peak_w(&self) -> u64 {
        let today = wattcommons_model::sharing::peak_w(&self.terms().day, &self.total);
        today.max(self.opening.month_peak_w.unwrap_or(0))
    }

    /// Returns the record that holds homes, if the operator should write one now.
    pub(super) fn holds_due(&self, now: Timestamp) -> Option<MarketEvent> {
        let is_last = self.is_late(now) || self.stage() == Some(Stage::Protect);
        let is_pause = self.stage() == Some(Stage::Share) && !self.needs_relief() && {
            let balance = self.terms().sharing()?.balance_width(self.players.len());
            let is_near = self.round > 0 && self.sharing.steering.width() <= balance;
            is_near && self.is_width_done() && self.sharing.just_held == 0
        };
        let has_ended = self.stage() == Some(Stage::Share) && self.end_of_turns().is_some();
        if !(is_last || is_pause || has_ended) {
            return None;
        }
        let losers = self.holdable();
        let (_, worst) = *losers.first()?;
        let is_careful = !is_last && self.sharing.holds < CAREFUL_HOLDS;
        let held = (losers.iter().take(HOMES_IN_A_RECORD))
            .take_while(|(_, loss)| !is_careful || 2 * loss.0 >= worst.0);
        Some(MarketEvent::Held {
            households: held.map(|it| self.players[it.0].id.clone()).collect(),
        })
    }

    /// Lists the homes that must be held before the day closes, with their losses, the worst first.
    /// The feeder's limit comes before the promise, so a home whose own plan would pass it is left
    /// out.
    pub(super) fn holdable(&self) -> Vec<(usize, Money)> {
        let margins = self.margins(self.peak_charge_saved(&self.total));
        let losses = margins.into_iter().map(|margin| -margin).enumerate();
        let mut losers: Vec<_> = losses.filter(|(_, loss)| loss.0 > 0).collect();
        losers.sort_by_key(|(_, loss)| Reverse(*loss));
        let (feeder, mut total) = (Objective::of(self.terms()), self.total.clone());
        losers.retain(|(index, _)| {
            let Player {
                standing, alone, ..
            } = &self.players[*index];
            let fits =
                |it: &&Offer| *it != standing && feeder.allows(&standing.load, &it.load, &total);
            alone.as_ref().filter(fits).is_some_and(|alone| {
                subtract_load(&mut total, &standing.load);
                add_load(&mut total, &alone.load);
                true
            })
        });
        losers
    }

    /// Checks that these are the homes that lose most, and puts each back on its own best plan.
    pub(super) fn hold(&mut self, homes: &[HouseholdId], at: Timestamp) -> Result<(), RuleFault> {
        let is_between = self.queue.current().is_none() || self.is_late(at);
        let losers = match is_between && self.stage().is_some() {
            true => self.holdable(),
            false => Vec::new(),
        };
        let worst = losers.iter().map(|(index, _)| &self.players[*index].id);
        RuleFault::unless(
            !homes.is_empty() && worst.take(homes.len()).eq(homes),
            || {
                "holds homes at their own plans that are not the ones that would pay more than alone".into()
            },
        )?;
        for (index, _) in losers.into_iter().take(homes.len()) {
            if let Some(alone) = self.players[index].alone.clone() {
                self.set_standing_plan(index, alone);
                self.players[index].holds += 1;
            }
        }
        self.sharing.holds += 1;
        self.sharing.just_held += homes.len();
        Ok(())
    }

    /// Sets how much each home's bill may rise in this round. `saved` is as in [`Self::margins`].
    pub(super) fn grant_allowances(&mut self, saved: Money) {
        let margins = self.margins(saved);
        for (player, margin) in self.players.iter_mut().zip(margins) {
            player.allowance = Money(margin.0.max(0) / 10 * MARGIN_TENTHS);
        }
    }

    /// Returns how much better off than alone each home is, by its bill or by its bill and its own
    /// cost together, whichever is less. Its share of `saved`, the community's saving on its peak
    /// charge, counts too. The list is empty on a day without sharing.
    fn margins(&self, saved: Money) -> Vec<Money> {
        let bills = self.planned_bills().unwrap_or_default();
        let imports = self.players.iter().take(bills.len());
        let imports: Vec<i64> = imports.map(|it| imported(&it.standing.load).0).collect();
        let margin = |((player, bill), credit): ((&Player, &SharedBill), i64)| {
            let alone = player.alone.as_ref().unwrap_or(&player.standing);
            let own_rise = (player.standing.own_cost - alone.own_cost).max(Money(0));
            let spared = self.bill_alone(player).map(|alone| alone - bill.total());
            spared.unwrap_or_default() - own_rise + Money(credit)
        };
        let homes = self.players.iter().zip(bills);
        homes
            .zip(shares::split(saved.0, &imports))
            .map(margin)
            .collect()
    }

    /// Returns by how much the month's charge on the community's peak is lower under `total` than if
    /// every home kept its plan alone.
    pub(super) fn peak_charge_saved(&self, total: &[Wh]) -> Money {
        let Some(charge) = self
            .terms()
            .sharing()
            .and_then(|it| it.rules.community_peak)
        else {
            return Money(0);
        };
        let mut alone = vec![Wh(0); self.total.len()];
        for player in &self.players {
            add_load(
                &mut alone,
                &player.alone.as_ref().unwrap_or(&player.standing).load,
            );
        }
        let so_far = self.opening.month_peak_w.unwrap_or(0);
        let rise = |load| charge.rise(&self.terms().day, load, so_far);
        let saved = || rise(&alone)?.minus(rise(total)?)?.floor();
        saved().unwrap_or_default().max(Money(0))
    }
}
