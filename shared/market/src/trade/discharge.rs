//! A discharge permission: one turn of offers, and the contract's selection among them.

use std::collections::{BTreeMap, BTreeSet};

use wattcommons_discharge::{AcceptedOffer, select};
use wattcommons_model::discharge::{PermissionDecision, Signal};
use wattcommons_model::{Charge, Deal, Exact, HouseholdId, Invalid, Money, Overflow, Wh, limits};
use wattcommons_protocol::{
    Bid, DischargeBid, DischargeFigures, DischargeQuestion, Party, Permission, TradeFigures,
    TradeQuestion, TradeStatus, TradeTerms,
};

use super::{
    ClosedTrade, HomePosition, TradeContext, TradeResult, TradeRules, TradeStep, TradingPlan,
};

/// Returns the discharge permissions among a date's trades. The rules keep them in the order of
/// their slots.
pub fn permissions(trades: &[ClosedTrade]) -> impl Iterator<Item = (&Permission, &ClosedTrade)> {
    trades.iter().filter_map(|traded| match &traded.terms {
        TradeTerms::Discharge(permission) => Some((permission, traded)),
        _ => None,
    })
}

pub(super) struct DischargeTrade {
    permission: Permission,
    room: Wh,
    /// The questions of the trade's only turn. `None` once the homes have been asked.
    questions: Option<BTreeMap<Party, TradeQuestion>>,
    positions: BTreeMap<Party, HomePosition>,
    retired: BTreeSet<Party>,
}

impl DischargeTrade {
    pub fn start(permission: &Permission, context: &TradeContext) -> Result<Self, Invalid> {
        let plan = context
            .plan
            .ok_or_else(|| Invalid::new("date", "has no plan"))?;
        check(permission, plan, context.earlier)?;
        let earlier: Vec<_> = permissions(context.earlier).map(|it| it.1).collect();
        let homes = context.homes().filter(|(id, home)| {
            let party = Party::Home((*id).clone());
            home.flexible && !earlier.iter().any(|it| it.retired.contains(&party))
        });
        let homes: Vec<_> = homes.collect();
        let room = room(permission, plan);
        let shares = refill_shares(permission, plan, context.earlier, homes.len());
        let question = |id: &HouseholdId| {
            let sales = earlier.iter().filter_map(|it| it.deals.get(id));
            TradeQuestion::Discharge(DischargeQuestion {
                room,
                sold: sales.map(Deal::promised_energy).sum(),
                refill_room: shares.clone(),
                total: plan.total.clone(),
                prices: plan.prices(id),
            })
        };
        let (questions, positions) = homes
            .into_iter()
            .map(|(id, home)| {
                let party = Party::Home(id.clone());
                ((party.clone(), question(id)), (party, home.clone()))
            })
            .unzip();
        Ok(Self {
            permission: permission.clone(),
            room,
            questions: Some(questions),
            positions,
            retired: BTreeSet::new(),
        })
    }

    fn clear(&mut self, answers: BTreeMap<Party, Option<Bid>>) -> TradeResult {
        let (mut sellers, mut declined) = (Vec::new(), 0);
        for (party, bid) in answers {
            match (party, bid) {
                (Party::Home(id), Some(Bid::Discharge(DischargeBid::Offer { change }))) => {
                    sellers.push((id, change));
                }
                (party, Some(Bid::Discharge(DischargeBid::Retire))) => {
                    self.retired.insert(party);
                }
                (_, bid) => declined += u32::from(bid.is_some()),
            }
        }
        let slot = self.permission.slot;
        let offers: Vec<_> = sellers.iter().map(|(_, change)| -change[slot]).collect();
        let selected = self.select(&offers);
        let (sales, saving) = selected.clone().unwrap_or_default();
        let (bought, offered) = (
            sales.iter().map(|it| it.energy).sum(),
            offers.iter().copied().sum::<Wh>(),
        );
        let status = match selected {
            Err(Overflow) => TradeStatus::Infeasible,
            _ if offers.is_empty() && declined == 0 => TradeStatus::TooFewBidders,
            _ if sales.is_empty() => TradeStatus::NoDeal,
            _ if self.is_filled(&offers, &sales, bought) => TradeStatus::Cleared,
            _ => TradeStatus::Short,
        };
        let deals = sales.iter().map(|sale| {
            let (id, change) = sellers[sale.seller].clone();
            let mut promised = vec![Wh(0); change.len()];
            promised[slot] = sale.energy;
            let deal = Deal {
                change,
                promised,
                payment: sale.payment,
                fixed: Money(0),
            };
            (id, deal)
        });
        TradeResult {
            status,
            deals: deals.collect(),
            figures: TradeFigures::Discharge(DischargeFigures {
                price: self.permission.price,
                unforecast: self.permission.unforecast,
                offers: offers.len() as u32,
                offered,
                declined,
                saving,
            }),
        }
    }

    /// Selects among the offers by the contract's rule, and returns the sales and what they save
    /// the community.
    fn select(&self, offers: &[Wh]) -> Result<(Vec<AcceptedOffer>, Money), Overflow> {
        let Permission {
            contract,
            slot,
            price,
            ..
        } = &self.permission;
        let payoff = contract.payoff(*slot);
        let sales = select(contract.selection, offers, self.room, *price, payoff, *slot)?;
        let saving = Exact::sum(sales.iter().map(|sale| Ok(sale.saving)))?.round()?;
        Ok((sales, saving))
    }

    /// Whether the sales use up `room`, or leave too little of it for some offer that was not
    /// taken.
    fn is_filled(&self, offers: &[Wh], sales: &[AcceptedOffer], bought: Wh) -> bool {
        let is_left = |seller: &usize| sales.binary_search_by_key(seller, |it| it.seller).is_err();
        let mut left = (0..offers.len()).filter(is_left);
        bought == self.room || left.any(|seller| bought + offers[seller] > self.room)
    }
}

impl TradeRules for DischargeTrade {
    fn next(&mut self, answers: BTreeMap<Party, Option<Bid>>) -> TradeStep {
        match self.questions.take() {
            Some(questions) => TradeStep::Ask(questions),
            None => TradeStep::Close(self.clear(answers)),
        }
    }

    fn accepts(&self, party: &Party, question: &TradeQuestion, bid: &Bid) -> bool {
        match (question, bid, self.positions.get(party)) {
            (
                TradeQuestion::Discharge(asked),
                Bid::Discharge(DischargeBid::Offer { change }),
                Some(home),
            ) => {
                let allowed = |slot| match slot == self.permission.slot {
                    true => -asked.room..=Wh(-1),
                    false => Wh(0)..=asked.refill_room[slot],
                };
                let mut slots = change.iter().enumerate();
                home.can_take(change) && slots.all(|(slot, it)| allowed(slot).contains(it))
            }
            (_, bid, _) => matches!(bid, Bid::Discharge(_)),
        }
    }

    fn retired(&self) -> BTreeSet<Party> {
        self.retired.clone()
    }
}

/// Checks that a permission has the same contract as the day's earlier ones, is for a later slot
/// than theirs, and meets the contract's trigger.
fn check(
    permission: &Permission,
    plan: &TradingPlan,
    earlier: &[ClosedTrade],
) -> Result<(), Invalid> {
    let (day, contract) = (&plan.terms.day, &permission.contract);
    contract.check(day)?;
    if let Some((last, _)) = permissions(earlier).last() {
        if last.contract != *contract {
            let problem = "differs from that of the day's earlier permissions";
            return Err(Invalid::new("contract", problem));
        }
        if last.slot >= permission.slot {
            let problem = format!(
                "must be after {}, the last permission",
                day.clock(last.slot)
            );
            return Err(Invalid::new("slot", problem));
        }
    }
    let signal = Signal {
        price: Some(permission.price),
        unforecast: Some(permission.unforecast),
    };
    match contract.verdict(day, permission.slot, signal) {
        PermissionDecision::Permit { .. } => Ok(()),
        verdict => Err(Invalid::new(
            "slot",
            format!("calls for no permission: {}", verdict.reason()),
        )),
    }
}

/// Returns the most energy that the permission can buy: the unforecast load, capped so that the
/// community's export stays within the feeder's limit.
fn room(permission: &Permission, plan: &TradingPlan) -> Wh {
    let total = plan.total[permission.slot];
    let exportable = plan.terms.feeder().map(|limit| (total + limit).max(Wh(0)));
    exportable.map_or(permission.unforecast, |it| it.min(permission.unforecast))
}

/// Returns the load that each home may add in each slot to charge again, as an equal share of what
/// the slot can still take. Charging must come after the contract's window, keep within the
/// feeder's limit, set no new peak under a peak tariff, and stay out of a call's window.
fn refill_shares(
    permission: &Permission,
    plan: &TradingPlan,
    earlier: &[ClosedTrade],
    homes: usize,
) -> Vec<Wh> {
    let TradingPlan { terms, total, .. } = plan;
    let is_peak_priced = matches!(terms.tariff.charge, Charge::Peak { .. });
    let peak = total.iter().copied().max().filter(|_| is_peak_priced);
    let ceiling = peak.into_iter().chain(terms.feeder()).min();
    let window = terms.day.within(permission.contract.window);
    let closes = window.iter().rposition(|inside| *inside).unwrap_or(0);
    let called = earlier.iter().filter_map(|traded| traded.terms.window());
    let share = |(slot, total): (usize, &Wh)| {
        if slot <= closes || called.clone().any(|window| window.contains(&slot)) {
            return Wh(0);
        }
        let part = ceiling.map(|ceiling| Wh((ceiling - *total).0 / homes.max(1) as i64));
        part.map_or(limits::SLOT_ENERGY, |it| {
            it.clamp(Wh(0), limits::SLOT_ENERGY)
        })
    };
    total.iter().enumerate().map(share).collect()
}
